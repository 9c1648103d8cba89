import { runOperation } from '../../tests/differential/blog-workload.ts'
import { type Client, openClient, type Surroundings } from './clients.ts'
import { type Env, type Meter, meterOf, pause, type Stub } from './meter.ts'
import type { App, Step } from './protocol.ts'

/** Background work of all requests, and faults that the cache has reported. The driver is told of both. */
export const background = { pending: 0, faults: [] as string[] }

/** One request to an app. */
export class Visit implements Surroundings {
  readonly env: Env
  readonly meter: Meter
  tenant: string | undefined
  readonly #app: App
  readonly #ctx: ExecutionContext
  readonly #work: Promise<unknown>[] = []
  #client: Client | undefined

  constructor(app: App, env: Env, ctx: ExecutionContext) {
    this.env = env
    this.meter = meterOf(env, app)
    this.#app = app
    this.#ctx = ctx
  }

  /** Built on first use, so that the floors which need none pay for none. */
  get client(): Client {
    this.#client ??= openClient(this.#app, this)
    return this.#client
  }

  readonly onError = (error: unknown): void => void background.faults.push(String(error))

  waitUntil(work: Promise<unknown>): void {
    background.pending++
    const tracked = work.catch(this.onError).then(() => background.pending--)
    this.#work.push(tracked)
    this.#ctx.waitUntil(tracked)
  }

  /** Resolves to the result of the step's first call. */
  run(step: Step): Promise<unknown> {
    this.tenant = step.tenant
    const done =
      step.object || step.kvRead ? this.#floors(step).then(() => this.#query(step)) : this.#query(step)
    return step.kvWrite ? done.finally(() => this.waitUntil(this.#writeKey())) : done
  }

  async settle(): Promise<void> {
    while (this.#work.length > 0) await Promise.all(this.#work.splice(0))
  }

  /** Frees the engine and the connection after the response. */
  close(): void {
    if (this.#client) this.waitUntil(this.#client.$disconnect())
  }

  #query({ calls = [] }: Step): Promise<unknown> {
    const [first] = calls
    if (first && calls.length === 1) return runOperation(this.client, first)
    return Promise.all(calls.map((call) => runOperation(this.client, call))).then(([result]) => result)
  }

  async #writeKey(): Promise<void> {
    await pause(0)
    await this.meter.kv.put(crypto.randomUUID(), new Uint8Array(1024), { expirationTtl: 300 })
  }

  async #floors({ object, kvRead }: Step): Promise<void> {
    const { floor, kv, latest } = this.meter
    if (kvRead) await kv.getWithMetadata('absent', 'arrayBuffer')
    if (!object) return
    const stub = floor.get(floor.idFromName('floor') as never) as Stub
    await stub[object]?.(object === 'echo' ? latest.get('read')?.request : undefined)
  }
}
