import { ChangeLog, samePosition, weigh } from '../../../../shards/protocol/change-log.ts'
import type { Envelope, Hold, Revision, Sync } from '../../../../shards/protocol/wire.ts'
import { Lru, Partition } from '../../../../shards/util/lru.ts'

const MAX_RECORDS = 512
const MAX_BYTES = 512 * 1024
const MAX_MIRROR_MEMORY_BYTES = 8 * 1024 * 1024

/** When a call was made, and how it found the shard. */
export interface Requested {
  readonly moment: number
  readonly timeMs: number
  readonly layout: number
  readonly keptMs: number
}

/** An isolate's copy of a shard's recent changes and open holds. It is at least as new as `requested`. */
export interface Mirror {
  readonly log: ChangeLog
  readonly holds: readonly Hold[]
  readonly revision: Revision
  requested: Requested
}

/** One limit for all namespaces, since they share the isolate's memory. */
const allMirrors = /* @__PURE__ */ new Lru<string, Mirror>(MAX_MIRROR_MEMORY_BYTES)

export class Mirrors extends Partition<Mirror> {
  constructor() {
    super(allMirrors)
  }

  /** Takes in a reply. Replies can arrive in any order. */
  apply(key: string, sync: Required<Sync>, requested: Requested): void {
    const mirror = this.get(key)
    const isSameRun = mirror?.revision[1] === sync.revision[1]
    // A reply from before the shard restarted can arrive after one from since, and would take the mirror back in time.
    // Revisions of different runs cannot be compared, so the reply that was asked for later wins.
    if (mirror && !isSameRun && requested.moment < mirror.requested.moment) return
    if (mirror && isSameRun && sync.revision[0] <= mirror.revision[0]) {
      if (requested.moment > mirror.requested.moment)
        mirror.requested = { ...requested, layout: Math.max(requested.layout, mirror.requested.layout) }
      return
    }
    const continues =
      mirror && (isSameRun ? mirror.log.knows(sync.from) : samePosition(mirror.log.head, sync.from))
    const log = continues ? mirror.log : new ChangeLog(sync.from)
    for (const record of sync.records) if (record.at[0] > log.head[0]) log.append(record)
    while (log.length > MAX_RECORDS || log.bytes > MAX_BYTES) log.forgetOldest()
    const latest =
      mirror && mirror.requested.moment > requested.moment
        ? { ...mirror.requested, layout: requested.layout }
        : requested
    this.#keep(key, { log, holds: sync.holds, revision: sync.revision, requested: latest })
  }

  #keep(key: string, mirror: Mirror): void {
    const holdBytes = mirror.holds.reduce((sum, hold) => sum + weigh(hold.changes), 0)
    this.set(key, mirror, 500 + 2 * key.length + mirror.log.bytes + holdBytes)
  }
}

export function cursorOf(mirror: Mirror | undefined): Pick<Envelope, 'mirror'> {
  return mirror ? { mirror: { head: mirror.log.head, revision: mirror.revision } } : {}
}
