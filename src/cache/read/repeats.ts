/**
 * Repeats. Invariant: a query that runs after its read has returned can confirm that read's answer, and never
 * supplies another.
 *
 * By then the app has moved on, and may have given the connection another user, role or search path. Rows that
 * depend on those would be someone else's, stored under the first caller's identity.
 */
import { isSameBytes } from '../../../shards/util/bytes.ts'
import type { Caller } from '../authority.ts'
import type { Fetched, ReadJob } from './read-job.ts'

/** Runs one client's early queries again, where their answers are too old for the stamps that their lookups gave. */
export class Repeats {
  #caller: Caller = {}
  /** Counts the operations that may have changed what the connection shows. */
  #handovers = 0

  /** Told of each operation as it begins. */
  note(caller: Caller, isRaw: boolean): void {
    if (isRaw || caller.tenant !== this.#caller.tenant || caller.user !== this.#caller.user) this.#handovers++
    this.#caller = caller
  }

  watchHandovers(): () => boolean {
    const handovers = this.#handovers
    return () => this.#handovers !== handovers
  }

  /** Call as the early query begins. The result repeats it, and refuses the answer unless it confirms `first`. */
  of(job: ReadJob): (first: Fetched) => Promise<Fetched> {
    // Another user's view can equal the first answer by chance, as when both are empty, and so hide a write.
    const hasChangedHands = this.watchHandovers()
    return async (first) => {
      const second = !job.read.runsOnce && !hasChangedHands() ? await job.fetch() : undefined
      if (second && !hasChangedHands() && isSameAnswer(first, second)) return second
      return { answer: first.answer, durationMs: first.durationMs, refusal: 'write-in-progress' }
    }
  }
}

function isSameAnswer({ payload, footprint }: Fetched, other: Fetched): boolean {
  return isSameBytes(payload, other.payload) && JSON.stringify(footprint) === JSON.stringify(other.footprint)
}
