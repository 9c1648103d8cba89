import { rethrowWithCallerFrames } from '../caller-frames.ts'
import { overlay } from '../overlay.ts'
import {
  type Client,
  type Extension,
  extensionsOf,
  isPrismaPromise,
  type Members,
  type RequestParams,
  type TransactionCallback,
  timeoutOf,
  transactionIdOf,
} from './client.ts'
import { earlierClientMembers, type Wrapping, withEarlierModelMembers } from './earlier-extensions.ts'
import { type Arrivals, HookChain } from './hook-chain.ts'
import { neverWatched, parentWatch } from './parent-clients.ts'
import { withPlainReplica } from './read-replicas.ts'
import { type Interceptor, snapshotOf, transactionOf, withOptionsAside } from './requests.ts'
import { twinOf } from './unbuilt-client.ts'

export const hasCache = (client: Client): boolean => !twinOf(client) && '$cacheStats' in client

/** Extends a client so that the interceptor sees its operations, and those of every client derived from it. */
export function install(
  base: Client,
  interceptor: Interceptor,
  methods: Members,
  arrivals: Arrivals = { count: 0 },
): Client {
  const original = base._originalClient
  const watch = parentWatch(original, interceptor)
  const isParent = (value: unknown): value is Client =>
    (value as Client | undefined)?._originalClient === original && !hasCache(value as Client)
  const wrapping: Wrapping = {
    watch,
    cacheIfParent: (result) =>
      isParent(result) && transactionIdOf(result) === undefined
        ? install(result, interceptor, methods)
        : result,
  }

  function attach(client: Client): Client {
    const list = client._extensions
    const { getAllQueryCallbacks: hooksOf, getAllModelExtensions: membersOf } = list
    const chain = new HookChain({ client, base, interceptor, watch, arrivals })
    list.getAllQueryCallbacks = (model, operation) =>
      chain.around(hooksOf.call(list, model, operation), model, operation)
    list.getAllModelExtensions = (model) => {
      const all = membersOf.call(list, model)
      const earlier = base._extensions.getAllModelExtensions(model)
      return all && earlier ? withEarlierModelMembers(all, earlier, wrapping) : all
    }
    client._request = function (this: Client, given) {
      const { jsModelName: model, action, clientMethod, transaction } = given
      const hasHooks = hooksOf.call(list, model ?? '$none', model ? action : clientMethod).length > 0
      // Prisma runs a batch outside the interactive transaction that its members came from, until it has any
      // extension. The cache alone must not make that difference.
      const sender = transaction?.kind === 'batch' && extensionsOf(client).length === 1 ? client : this
      return request(sender, withOptionsAside(given), hasHooks).catch(rethrowWithCallerFrames)
    }
    return neverWatched(client)
  }

  function request(sender: Client, params: RequestParams, hasHooks: boolean): Promise<unknown> {
    try {
      // Other hooks must get what Prisma would give them. The snapshot is then taken after them.
      return base._request.call(sender, hasHooks ? params : { ...params, args: snapshotOf(params) })
    } catch (error) {
      const transaction = transactionOf(params)
      return Promise.resolve(transaction && interceptor.refused(transaction)).then(() =>
        Promise.reject(error),
      )
    }
  }

  function $extends(this: Client, extension: Extension | ((client: Client) => Client)): Client {
    // A function comes back here with the object that it adds.
    if (typeof extension === 'function') return base.$extends.call(this, extension)
    interceptor.extended()
    const { client } = extension
    return attach(
      base.$extends.call(
        this,
        client?.$replica ? { ...extension, client: withPlainReplica(client) } : extension,
      ),
    )
  }

  function $transaction(this: Client, input: unknown, options: unknown): Promise<unknown> {
    // An extension may wrap `$transaction` with a proxy, as Kysely's does. Prisma drops that at the next extension.
    const inherited = (
      this._extensions === cached._extensions
        ? base.$transaction
        : (base._extensions.getAllClientExtensions()?.$transaction ?? original.$transaction)
    ) as Client['$transaction']
    const call = (given: unknown): Promise<unknown> => inherited.call(this, given, options)
    const begin = inherited === original.$transaction ? call : (given: unknown) => watch(() => call(given))
    if (typeof input !== 'function') {
      // Prisma would start the members before a stray one, and leave their hold open. So it is shown only the strays.
      const strays = Array.isArray(input) ? input.filter((member) => !isPrismaPromise(member)) : []
      return begin(strays.length > 0 ? strays : input)
    }
    // Another extension's `$transaction` may hand out a parent's client, which lacks the `$` methods.
    const callback: TransactionCallback = (client) =>
      input(isParent(client) ? overlay(client, (key, value) => value ?? methods[key as string]) : client)
    const isSeen = (client: Client): boolean => client._originalClient === original
    return interceptor.transaction({
      begin,
      callback,
      outerId: transactionIdOf(this),
      isSeen,
      timeoutMs: timeoutOf(this, options),
    })
  }

  const members = withPlainReplica(earlierClientMembers(base, wrapping))

  function $disconnect(this: Client): Promise<unknown> {
    const inherited = (members.$disconnect ?? base.$disconnect) as Client['$disconnect']
    const disconnect = (): Promise<void> => inherited.call(this)
    // At once where it can be: a query sent next would otherwise get the old connection, and lose it halfway.
    return interceptor.disconnecting()?.then(disconnect) ?? disconnect()
  }

  const client = { ...members, ...methods, $extends, $transaction, $disconnect }
  const cached = attach(base.$extends({ name: 'prisma-boost', client }))
  return cached
}
