/**
 * Sessions. Invariant: a mirror may validate an entry for a session only if the call that last updated it was
 * sent after the entry arrived, and after everything that the session has written or seen.
 *
 * A write places its hold before it commits. So once the session has seen a write's effect, any call sent later
 * finds that hold or its changes, and the mirror refuses the older entries. A mirror from before could still
 * accept them, and the session would go back in time. These moments are ordered by a counter in the isolate,
 * since a Worker's clock stands still between I/O.
 */
import { Lru } from '../../../../shards/util/lru.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import type { Mirror, Mirrors } from '../calls/mirror.ts'
import { type Bookmark, formatBookmark, MAX_BOOKMARK_SHARDS, parseBookmark, runDigest } from './bookmark.ts'

/** When this isolate first met each of other isolates' bookmarks. A mirror asked for since then includes it. */
class MetBookmarks extends Lru<string, number> {
  constructor() {
    super(10_000)
  }
}

/** What one client has written and seen, as moments of its isolate. */
export class Session {
  /** The app passed a bookmark that could be read. */
  readonly hasBookmark: boolean
  /** When the client was made. */
  readonly beganAt: number
  readonly #beganAtMs: number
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
    this.beganAt = isolate.moment()
    this.#beganAtMs = host.runtime.now()
    const text = host.settings.bookmark
    const bookmark = parseBookmark(text, host.settings.namespace)
    const inheritedAt = bookmark && this.#momentOf(bookmark)
    this.hasBookmark = inheritedAt !== undefined
    this.#revisions = this.hasBookmark ? bookmark?.revisions : undefined
    this.#inheritedAt = inheritedAt ?? (text === undefined || text === null ? 0 : isolate.moment())
  }

  /** An older client may have been kept for further requests, which its making says nothing about. */
  get isYoung(): boolean {
    return isRecent(this.#host, this.#beganAtMs)
  }

  /** Whether the mirror is fresh enough, and includes all that was seen and all that happened by `moment`. */
  admits(key: string, mirror: Mirror, moment: number): boolean {
    return isFresh(this.#host, mirror) && mirror.requested.moment > moment && this.#isCoveredBy(key, mirror)
  }

  /** The client was given something that is no newer than `moment`. */
  saw(moment: number): void {
    this.#seenAt = Math.max(this.#seenAt, moment)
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
      if (mirror && mirror.requested.moment > notBefore && this.#isCoveredBy(key, mirror)) {
        revisions.set(runDigest(key, mirror.revision[1]), mirror.revision[0])
      }
    }
    const moment = Math.max(this.#seenAt, this.#inheritedAt, notBefore)
    return formatBookmark({ isolate: this.#isolate.id, moment, revisions }, namespace)
  }

  #isCoveredBy(key: string, { requested, revision }: Mirror): boolean {
    if (requested.moment <= this.#seenAt) return false
    if (requested.moment > this.#inheritedAt) return true
    return revision[0] >= (this.#revisions?.get(runDigest(key, revision[1])) ?? Infinity)
  }

  #momentOf({ isolate, moment }: Bookmark): number | undefined {
    const now = this.#isolate.moment()
    if (isolate === this.#isolate.id) return moment < now ? moment : undefined
    const met = this.#isolate.part(MetBookmarks)
    const name = `${isolate}.${moment}`
    const metAt = met.get(name) ?? now
    met.set(name, metAt)
    return metAt
  }
}

export const isFresh = (host: Host, { requested }: Mirror): boolean => isRecent(host, requested.timeMs)

function isRecent({ runtime, settings }: Host, timeMs: number): boolean {
  const ageMs = runtime.now() - timeMs
  return ageMs >= 0 && ageMs < settings.maxStalenessMs
}
