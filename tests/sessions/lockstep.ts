import { createExecutionContext } from 'cloudflare:test'
import { CoordinatorFront } from '../../coordinator/index.ts'
import { env } from '../support/database.ts'
import type { StatementHooks } from '../support/statement-log.ts'
import type { CoordinatorCall } from '../support/watched-coordinator.ts'

export const CLIENT_TOKEN = 'the-token-of-a-front-in-this-isolate'

/**
 * Counts round trips with no clock. Statements and calls reach the real database and objects, but their replies are
 * held until nothing more is under way, and then delivered together. Each such delivery is one round trip.
 */
export class Lockstep {
  calls: (CoordinatorCall & { reply?: Record<string, unknown> })[] = []
  statements = 0
  /** Which replies of a round are delivered first. */
  first: 'statements' | 'calls' = 'statements'
  #isCounting = false
  #running = 0
  #held: { kind: string; release: () => void }[] = []

  /** A binding that counts as a new isolate. `alter` may change each request on its way. */
  binding(alter = (request) => request) {
    return this.#recording((request, call) => this.#trip(Boolean(request.waitMs), () => call(alter(request))))
  }

  /** Answers a POST as the real front does, in one round trip however many calls it carries. */
  post(url: string, init: RequestInit): Promise<Response> {
    const objects = this.#recording((request, call) => call(request))
    const front = new CoordinatorFront(createExecutionContext(), { EPOCH_COORDINATOR: objects, CLIENT_TOKEN })
    return this.#trip(String(init.body).includes('"waitMs"'), async () => {
      const response = await front.fetch(new Request(url, init))
      return new Response(await response.text(), response)
    })
  }

  /** The real KV, each read of which is a round trip. */
  kv() {
    const { KV } = env
    const read = (method: string) => (key, type) => this.#trip(false, () => KV[method](key, type))
    const [put, remove, list] = ['put', 'delete', 'list'].map((method) => KV[method].bind(KV))
    return { get: read('get'), getWithMetadata: read('getWithMetadata'), put, delete: remove, list }
  }

  watch(hooks: StatementHooks): void {
    hooks.before = () => {
      this.statements++
      this.#running++
    }
    hooks.after = () => {
      this.#running--
      return this.#hold('statements')
    }
  }

  /** Runs `work`, and counts the round trips until it has its result. */
  async count<Result>(work: () => Promise<Result>): Promise<{ trips: number; result: Result }> {
    this.calls = []
    this.statements = 0
    this.#isCounting = true
    let isDone = false
    let trips = 0
    const working = Promise.allSettled([work()]).finally(() => {
      isDone = true
    })
    while (!isDone) {
      for (let quiet = 0; quiet < 3; quiet = this.#running > 0 ? 0 : quiet + 1) await scheduler.wait(1)
      if (isDone || this.#held.length === 0) continue
      trips++
      await this.#deliver()
    }
    this.#isCounting = false
    await this.#deliver()
    const [outcome] = await working
    if (outcome.status === 'rejected') throw outcome.reason
    return { trips, result: outcome.value }
  }

  #recording(around) {
    const invoke = (object: string, method: string) => (request) => {
      const call = { object, method, request, reply: undefined }
      this.calls.push(call)
      return around(request, async (sent) => {
        call.reply = await env.EPOCH_COORDINATOR.getByName(object)[method](sent)
        return call.reply
      })
    }
    return {
      idFromName: (name: string) => name,
      get: (object: string) => new Proxy({}, { get: (_, method: string) => invoke(object, method) }),
    }
  }

  /** A call that waits for a lease is answered only once a later round has brought the fill. */
  async #trip<Reply>(waitsForLease: boolean, send: () => Promise<Reply>): Promise<Reply> {
    const counts = waitsForLease ? 0 : 1
    this.#running += counts
    const reply = await send().finally(() => {
      this.#running -= counts
    })
    await this.#hold('calls')
    return reply
  }

  async #deliver(): Promise<void> {
    const held = this.#held.splice(0)
    for (const { kind, release } of held) if (kind === this.first) release()
    await scheduler.wait(0)
    for (const { release } of held) release()
  }

  #hold(kind: string): Promise<void> | undefined {
    return this.#isCounting ? new Promise((release) => this.#held.push({ kind, release })) : undefined
  }
}
