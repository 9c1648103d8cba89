import { HISTORY_MS } from '../../../shards/protocol/timing.ts'
import type { Authority, Candidate, Decision, Invalidation, Read } from '../authority.ts'
import { covers, type Entry, footprintOf } from '../state/entry.ts'
import { type EpochStamp, epochStampOf } from './epoch-stamp.ts'
import { hasMoved } from './epoch-tokens.ts'
import { type Parts, readEpochs, type Shown, tokensOf } from './epochs.ts'
import { beginFill, firstRules } from './fill.ts'
import { ROOT_KEY } from './keys.ts'
import { PendingWrites } from './pending-writes.ts'
import { deliverDue, finish, publish } from './publish.ts'
import { ensureRoot } from './root.ts'
import { isBroken, keysOf, type Rule } from './rules.ts'
import { RunningFills } from './running-fills.ts'
import { SessionWrites } from './session-writes.ts'
import { topicsOf } from './write-keys.ts'

/** When each of the isolate's entries was last found valid. */
class Verdicts {
  readonly byEntry = new WeakMap<Entry, { readonly atMs: number; readonly revision: number }>()
  /** A function began then. An older verdict could hand it a hit that has ended, and it would then not be stored. */
  voidUntilMs = -Infinity
}

/** One read, on its way to a decision. */
interface PendingRead extends Candidate {
  /** Absent where there is no entry that this caller could be served. */
  readonly epochStamp: EpochStamp | undefined
  /** What a fill would be stamped with, once one looks likely. */
  rules?: Rule[]
}

/** `wait` means that another caller in this isolate has a newer answer, or is fetching one. */
type Outcome = Decision | { readonly kind: 'wait'; readonly shared: boolean }

const UNAVAILABLE: Decision = { kind: 'bypass', reason: 'unavailable' }

/** The authority of setups with no coordinator: epochs live in the adapter, and lag as it does. */
export class StandaloneAuthority implements Authority {
  readonly #parts: Parts
  #lazySession: SessionWrites | undefined

  constructor(parts: Parts) {
    this.#parts = parts
  }

