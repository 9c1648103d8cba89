/** What a front end hands the cache for one read. The cache never looks into a query or its result. */
import type { Footprint } from '../../../shards/protocol/matching.ts'
import type { Bypass, MissReason, ReadEvent } from '../../telemetry/events.ts'
import type { Inherited, Read } from '../authority.ts'
import type { Entry, Span } from '../state/entry.ts'

export interface Source extends Pick<ReadEvent, 'outcome' | 'tier' | 'evictedBy'> {
  readonly reason?: MissReason | Bypass
}

/** What the database said to a read. */
export interface Fetched {
  /** For the app: what its own query would have got. */
  readonly answer: PromiseSettledResult<unknown>
  /** The answer, encoded before the app could change it. */
  readonly payload?: Uint8Array | undefined
  /** What the answer rests on. With a payload and no refusal, it may be stored. */
  readonly footprint?: Footprint
  /** The same as JSON, where that is at hand. */
  readonly footprintJson?: string
  /** For a read with `bounds`. The answer does not wait for them. Never rejects. */
  readonly spans?: Promise<readonly Span[]> | undefined
  /** Why it may not, where the query succeeded. */
  readonly refusal?: Bypass
  /** Where it is made from other entries: the time from which its age counts, and whether one was memory-only. */
  readonly filledAt?: number
  readonly isMemoryOnly?: boolean | undefined
  readonly inherited?: Inherited
  readonly durationMs: number
}

export function unwrap({ answer }: Fetched): unknown {
  if (answer.status === 'rejected') throw answer.reason
  return answer.value
}

/** A cacheable read, ready to be looked up and run. */
export interface PlannedRead {
  readonly read: Read
  /** The isolate's entry of that identity, which nothing has judged yet. */
  readonly remembered: Entry | undefined
  /** What to suspect, should `verify` find the entry wrong. By default, a write that went round the cache. */
  readonly staleCause?: string
  /** Runs the query as the app gave it. */
  run(): PromiseLike<unknown>
  /** Runs it so that its answer can be stored. Never rejects. */
  fetch(): Promise<Fetched>
  /** Runs it for `verify`, where that differs from `fetch`. */
  recheck?(): Promise<Fetched>
  /** The answer that a payload stands for. */
  decode(payload: Uint8Array): unknown
  /** Whether the entry's value and a fresh answer could both be right. Throws the error of a query that failed. */
  agrees(entry: Entry, cached: unknown, fresh: Fetched['answer']): boolean
}

/** A read as the learner knows it, which is much cheaper to make than its plan. */
export interface QueryShape {
  /** The same for all calls from one place in an app. */
  readonly id: number
  /** Stands for the query with its values and its caller. */
  fingerprint(): number
}

/** One cacheable read on its way to an answer. */
export interface ReadJob extends PlannedRead {
  readonly model: string
  /** Told once how the read was answered, also if the database then fails it. */
  answeredFrom(source: Source, entry?: Entry): void
}
