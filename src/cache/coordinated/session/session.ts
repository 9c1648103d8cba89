/**
 * Sessions and requests. Invariant: a mirror may validate an entry for a client only if the call that last updated it
 * was sent after the entry arrived, and after everything that the client has written or seen.
 *
 * A write places its hold before it commits. So once the client has seen a write's effect, any call sent later
 * finds that hold or its changes, and the mirror refuses the older entries. A mirror from before could still
 * accept them, and the client would go back in time. These moments are ordered by a counter in the isolate,
 * since a Worker's clock stands still between I/O.
 *
 * An entry that a shard sent was filled before that shard replied, so for that one shard the same reply will do.
 */
import { Lru } from '../../../../shards/util/lru.ts'
import type { Entry } from '../../state/entry.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import type { Mirror, Mirrors } from '../calls/mirror.ts'
import { type Bookmark, formatBookmark, MAX_BOOKMARK_SHARDS, parseBookmark, runDigest } from './bookmark.ts'

type Arrival = Pick<Entry, 'arrivedAt' | 'broughtBy'>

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
  /** When the client was made. Clients that come from one extension share a session, and this is the latest's. */
  beganAt: number
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #revisions: Bookmark['revisions'] | undefined
  /** Stands for what earlier requests saw. */
  readonly #inheritedAt: number
  readonly #usedShards = new Set<string>()
  #seenAt = 0
  /** Of the entries that it has been served, the last to have arrived. */
  #latest: Arrival = { arrivedAt: 0 }

  constructor(host: Host, isolate: Isolate) {
    this.#host = host
    this.#isolate = isolate
    this.beganAt = isolate.moment()
    const text = host.settings.bookmark
    const bookmark = parseBookmark(text, host.settings.namespace)
    const inheritedAt = bookmark && this.#momentOf(bookmark)
    this.hasBookmark = inheritedAt !== undefined
    this.#revisions = this.hasBookmark ? bookmark?.revisions : undefined
    this.#inheritedAt = inheritedAt ?? (text === undefined || text === null ? 0 : isolate.moment())
  }

  /** Whether the mirror is fresh enough, and includes the entry, all that was seen, and all that happened by `moment`. */
  admits(key: string, mirror: Mirror, entry: Arrival, moment: number): boolean {
    return (
      isFresh(this.#host, mirror) &&
      mirror.requested.moment > moment &&
      includes(key, mirror, entry) &&
      this.#isCoveredBy(key, mirror)
    )
  }

  /** The client was given something that is no newer than `moment`. */
  saw(moment: number): void {
    this.#seenAt = Math.max(this.#seenAt, moment)
  }

  sawEntry({ arrivedAt, broughtBy }: Arrival): void {
    const [earlier, later] =
      arrivedAt < this.#latest.arrivedAt
        ? [{ arrivedAt, broughtBy }, this.#latest]
        : [this.#latest, { arrivedAt, broughtBy }]
    this.#latest = later
    // Only the latest is remembered with its shard. It stands for the other too, if that shard had come as far.
    if (!later.broughtBy || !hasReached(later.broughtBy, earlier)) this.saw(earlier.arrivedAt)
  }

  used(key: string): void {
    if (this.#usedShards.size < MAX_BOOKMARK_SHARDS) this.#usedShards.add(key)
  }

  /** `notBefore` is a further moment that the bookmark must cover. */
  bookmark(mirrors: Mirrors, notBefore: number): string {
    const { bookmark, namespace } = this.#host.settings
    const seenAt = Math.max(this.#seenAt, this.#latest.arrivedAt)
    if (this.hasBookmark && seenAt === 0) return bookmark as string
    const revisions = new Map<string, number>()
    for (const key of this.#usedShards) {
      const mirror = mirrors.get(key)
      if (mirror && mirror.requested.moment > notBefore && this.#isCoveredBy(key, mirror)) {
        revisions.set(runDigest(key, mirror.revision[1]), mirror.revision[0])
      }
    }
    const moment = Math.max(seenAt, this.#inheritedAt, notBefore)
    return formatBookmark({ isolate: this.#isolate.id, moment, revisions }, namespace)
  }

  #isCoveredBy(key: string, mirror: Mirror): boolean {
    const { requested, revision } = mirror
    if (requested.moment <= this.#seenAt || !includes(key, mirror, this.#latest)) return false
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

/** Whether the shard itself sent the entry, at this revision or before. */
function hasReached({ shard, revision }: NonNullable<Arrival['broughtBy']>, { broughtBy }: Arrival): boolean {
  return (
    broughtBy?.shard === shard &&
    broughtBy.revision[1] === revision[1] &&
    broughtBy.revision[0] <= revision[0]
  )
}

/** Whether the mirror knows of every write that the entry can show. */
function includes(shard: string, { requested, revision }: Mirror, entry: Arrival): boolean {
  return requested.moment > entry.arrivedAt || hasReached({ shard, revision }, entry)
}

export function isFresh({ runtime, settings }: Host, { requested }: Mirror): boolean {
  const ageMs = runtime.now() - requested.timeMs
  return ageMs >= 0 && ageMs < settings.maxStalenessMs
}
