/**
 * An entry as bytes. They begin with the number of their format and a checksum of the rest. Other numbers are misses.
 *
 * 1. The content as MessagePack. Every release reads it, so queries keep to it.
 * 2. The payload's length, the payload, and the rest of the content as in format 1. It is for functions' results,
 *    which are often whole pages: they are copied only once, and checked four bytes at a step.
 */
import { concatBytes } from '../../../shards/util/bytes.ts'
import { checksumOf, wordChecksumOf } from '../../../shards/util/hash.ts'
import type { EntryContent, EntryFormat, Span, Stamp } from './entry.ts'
import { pack, unpack } from './message-pack.ts'

const FORMATS = {
  1: { headerBytes: 5, checksum: checksumOf },
  2: { headerBytes: 9, checksum: wordChecksumOf },
} satisfies Record<EntryFormat, object>
const CHECKSUM_AT = 1
const CHECKED_FROM = 5

type Packed = [
  id: string,
  identity: string,
  filledAt: number,
  stamps: Stamp[],
  footprintJson: string,
  payload: Uint8Array | null,
  spans?: readonly Span[],
]

export function encodeEntry(content: EntryContent): Uint8Array {
  const { id, identity, filledAt, stamps, footprintJson, payload, spans, format = 1 } = content
  const { headerBytes, checksum } = FORMATS[format]
  const isApart = format === 2
  const fields: Packed = [id, identity, filledAt, stamps, footprintJson, isApart ? null : payload]
  const packed = pack(spans ? [...fields, spans] : fields)
  const bytes = concatBytes([new Uint8Array(headerBytes), ...(isApart ? [payload] : []), packed])
  const header = new DataView(bytes.buffer)
  header.setUint8(0, format)
  if (isApart) header.setUint32(CHECKED_FROM, payload.length)
  header.setUint32(CHECKSUM_AT, checksum(bytes.subarray(CHECKED_FROM)))
  return bytes
}

/** `undefined` for anything but an intact entry, of the wanted identity if there is one. */
export function decodeEntry(bytes: Uint8Array, wanted?: string): EntryContent | undefined {
  try {
    const header = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
    const format = header.getUint8(0)
    if (format !== 1 && format !== 2) return undefined
    const { headerBytes, checksum } = FORMATS[format]
    if (header.getUint32(CHECKSUM_AT) !== checksum(bytes.subarray(CHECKED_FROM))) return undefined
    const packedAt = headerBytes + (format === 2 ? header.getUint32(CHECKED_FROM) : 0)
    const [id, identity, filledAt, stamps, footprintJson, inner, spans] = unpack(
      bytes.subarray(packedAt),
    ) as Packed
    if (wanted !== undefined && identity !== wanted) return undefined
    // A copy, since the bytes may be a small part of a large buffer, or the adapter's own.
    const payload = new Uint8Array(inner ?? bytes.subarray(headerBytes, packedAt))
    return { id, identity, filledAt, stamps, footprintJson, payload, ...(spans && { spans }) }
  } catch {
    return undefined
  }
}
