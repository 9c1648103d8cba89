/** MessagePack as every release reads it: plain maps, and extensions only for dates and `undefined`. */
import { Packr } from 'msgpackr'

/** Register no extension: msgpackr keeps those in a table that it shares with the host application. */
const packr = /* @__PURE__ */ new Packr({ useRecords: false, mapsAsObjects: true, variableMapSize: true })

const SMALL_BUFFER_BYTES = 8192
const LARGE_VALUE_BYTES = 256 * 1024

/** A view of a buffer that other calls share. Copy it before keeping it. */
export function pack(value: unknown): Uint8Array {
  const packed = packr.pack(value)
  // msgpackr's buffer grows to four times the largest value, and would stay so for the life of the isolate.
  if (packed.length > LARGE_VALUE_BYTES) packr.useBuffer(smallBuffer())
  return packed
}

/** Binary values in the result are views of `bytes`. */
export const unpack = (bytes: Uint8Array): unknown => packr.unpack(bytes)

/** Where `Buffer` exists, msgpackr writes text with its methods. */
const smallBuffer = (): Buffer =>
  globalThis.Buffer?.alloc(SMALL_BUFFER_BYTES) ?? new Uint8Array(SMALL_BUFFER_BYTES)
