import { isRead } from '../planning/read-planner.ts'
import { attachOptions } from '../query-options.ts'
import type { Client, Hook, HookParams, RequestParams } from './client.ts'
import type { Watch } from './parent-clients.ts'
import { type Replicas, replicasOf } from './read-replicas.ts'
import {
  describe,
  type Intercepted,
  type Interceptor,
  layersOf,
  snapshotOf,
  transactionOf,
} from './requests.ts'
import { type ClientTraits, traitsOf } from './traits.ts'

const TRACE = Symbol()

/** Clears what a fluent call or an aggregate does to its arguments and result. */
const PLAIN_REQUEST = { dataPath: [], argsMapper: undefined, unpacker: undefined }

/** Present where other hooks run first, and shared by every copy of the request that they make. */
type Traced = RequestParams & { [TRACE]?: { hasArrived: boolean } }

/** How many operations have reached the interceptor, from one client and those related to it. */
export interface Arrivals {
  count: number
}

export interface HookChainOptions {
  readonly client: Client
  /** The client that the cache was added to. */
  readonly base: Client
  readonly interceptor: Interceptor
  readonly watch: Watch
  readonly arrivals: Arrivals
}

/**
 * One client's query hooks, with the interceptor after them all. It then sees the arguments that really run, also
 * where an extension that was added after the cache changes them.
 */
export class HookChain {
  readonly #options: HookChainOptions
  readonly #replicas: Replicas | undefined
  #traits: ClientTraits | undefined

  constructor(options: HookChainOptions) {
    this.#options = options
    this.#replicas = replicasOf(options.client)
  }

  around(declared: readonly Hook[], model: string, operation: string): Hook[] {
    if (declared.length === 0) return [this.#last]
    const { base, watch } = this.#options
    const earlier = base._extensions.getAllQueryCallbacks(model, operation).length
    const hooks = declared.map((hook, index): Hook => {
      if (hook === this.#replicas?.hook) return isRead(operation) ? this.#insteadOfReplica : hook
      const call: Hook = (params) => hook(withOptionsInArgs(params))
      return index < earlier ? (params) => watch(() => call(params)) : call
    })
    return [this.#first, ...hooks, this.#last]
  }

  // Prisma sends a batch once each member's promise has been handed to it. If this hook returned that promise
  // itself, the member would count as ready while its hold was still being placed. An async function wraps it.
  readonly #first = async (params: HookParams<Traced>): Promise<unknown> => {
    const { interceptor, arrivals } = this.#options
    const request = params.__internalParams
    const described = { ...describe(request), args: params.args }
    const trace = { hasArrived: false }
    const arrivedBefore = arrivals.count
    request[TRACE] = trace
    try {
      // `then` starts it at once, where `await` would let a later operation with no hooks get ahead.
      return await params.query(params.args).then((result) => result)
    } catch (error) {
      const transaction = transactionOf(request)
      if (!trace.hasArrived && transaction) await interceptor.refused(transaction)
      throw error
    } finally {
      // A read that was answered by another cached read has been counted as that one.
      const isCounted = isRead(described.operation) && arrivals.count > arrivedBefore
      if (!trace.hasArrived && !isCounted)
        await interceptor.diverted({ ...described, transaction: transactionOf(request) })
    }
  }

  readonly #last: Hook = ({ query, __internalParams: request }) =>
    // A copy, so that result extensions go on seeing the app's own selection and fluent path.
    this.#intercept(request, (args) => query(args, { ...request, dataPath: [] }))

  /** The replicas' hook ends the chain for a read outside a transaction, so the interceptor takes its place. */
  readonly #insteadOfReplica: Hook = (params) => {
    const { hook, matchPrimary } = this.#replicas as Replicas
    const request = params.__internalParams
    if (request.transaction) return hook(params)
    const run = (args: unknown): Promise<unknown> =>
      this.#options.client._executeRequest({ ...request, args, dataPath: [] })
    return this.#intercept(request, run, {
      matchesPrimary: matchPrimary(request),
      run: (args) => hook({ ...params, args }),
    })
  }

  #intercept(request: Traced, run: Intercepted['run'], replica?: Intercepted['replica']): Promise<unknown> {
    const { client, interceptor, arrivals } = this.#options
    const trace = request[TRACE]
    const args = trace ? snapshotOf(request) : request.args
    if (trace) trace.hasArrived = true
    arrivals.count++
    this.#traits ??= traitsOf(client)
    const transaction = request.transaction?.kind === 'batch' ? undefined : request.transaction
    const ask: Intercepted['ask'] = (model, action, sent) =>
      client._executeRequest({ ...request, transaction, model, action, args: sent, ...PLAIN_REQUEST })
    const answer = interceptor.intercept({ ...describe(request), args, run, ask, replica }, this.#traits)
    return request.transaction?.kind === 'batch' ? inOrder(request.transaction.lock, answer) : answer
  }
}

const latestOfBatch = new WeakMap<object, Promise<unknown>>()

/**
 * A batch's members succeed in order, as on the plain client, so their spans end in order. A read would otherwise
 * overtake a write that is still publishing. A failure waits for nothing: the members before it may never be sent.
 */
function inOrder(batch: object, answer: Promise<unknown>): Promise<unknown> {
  const earlier = latestOfBatch.get(batch)
  const ordered = answer.then((result) => Promise.allSettled([earlier]).then(() => result))
  latestOfBatch.set(batch, ordered)
  return ordered
}

/** A hook may answer with another query, as soft delete does. Passing its arguments on then passes the options on. */
function withOptionsInArgs(params: HookParams): HookParams {
  const layers = layersOf(params.__internalParams)
  return layers.length > 0 ? { ...params, args: attachOptions(layers, params.args) } : params
}
