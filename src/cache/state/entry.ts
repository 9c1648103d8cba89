import type { Footprint } from '../../../shards/protocol/matching.ts'
import type { Revision } from '../../../shards/protocol/wire.ts'

/** Where an epoch comes from, and what it was before the query began. Only its authority reads the mark. */
export type Stamp = [source: string, mark: unknown]

/** The first and the last value of a bound for which an answer is the same. */
export type Span = readonly [first: number, last: number]

/** See `stored-entry.ts`. */
export type EntryFormat = 1 | 2

export interface EntryContent {
  /** Tells one fill of a key from another. */
  readonly id: string
  /** The whole identity, so that two queries whose keys collide cannot be confused. */
  readonly identity: string
  /** By the filler's clock. It decides age only, never validity. */
  readonly filledAt: number
  /** In the isolate's copy these move forward each time the entry is found valid. */
  readonly stamps: Stamp[]
  readonly footprintJson: string
  /** The encoded answer. */
  readonly payload: Uint8Array
  /** One for each of the read's `bounds`. Releases that know nothing of these never ask for such an identity. */
  readonly spans?: readonly Span[] | undefined
  /** How its filler is to write it. By default, 1. */
  readonly format?: EntryFormat
}

/** An entry as one isolate has it. */
export interface Entry extends EntryContent {
  readonly key: string
  /** The isolate's moment when it got the entry. Nothing in it is newer than that. */
  readonly arrivedAt: number
  /** The shard that sent it, and how far that had come. Nothing in it is newer than that either. */
  broughtBy?: { readonly shard: string; readonly revision: Revision } | undefined
  /** Where it came from: `database`, `coordinator` or an adapter's name. */
  readonly source: string
  footprint?: Footprint
  /** Spares a hit the analysis of its arguments. */
  topics?: readonly string[]
  /** Set with `topics`. */
  isMemoryOnly?: boolean | undefined
}

export function footprintOf(entry: Entry): Footprint {
  entry.footprint ??= JSON.parse(entry.footprintJson) as Footprint
  return entry.footprint
}

/** Whether the entry is the answer for a read's own bounds, which may be later or earlier than its filler's. */
export function covers({ spans = [] }: Entry, bounds: readonly number[] = []): boolean {
  return bounds.every((bound, index) => {
    const span = spans[index]
    return span !== undefined && bound >= span[0] && bound <= span[1]
  })
}

/** Whether the entry could answer the read, if it is valid. */
export function fits(
  entry: Entry,
  read: { maxAgeMs: number; bounds?: readonly number[] | undefined },
  nowMs: number,
): boolean {
  return nowMs - entry.filledAt < read.maxAgeMs && covers(entry, read.bounds)
}
