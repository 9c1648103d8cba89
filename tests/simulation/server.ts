import type { ShardingConfig } from '../../shards/protocol/layout.ts'
import { wideWatch } from '../../shards/protocol/matching.ts'
import type { Call } from '../../shards/protocol/wire.ts'
import type { ObjectCall } from '../../shards/transport/namespace-call.ts'
import { CacheError } from '../../shards/util/errors.ts'
import type { Runtime } from '../../shards/util/runtime.ts'
import { createKVAdapter } from '../../src/adapters/kv.ts'
import { Outbox } from '../../src/cache/coordinated/write/outbox.ts'
import { PendingWrites } from '../../src/cache/standalone/pending-writes.ts'
import type { Context, PrivateContext } from '../../src/cache/state/context.ts'
import type { Isolate } from '../../src/cache/state/isolate.ts'
import { Memoizer } from '../../src/extension/memo/memoizer.ts'
import type { CacheOptions } from '../../src/extension/options.ts'
import { type Assembly, assemble } from '../../src/extension/planning/assemble.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import type { ReadEvent } from '../../src/telemetry/events.ts'
import { Process } from './clock.ts'
import { ISOLATE_SKEW_MS, TIMEOUT_MS } from './scenario.ts'
import { CONFIGS } from './schema.ts'
import type { World } from './world.ts'

const WAIT_UNTIL_MS = 30_000

type RequestOptions = Pick<CacheOptions, 'consistency' | 'bookmark' | 'subrequestLimit' | 'learn'>

export interface Deployment {
  readonly version: string
  readonly sharding: ShardingConfig | undefined
}

/** A cached client, for one request or for the life of a process. */
export interface Client extends Assembly {
  readonly memoizer: Memoizer
  readonly server: Server
  readonly process: Process
  readonly madeAt: number
  /** Is told of the reads under way, by name. */
  readonly onRead: Map<string, (event: ReadEvent) => void>
  /** Is told when a hold of a write under way is reported undelivered, by the write's name. */
  readonly onUndelivered: Map<string, () => void>
  /** The hold that the rest of its job shares has been reported undelivered. The hook is its latest write's. */
  hasUnheldJob: boolean
  onUnheldJob?: () => void
  contextOf(context: PrivateContext): Context
  /** The response has been sent. */
  respond(): void
  /** The same client, in a later request of a Worker. Nothing that the earlier one waited for will happen. */
  keptFor(process: Process): Client
}

/** One isolate of the app: a Worker, a Worker that passes no `executionCtx`, or a Node process. */
export class Server {
  readonly name: string
  readonly deployment: Deployment
  readonly process: Process
  readonly #world: World
  readonly #kind: 'worker' | 'bare' | 'node'
  readonly #backend: Partial<CacheOptions>
  readonly #longLived = new Map<string, Client>()
  #isolate: Isolate | undefined

