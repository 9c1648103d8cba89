/**
 * What isolates and shards say to each other. Everything is plain data that both Workers RPC and capnweb
 * carry, and no object is keyed by a user's text. Every call may be repeated, delayed or reordered.
 */
import type { Address } from './address.ts'
import type { Layout } from './layout.ts'
import type { Change } from './matching.ts'

/**
 * A point in a shard's history. `run` is drawn afresh each time the object starts, so a position from
 * history that was lost or rolled back is never mistaken for a later one with the same epoch.
 */
export type Position = readonly [epoch: number, run: string]

/** How far a shard has come since it started, counting holds as well as changes. */
export type Revision = readonly [count: number, run: string]

export interface LogRecord {
  readonly at: Position
  /** The write that made it, such as `Post.update`. */
  readonly label: string
  readonly changes: readonly Change[]
}

export interface Hold {
  readonly id: string
  /** A transaction widens its hold as it goes; the highest sequence number stands. */
  readonly sequence: number
  readonly label: string
  readonly changes: readonly Change[]
  /** It concerns every tenant, so none may join the directory until it ends. */
  readonly broadcast: boolean
  /** Set by the shard, where the hold was asked to last longer than usual. */
  readonly lifeMs?: number
}

/** What every call on the path of a read or write carries. */
export interface Envelope {
  /** The version of the layout that the caller routed by. 0 stands for any layout with one shard. */
  readonly layout: number
  /** How far the caller's mirror of this shard has come. */
  readonly mirror?: { readonly head: Position; readonly revision: Revision }
  /** A digest of the session whose watermark lives here. */
  readonly session?: string
}

/** Brings a mirror up to date. */
export interface Sync {
  /** `records` follow this position. Where it is not the mirror's head, the mirror starts over from it. */
  readonly from: Position
  readonly records: readonly LogRecord[]
  readonly revision: Revision
  /** Every open hold, or nothing if they are as the mirror has them. */
  readonly holds?: readonly Hold[]
}

export interface Accepted {
  readonly refused?: undefined
  readonly sync: Sync
  /** The shard still has every valid entry that it was given in this span, so no adapter has more. */
  readonly keptMs: number
  /** How long ago the session's watermark stood, before this call moved it. Negative while it is active. */
  readonly sessionIdleMs?: number
  /** The layout is due for a look at the traffic, and this caller was picked. */
  readonly review?: boolean
  /** From a root with no other shards, to a caller that routed by version 0: the layout it really has. */
  readonly layout?: Layout
  /** From a tenant's root: see {@link LayoutState.enrolledMs}. */
  readonly enrolledMs?: number
  /** What the shard's waking and alarms have cost since it last said, for the caller's budget. */
  readonly upkeep?: UpkeepCost
}

export interface UpkeepCost {
  readonly alarms: number
  readonly rowsRead: number
  readonly rowsWritten: number
}

/** The caller's layout is not this shard's. It must ask the root. */
export interface Refused {
  readonly refused: true
  /** From a root: what {@link ShardRpc.layout} would say. */
  readonly state?: LayoutState
}

export type Reply<Body = unknown> = (Accepted & Body) | Refused

export interface Lookup {
  readonly key: string
  /** On the read's first shard, which keeps its value and lease and counts it: the topics, joined by spaces. */
  readonly home?: string
  /** The caller's entry: where it was last known valid, and its footprint as JSON. */
  readonly have?: { readonly at: Position; readonly footprint: string }
  /** The id of an entry that the caller will not take, or `*` for any. */
  readonly reject?: string
}

/** The most reads that are asked about ahead in one call, or listed as following one read. */
export const MAX_FOLLOWERS = 32

/** A read that others follow: a digest of its tenant and user, and its key. */
export type Lead = readonly [reader: string, key: string]

/** The keys, of those that this shard keeps, that are usually read after the lead. */
export interface TrailReport {
  readonly lead: Lead
  readonly keys: readonly string[]
}

/**
 * What rides on a lookup to spare round trips. No answer depends on it. Releases 0.1 and 0.2 ignore it, and their
 * fronts refuse it, so the call is then repeated without.
 */
export interface Hints {
  /** Stored before the lookups are answered. */
  readonly fills?: readonly Fill[]
  /** Keys whose queries are still running, so that their leases last. */
  readonly renew?: readonly string[]
  /** Lookups of reads that are yet to be made. They take no lease, and are not counted as traffic. */
  readonly ahead?: readonly Lookup[]
  /** Reads whose followers the caller does not know. */
  readonly follow?: readonly Lead[]
  /** If the lookups hit, the request reads nothing more, and wants no followers. */
  readonly isFinal?: boolean
  readonly trails?: readonly TrailReport[]
}

export interface Follower extends Verdict {
  readonly key: string
}

/**
 * The answers to {@link Hints}. Two verdicts mean less here than for a real lookup. `lease` grants nothing: it says
 * that the entry is missing, and that no other caller has been told so. `value` comes without its bytes once the
 * reply is full.
 */
export interface Hinted {
  readonly ahead: readonly Verdict[]
  /** For each of `follow`. */
  readonly followers: readonly (readonly Follower[])[]
}

export interface ReadRequest extends Envelope {
  readonly lookups: readonly Lookup[]
  /** Names the caller, so that a repeated call is given its own leases again. */
  readonly caller: string
  /** First wait this long, at most, for other callers' leases on these keys to end. */
  readonly waitMs?: number
  /** The same reads were counted by an earlier call. */
  readonly again?: boolean
  readonly hints?: Hints
}

