import { Lru } from '../../../shards/lru.ts'
import type { Host } from '../host.ts'
import type { Isolate } from '../isolate.ts'
import { type Bookmark, formatBookmark, MAX_BOOKMARK_SHARDS, parseBookmark, runDigest } from './bookmark.ts'
import type { Mirror, Mirrors } from './mirror.ts'

/** When this isolate first met each of other isolates' bookmarks. A mirror asked for since then includes it. */
class MetBookmarks extends Lru<string, number> {
  constructor() {
    super(10_000)
  }
}

/**
 * What a client has seen, as moments on the isolate's own ticks. A mirror may vouch for an entry only if it was
 * asked for after all of them: any write that the client or the entry reflects had placed its hold by then.
 */
export class Session {
  /** The app passed a bookmark that could be read. */
  readonly hasBookmark: boolean
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #revisions: Bookmark['revisions'] | undefined
  /** Stands for what earlier requests saw. */
  readonly #inheritedAt: number
  readonly #usedShards = new Set<string>()
  #seenAt = 0

  constructor(host: Host, isolate: Isolate) {
    this.#host = host
    this.#isolate = isolate
    const text = host.settings.bookmark
    const bookmark = parseBookmark(text, host.settings.namespace)
    const inheritedAt = bookmark && this.#tickOf(bookmark)
    this.hasBookmark = inheritedAt !== undefined
    this.#revisions = this.hasBookmark ? bookmark?.revisions : undefined
    this.#inheritedAt = inheritedAt ?? (text === undefined || text === null ? 0 : isolate.tick())
  }

  /** Whether the mirror is fresh enough, and includes all that was seen and all that happened by `tick`. */
  admits(key: string, mirror: Mirror, tick: number): boolean {
    return isFresh(this.#host, mirror) && mirror.asked.tick > tick && this.#isCoveredBy(key, mirror)
  }

  /** The client was given something that is no newer than `tick`. */
  saw(tick: number): void {
    this.#seenAt = Math.max(this.#seenAt, tick)
  }

  used(key: string): void {
    if (this.#usedShards.size < MAX_BOOKMARK_SHARDS) this.#usedShards.add(key)
  }

  /** `notBefore` is a further moment that the bookmark must cover. */
  bookmark(mirrors: Mirrors, notBefore: number): string {
    const { bookmark, namespace } = this.#host.settings
    if (this.hasBookmark && this.#seenAt === 0) return bookmark as string
    const revisions = new Map<string, number>()
    for (const key of this.#usedShards) {
      const mirror = mirrors.get(key)
      if (mirror && mirror.asked.tick > notBefore && this.#isCoveredBy(key, mirror)) {
        revisions.set(runDigest(key, mirror.revision[1]), mirror.revision[0])
      }
    }
    const tick = Math.max(this.#seenAt, this.#inheritedAt, notBefore)
    return formatBookmark({ isolate: this.#isolate.id, tick, revisions }, namespace)
  }

  #isCoveredBy(key: string, { asked, revision }: Mirror): boolean {
    if (asked.tick <= this.#seenAt) return false
    if (asked.tick > this.#inheritedAt) return true
    return revision[0] >= (this.#revisions?.get(runDigest(key, revision[1])) ?? Infinity)
  }

  #tickOf({ isolate, tick }: Bookmark): number | undefined {
    const now = this.#isolate.tick()
    if (isolate === this.#isolate.id) return tick < now ? tick : undefined
    const met = this.#isolate.part(MetBookmarks)
    const name = `${isolate}.${tick}`
    const metAt = met.get(name) ?? now
    met.set(name, metAt)
    return metAt
  }
}

export function isFresh({ runtime, settings }: Host, { asked }: Mirror): boolean {
  const ageMs = runtime.now() - asked.timeMs
  return ageMs >= 0 && ageMs < settings.maxStalenessMs
}
