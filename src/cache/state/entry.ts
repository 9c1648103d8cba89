import type { Footprint } from '../../../shards/protocol/matching.ts'
import type { Revision } from '../../../shards/protocol/wire.ts'
import { checksumOf } from '../../../shards/util/hash.ts'
import { pack, unpack } from './message-pack.ts'

/** The first byte of a stored entry. Other versions are misses. */
const ENTRY_FORMAT = 1
const HEADER_BYTES = 5

/** Where an epoch comes from, and what it was before the query began. Only its authority reads the mark. */
export type Stamp = [source: string, mark: unknown]

/** The first and the last value of a bound for which an answer is the same. */
export type Span = readonly [first: number, last: number]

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
}

type Packed = [
  id: string,
  identity: string,
  filledAt: number,
  stamps: Stamp[],
  footprintJson: string,
  payload: Uint8Array,
  spans?: readonly Span[],
]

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

/** The format byte, a checksum, and the content as MessagePack. */
export function encodeEntry({
  id,
  identity,
  filledAt,
  stamps,
  footprintJson,
  payload,
  spans,
}: EntryContent): Uint8Array {
  const packed: Packed = [id, identity, filledAt, stamps, footprintJson, payload]
  const body = pack(spans ? [...packed, spans] : packed)
  const bytes = new Uint8Array(HEADER_BYTES + body.length)
  bytes[0] = ENTRY_FORMAT
  new DataView(bytes.buffer).setUint32(1, checksumOf(body))
  bytes.set(body, HEADER_BYTES)
  return bytes
}

/** `undefined` for anything but an intact entry, of the wanted identity if there is one. */
export function decodeEntry(bytes: Uint8Array, wanted?: string): EntryContent | undefined {
  try {
    const body = bytes.subarray(HEADER_BYTES)
    const checksum = new DataView(bytes.buffer, bytes.byteOffset, HEADER_BYTES).getUint32(1)
    if (bytes[0] !== ENTRY_FORMAT || checksum !== checksumOf(body)) return undefined
    const [id, identity, filledAt, stamps, footprintJson, payload, spans] = unpack(body) as Packed
    if (wanted !== undefined && identity !== wanted) return undefined
    // A copy, since the bytes may be a small part of a large buffer, or the adapter's own.
    return {
      id,
      identity,
      filledAt,
      stamps,
      footprintJson,
      payload: new Uint8Array(payload),
      ...(spans && { spans }),
    }
  } catch {
    return undefined
  }
}
