import { findCause } from '../../../../shards/protocol/change-log.ts'
import type { Hold, Position } from '../../../../shards/protocol/wire.ts'
import type { Checkpoint } from '../../authority.ts'
import type { Mirrors } from '../calls/mirror.ts'
import type { ShardRef } from '../calls/router.ts'

/**
 * Notes where the mirrors stand before a query begins. Say a write commits while the query runs, and publishes
 * before the lookup reaches the shard. The fill's stamp then lies after the write, and an answer from before it
 * would pass for new. The lookup's reply brings the mirror up to that stamp, so the write is found between the two.
 */
export function takeCheckpoint(mirrors: Mirrors, targets: readonly ShardRef[]): Checkpoint | undefined {
  const before = new Map<string, { readonly head: Position; readonly holds: readonly Hold[] }>()
  for (const { key } of targets) {
    const mirror = mirrors.get(key)
    if (!mirror) return undefined
    before.set(key, { head: mirror.log.head, holds: mirror.holds })
  }
  return (fill, footprint) =>
    fill.stampsFor?.(footprint)?.every(([key, stamp]) => {
      const [start, log] = [before.get(key), mirrors.get(key)?.log]
      if (!start || !log?.knows(stamp as Position) || findCause(start.holds, footprint)) return false
      return log.judge(start.head, () => footprint, []).status === 'valid'
    }) ?? false
}
