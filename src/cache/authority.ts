import type { Footprint } from '../../shards/protocol/matching.ts'
import type { Effects } from '../analysis/write/effects.ts'
import type { BypassReason, Eviction, InvalidationEvent, MissReason } from '../telemetry/events.ts'
import type { Entry, Stamp } from './state/entry.ts'
import type { Consistency } from './state/host.ts'

export type { Effects }

/** Who is asking. */
export interface Caller {
  readonly tenant?: string | undefined
  readonly user?: string | undefined
  /** The session's id, or else the user's. */
  readonly session?: string | undefined
}

export interface Read {
  /** Everything that decides the answer, as text. */
  readonly identity: string
  /** A short ASCII digest of the identity, under which the entry is stored. */
  readonly key: string
  /** Its entry must not leave the isolate. Its key then tells nothing of its identity, and means nothing elsewhere. */
  readonly isMemoryOnly?: boolean
  /** The models and join tables it touches. */
  readonly topics: readonly string[]
  readonly caller: Caller
  /** The tenant whose rows it reads: the caller's, unless the entry is public. */
  readonly tenant: string | undefined
  /** The user whose entry it is, unless its scope is wider. */
  readonly user?: string | undefined
  /** It is the app's own function, whose footprint is unknown until it has run, and which is never run again to fill. */
  readonly runsOnce?: boolean
  /** It is a whole response: if it hits, no other read is likely to follow. */
  readonly isFinal?: boolean | undefined
  /** Present where the tenant's space vouches only for rows that are shown to be its own. */
  readonly proof?: {
    /** The next answer is expected to be such, so the default space need not be asked for a stamp. */
    readonly isLikely: boolean
  }
  readonly consistency: Consistency
  readonly maxAgeMs: number
  /** Dates that its filters compare with, and that its identity leaves out. Only an entry that `covers` them will do. */
  readonly bounds?: readonly number[] | undefined
  /** The dates that its identity keeps, as they are written there. */
  keptDates?(): readonly string[]
  /** The footprint that holds for any answer: from the arguments alone. */
  footprint(): Footprint
}

/** A read, with the entry that the isolate or the adapter has for it. That entry is young enough. */
export interface Candidate {
  readonly read: Read
  readonly entry: Entry | undefined
}

/** What an answer rests on. */
export interface Basis {
  readonly footprint: Footprint
  readonly inherited?: Inherited
}

/** The entries that a function was served. */
export interface Inherited {
  readonly stamps: readonly Stamp[]
  /** Those that it read through these entries alone. */
  readonly topics: ReadonlySet<string>
}

/** The right to store one answer. It was stamped before the query began. Exactly one of its ends is called. */
export interface Fill {
  /** What an entry with this footprint will be stamped with, where that is known beforehand. */
  stampsFor?(footprint: Footprint): readonly Stamp[] | undefined
  /** The answer depends on shards that have no stamp from before the query, so it cannot be stored as it is. */
  needsRestamp?(footprint: Footprint): boolean
  /** Gets those stamps, for a query that is run after it. False if it could not. Never rejects. */
  restamp?(): Promise<boolean>
  /** Called as the query returns: whether a write that met this footprint may have been running. */
  isHeld(footprint: Footprint): boolean
  /** `seal` makes the entry and puts it in the isolate and the adapter. Call it at most once, and soon. */
  store(basis: Basis, seal: (stamps: Stamp[]) => Entry): Promise<void>
  abandon(): Promise<void>
}

/**
 * Taken before a query that does not wait for its lookup. The fill that the lookup grants is then stamped later
 * than the query began, so it may store the answer only if this says that no write in between met its footprint.
 */
export type Checkpoint = (fill: Fill, footprint: Footprint) => boolean

/** What can be told of a lookup before it is made. It decides only whether the query waits for it. */
export interface Prospect {
  /**
   * `valid`: a shard has said so to this client. `unchecked`: the isolate has one, and has heard nothing against it.
   * `unknown`: it has none, and a shard may. `absent`: no shard has either.
   */
  readonly entry: 'valid' | 'unchecked' | 'unknown' | 'absent'
  readonly evictedBy?: Eviction | undefined
  /** The round trip to the furthest of its shards, or 0 until that is known. */
  readonly lookupMs: number
  /** Whether the isolate has heard from all its shards lately, so that an early answer is likely to be stored. */
  isMirrored(): boolean
}

export type Decision =
  | {
      readonly kind: 'hit'
      /** The candidate's entry, or a newer one. */
      readonly entry: Entry
      /** It came from another caller's fill, which this one waited for. */
      readonly shared?: boolean
    }
  | {
      readonly kind: 'fill'
      readonly fill: Fill
      readonly reason: MissReason
      readonly evictedBy?: Eviction | undefined
    }
  | { readonly kind: 'bypass'; readonly reason: BypassReason }

/** One write or transaction, from before it runs until its changes are out. */
export interface Invalidation {
  /** The id of its hold. */
  readonly id?: string
  /**
   * Awaited before each statement, with everything that the statements so far may do. It rejects only to
   * refuse the write, under `reject-writes`.
   */
  hold(effects: Effects): Promise<void>
  /**
   * Called once, after the commit or the failure, with or without a hold before it. `effects` may be empty.
   * The write is acknowledged when `safe` resolves; `done` is run in the background. Neither rejects.
   * With `unsure`, the connection was lost and the write may yet commit.
   */
  publish(
    effects: Effects,
    unsure?: boolean,
  ): { readonly safe: Promise<void>; readonly done: Promise<InvalidationEvent['operations']> }
}

/**
 * Decides whether entries are valid: the coordinators, or epochs kept in the adapter. One is made for each
 * client, so constructors must do next to nothing.
 */
export interface Authority {
  /** Whether the isolate's entry may be served with no I/O. */
  isValidLocally(read: Read, entry: Entry): boolean
  /** Whether it will hand over any entry that the adapter could. A wrong yes costs a miss, nothing more. */
  hasEntries?(read: Read): boolean
  /**
   * Decides the reads of one tick. The promises never reject. Those that need no
   * wait resolve together, so that Prisma can still merge the misses into one statement.
   */
  decide(candidates: readonly Candidate[]): Promise<Decision>[]
  /** `entry` is the isolate's, if it fits the read. With no such method, every query waits for its lookup. */
  prospect?(read: Read, entry: Entry | undefined): Prospect
  /** `undefined` if the isolate knows too little of the read's shards to take one. */
  checkpoint?(read: Read): Checkpoint | undefined
  /** Called after a hit that took no I/O, so that a busy isolate's next ones need none either. */
  refreshAhead?(read: Read): void
  /** The caller has been given an answer from the database. A promise, if any, is awaited and never rejects. */
  sawDatabase(caller: Caller): Promise<void> | undefined
  /** From now on, reads in request mode see every write that has been acknowledged so far. */
  noteNewClient?(): void
  /** From now on, this client's reads see all that had been published by that moment of the isolate. */
  includeUpTo?(moment: number): void
  /** From now on, this client's reads in any mode see all that a read in this one would see now. */
  catchUp?(consistency: Consistency, caller: Caller): void
  /** Whether some invalidation of this isolate's has yet to reach a shard. */
  hasUndelivered?(): boolean
  begin(label: string, caller: Caller): Invalidation
  /** Sends what was left for after the response, since the client has more to do before it. */
  sendPostponed?(): void
  bookmark(): string
  /** Called by `$cleanup()`: tries once more to deliver what is still undelivered. Outside Workers it rejects if that fails. */
  flush?(): Promise<void>
}
