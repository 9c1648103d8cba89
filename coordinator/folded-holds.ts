/**
 * A shard has room for only so many holds, and a database that drops its connections leaves one for each write.
 * Refusing the next would fail a healthy write or let it run unheld, so many are folded into one that covers them.
 */
import { weigh } from '../shards/protocol/change-log.ts'
import { type Change, EVERYTHING, wideChange, widen } from '../shards/protocol/matching.ts'
import type { Hold } from '../shards/protocol/wire.ts'

const MAX_HOLDS = 1024
const MAX_HOLD_BYTES = 4 * 1024 * 1024
/** For the hold that stands for many. */
const MAX_CHANGES = 256
const MAX_BYTES = 128 * 1024

export const FOLDED = 'many writes'

export function hasRoomFor(hold: Hold, holds: readonly Hold[]): boolean {
  const others = holds.filter((other) => other.id !== hold.id)
  const bytes = others.reduce((sum, other) => sum + weigh(other.changes), weigh(hold.changes))
  return others.length < 2 || (others.length < MAX_HOLDS && bytes <= MAX_HOLD_BYTES)
}

export function foldHolds(holds: readonly Hold[], id: string, lifeMs: number): Hold {
  const all = holds.flatMap((hold) => hold.changes)
  const distinct = [...new Map(all.map((change) => [JSON.stringify(change), change])).values()]
  const fits = (changes: readonly Change[]): boolean =>
    changes.length <= MAX_CHANGES && weigh(changes) <= MAX_BYTES
  const changes = [distinct, widen(distinct)].find(fits) ?? [wideChange(EVERYTHING)]
  return { id, sequence: 1, label: FOLDED, changes, broadcast: holds.some((hold) => hold.broadcast), lifeMs }
}
