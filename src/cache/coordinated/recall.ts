/** What an isolate's mirrors can say in session mode, with no call. */
import { isTenantSpace } from '../../../shards/address.ts'
import type { Position } from '../../../shards/wire.ts'
import type { Read } from '../authority.ts'
import { type Entry, footprintOf } from '../entry.ts'
import { type Answer, stampAt } from './inquiry.ts'
import type { Mirror } from './mirror.ts'
import type { Stop } from './router.ts'
import { isFresh } from './session.ts'
import type { Wiring } from './wiring.ts'

/** Whether mirrors asked for after `notBefore` vouch for the entry at every stop. If so, it counts as seen. */
export function recall(wiring: Wiring, read: Read, entry: Entry, notBefore: number): boolean {
  const { router, session, outbox } = wiring
  const stops = router.stops(read)
  const isVouched = (stop: Stop): boolean =>
    !outbox.covers(stop.space, stop.topics) && vouching(wiring, stop, entry, notBefore) !== undefined
  if (!stops?.every(isVouched)) return false
  for (const stop of stops) session.used(stop.key)
  session.saw(entry.arrivedAt)
  return true
}

/** Spares a call to one shard of a read that must call others. */
export function answerFromMirror(
  wiring: Wiring,
  stop: Stop,
  entry: Entry | undefined,
  notBefore: number,
): Answer | undefined {
  const mirror = entry ? vouching(wiring, stop, entry, notBefore) : mirrorAt(wiring, stop)
  // With no entry to judge, all that is needed is a stamp, and any past state makes a safe one.
  // Its holds may have ended since, though, and would keep the answer from being stored.
  if (!mirror || !isFresh(wiring.host, mirror) || (!entry && mirror.holds.length > 0)) return undefined
  const { log, holds, asked } = mirror
  return {
    stop,
    head: log.head,
    holds,
    version: asked.layout,
    verdict: { status: entry ? 'valid' : 'stale' },
  }
}

/** The stop's mirror, if it is new enough for this session and finds the entry valid. */
function vouching(wiring: Wiring, stop: Stop, entry: Entry, notBefore: number): Mirror | undefined {
  const mirror = mirrorAt(wiring, stop)
  const stamp = stampAt(entry, stop)
  const tick = Math.max(entry.arrivedAt, notBefore)
  if (!mirror || !stamp || !wiring.session.admits(stop.key, mirror, tick)) return undefined
  const { status } = mirror.log.judge(stamp[1] as Position, () => footprintOf(entry), mirror.holds)
  if (status !== 'valid') return undefined
  stamp[1] = mirror.log.head
  return mirror
}

function mirrorAt({ link, topology }: Wiring, { key, space, layout }: Stop): Mirror | undefined {
  const mirror = link.mirrors.get(key)
  const isEnrolled = !isTenantSpace(space) || topology.enrolledMs(space) > 0
  return isEnrolled && mirror?.asked.layout === layout.version ? mirror : undefined
}
