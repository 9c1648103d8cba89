import { MAX_LEASE_RENEWALS } from '../../../../shards/protocol/timing.ts'
import type { Cause, Lookup, Position, Revision, Verdict } from '../../../../shards/protocol/wire.ts'
import type { BypassReason, Eviction, MissReason } from '../../../telemetry/events.ts'
import type { Candidate, Decision, Read } from '../../authority.ts'
import { type Entry, fits, type Stamp } from '../../state/entry.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import type { ShardRef } from '../calls/router.ts'
import type { ShardSnapshot } from '../calls/snapshots.ts'
import type { Session } from '../session/session.ts'
import type { Fills } from './fills.ts'

const MAX_ROUNDS = 8

export interface Answer extends ShardSnapshot {
  readonly verdict: Verdict
  readonly revision: Revision
  /** The version of the layout under which the shard answered. */
  readonly version: number
}

/** What a round came to: a decision, another round, or another round after waiting for someone's fill. */
export type Step = Decision | 'again' | 'wait'

export const stampAt = (entry: Entry, target: ShardRef): Stamp | undefined =>
  entry.stamps.find((stamp) => stamp[0] === target.key)

export const evictionOf = ({ label, topic, fields }: Cause): Eviction => ({
  write: label,
  model: topic,
  ...(fields && { fields }),
})

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly session: Session
  readonly fills: Fills
}

/** The state of one read's lookup. Most take one round of calls; an entry that spans shards can take more. */
export class ReadLookup {
  readonly read: Read
  entry: Entry | undefined
  /** A shard has counted this read as traffic. */
  isCounted = false
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #session: Session
  readonly #fills: Fills
  /** An entry stamped by other shards than this round's. If this round's layout proves out of date, it is tried again. */
  #setAside: Entry | undefined
  #reject: string | undefined
  #reason: MissReason = 'cold'
  #cause: Cause | undefined
  #leasedAt: ShardRef | undefined
  #waits = 0
  /** A read waits once for a lease that shows no sign of life, and then runs its own query. */
  #mayWait = true
  #rounds = 0

  constructor({ host, isolate, session, fills }: Dependencies, { read, entry }: Candidate) {
    this.#host = host
    this.#isolate = isolate
    this.#session = session
    this.#fills = fills
    this.read = read
    this.entry = entry
  }

  /** The entry that the next round will put before the shards, if it fits them. */
  get candidate(): Entry | undefined {
    return this.entry ?? this.#setAside
  }

  /** Begins a round. False once there have been too many. */
  begin(targets: readonly ShardRef[]): boolean {
    const entry = this.candidate
    const isStamped = entry && targets.every((target) => stampAt(entry, target))
    this.entry = entry
    this.#setAside = isStamped ? undefined : entry
    if (entry && !isStamped) this.#refuse(entry.id, 'forgotten')
    return ++this.#rounds <= MAX_ROUNDS + this.#waits
  }

  requestFor(target: ShardRef, isHome: boolean): Lookup {
    const { entry } = this
    return {
      key: this.read.key,
      // A function is routed by all topics, which says nothing of which belong on one shard.
      ...(isHome && { home: this.read.runsOnce ? '' : target.topics.join(' ') }),
      ...(entry && { have: { at: stampAt(entry, target)?.[1] as Position, footprint: entry.footprintJson } }),
      ...(isHome && this.#reject && { reject: this.#reject }),
    }
  }

  /** Remembers a lease, so that it is given back if the read ends up not filling. */
  heard(answer: Answer): void {
    this.isCounted = true
    if (answer.verdict.status === 'lease') this.#leasedAt = answer.target
  }

  /** `answers` has one for each target, the home's first. */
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
    // No shard is given a memory-only value, so the fill that a read has waited for may be in this isolate.
    if (this.#waits > 0 && this.takeRemembered()) return 'again'
    if (
      verdict.status === 'wait' &&
      (this.#mayWait || verdict.isRenewed) &&
      this.#waits <= MAX_LEASE_RENEWALS
    ) {
      this.#mayWait = verdict.isRenewed === true
      this.#waits++
      return 'wait'
    }
    // The home found the entry valid and so gave no lease, but another shard did not.
    if (verdict.status === 'valid') return 'again'
    const fill = this.#fills.open(this.read, answers, verdict.status === 'lease')
    if (!this.#cause) return { kind: 'fill', fill, reason: this.#reason }
    return { kind: 'fill', fill, reason: 'invalidated', evictedBy: evictionOf(this.#cause) }
  }

  bypass(reason: BypassReason): Decision {
    if (this.#leasedAt) this.#host.defer(this.#fills.release(this.read, this.#leasedAt))
    return { kind: 'bypass', reason }
  }

  /** Takes up an entry that has reached the isolate since the read began, if it has none. */
  takeRemembered(): boolean {
    const entry = this.candidate ? undefined : this.#isolate.entries.get(this.read.identity)
    if (!entry || entry.id === this.#reject || !fits(entry, this.read, this.#host.runtime.now())) return false
    this.entry = entry
    return true
  }

  #adopt(bytes: Uint8Array, answers: readonly Answer[]): Step {
    const { target, revision, head } = answers[0] as Answer
    const entry = this.#isolate.open(bytes, this.read, 'coordinator')
    if (!entry) return this.#refuse('*', 'corrupt')
    if (!fits(entry, this.read, this.#host.runtime.now())) return this.#refuse(entry.id, 'expired')
    entry.broughtBy = { shard: target.key, revision }
    this.entry = entry
    const stamp = stampAt(entry, target)
    if (stamp) stamp[1] = head
    // The home shard has just found it valid. The others answered without seeing it, so they are asked again.
    return answers.length > 1 || entry.stamps.length > 1 || !stamp ? 'again' : this.#hit(entry, answers)
  }

  #hit(entry: Entry, answers: readonly Answer[]): Decision {
    for (const { target, head } of answers) {
      const stamp = stampAt(entry, target) as Stamp
      stamp[1] = head
      this.#session.used(target.key)
    }
    this.#session.sawEntry(entry)
    if (this.#leasedAt) this.#host.defer(this.#fills.release(this.read, this.#leasedAt))
    return { kind: 'hit', entry, shared: this.#waits > 0 }
  }

  #refuse(id: string, reason: MissReason): 'again' {
    this.entry = undefined
    this.#reject = id
    this.#reason = reason
    return 'again'
  }
}