  get #session(): SessionWrites {
    this.#lazySession ??= new SessionWrites(this.#parts)
    return this.#lazySession
  }

  isValidLocally(read: Read, entry: Entry): boolean {
    if (read.consistency !== 'session') return false
    const { host, isolate } = this.#parts
    const { byEntry, voidUntilMs } = isolate.part(Verdicts)
    const verdict = byEntry.get(entry)
    return (
      verdict?.revision === isolate.part(PendingWrites).revision &&
      verdict.atMs > voidUntilMs &&
      Math.abs(host.runtime.now() - verdict.atMs) < host.settings.maxStalenessMs &&
      this.#usableStamp(read, entry) !== undefined
    )
  }

  decide(candidates: readonly Candidate[]): Promise<Decision>[] {
    const delivery = deliverDue(this.#parts)
    const first = delivery?.then(() => this.#judge(candidates, true)) ?? this.#judge(candidates, true)
    let second: Promise<Map<Read, Outcome>> | undefined
    return candidates.map(async ({ read }) => {
      const outcomes = await first
      const outcome = outcomes.get(read) ?? UNAVAILABLE
      if (outcome.kind !== 'wait') return outcome
      second ??= this.#judgeAfterWaiting(
        [...outcomes.keys()].filter((each) => outcomes.get(each)?.kind === 'wait'),
      )
      const last = (await second).get(read) ?? UNAVAILABLE
      return last.kind === 'hit' ? { ...last, shared: outcome.shared } : (last as Decision)
    })
  }

  sawDatabase(): undefined {
    return undefined
  }

  begin(): Invalidation {
    const parts = this.#parts
    const { host, isolate } = parts
    const pending = isolate.part(PendingWrites)
    const id = isolate.moment()
    return {
      hold: async ({ changes }) => pending.hold(id, changes, host.runtime.now()),
      publish: ({ changes }, unsure) => {
        pending.hold(id, changes, host.runtime.now())
        // An unsure write may still commit. So it gets a second hold that nobody releases. When that lapses, the
        // changes are published again.
        if (unsure) pending.hold(isolate.moment(), changes, host.runtime.now())
        if (changes.length > 0) this.#session.wrote(topicsOf(changes))
        const written = publish(parts, changes, id)
        return {
          safe: written.then(() => deliverDue(parts)),
          done: written.then((kvWrite) => ({ objectRequest: 0, objectRowWritten: 0, kvWrite })),
        }
      },
    }
  }

  bookmark(): string {
    return this.#session.bookmark()
  }

  flush(): Promise<void> {
    return finish(this.#parts)
  }

  /** Takes two bulk reads at most. A read that is left out of the result bypasses. */
  async #judge(candidates: readonly Candidate[], mayWait: boolean): Promise<Map<Read, Outcome>> {
    const parts = this.#parts
    const shown: Shown = new Map()
    const atMs = parts.host.runtime.now()
    const fillKeys = (each: PendingRead): string[] => {
      each.rules ??= firstRules(parts, each.read)
      return keysOf(each.rules)
    }
    const gates = (each: PendingRead): string[] =>
      each.epochStamp?.rules.map(([gate]) => gate) ?? fillKeys(each)
    const fineKeys = (each: PendingRead): string[] => {
      const doubted = each.epochStamp?.rules.filter(([gate]) => this.#hasMoved(each, shown, gate)) ?? []
      return doubted.length > 0 ? [...keysOf(doubted), ...fillKeys(each)] : []
    }
    try {
      const reads = candidates.map(
        (each): PendingRead => ({
          ...each,
          epochStamp: each.entry && this.#usableStamp(each.read, each.entry),
        }),
      )
      const isReadable =
        (await readEpochs(parts, reads.flatMap(gates), shown)) &&
        (await ensureRoot(parts, shown)) &&
        (await readEpochs(parts, reads.flatMap(fineKeys), shown))
      // Nothing is awaited from here on, so no write of this isolate can slip between a check and its verdict.
      if (isReadable && tokensOf(parts, shown, ROOT_KEY)?.length) {
        return new Map(reads.map((each) => [each.read, this.#conclude(each, shown, atMs, mayWait)]))
      }
    } catch (error) {
      parts.host.report(error, 'read')
    }
    return new Map()
  }

  #conclude(each: PendingRead, shown: Shown, atMs: number, mayWait: boolean): Outcome {
    const { host, isolate } = this.#parts
    const { read, entry, epochStamp, rules } = each
    const pending = isolate.part(PendingWrites)
    const stands =
      entry && epochStamp?.rules.every((rule) => !isBroken(rule, (key) => this.#hasMoved(each, shown, key)))
    const reason = pending.obstacle(() => (stands ? footprintOf(entry) : read.footprint()))
    if (reason) return { kind: 'bypass', reason }
    if (stands) {
      isolate.part(Verdicts).byEntry.set(entry, { atMs, revision: pending.revision })
      return { kind: 'hit', entry }
    }
    // A write ended the entry during the last read, so the keys for a fill were never asked for.
    if (!rules) return { kind: 'bypass', reason: 'write-in-progress' }

    const running = isolate.part(RunningFills).find(read.identity, host)
    const newest = this.#youngEntry(read)
    if (mayWait && (running || (newest && newest.id !== entry?.id))) {
      return { kind: 'wait', shared: running !== undefined && !running.hasReturned }
    }
    if (read.runsOnce) isolate.part(Verdicts).voidUntilMs = host.runtime.now()
    const fill = beginFill(this.#parts, read, rules, shown)
    return { kind: 'fill', fill, reason: !entry ? 'cold' : epochStampOf(entry) ? 'invalidated' : 'forgotten' }
  }

  /** A waiter judges the leader's entry for itself: it may have begun after a write that the leader missed. */
  async #judgeAfterWaiting(reads: readonly Read[]): Promise<Map<Read, Outcome>> {
    const { host, isolate } = this.#parts
    const identities = reads.map((read) => read.identity)
    await isolate.part(RunningFills).wait(identities, host)
    const candidates = reads.map((read) => ({ read, entry: this.#youngEntry(read) }))
    return this.#judge(candidates, false)
  }

  #youngEntry({ identity, maxAgeMs, bounds }: Read): Entry | undefined {
    const entry = this.#parts.isolate.entries.get(identity)
    if (!entry || !covers(entry, bounds)) return undefined
    return Math.abs(this.#parts.host.runtime.now() - entry.filledAt) < maxAgeMs ? entry : undefined
  }

  #usableStamp(read: Read, entry: Entry): EpochStamp | undefined {
    const { host, isolate } = this.#parts
    // Keys expire. An entry stamped while a key was absent would look valid again once a later write's token had
    // expired, so no entry is believed for nearly as long as a key lasts.
    const epochStamp = host.runtime.now() - entry.filledAt < HISTORY_MS ? epochStampOf(entry) : undefined
    const filledAt = epochStamp?.filler === isolate.id ? epochStamp.tick : 0
    // The footprint adds the tags, and may lack a model of which the answer had no rows.
    const topics = (): string[] => [...read.topics, ...topicsOf(footprintOf(entry))]
    return epochStamp && this.#session.admits(topics, filledAt) ? epochStamp : undefined
  }

  #hasMoved({ epochStamp }: PendingRead, shown: Shown, key: string): boolean {
    return hasMoved(epochStamp?.tokens[key], tokensOf(this.#parts, shown, key))
  }
}
