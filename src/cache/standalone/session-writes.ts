/**
 * With no coordinator, a bookmark names the topics that a session wrote lately, and a marker drawn after the
 * last of those writes. A query that began after its isolate saw the marker has therefore seen them all.
 */

import { EVERYTHING } from '../../../shards/protocol/matching.ts'
import { digest, hash32 } from '../../../shards/util/hash.ts'
import { Lru } from '../../../shards/util/lru.ts'
import { randomId } from '../../../shards/util/runtime.ts'
import { SETTLE_MS } from './epoch-tokens.ts'
import type { Parts } from './epochs.ts'

/** The format, the time of the last write, the marker, the topics, and a checksum over the namespace too. */
const BOOKMARK = /^(s1\.([0-9a-z]{1,11})\.([0-9a-z]{1,11})\.(_|(?:[0-9a-z]{3}){0,16}))\.([0-9a-z]{7})$/
const MAX_TOPICS = 16
const ALL_TOPICS = '_'
/** After this, the epochs themselves tell every isolate of the writes. */
const LATELY_MS = 2 * SETTLE_MS
const MAX_MARKERS = 10_000

/** The moment at which each marker was first seen. Forgetting one only makes it later. */
class Markers {
  readonly moments = new Lru<string, number>(MAX_MARKERS)
}

const codeOf = (topic: string): string =>
  topic === EVERYTHING ? ALL_TOPICS : (hash32(topic) % 36 ** 3).toString(36).padStart(3, '0')

export class SessionWrites {
  readonly #parts: Parts
  #codes = new Set<string>()
  #marker = '0'
  #wroteAtMs = 0
  #seenAt = 0

  constructor(parts: Parts) {
    this.#parts = parts
    const { settings, runtime } = parts.host
    if (settings.bookmark === undefined || settings.bookmark === null) return
    const text = typeof settings.bookmark === 'string' ? settings.bookmark : ''
    const [, body = '', time = '', marker = '', codes = '', checksum] = BOOKMARK.exec(text) ?? []
    const wroteAtMs = Number.parseInt(time, 36)
    const ageMs = runtime.now() - wroteAtMs
    // A bookmark that is damaged or from the future may have named any write, so it counts as one to everything.
    if (checksum !== this.#checksum(body) || ageMs < -SETTLE_MS) this.wrote([EVERYTHING])
    else if (ageMs < LATELY_MS) this.#adopt(codes.match(/_|.../g) ?? [], marker, wroteAtMs)
  }

  /** Call it after the commit. */
  wrote(topics: readonly string[]): void {
    const { runtime } = this.#parts.host
    if (runtime.now() - this.#wroteAtMs >= LATELY_MS) this.#codes.clear()
    this.#adopt([...this.#codes, ...topics.map(codeOf)], randomId(runtime), Math.floor(runtime.now()))
  }

  /** `filledAt` is the moment at which this isolate began the entry's query, or 0 if another did. */
  admits(topics: () => readonly string[], filledAt: number): boolean {
    const codes = this.#codes
    if (this.#parts.host.settings.bookmark === undefined || codes.size === 0) return true
    return (
      filledAt > this.#seenAt ||
      !(codes.has(ALL_TOPICS) || topics().some((topic) => codes.has(codeOf(topic))))
    )
  }

  bookmark(): string {
    const body = `s1.${this.#wroteAtMs.toString(36)}.${this.#marker}.${[...this.#codes].join('')}`
    return `${body}.${this.#checksum(body)}`
  }

  #adopt(codes: readonly string[], marker: string, wroteAtMs: number): void {
    const { isolate } = this.#parts
    const { moments } = isolate.part(Markers)
    this.#codes = new Set(codes)
    if (this.#codes.has(ALL_TOPICS) || this.#codes.size > MAX_TOPICS) this.#codes = new Set([ALL_TOPICS])
    this.#marker = marker
    this.#wroteAtMs = wroteAtMs
    this.#seenAt = moments.get(marker) ?? isolate.moment()
    moments.set(marker, this.#seenAt)
  }

  #checksum(body: string): string {
    return digest(`${body} ${this.#parts.host.settings.namespace}`, 1)
  }
}
