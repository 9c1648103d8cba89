/** Takes a write's changes to the store, and keeps trying those that it refuses. */
import { CacheError } from '../../../shards/errors.ts'
import type { Change } from '../../../shards/matching.ts'
import { backoffMs, forEachLimited } from '../../../shards/retry.ts'
import { sleep } from '../../../shards/runtime.ts'
import { type Parts, readEpochs, type Shown, tokensOf, writeEpoch } from './epochs.ts'
import { anchorKey, firstClaim, isClaimOf, ROOT_KEY, schemeKey, schemeOf } from './keys.ts'
import { LAPSE_MS, Outbox, type Parcel } from './outbox.ts'
import { ABSENT, drawToken } from './tokens.ts'
import { narrowTopics, preciseKeys, wideKeys } from './write-keys.ts'

/** Jitter halves it at most, which leaves the second that KV wants between two writes to a key. */
const RETRY_BASE_MS = 2000
/** These end within the 30 seconds of `waitUntil`. Later requests go on from there. */
const BACKGROUND_RETRIES = 3

type Address = Pick<Parcel, 'key' | 'claim'>

/** Makes the first attempt, and returns how many keys that took. The hold covers the changes until then. */
export async function publish(parts: Parts, changes: readonly Change[], hold: number): Promise<number> {
  const outbox = parts.isolate.part(Outbox)
  const parcels = outbox.add(await addressesOf(parts, changes), changes)
  outbox.release(hold)
  await deliver(parts, parcels)
  if (parcels.some((parcel) => outbox.has(parcel))) parts.host.defer(retry(parts, parcels), 'invalidate')
  return parcels.length
}

/** Lends this request to what earlier ones could not deliver. With no `waitUntil`, wait for the result. */
export function deliverDue(parts: Parts): Promise<void> | undefined {
  const parcels = parts.isolate.part(Outbox).due(parts.host.runtime.now())
  if (parcels.length === 0) return undefined
  const delivery = deliver(parts, parcels)
  parts.host.defer(delivery, 'invalidate')
  return parts.host.canDefer ? undefined : delivery
}

async function addressesOf(parts: Parts, changes: readonly Change[]): Promise<Address[]> {
  const wide = (): Address[] => wideKeys(changes).map((key) => ({ key }))
  if (parts.host.settings.tier === 'free') return wide()
  const keys = preciseKeys(parts.schema, changes)
  const topics = narrowTopics(changes).filter((topic) => keys.includes(anchorKey(topic)))
  const shown: Shown = new Map()
  if (!(await readEpochs(parts, topics.map(schemeKey), shown))) return wide()
  return [...topics.flatMap((topic) => claimFor(parts, topic, shown)), ...keys.map((key) => ({ key }))]
}

/** Tells readers that this deployment's key columns are in use, unless they have been told. */
function claimFor(parts: Parts, topic: string, shown: Shown): Address[] {
  const key = schemeKey(topic)
  const scheme = schemeOf(parts.schema, topic)
  const claims = (tokensOf(parts, shown, key) ?? []).filter((token) => token !== ABSENT)
  const isFirst = claims.length === 0
  if (!isFirst && claims.every((token) => isClaimOf(token, scheme))) return []
  return [{ key, claim: { scheme: scheme.name, isFirst } }]
}

async function deliver(parts: Parts, parcels: readonly Parcel[]): Promise<void> {
  const { runtime, settings } = parts.host
  const outbox = parts.isolate.part(Outbox)
  const causes: unknown[] = []
  let hasTimedOut = false
  // Should this request be cancelled, another takes over then.
  for (const parcel of parcels) parcel.dueAtMs = runtime.now() + LAPSE_MS

  const concurrency = parts.epochs.selfGuarded ? parcels.length : settings.bulkConcurrency
  await forEachLimited(parcels, concurrency, async (parcel) => {
    const { key, claim, isLate } = parcel
    try {
      // A caller should wait out one timeout, and not one for each key.
      if (hasTimedOut) throw causes[0]
      // Drawn for each attempt: one that failed may have landed, and its token must not come back.
      const token = claim?.isFirst && !isLate ? firstClaim(claim.scheme) : drawToken(runtime, claim?.scheme)
      await writeEpoch(parts, key, token, key === ROOT_KEY || claim !== undefined)
      outbox.delivered(parcel)
    } catch (cause) {
      causes.push(cause)
      hasTimedOut ||= cause instanceof CacheError && cause.code === 'TIMEOUT'
      parcel.isLate = true
      parcel.dueAtMs = runtime.now() + backoffMs(runtime, parcel.attempts++, RETRY_BASE_MS)
    }
  })
  if (causes.length === 0) return
  const message = `${causes.length} of an invalidation's ${parcels.length} keys were not written. They will be retried; until then other isolates may serve old data.`
  parts.host.report(new CacheError('INVALIDATION_UNDELIVERED', message, { cause: causes[0] }), 'invalidate')
}

async function retry(parts: Parts, parcels: readonly Parcel[]): Promise<void> {
  const { runtime } = parts.host
  const outbox = parts.isolate.part(Outbox)
  for (let round = 0; round < BACKGROUND_RETRIES; round++) {
    // Those further off are in another request's hands.
    const horizonMs = runtime.now() + RETRY_BASE_MS * 2 ** round
    const mine = parcels.filter((parcel) => outbox.has(parcel) && parcel.dueAtMs <= horizonMs)
    if (mine.length === 0) return
    const dueAtMs = Math.max(...mine.map((parcel) => parcel.dueAtMs))
    await sleep(runtime, dueAtMs - runtime.now())
    await deliver(
      parts,
      mine.filter((parcel) => outbox.has(parcel) && parcel.dueAtMs <= dueAtMs),
    )
  }
}
