import type { BypassReason, MissReason } from '../../shards/report/reasons.ts'

export type { BypassReason, MissReason }

/** A reason, alone or followed by what it is about, as in `excluded User.password`. */
export type Bypass<Reason extends string = BypassReason> = Reason | `${Reason} ${string}`

/** `name` is shown in logs and reports, so it must come from the schema or the options, and never be a value. */
export const naming = <Reason extends BypassReason>(reason: Reason, name: string): Bypass<Reason> =>
  `${reason} ${name}`

export const reasonOf = <Reason extends string>(bypass: Bypass<Reason>): Reason => splitReason(bypass).reason

export function splitReason<Reason extends string>(
  bypass: Bypass<Reason>,
): { reason: Reason; detail?: string } {
  const end = bypass.indexOf(' ')
  if (end < 0) return { reason: bypass as Reason }
  return { reason: bypass.slice(0, end) as Reason, detail: bypass.slice(end + 1) }
}

/** The write that evicted an entry. */
export interface Eviction {
  /** Such as `Post.update`. */
  readonly write: string
  /** The model or join table on which it met the read. */
  readonly model: string
  /** The fields it wrote, where it was an update of known fields. */
  readonly fields?: readonly string[]
  /** The write failed or was widened, so it only may have changed them. */
  readonly isUncertain?: boolean
}

/** What `onRead` is told. */
export interface ReadEvent {
  /** `$raw` for a raw query. */
  readonly model: string
  readonly operation: string
  /** `shared` is a result handed over from a concurrent identical read. */
  readonly outcome: 'hit' | 'miss' | 'shared' | 'bypass'
  /** `isolate`, `coordinator`, an adapter's name, or `database`. */
  readonly tier: string
  readonly reason?: MissReason | BypassReason
  /** What the reason is about, such as the excluded field `User.password`. */
  readonly detail?: string
  readonly evictedBy?: Eviction
  readonly durationMs: number
}

/** A hit that was compared with the database: sampled by `verify`, or withheld by `shadow`. */
export interface CheckEvent {
  readonly model: string
  readonly isStale: boolean
  /** Under `shadow`: the query's time less the lookup's. It is negative where the cache would have been slower. */
  readonly savedMs?: number | undefined
}

export interface WriteEvent {
  readonly model: string
  readonly operation: string
  /** The whole call, with its hold. */
  readonly durationMs: number
}

/** One write's invalidation, or one `$invalidateCache` call. */
export interface InvalidationEvent {
  /** The model that was written; `$raw` for raw SQL and `*` where none was named. */
  readonly model: string
  readonly operation: string
  /** Every model and join table that changed, in no order. */
  readonly invalidated: readonly string[]
  /** Rows written, as far as Prisma's result tells. */
  readonly rows: number
  /** Billable operations that delivering it took. */
  readonly operations: {
    readonly objectRequest: number
    readonly objectRowWritten: number
    readonly kvWrite: number
  }
  /** The written model's own cap. */
  readonly capExceeded: boolean
  /** Another model whose cap a nested write exceeded. */
  readonly nestedOverrun?: { readonly model: string; readonly rows: number } | undefined
  readonly durationMs: number
}

/** The cost of an invalidation that made no call of its own. */
export const NO_OPERATIONS: InvalidationEvent['operations'] = {
  objectRequest: 0,
  objectRowWritten: 0,
  kvWrite: 0,
}
