import type { Judgement } from '../shards/protocol/change-log.ts'
import type {
  Follower,
  Hinted,
  Lead,
  Lookup,
  Position,
  ReadRequest,
  Verdict,
} from '../shards/protocol/wire.ts'
import type { Followers } from './followers.ts'
import type { Footprints } from './footprints.ts'
import type { Journal } from './journal.ts'
import type { Leases } from './leases.ts'
import type { RecentValues } from './recent-values.ts'

/** Well under the 32 MiB that one RPC message may carry. */
const MAX_REPLY_VALUE_BYTES = 8 * 1024 * 1024
/** What a reply may spend on entries that nobody has read yet. */
const MAX_GUESSED_BYTES = 64 * 1024

interface Dependencies {
  readonly journal: Journal
  readonly values: RecentValues
  readonly leases: Leases
  readonly followers: Followers
  readonly footprints: Footprints
}

const isLacking = ({ home }: Lookup, { status }: Verdict): boolean => home !== undefined && status === 'stale'

/** Answers the lookups of one call. */
export class Verdicts {
  readonly #parts: Dependencies
  readonly #request: ReadRequest
  readonly #nowMs: number
  #askedRoom = MAX_REPLY_VALUE_BYTES
  #guessedRoom = MAX_GUESSED_BYTES

  constructor(parts: Dependencies, request: ReadRequest, nowMs: number) {
    this.#parts = parts
    this.#request = request
    this.#nowMs = nowMs
  }

  /** For the reads that the caller is making. */
  asked(): Verdict[] {
    return this.#request.lookups.map((lookup) => {
      const verdict = this.#look(lookup)
      const bytes = verdict.bytes?.length ?? 0
      if (bytes > this.#askedRoom) return this.#lease(lookup.key)
      this.#askedRoom -= bytes
      return isLacking(lookup, verdict) ? { ...verdict, ...this.#lease(lookup.key) } : verdict
    })
  }

  /** For the reads that it is likely to make. `asked` is absent if its lookups were refused. */
  hinted(asked?: readonly Verdict[]): Hinted {
    const { lookups, hints: { ahead = [], follow = [], isFinal } = {} } = this.#request
    const isOver = isFinal && asked?.every(({ status }) => status === 'valid' || status === 'value')
    const answered = new Set([...lookups, ...ahead].map(({ key }) => key))
    return {
      ahead: ahead.map((lookup) => this.#guess(lookup)),
      followers: follow.map((lead) => (isOver ? [] : this.#followersOf(lead, answered))),
    }
  }

  /** A caller that does not know the layout yet has not looked up the lead itself, so that comes too if it is here. */
  #followersOf(lead: Lead, answered: Set<string>): Follower[] {
    const { followers, values } = this.#parts
    const [, own] = lead
    const keys = [...(values.get(own, this.#nowMs) ? [own] : []), ...followers.of(lead)]
    return keys.flatMap((key) => {
      if (answered.has(key)) return []
      answered.add(key)
      return { key, ...this.#guess({ key, home: '' }) }
    })
  }

  #lease(key: string): Verdict {
    const { leases } = this.#parts
    if (leases.acquire(key, this.#request.caller)) return { status: 'lease' }
    return { status: 'wait', ...(leases.isRenewed(key) && { isRenewed: true }) }
  }

  #guess(lookup: Lookup): Verdict {
    // An entry that is valid here may be stale on another of its shards. Then a later fill is worth sending.
    const other = lookup.have && lookup.reject ? this.#look({ ...lookup, have: undefined }) : undefined
    const verdict = other?.bytes ? other : this.#look(lookup)
    if (isLacking(lookup, verdict))
      return { ...verdict, status: this.#parts.leases.claim(lookup.key) ? 'lease' : 'wait' }
    if (!verdict.bytes) return verdict
    if (verdict.bytes.length > this.#guessedRoom) return { status: 'value' }
    this.#guessedRoom -= verdict.bytes.length
    return verdict
  }

  /** `stale` if neither the caller's entry nor the shard's will do. */
  #look({ key, home, have, reject }: Lookup): Verdict {
    const { journal, values } = this.#parts
    const own = have && this.#judge(have)
    if (own && own.status !== 'stale') return own
    if (home === undefined) return own ?? { status: 'stale' }
    const value = values.get(key, this.#nowMs)
    const kept = value && reject !== value.id && reject !== '*' ? this.#judge(value) : undefined
    if (kept?.status === 'held') return kept
    if (value && kept?.status === 'valid') {
      value.at = journal.head
      return { status: 'value', bytes: value.bytes }
    }
    const cause = own?.cause ?? kept?.cause
    return { status: 'stale', ...(cause && { cause }) }
  }

  #judge({ at, footprint }: { readonly at: Position; readonly footprint: string }): Judgement {
    return this.#parts.journal.judge(at, () => this.#parts.footprints.parse(footprint))
  }
}
