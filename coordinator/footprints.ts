import type { Footprint } from '../shards/protocol/matching.ts'
import { Lru } from '../shards/util/lru.ts'

const MAX_MEMORY_BYTES = 2 * 1024 * 1024
/** V8 hashes a longer string by its length alone, so a map of them would be searched one by one. */
const MAX_KEPT_LENGTH = 16_000

/** After each write, every isolate has its busy entries judged again. Their footprints are parsed only once. */
export class Footprints {
  readonly #parsed = new Lru<string, Footprint>(MAX_MEMORY_BYTES)

  parse(json: string): Footprint {
    const known = this.#parsed.get(json)
    if (known) return known
    const footprint = JSON.parse(json) as Footprint
    if (json.length <= MAX_KEPT_LENGTH) this.#parsed.set(json, footprint, 200 + 10 * json.length)
    return footprint
  }
}
