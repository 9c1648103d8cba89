const BASIS = 0x811c9dc5

/** A fast 32-bit hash. It spreads and detects; it is no defence against a chosen input. */
export function hash32(text: string, seed = 0): number {
  const { length } = text
  let state = seed ^ BASIS
  for (let index = 0; index < length; index++) state = stir(state, text.charCodeAt(index))
  return finish(state, length)
}

/** The same hash, of bytes. One loop for both text and bytes is several times slower in V8. */
export function checksumOf({ buffer, byteOffset, length }: Uint8Array): number {
  const view = new DataView(buffer, byteOffset, length)
  let state = BASIS | 0
  for (let index = 0; index < length; index++) state = stir(state, view.getUint8(index))
  return finish(state, length)
}

/** Another checksum, which takes four bytes at a step. */
export function wordChecksumOf({ buffer, byteOffset, length }: Uint8Array): number {
  const view = new DataView(buffer, byteOffset, length)
  let state = BASIS | 0
  let index = 0
  // Each word is stirred by itself first, or one flipped bit could cancel another in the next word.
  for (; index + 4 <= length; index += 4) state = stir(state, stir(0, view.getInt32(index, true)))
  for (; index < length; index++) state = stir(state, view.getUint8(index))
  return finish(state, length)
}

/** `words` independent hashes, as 7 characters of `[0-9a-z]` each. */
export function digest(text: string, words: number): string {
  let result = ''
  for (let word = 1; word <= words; word++) {
    result += hash32(text, Math.imul(word, 0x9e3779b9)).toString(36).padStart(7, '0')
  }
  return result
}

function stir(state: number, unit: number): number {
  const mixed = Math.imul(state ^ unit, 0x9e3779b1)
  return (mixed << 13) | (mixed >>> 19)
}

function finish(stirred: number, length: number): number {
  let state = Math.imul(stirred ^ (stirred >>> 16) ^ length, 0x85ebca6b)
  state = Math.imul(state ^ (state >>> 13), 0xc2b2ae35)
  return (state ^ (state >>> 16)) >>> 0
}
