import { Lru } from '../../../shards/lru.ts'
import { sleep } from '../../../shards/runtime.ts'
import type { Host } from '../host.ts'

const MAX_FLIGHT_WEIGHT = 1_000_000
const FLIGHT_WEIGHT = 200
const LONGEST_POLL_MS = 25

export interface Flight {
  readonly startedAtMs: number
  /** The query has returned, and only storing it remains. */
  hasLanded?: boolean
}

/**
 * The fills under way in this isolate. Waiters poll on timers of their own: a promise of the leader's would
 * never settle if its request were cancelled.
 */
export class Flights {
  readonly #flights = new Lru<string, Flight>(MAX_FLIGHT_WEIGHT)

  /** One that began too long ago counts as abandoned. */
  find(name: string, { runtime, settings }: Host): Flight | undefined {
    const flight = this.#flights.get(name)
    return flight && Math.abs(runtime.now() - flight.startedAtMs) < settings.timeoutMs ? flight : undefined
  }

  start(name: string, { runtime }: Host): Flight {
    const flight = { startedAtMs: runtime.now() }
    this.#flights.set(name, flight, FLIGHT_WEIGHT + name.length)
    return flight
  }

  end(name: string, flight: Flight): void {
    if (this.#flights.get(name) === flight) this.#flights.delete(name)
  }

  /** Returns when none of these is under way, or after the timeout. */
  async wait(names: readonly string[], host: Host): Promise<void> {
    let waitedMs = 0
    while (waitedMs < host.settings.timeoutMs && names.some((name) => this.find(name, host))) {
      const pauseMs = Math.min(1 + waitedMs / 4, LONGEST_POLL_MS)
      await sleep(host.runtime, pauseMs)
      waitedMs += pauseMs
    }
  }
}
