import { optionalTenantIdText, tenantIdText } from '../../shards/protocol/address.ts'
import type { FrontAdmin } from '../../shards/protocol/front-wire.ts'
import { ratesByTenant } from '../../shards/traffic/hot-tenants.ts'
import { CacheError } from '../../shards/util/errors.ts'
import { assertFrontOptions, DEFAULT_TIMEOUT_MS, type FrontOptions, type Login } from './connection.ts'
import { httpTransport } from './http-transport.ts'
import { socketTransport, type WebSocketClass } from './socket-transport.ts'

export interface FrontClientOptions extends FrontOptions {
  /** The app's `namespace` option. */
  readonly namespace?: string | undefined
  /** `'http'` (default) sends the calls of one tick in one POST. `'websocket'` keeps a socket open. */
  readonly transport?: 'http' | 'websocket'
  /** For Node 20, which has none of its own: the class from the `ws` package. */
  readonly WebSocket?: WebSocketClass
  /** Default 60,000. */
  readonly timeoutMs?: number
}

export interface FrontClient extends FrontAdmin {
  /** Closes the socket, if there is one, once its calls are answered. A later call opens another. */
  close(): void
}

/**
 * The front's admin calls. Each rejects with a `CacheError`.
 *
 * @example
 * const front = createFrontClient({ url, token: adminToken })
 * await front.setShardCount('tenant-a', await front.recommendShardCount('tenant-a'))
 */
export function createFrontClient(options: FrontClientOptions): FrontClient {
  if (typeof options !== 'object' || options === null) refuse('createFrontClient needs { url, token }')
  const { url, token, namespace, transport, WebSocket, timeoutMs = DEFAULT_TIMEOUT_MS, ...unknown } = options
  assertFrontOptions({ url, token })
  for (const name of Object.keys(unknown)) refuse(`${name} is not an option of createFrontClient`)
  if (namespace !== undefined && typeof namespace !== 'string') refuse('namespace must be a string')
  if (transport !== undefined && transport !== 'http' && transport !== 'websocket') {
    refuse("transport must be 'http' or 'websocket'")
  }
  if (!(Number.isInteger(timeoutMs) && timeoutMs > 0 && timeoutMs < 2 ** 31)) {
    refuse('timeoutMs must be a whole number of milliseconds above 0')
  }

  const login: Login = ['admin', namespace ?? '']
  const { invoke, close } =
    transport === 'websocket'
      ? socketTransport(options, login, timeoutMs, WebSocket)
      : { invoke: httpTransport(options, login, timeoutMs), close: (): void => {} }
  const remote = <Name extends keyof FrontAdmin>(
    method: Name,
    prepare = (first: unknown): unknown => first,
  ): FrontAdmin[Name] =>
    (async (first: unknown, ...rest: unknown[]) =>
      invoke(method, [prepare(first), ...rest])) as FrontAdmin[Name]
  const tenantStats = remote('tenantStats')

  return {
    // From the list, since capnweb drops keys such as `constructor`, which is a valid tenant id.
    detectHotTenants: async (windowMs) =>
      ratesByTenant((await tenantStats(windowMs)).filter(({ hot }) => hot)),
    recommendShardCount: remote('recommendShardCount', tenantIdText),
    tenantStats,
    modelStats: remote('modelStats'),
    report: remote('report'),
    stats: remote('stats', withTenantIdText),
    isInUse: remote('isInUse', optionalTenantIdText),
    invalidate: remote('invalidate', withTenantIdText),
    purgeTenant: remote('purgeTenant', tenantIdText),
    setShardCount: remote('setShardCount', tenantIdText),
    rebalance: remote('rebalance', withTenantIdText),
    close,
  }
}

/**
 * Checks the tenant id before it is sent. JSON would silently drop a function or a symbol, and a call with no id can
 * reach every tenant.
 */
function withTenantIdText(argument: unknown): unknown {
  if (typeof argument !== 'object' || argument === null || !('tenantId' in argument)) return argument
  return { ...argument, tenantId: optionalTenantIdText(argument.tenantId) }
}

function refuse(fault: string): never {
  throw new CacheError('INVALID_OPTION', `${fault}.`)
}
