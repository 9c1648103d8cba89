import { CacheError } from '../../../shards/util/errors.ts'
import { type Client, extensionsOf, type Hook, type RequestParams, transactionIdOf } from './client.ts'
import { specOf } from './statements.ts'
import { twinOf } from './unbuilt-client.ts'

/** The peer range, which `tests/compat` proves. */
const SUPPORTED_VERSIONS = /^(6\.19|7\.\d+)\./

interface Probe extends Client {
  _createItxClient(transaction: object): Client
}

const areMethods = (...members: unknown[]): boolean => members.every((member) => typeof member === 'function')

/** Each is asked of the client that `new PrismaClient` made. */
const MEMBERS: Record<string, (client: Client) => boolean> = {
  _globalOmit: (client) => '_globalOmit' in client,
  _engineConfig: (client) => 'adapter' in Object(client._engineConfig),
  _previewFeatures: (client) => Array.isArray(client._previewFeatures),
  _requestHandler: (client) => areMethods(client._requestHandler.unpack),
  _tracingHelper: (client) => areMethods(client._tracingHelper.isEnabled),
  _request: (client) => areMethods(client._request),
  _executeRequest: (client) => areMethods(client._executeRequest),
  _transactionWithCallback: (client) => areMethods(client._transactionWithCallback),
  _createPrismaPromise: (client) => areMethods(client._createPrismaPromise),
  _extensions: ({ _extensions: list }) =>
    areMethods(
      list.getAllQueryCallbacks,
      list.getAllClientExtensions,
      list.getAllModelExtensions,
      list.getAllComputedFields,
    ),
}

/** Each is tried once for a generated class, on a derived client that reaches no database. */
const BEHAVIOURS: Record<string, (client: Client) => boolean> = {
  'the list of extensions'(client) {
    const [first, second] = [{}, {}]
    const listed = extensionsOf(client.$extends(first).$extends(second))
    return listed[0] === second && listed[1] === first
  },
  'the id of a transaction': (client) =>
    transactionIdOf(probeOf(client)._createItxClient({ kind: 'itx', id: 'probe' })) === 'probe',
  'the parameters of a request'(client) {
    const probe = probeOf(client)
    const [name] = Object.keys(probe._runtimeDataModel.models)
    if (name === undefined) return true
    let seen: RequestParams | undefined
    probe._request = async (params) => {
      seen = params
    }
    const args = {}
    const query = Reflect.get(probe, name).findFirst(args)
    void probe.$transaction([query])
    const { model, jsModelName, action, dataPath, transaction } = seen as RequestParams
    const isNamed = model === name && action === 'findFirst' && jsModelName !== undefined
    const isBatch = transaction?.kind === 'batch' && typeof transaction.lock === 'object'
    return isNamed && isBatch && seen?.args === args && dataPath.length === 0 && specOf(query).model === name
  },
  'the parameters of a query hook'(client) {
    const probe = probeOf(client)
    const [marker, sent] = [Symbol(), Symbol()]
    let seen: RequestParams | undefined
    const hook: Hook = ({ args, query, __internalParams }) =>
      query(args, { ...__internalParams, [sent]: true })
    probe._extensions.getAllQueryCallbacks = () => [hook]
    probe._createPrismaPromise = (start) => start(undefined) as PromiseLike<unknown>
    probe._executeRequest = async (params) => {
      seen = params
    }
    const params = { action: 'queryRaw', clientMethod: '$queryRaw', args: [], dataPath: [], [marker]: true }
    probe._request(params).catch(() => {})
    return seen !== undefined && marker in seen && sent in seen
  },
}

/** Classes, and the twins of unbuilt clients. */
const proven = new WeakSet<object>()

/** Refuses a client unless it has all that the cache relies on. Guessing could serve one client another's fields. */
export function checkClient(given: Client): void {
  const twin = twinOf(given)
  if (twin && proven.has(twin)) return
  const client = (twin ?? given)?._originalClient
  if (typeof client?._clientVersion !== 'string') {
    throw new CacheError(
      'INVALID_ARGUMENT',
      'this is not a Prisma client that it knows. Pass `new PrismaClient(…)`.',
    )
  }
  const refuse = (problem: string): never => {
    const fix = 'Use Prisma 6.19 or 7, or upgrade prisma-boost.'
    throw new CacheError(
      'INVALID_ARGUMENT',
      `Prisma ${client._clientVersion} is not supported${problem}. ${fix}`,
    )
  }
  const checkAll = (checks: typeof MEMBERS): void => {
    for (const [name, check] of Object.entries(checks)) {
      if (!holds(check, client))
        refuse(`: the cache relies on ${name}, which this client lacks or has changed`)
    }
  }
  if (!SUPPORTED_VERSIONS.test(client._clientVersion)) refuse('')
  checkAll(MEMBERS)
  const generated = Object.getPrototypeOf(client)
  if (!proven.has(generated)) checkAll(BEHAVIOURS)
  proven.add(generated)
  if (twin) proven.add(twin)
}

function holds(check: (client: Client) => boolean, client: Client): boolean {
  try {
    return check(client)
  } catch {
    return false
  }
}

function probeOf(client: Client): Probe {
  const probe = client.$extends({}) as Probe
  // The app's traces must not show these calls.
  const silent = {
    runInChildSpan: (_: unknown, run: () => unknown) => run(),
    getActiveContext: () => {},
  }
  return Object.assign(probe, { _tracingHelper: silent })
}
