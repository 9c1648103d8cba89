import { env } from '../support/database.ts'
import type { StatementHooks } from '../support/statement-log.ts'
import type { CoordinatorCall } from '../support/watched-coordinator.ts'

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
    const invoke = (object: string, method: string) => async (request) => {
      const call = { object, method, request, reply: undefined }
      this.calls.push(call)
      // A call that waits for a lease is answered only once a later round has brought the fill.
      const counts = request.waitMs ? 0 : 1
      this.#running += counts
      try {
        call.reply = await env.EPOCH_COORDINATOR.getByName(object)[method](alter(request))
      } finally {
        this.#running -= counts
      }
      await this.#hold('calls')
      return call.reply
    }
    return {
      idFromName: (name: string) => name,
      get: (object: string) => new Proxy({}, { get: (_, method: string) => invoke(object, method) }),
    }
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
