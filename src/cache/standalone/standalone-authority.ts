import { HISTORY_MS } from '../../../shards/timing.ts'
import type { Authority, Candidate, Decision, Invalidation, Read } from '../authority.ts'
import { type Entry, footprintOf } from '../entry.ts'
import { type Parts, readEpochs, type Shown, tokensOf } from './epochs.ts'
import { beginFill, firstRules } from './fill.ts'
import { Flights } from './flights.ts'
import { ROOT_KEY } from './keys.ts'
import { type Mark, markOf } from './mark.ts'
import { Outbox } from './outbox.ts'
import { deliverDue, publish } from './publish.ts'
import { ensureRoot } from './root.ts'
import { isBroken, keysOf, type Rule } from './rules.ts'
import { Session } from './session.ts'
import { hasMoved } from './tokens.ts'
import { topicsOf } from './write-keys.ts'

/** When each of the isolate's entries was last found valid. */
class Verdicts {
  readonly byEntry = new WeakMap<Entry, { readonly atMs: number; readonly revision: number }>()
}

/** One read, on its way to a decision. */
interface Case extends Candidate {
  /** Absent where there is no entry that this caller could be served. */
  readonly mark: Mark | undefined
  /** What a fill would be stamped with, once one looks likely. */
  rules?: Rule[]
}

/** Another caller of this isolate has a newer answer, or is about to. */
type Outcome = Decision | { readonly kind: 'wait'; readonly shared: boolean }

const UNAVAILABLE: Decision = { kind: 'bypass', reason: 'unavailable' }

/** The authority of setups with no coordinator: epochs live in the adapter, and lag as it does. */
export class StandaloneAuthority implements Authority {
  readonly #parts: Parts
  #lazySession: Session | undefined

  constructor(parts: Parts) {
    this.#parts = parts
  }

  get #session(): Session {
    this.#lazySession ??= new Session(this.#parts)
    return this.#lazySession
  }

  recall(read: Read, entry: Entry): boolean {
    if (read.consistency !== 'session') return false
    const { host, isolate } = this.#parts
    const verdict = isolate.part(Verdicts).byEntry.get(entry)
    return (
      verdict?.revision === isolate.part(Outbox).revision &&
      Math.abs(host.runtime.now() - verdict.atMs) < host.settings.maxStalenessMs &&
      this.#usableMark(read, entry) !== undefined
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
    const outbox = isolate.part(Outbox)
    const id = isolate.tick()
    return {
      hold: async ({ changes }) => outbox.hold(id, changes, host.runtime.now()),
      publish: ({ changes }, unsure) => {
        outbox.hold(id, changes, host.runtime.now())
        // It may yet commit. This hold is never released, so it is published again when it lapses.
        if (unsure) outbox.hold(isolate.tick(), changes, host.runtime.now())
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

  /** Takes two bulk reads at most. A read that is left out of the result bypasses. */
  async #judge(candidates: readonly Candidate[], mayWait: boolean): Promise<Map<Read, Outcome>> {
    const parts = this.#parts
    const shown: Shown = new Map()
    const atMs = parts.host.runtime.now()
    const fillKeys = (each: Case): string[] => {
      each.rules ??= firstRules(parts, each.read)
      return keysOf(each.rules)
    }
    const gates = (each: Case): string[] => each.mark?.rules.map(([gate]) => gate) ?? fillKeys(each)
    const fineKeys = (each: Case): string[] => {
      const doubted = each.mark?.rules.filter(([gate]) => this.#hasMoved(each, shown, gate)) ?? []
      return doubted.length > 0 ? [...keysOf(doubted), ...fillKeys(each)] : []
    }
    try {
      const cases = candidates.map(
        (each): Case => ({ ...each, mark: each.entry && this.#usableMark(each.read, each.entry) }),
      )
      const isReadable =
        (await readEpochs(parts, cases.flatMap(gates), shown)) &&
        (await ensureRoot(parts, shown)) &&
        (await readEpochs(parts, cases.flatMap(fineKeys), shown))
      // Nothing is awaited from here on, so no write of this isolate can slip between a check and its verdict.
      if (isReadable && tokensOf(parts, shown, ROOT_KEY)?.length) {
        return new Map(cases.map((each) => [each.read, this.#conclude(each, shown, atMs, mayWait)]))
      }
    } catch (error) {
      parts.host.report(error, 'read')
    }
    return new Map()
  }

  #conclude(each: Case, shown: Shown, atMs: number, mayWait: boolean): Outcome {
    const { host, isolate } = this.#parts
    const { read, entry, mark, rules } = each
    const outbox = isolate.part(Outbox)
    const stands =
      entry && mark?.rules.every((rule) => !isBroken(rule, (key) => this.#hasMoved(each, shown, key)))
    const reason = outbox.obstacle(() => (stands ? footprintOf(entry) : read.footprint()))
    if (reason) return { kind: 'bypass', reason }
    if (stands) {
      isolate.part(Verdicts).byEntry.set(entry, { atMs, revision: outbox.revision })
      return { kind: 'hit', entry }
    }
    // A write ended the entry during the last read, so the keys for a fill were never asked for.
    if (!rules) return { kind: 'bypass', reason: 'write-in-progress' }

    const flight = isolate.part(Flights).find(read.identity, host)
    const newest = this.#youngEntry(read)
    if (mayWait && (flight || (newest && newest.id !== entry?.id))) {
      return { kind: 'wait', shared: flight !== undefined && !flight.hasLanded }
    }
    const fill = beginFill(this.#parts, read, rules, shown)
    return { kind: 'fill', fill, reason: !entry ? 'cold' : markOf(entry) ? 'invalidated' : 'forgotten' }
  }

  /** A waiter judges the leader's entry for itself: it may have begun after a write that the leader missed. */
  async #judgeAfterWaiting(reads: readonly Read[]): Promise<Map<Read, Outcome>> {
    const { host, isolate } = this.#parts
    const identities = reads.map((read) => read.identity)
    await isolate.part(Flights).wait(identities, host)
    const candidates = reads.map((read) => ({ read, entry: this.#youngEntry(read) }))
    return this.#judge(candidates, false)
  }

  #youngEntry({ identity, maxAgeMs }: Read): Entry | undefined {
    const entry = this.#parts.isolate.entries.get(identity)
    return entry && Math.abs(this.#parts.host.runtime.now() - entry.filledAt) < maxAgeMs ? entry : undefined
  }

  #usableMark(read: Read, entry: Entry): Mark | undefined {
    const { host, isolate } = this.#parts
    // An older entry could outlive a key that was written after it.
    const mark = host.runtime.now() - entry.filledAt < HISTORY_MS ? markOf(entry) : undefined
    const filledAt = mark?.filler === isolate.id ? mark.tick : 0
    // The footprint adds the tags, and may lack a model of which the answer had no rows.
    const topics = (): string[] => [...read.topics, ...topicsOf(footprintOf(entry))]
    return mark && this.#session.admits(topics, filledAt) ? mark : undefined
  }

  #hasMoved({ mark }: Case, shown: Shown, key: string): boolean {
    return hasMoved(mark?.tokens[key], tokensOf(this.#parts, shown, key))
  }
}
