import { findCause } from '../../../../shards/protocol/change-log.ts'
import type { Hold, LogRecord, Position } from '../../../../shards/protocol/wire.ts'
import type { Checkpoint } from '../../authority.ts'
import type { ShardRef } from '../calls/router.ts'
import type { ShardClient } from '../calls/shard-client.ts'

/**
 * Notes where the mirrors stand before a query begins. Say a write commits while the query runs, and publishes
 * before the lookup reaches the shard. The fill's stamp then lies after the write, and an answer from before it
 * would pass for new. The lookup's reply brings the mirror up to that stamp, so the write is found between the two.
 *
 * `ended` are the ids of this client's writes that are over. The query sees those, however late they are published.
 * So do a function's hits: the reply to such a write's hold has put that hold in the mirror that judges them.
 */
export function takeCheckpoint(
  shards: ShardClient,
  targets: readonly ShardRef[],
  ended: readonly string[],
): Checkpoint | undefined {
  const before = new Map<string, { readonly head: Position; readonly holds: readonly Hold[] }>()
  for (const { key } of targets) {
    const mirror = shards.mirrors.get(key)
    if (mirror)
      before.set(key, { head: mirror.log.head, holds: mirror.holds.filter(({ id }) => !ended.includes(id)) })
  }
  if (before.size < targets.length) return undefined
  const isUnseen = ({ at }: LogRecord): boolean => !ended.some((id) => id === shards.publisherOf(at))
  return (fill, footprint) =>
    fill.stampsFor?.(footprint)?.every(([key, stamp]) => {
      const [start, log] = [before.get(key), shards.mirrors.get(key)?.log]
      if (!start || !log?.knows(stamp as Position) || !log.knows(start.head)) return false
      return !findCause([...start.holds, ...log.since(start.head).filter(isUnseen)], footprint)
    }) ?? false
}