export interface Cause {
  readonly label: string
  readonly topic: string
  readonly fields?: readonly string[]
}

export interface Verdict {
  /**
   * Any shard can say `valid` (the caller's entry stands) or `held` (a write that meets it is under way). Otherwise
   * the read's home says `value` (here is an entry), `lease` (run the query) or `wait` (another caller is running
   * it), and its other shards say `stale`.
   */
  readonly status: 'valid' | 'held' | 'stale' | 'value' | 'lease' | 'wait'
  readonly bytes?: Uint8Array
  /** The write that ended the last entry, where the log still tells. */
  readonly cause?: Cause
  /** With `wait`: the lease's holder has said that its query is still running. */
  readonly isRenewed?: true
}

export interface Fill {
  readonly key: string
  /** Absent when the caller gives its lease back with nothing to store. */
  readonly value?: {
    readonly id: string
    readonly at: Position
    readonly footprint: string
    readonly bytes: Uint8Array
    readonly ttlMs: number
  }
}

export interface FillRequest extends Envelope {
  readonly fills: readonly Fill[]
}

export interface HoldRequest extends Envelope {
  readonly hold: Hold
  /** On the write's first shard, which counts it: its topics, the written model first, joined by spaces. */
  readonly shape?: string
  /** The write has sent this shard its hold before, and may have been running since. */
  readonly renewal?: boolean
  /** Asks that the hold last this long. Release 0.1.0 does not grant it, and its front refuses the field. */
  readonly lifeMs?: number
}

export interface PublishRequest extends Envelope {
  readonly id: string
  readonly label: string
  readonly changes: readonly Change[]
  /** The changes count on a hold having kept readers away. If that hold is gone, the shard widens them. */
  readonly held: boolean
  readonly broadcast: boolean
}

export interface Audience {
  /** From the default root, for a broadcast: the tenants that must hear it too. */
  readonly tenants?: readonly string[]
}

export interface LayoutState {
  readonly layout: Layout
  /** A change under way. Whoever sees it finishes it. */
  readonly next?: Layout
  /** How much longer the tenant can count on hearing of writes made with no context. */
  readonly enrolledMs?: number
}

export interface LayoutRequest {
  /**
   * The count in the caller's `sharding` option. A higher one applies at once, and a lower one only after callers
   * have stopped asking for the current count.
   */
  readonly configured?: number
  /** The directory has just confirmed this record of the tenant. */
  readonly enrolment?: string
  /** Begins a change, if `base` is still the current version and no other change is under way. */
  readonly propose?: {
    readonly base: number
    /** The root picks the version: higher than its own and than this one. */
    readonly layout: Layout
  }
}

/** Reads and writes that touched the same topics, with a count that fades over time. */
export interface Shape {
  readonly kind: 'read' | 'write'
  /** For a write, the written model comes first. */
  readonly topics: readonly string[]
  readonly weight: number
}

export interface Traffic {
  /** Lookups, holds and publishes that reached this shard in the window. */
  readonly requests: number
  /** Reads and writes in the window, each counted on one shard only. */
  readonly operations: number
  /** The span those two cover: the window, cut short to when counting began. */
  readonly spanMs: number
  readonly shapes: readonly Shape[]
  /** No app has read or written here since the shard was made. Release 0.1.0 never says so. */
  readonly unused?: true
}

export interface ShardRpc {
  /** `hinted` comes with a refusal too. */
  read(
    request: ReadRequest,
  ): Promise<Reply<{ readonly verdicts: readonly Verdict[] }> & { readonly hinted?: Hinted }>
  fill(request: FillRequest): Promise<Reply>
  /** `lifeMs` is what was granted of the request's. */
  hold(request: HoldRequest): Promise<Reply<Audience & { readonly lifeMs?: number }>>
  /** If there are changes, the head in the reply is their record. */
  publish(request: PublishRequest): Promise<Reply<Audience>>
  /** Root only. */
  layout(request: LayoutRequest): Promise<LayoutState>
  /** Stops serving under versions before this one, and hands over the open holds. */
  fence(request: { readonly version: number }): Promise<{ readonly holds: readonly Hold[] }>
  /** Serves under this layout from now on, and answers with the highest version the shard has heard of. */
  activate(request: {
    readonly layout: Layout
    readonly holds: readonly Hold[]
  }): Promise<{ readonly version: number }>
  /** Default root only: adds a tenant to the directory or renews it. No `enrolment` means not yet. */
  enrol(request: {
    readonly tenant: string
  }): Promise<{ readonly enrolment?: string; readonly state: LayoutState }>
  /** Default root only. */
  tenants(request: Record<string, never>): Promise<{ readonly tenants: readonly string[] }>
  traffic(request: { readonly windowMs: number }): Promise<Traffic>
  /** Forgets the shard's history, values, sessions and traffic. Its layout and open holds stay. */
  purge(request: Record<string, never>): Promise<void>
}

export type Method = keyof ShardRpc
export type RequestOf<Name extends Method> = Parameters<ShardRpc[Name]>[0]
export type ReplyOf<Name extends Method> = Awaited<ReturnType<ShardRpc[Name]>>

/** Reaches a shard, directly or through the front. */
export type Call = <Name extends Method>(
  address: Address,
  method: Name,
  request: RequestOf<Name>,
) => Promise<ReplyOf<Name>>
