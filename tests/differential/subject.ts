import { Topology } from '../../shards/routing/topology.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { createKVAdapter, createMemoryAdapter } from '../../src/adapters/index.ts'
import { createCacheExtension, warmClient, withCache } from '../../src/index.ts'
import type { ReadEvent } from '../../src/telemetry/events.ts'
import { type Client, invoke } from './caller.ts'
import { skipTime } from './clock.ts'
import type { AdapterFactory, ClientClass, Rig } from './rig.ts'
import type { Actor, Reshard, Setup } from './steps.ts'

const DEFAULT_LAG_MS = 1000

/** An app calls `warmClient` once, so its plans outlive an episode here too. */
const warmClasses = new WeakMap<ClientClass, ClientClass>()

function warmClassOf(PrismaClient: ClientClass): ClientClass {
  const Warm = warmClasses.get(PrismaClient) ?? warmClient(PrismaClient)
  if (Warm === PrismaClient) throw new Error('warmClient fell back to the plain class.')
  warmClasses.set(PrismaClient, Warm)
  return Warm
}

/** The cache under test, in two isolates, for the length of one episode. */
export class Subject {
  /** What `onError` was told. */
  readonly faults: string[] = []
  lastRead: ReadEvent | undefined

  readonly #namespace = crypto.randomUUID()
  readonly #rig: Rig
  readonly #setup: Setup
  readonly #adapter: () => AdapterFactory
  readonly #isolates: object[]
  readonly #unsettled: Client[] = []
  readonly #background: Promise<unknown>[] = []
  #connection: ReturnType<AdapterFactory['connect']> | undefined
  /** The clients that have a file open. */
  readonly #opened: Client[] = []
  #base: Client | undefined

  constructor(rig: Rig, driver: () => AdapterFactory, setup: Setup) {
    this.#rig = rig
    this.#setup = setup
    // The requests of an episode share one pool of connections to a server.
    const pool = rig.config.provider === 'sqlite' ? undefined : driver()
    const connect = () => {
      this.#connection ??= pool?.connect()
      return this.#connection
    }
    const get = (target: object, name: PropertyKey) =>
      name === 'connect' ? connect : Reflect.get(target, name)
    this.#adapter = pool ? () => new Proxy<AdapterFactory>(pool, { get }) : driver
    const { kv } = rig
    const adapter =
      setup.adapter && (setup.adapter === 'kv' && kv ? createKVAdapter({ kv }) : createMemoryAdapter())
    this.#isolates = [0, 1].map((index) => ({
      ...setup.options,
      adapter,
      namespace: this.#namespace,
      // A busy machine must not look like an outage.
      operationTimeout: 30_000,
      coordinator: setup.coordinator
        ? { ...rig.coordinator(index, setup.latencyMs), sharding: setup.sharding?.[index] }
        : undefined,
      onRead: (event: ReadEvent) => {
        this.lastRead = event
      },
      onError: (error: unknown, operation: string) => {
        // Callers misspell their tenant on purpose, and an isolate that has met only those is right to say so.
        if ((error as { code?: string }).code !== 'TENANT_MISMATCH')
          this.faults.push(`${operation}: ${error}`)
      },
    }))
  }

  get isMemoized(): boolean {
    return Boolean(this.#setup.memoized)
  }

  /** A new cached client, as each request builds one. */
  request({ isolate, tenantId, userId }: Actor): Client {
    // All steps are one session, whose reads must show every earlier write.
    const isSession = this.#setup.options.consistency === 'session'
    const context = { tenantId, userId, ...(isSession && { sessionId: 'only' }) }
    const waitUntil = (work: Promise<unknown>) => this.#background.push(work)
    const executionCtx = this.#setup.executionCtx ? { waitUntil } : undefined
    const options = { ...this.#isolates[isolate], executionCtx, getPrivateContext: () => context } as never
    const client = this.#setup.withCache
      ? withCache(this.#client() as never, options)
      : invoke(this.#client(), '$extends', createCacheExtension(options))
    this.#unsettled.push(client)
    if (this.#rig.driver === 'libsql') this.#opened.push(client)
    return client
  }

  async settle(): Promise<void> {
    for (const client of this.#unsettled.splice(0)) await invoke(client, '$cleanup')
    while (this.#background.length > 0) await this.#background.shift()
  }

  /** Lets just the time pass within which capture promises to show a write. */
  async passLag(): Promise<void> {
    await this.settle()
    const { maxLagMs = DEFAULT_LAG_MS } = Object(this.#setup.options.capture)
    // The objects behind a front are in another process, whose clock is out of reach.
    if (this.#rig.runtime === 'workerd') skipTime(maxLagMs + 1)
    else await new Promise((resolve) => setTimeout(resolve, maxLagMs + 2))
  }

  /** Changes a layout as an operator would, so that the isolates learn of it only by being refused. */
  async reshard({ space, ...placement }: Reshard): Promise<void> {
    const topology = new Topology({
      call: this.#rig.call,
      runtime: systemRuntime,
      namespace: this.#namespace,
    })
    const current = await topology.refresh(space)
    const next = await topology.change(space, { ...current, ...placement, pinned: true })
    if (next.version <= current.version) throw new Error(`The layout of ${space} did not change.`)
  }

  async close(): Promise<void> {
    await (await this.#connection)?.dispose()
    for (const client of new Set(this.#opened)) await invoke(client, '$disconnect')
  }

  /** A warm client is built for each request. A plain one costs too much for that. */
  #client(): Client {
    const { PrismaClient } = this.#rig.generated
    if (this.#setup.warm) return new (warmClassOf(PrismaClient))({ adapter: this.#adapter() })
    this.#base ??= new PrismaClient({ adapter: this.#adapter() })
    return this.#base
  }
}
