import type { Topology } from '../../../../shards/routing/topology.ts'
import type { Host } from '../../state/host.ts'
import type { Requested } from '../calls/mirror.ts'
import type { ShardRef } from '../calls/router.ts'
import type { ShardClient } from '../calls/shard-client.ts'

/** The share of `maxStalenessMs` after which a mirror is refreshed. The rest is left for the call. */
const REFRESH_AT = 0.6
/** With fewer hits on one refresh, the next would more likely be wasted than spare a read its wait. */
const BUSY_HITS = 3

/** Hits since each mirror was last updated. `-Infinity` once a refresh has been sent. */
const hitsSince = new WeakMap<Requested, number>()

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly shards: ShardClient
}

/** Counts a hit that the shard's mirror validated, and updates a busy mirror in the background before it expires. */
export function refreshIfBusy({ host, topology, shards }: Dependencies, target: ShardRef): void {
  const requested = shards.mirrors.get(target.key)?.requested
  if (!requested || !host.canDefer) return
  const hits = (hitsSince.get(requested) ?? 0) + 1
  const isAging = host.runtime.now() - requested.timeMs >= host.settings.maxStalenessMs * REFRESH_AT
  const isDue = isAging && hits >= BUSY_HITS
  hitsSince.set(requested, isDue ? -Infinity : hits)
  const { space, layout, shard } = target
  if (isDue && !shards.isDown(space, shard)) {
    host.defer(topology.send(space, layout, shard, 'fill', { fills: [] }), 'read')
  }
}