  constructor(world: World, number: number, deployment: Deployment) {
    const { random, clock, scenario } = world
    this.#world = world
    this.#kind = random.pick(['worker', 'worker', 'worker', 'bare', 'node'] as const)
    this.name = `${this.#kind}${number}`
    this.deployment = deployment
    this.process = new Process(clock, random, random.int(-ISOLATE_SKEW_MS, ISOLATE_SKEW_MS))
    // Only the binding's identity is used, which makes this a separate isolate. Calls take the network's way.
    const namespace = { idFromName: String, get: Object }
    const { sharding } = deployment
    this.#backend = {
      ...(scenario.hasCoordinator && { coordinator: { namespace, ...(sharding && { sharding }) } }),
      ...(scenario.hasKV && { adapter: createKVAdapter({ kv: world.kv.at(random.pick(['east', 'west'])) }) }),
    }
  }

  client(options: RequestOptions): Client {
    if (this.#kind === 'bare') return this.#keptOrNew(options)
    // Now and then a client in request mode is kept, which it should not be.
    const isOwn =
      'bookmark' in options || (options.consistency === 'request' && this.#world.random.chance(0.7))
    if (this.#kind !== 'node' || isOwn) return this.#connect(options, this.process.spawn())
    const name = `${options.consistency} ${options.learn}`
    const client = this.#longLived.get(name) ?? this.#connect(options, this.process)
    this.#longLived.set(name, client)
    return client
  }

  /** Whether invalidations of these models wait here for a retry. They wait for ever in a dead isolate. */
  owes(space: string, models: readonly string[]): boolean {
    const isolate = this.#isolate
    if (!isolate || !this.process.isAlive) return isolate !== undefined
    return this.#world.scenario.hasCoordinator
      ? isolate.part(Outbox).covers(space, models)
      : isolate.part(PendingWrites).obstacle(() => models.map(wideWatch)) !== undefined
  }

  /** A Worker that passes no `executionCtx` may keep its client in a variable. Here its requests take turns with it. */
  #keptOrNew(options: RequestOptions): Client {
    const process = this.process.spawn()
    if (options.consistency === 'session' || options.subrequestLimit) return this.#connect(options, process)
    const name = `${options.consistency} ${options.learn}`
    const kept = this.#longLived.get(name)
    if (kept?.process.isAlive) return this.#connect(options, process)
    const client = kept?.keptFor(process) ?? this.#connect(options, process)
    this.#longLived.set(name, client)
    return client
  }

  #connect(options: RequestOptions, first: Process): Client {
    const world = this.#world
    let process = first
    const runtime: Runtime = {
      now: () => process.now(),
      random: () => process.random(),
      setTimer: (callback, delayMs) => process.setTimer(callback, delayMs),
      setImmediate: (callback) => process.setImmediate(callback),
    }
    const { scenario } = world
    const onRead: Client['onRead'] = new Map()
    const onUndelivered: Client['onUndelivered'] = new Map()
    let asking: PrivateContext = {}
    let pending = 0
    let hasResponded = false
    const endIfIdle = () => process.setTimer(() => hasResponded && pending === 0 && process.kill(), 0)
    const waitUntil = (work: Promise<unknown>) => {
      pending++
      void work.finally(() => --pending === 0 && hasResponded && endIfIdle())
    }
    const executionCtx = { waitUntil, passThroughOnException() {} }
    const setup = resolveSetup(
      {
        ...this.#backend,
        ...options,
        ...(this.#kind === 'worker' && { executionCtx }),
        config: CONFIGS[scenario.tenancy],
        version: this.deployment.version,
        accountTier: scenario.accountTier,
        defaultTTL: scenario.ttlSeconds,
        maxStalenessMs: scenario.maxStalenessMs,
        operationTimeout: TIMEOUT_MS,
        // There is no ledger here.
        analytics: { dashboard: false },
        ...(scenario.hasCoordinator && { onCoordinatorDown: scenario.onCoordinatorDown }),
        getPrivateContext: () => world.sabotage.context?.(asking) ?? asking,
        onRead: (event) => onRead.get(event.operation)?.(event),
        onInvalidate: (name) => world.excuses.published(name),
        onError: (error, operation) => {
          world.log(() => `${this.name} reports ${operation}: ${error}`)
          if (!isInjected(error)) world.violate(`error: ${operation} reported ${(error as Error).stack}`)
          onUndelivered.get(/told of (w\d+)/.exec(String(error))?.[1] ?? '')?.()
          if (!String(error).includes('told of a long job')) return
          client.hasUnheldJob = true
          client.onUnheldJob?.()
        },
      },
      { runtime, isWorker: this.#kind !== 'node' },
    )
    this.#isolate = setup.isolate
    const { adapter } = setup
    const transport: ObjectCall = (...call) => world.network.transport(this.name, process)(...call)
    const assembly = assemble({
      ...setup,
      transport: setup.transport && (transport as Call),
      adapter: adapter && {
        ...within(() => process, adapter),
        epochs: adapter.epochs && within(() => process, adapter.epochs),
      },
    })
    const contextOf = (context: PrivateContext) => {
      asking = context
      return assembly.cache.context() as Context
    }
    const respond = () => {
      if (this.#kind === 'node') return
      hasResponded = true
      endIfIdle()
      process.onDeath(process.setTimer(() => process.kill(), WAIT_UNTIL_MS))
    }
    const client: Client = {
      ...assembly,
      memoizer: new Memoizer(assembly, setup),
      server: this,
      process,
      madeAt: world.clock.now,
      onRead,
      onUndelivered,
      hasUnheldJob: false,
      contextOf,
      respond,
      keptFor(next) {
        process = next
        hasResponded = false
        return { ...client, process }
      },
    }
    return client
  }
}

/** The same object, whose methods never answer a process that has died. */
function within<Target extends object>(process: () => Process, target: Target): Target {
  const entries = Object.entries(target).map(([name, value]) => [
    name,
    typeof value === 'function' ? (...args: unknown[]) => process().awaits(value(...args)) : value,
  ])
  return Object.fromEntries(entries)
}

/** A fault in the cache's own code is caught and reported like any other, and would otherwise pass as a slow read. */
function isInjected(error: unknown): boolean {
  return error instanceof CacheError || 'retryable' in (error as Error) || /KV \w+ failed/.test(String(error))
}
