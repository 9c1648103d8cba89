import type { Cause, Lookup, Position, Verdict } from '../../../shards/wire.ts'
import type { BypassReason, MissReason } from '../../telemetry/events.ts'
import type { Candidate, Decision, Read } from '../authority.ts'
import type { Entry, Stamp } from '../entry.ts'
import type { Fills, View } from './fills.ts'
import type { Stop } from './router.ts'
import type { Wiring } from './wiring.ts'

const MAX_ROUNDS = 8

export interface Answer extends View {
  readonly verdict: Verdict
  /** The version of the layout under which the shard answered. */
  readonly version: number
}

/** What a round came to: a decision, another round, or another round after waiting for someone's fill. */
export type Step = Decision | 'again' | 'wait'

export const stampAt = (entry: Entry, stop: Stop): Stamp | undefined =>
  entry.stamps.find((stamp) => stamp[0] === stop.key)

/** One read's way to a decision. Most take one round of calls; an entry that spans shards can take more. */
export class Inquiry {
  readonly read: Read
  entry: Entry | undefined
  /** A shard has counted this read as traffic. */
  isCounted = false
  readonly #wiring: Wiring
  readonly #fills: Fills
  /** An entry stamped by other shards than this round's. It may be the round whose layout is out of date. */
  #setAside: Entry | undefined
  #reject: string | undefined
  #reason: MissReason = 'cold'
  #cause: Cause | undefined
  #leasedAt: Stop | undefined
  #hasWaited = false
  #rounds = 0

  constructor(wiring: Wiring, fills: Fills, { read, entry }: Candidate) {
    this.#wiring = wiring
    this.#fills = fills
    this.read = read
    this.entry = entry
  }

  /** Begins a round. False once there have been too many. */
  begin(stops: readonly Stop[]): boolean {
    const entry = this.entry ?? this.#setAside
    const fits = entry && stops.every((stop) => stampAt(entry, stop))
    this.entry = entry
    this.#setAside = fits ? undefined : entry
    if (entry && !fits) this.#refuse(entry.id, 'forgotten')
    return ++this.#rounds <= MAX_ROUNDS
  }

  lookup(stop: Stop, isHome: boolean): Lookup {
    const { entry } = this
    return {
      key: this.read.key,
      ...(isHome && { home: stop.topics.join(' ') }),
      ...(entry && { have: { at: stampAt(entry, stop)?.[1] as Position, footprint: entry.footprintJson } }),
      ...(isHome && this.#reject && { reject: this.#reject }),
    }
  }

  /** Remembers a lease, so that it is given back if the read ends up not filling. */
  heard(answer: Answer): void {
    this.isCounted = true
    if (answer.verdict.status === 'lease') this.#leasedAt = answer.stop
  }

  /** `answers` has one for each stop, the home's first. */
  conclude(answers: readonly Answer[]): Step {
    const { entry } = this
    this.#setAside = undefined
    const { verdict } = answers[0] as Answer
    const verdicts = answers.map((answer) => answer.verdict)
    if (verdicts.some(({ status }) => status === 'held')) return this.bypass('write-in-progress')
    if (entry && verdicts.every(({ status }) => status === 'valid')) return this.#hit(entry, answers)
    this.#cause ??= verdicts.find(({ cause }) => cause)?.cause
    if (entry) this.#refuse(entry.id, 'forgotten')
    if (verdict.bytes) return this.#adopt(verdict.bytes, answers)
    if (verdict.status === 'wait' && !this.#hasWaited) {
      this.#hasWaited = true
      return 'wait'
    }
    // The home found the entry valid and so gave no lease, but another shard did not.
    if (verdict.status === 'valid') return 'again'
    const fill = this.#fills.open(this.read, answers)
    if (!this.#cause) return { kind: 'fill', fill, reason: this.#reason }
    const { label, topic, fields } = this.#cause
    return {
      kind: 'fill',
      fill,
      reason: 'invalidated',
      evictedBy: { write: label, model: topic, ...(fields && { fields }) },
    }
  }

  bypass(reason: BypassReason): Decision {
    if (this.#leasedAt) this.#wiring.host.defer(this.#fills.release(this.read, this.#leasedAt))
    return { kind: 'bypass', reason }
  }

  #adopt(bytes: Uint8Array, answers: readonly Answer[]): Step {
    const { host, isolate } = this.#wiring
    const entry = isolate.open(bytes, this.read, 'coordinator')
    if (!entry) return this.#refuse('*', 'corrupt')
    if (host.runtime.now() - entry.filledAt >= this.read.maxAgeMs) return this.#refuse(entry.id, 'expired')
    this.entry = entry
    // The home has just vouched for it. Other shards answered before it arrived, so they must be asked again.
    if (answers.length > 1 || !stampAt(entry, (answers[0] as Answer).stop)) return 'again'
    host.defer(this.#fills.confirm(this.read, [(answers[0] as Answer).stop]))
    return this.#hit(entry, answers)
  }

  #hit(entry: Entry, answers: readonly Answer[]): Decision {
    const { host, session } = this.#wiring
    for (const { stop, head } of answers) {
      const stamp = stampAt(entry, stop) as Stamp
      stamp[1] = head
      session.used(stop.key)
    }
    session.saw(entry.arrivedAt)
    if (this.#leasedAt) host.defer(this.#fills.release(this.read, this.#leasedAt))
    return { kind: 'hit', entry, shared: this.#hasWaited }
  }

  #refuse(id: string, reason: MissReason): 'again' {
    this.entry = undefined
    this.#reject = id
    this.#reason = reason
    return 'again'
  }
}
