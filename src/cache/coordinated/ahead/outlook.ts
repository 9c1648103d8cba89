import type { Cause, Position, Verdict } from '../../../../shards/protocol/wire.ts'
import { Lru } from '../../../../shards/util/lru.ts'
import type { Prospect, Read } from '../../authority.ts'
import { type Entry, footprintOf } from '../../state/entry.ts'
import type { Mirrors } from '../calls/mirror.ts'
import type { Session } from '../session/session.ts'

const MAX_KEYS = 256

interface Heard {
  /** The shards have no entry, and nobody else is about to fill one. */
  isAbsent: boolean
  /** The id of the isolate's entry, if a shard found it stale. */
  staleId?: string | undefined
  cause?: Cause | undefined
}

/** What one client can tell of a lookup before it is made. A mistake costs a wait or a query, nothing more. */
export class Outlook {
  readonly #mirrors: Mirrors
  readonly #session: Session
  readonly #heard = new Lru<string, Heard>(MAX_KEYS)
  readonly #written = new Set<string>()

  constructor(mirrors: Mirrors, session: Session) {
    this.#mirrors = mirrors
    this.#session = session
  }

  hasHeardOf(key: string): boolean {
    return this.#heard.get(key) !== undefined
  }

  /** A shard's answer about a read that is yet to be made. `entry` is the one that it was asked to judge. */
  heard(key: string, { status, cause, bytes }: Verdict, entry: Entry | undefined, isHome: boolean): void {
    const heard = this.#heard.get(key) ?? { isAbsent: false }
    this.#heard.set(key, heard)
    if (isHome) heard.isAbsent = status !== 'wait' && (status !== 'value' || bytes !== undefined)
    if (status !== 'valid') heard.staleId = entry?.id
    heard.cause ??= cause
  }

  wrote(topics: Iterable<string>): void {
    for (const topic of topics) if (this.#written.size < MAX_KEYS) this.#written.add(topic)
  }

  /** Whether nothing that the isolate has heard speaks against the entry. */
  isPlausible(entry: Entry): boolean {
    return this.#heard.get(entry.key)?.staleId !== entry.id && !this.#evictionOf(entry)
  }

  of(
    { key, topics }: Read,
    entry: Entry | undefined,
  ): Pick<Prospect, 'entry'> & { cause?: Cause | undefined } {
    const heard = this.#heard.get(key)
    if (entry && this.isPlausible(entry))
      return { entry: heard || this.#isChecked(entry) ? 'valid' : 'unchecked' }
    const isAbsent = heard?.isAbsent || topics.some((topic) => this.#written.has(topic))
    return {
      entry: isAbsent ? 'absent' : 'unknown',
      cause: (entry && this.#evictionOf(entry)) ?? heard?.cause,
    }
  }

  #isChecked({ stamps }: Entry): boolean {
    return stamps.every(([shard, stamp]) => {
      const mirror = this.#mirrors.get(shard)
      return mirror && mirror.requested.moment > this.#session.beganAt && mirror.log.knows(stamp as Position)
    })
  }

  #evictionOf(entry: Entry): Cause | undefined {
    for (const [shard, stamp] of entry.stamps) {
      const mirror = this.#mirrors.get(shard)
      const cause = mirror?.log.judge(stamp as Position, () => footprintOf(entry), mirror.holds).cause
      if (cause) return cause
    }
    return undefined
  }
}
