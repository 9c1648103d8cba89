/**
 * Extending a client, and sending a query through its hooks, costs more than all the rest of a hit. A Worker would
 * pay that in each request. So where there are no other extensions, a model's call that is simply awaited goes
 * straight to the interceptor, and from there to the plain client. Anything else builds the extended client.
 */
import { rethrowWithCallerFrames } from '../caller-frames.ts'
import { standIn, UNANSWERED } from '../overlay.ts'
import { isRead } from '../planning/read-planner.ts'
import { type Client, type Members, transactionIdOf } from './client.ts'
import type { Arrivals } from './hook-chain.ts'
import { describe, type Intercepted, type Interceptor, snapshotOf, withOptionsAside } from './requests.ts'
import { type ClientTraits, traitsOf } from './traits.ts'
import { twinOf } from './unbuilt-client.ts'

type Delegate = Record<string, (args: unknown) => Promise<unknown>>

const WRITES = new Set([
  'create',
  'createMany',
  'createManyAndReturn',
  'update',
  'updateMany',
  'updateManyAndReturn',
  'upsert',
  'delete',
  'deleteMany',
])

/** A traced hit needs Prisma's span, and a transaction's queries need its id. */
export const hasShortcut = (base: Client): boolean =>
  base._extensions.head === undefined &&
  !base._tracingHelper.isEnabled() &&
  (twinOf(base) !== undefined || transactionIdOf(base) === undefined)

const bases = new WeakMap<Client, Client>()

/** If this is a shortcut's own client, the plain one beneath it, which can be examined without building anything. */
export const baseOfShortcut = (client: Client): Client | undefined => bases.get(client)

export interface ShortcutParts {
  readonly base: Client
  readonly interceptor: Interceptor
  readonly methods: Members
  /** Builds the client that this one behaves as. */
  extend(arrivals: Arrivals): Client
}

export class Shortcut {
  readonly client: Client
  readonly #parts: ShortcutParts
  readonly #delegates = new Map<string, Delegate>()
  readonly #arrivals: Arrivals = { count: 0 }
  #extended: Client | undefined
  #traits: ClientTraits | undefined

  constructor(parts: ShortcutParts) {
    this.#parts = parts
    this.client = standIn(
      () => this.#real(),
      (key) => (typeof key === 'string' ? this.#member(key) : UNANSWERED),
    )
    bases.set(this.client, parts.base)
  }

  #real(): Client {
    this.#extended ??= this.#parts.extend(this.#arrivals)
    return this.#extended
  }

  #member(key: string): unknown {
    const { base, interceptor, methods } = this.#parts
    if (key === 'then') return undefined
    if (key === '$disconnect')
      return () => interceptor.disconnecting()?.then(() => base.$disconnect()) ?? base.$disconnect()
    if (Object.hasOwn(methods, key)) return methods[key]
    const known = this.#delegates.get(key)
    if (known) return known
    const model = [key.charAt(0).toUpperCase() + key.slice(1), key].find((name) =>
      Object.hasOwn(base._runtimeDataModel.models, name),
    )
    if (model === undefined) return UNANSWERED
    const delegate = standIn(
      () => delegateOf(this.#real(), key),
      (action) =>
        typeof action === 'string' && (isRead(action) || WRITES.has(action))
          ? (args: unknown) => this.#query(key, model, action, args)
          : UNANSWERED,
    )
    this.#delegates.set(key, delegate)
    return delegate
  }

  /** Like Prisma's promises, it starts when it is first awaited. In a batch or a fluent call, the real one is used. */
  #query(key: string, model: string, action: string, args: unknown): Promise<unknown> {
    let started: Promise<unknown> | undefined
    return standIn(
      () => call(this.#real(), key, action, args),
      (method) => {
        if (method !== 'then' && method !== 'catch' && method !== 'finally') return UNANSWERED
        return (...handlers: unknown[]) => {
          started ??= this.#start(model, action, args).catch(rethrowWithCallerFrames)
          return Reflect.apply(started[method], started, handlers)
        }
      },
    )
  }

  async #start(model: string, action: string, args: unknown): Promise<unknown> {
    const { base, interceptor } = this.#parts
    const request = withOptionsAside({ model, action, clientMethod: action, args, dataPath: [] })
    const run = (sent: unknown): Promise<unknown> => call(base, model, action, sent)
    const ask: Intercepted['ask'] = (model, action, sent) =>
      base._executeRequest({ ...request, model, action, args: sent })
    this.#arrivals.count++
    this.#traits ??= traitsOf(base)
    return await interceptor.intercept(
      { ...describe(request), args: snapshotOf(request), run, ask },
      this.#traits,
    )
  }
}

const delegateOf = (client: Client, model: string): Delegate => Reflect.get(client, model)

const call = (client: Client, model: string, action: string, args: unknown): Promise<unknown> =>
  (delegateOf(client, model)[action] as Delegate[string])(args)
