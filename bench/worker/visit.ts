import { runOperation } from '../../tests/differential/blog-workload.ts'
import { type Client, openClient, type Surroundings } from './clients.ts'
import { type Env, type Meter, meterOf } from './meter.ts'
import { postPage } from './page.ts'
import type { App, Step } from './protocol.ts'

/** Background work of all requests, and faults that the cache has reported. The driver is told of both. */
export const background = { pending: new Set<{ app: App }>(), faults: [] as string[] }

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
    this.meter.delays = app.delays ?? {}
    this.#app = app
    this.#ctx = ctx
  }

  /** Built on first use, so that an empty request pays for none. */
  get client(): Client {
    this.#client ??= openClient(this.#app, this)
    return this.#client
  }

  readonly onError = (error: unknown): void => void background.faults.push(String(error))

  waitUntil(work: Promise<unknown>): void {
    const item = { app: this.#app }
    background.pending.add(item)
    const tracked = work.catch(this.onError).then(() => background.pending.delete(item))
    this.#work.push(tracked)
    this.#ctx.waitUntil(tracked)
  }

  /** Resolves to the result of the step's first call. */
  run({ calls = [], page, tenant }: Step): Promise<unknown> {
    this.tenant = tenant
    if (page) return postPage(this.client as never, page)
    const [first] = calls
    if (first && calls.length === 1) return runOperation(this.client, first)
    return Promise.all(calls.map((call) => runOperation(this.client, call))).then(([result]) => result)
  }

  async settle(): Promise<void> {
    while (this.#work.length > 0) await Promise.all(this.#work.splice(0))
  }

  /** Frees the engine and the connection after the response. */
  close(): void {
    if (this.#client) this.waitUntil(this.#client.$disconnect())
  }
}
