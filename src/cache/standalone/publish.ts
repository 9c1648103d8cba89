/** Takes a write's changes to the store, and keeps trying those that it refuses. */

import type { Change } from '../../../shards/protocol/matching.ts'
import { HISTORY_MS } from '../../../shards/protocol/timing.ts'
import { backoffMs, forEachLimited } from '../../../shards/transport/retry.ts'
import { CacheError } from '../../../shards/util/errors.ts'
import { sleep } from '../../../shards/util/runtime.ts'
import type { Host } from '../state/host.ts'
import { ABSENT, drawToken } from './epoch-tokens.ts'
import { type Parts, readEpochs, type Shown, tokensOf, writeEpoch } from './epochs.ts'
import { anchorKey, firstClaim, isClaimOf, ROOT_KEY, schemeKey, schemeOf } from './keys.ts'
import { LAPSE_MS, type PendingKey, PendingWrites } from './pending-writes.ts'
import { narrowTopics, preciseKeys, wideKeys } from './write-keys.ts'

/** Jitter can halve this, which still leaves the one second that KV needs between two writes to a key. */
const RETRY_BASE_MS = 2000
/** These end within the 30 seconds of `waitUntil`. Later requests go on from there. */
const BACKGROUND_RETRIES = 3
/** A job that is short of calls writes one key this often, which comes to 90 calls in a quarter of an hour. */
const JOB_PAUSE_MS = 10_000
const IDLE_RETRY_MS = 5000

/** Why a client's last attempt to write keys failed. */
const faults = new WeakMap<Host, CacheError>()

type Address = Pick<PendingKey, 'key' | 'claim'>

/** Makes the first attempt, and returns how many keys that took. The hold covers the changes until then. */
export async function publish(parts: Parts, changes: readonly Change[], hold: number): Promise<number> {
  const { host, isolate } = parts
  const pending = isolate.part(PendingWrites)
  // Past the invocation's limit no key could be written at all. So near it, writes share one wide invalidation every
  // few seconds.
  if (host.canDefer && !host.hasRoom('kv')) {
    if (changes.length > 0 && pending.postpone(changes, host.runtime.now() + JOB_PAUSE_MS))
      host.linger(sleep(host.runtime, JOB_PAUSE_MS + 1).then(() => deliverDue(parts)))
    pending.release(hold)
    return 0
  }
  const pendingKeys = pending.add(await addressesOf(parts, changes), changes)
  pending.release(hold)
  await deliver(parts, pendingKeys)
  if (pendingKeys.some((pendingKey) => pending.has(pendingKey)))
    host.defer(retry(parts, pendingKeys), 'invalidate')
  if (!host.isWorker && !pending.isEmpty && !pending.isRetried) host.linger(retryWhileIdle(parts))
  return pendingKeys.length
}

/** For `$cleanup()`. A process may be about to exit and take its pending keys with it, so it rejects on a loss. */
export async function finish(parts: Parts): Promise<void> {
  const { host, isolate } = parts
  if (host.isWorker || !faults.delete(host)) return
  await deliver(parts, isolate.part(PendingWrites).late)
  if (faults.has(host)) throw faults.get(host)
}

/** A process may make no further query for hours. This timer does not keep it from exiting. */
async function retryWhileIdle(parts: Parts): Promise<void> {
  const { runtime } = parts.host
  const pending = parts.isolate.part(PendingWrites)
  pending.isRetried = true
  for (let waitedMs = 0; waitedMs < HISTORY_MS && !pending.isEmpty; waitedMs += IDLE_RETRY_MS) {
    await sleep(runtime, IDLE_RETRY_MS, true)
    await deliver(parts, pending.due(runtime.now()))
  }
  pending.isRetried = false
}

/**
 * Retries, in this request, keys that earlier requests could not write. With no `waitUntil` it returns a promise,
 * which the caller must await.
 */
export function deliverDue(parts: Parts): Promise<void> | undefined {
  const pendingKeys = parts.isolate.part(PendingWrites).due(parts.host.runtime.now())
  if (pendingKeys.length === 0) return undefined
  const delivery = deliver(parts, pendingKeys)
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

async function deliver(parts: Parts, pendingKeys: readonly PendingKey[]): Promise<void> {
  const { runtime, settings } = parts.host
  const pending = parts.isolate.part(PendingWrites)
  const causes: unknown[] = []
  let hasTimedOut = false
  // If this request is cancelled before the keys are written, another request finds them due and writes them.
  for (const pendingKey of pendingKeys) pendingKey.dueAtMs = runtime.now() + LAPSE_MS

  const concurrency = parts.epochs.selfGuarded ? pendingKeys.length : settings.bulkConcurrency
  await forEachLimited(pendingKeys, concurrency, async (pendingKey) => {
    const { key, claim, isLate } = pendingKey
    try {
      // A caller should wait out one timeout, and not one for each key.
      if (hasTimedOut) throw causes[0]
      // A new token for each attempt. An attempt may land and still report failure, and another write may then replace
      // its token. Writing the same token again would revive the entries that were stamped with it in between.
      const token = claim?.isFirst && !isLate ? firstClaim(claim.scheme) : drawToken(runtime, claim?.scheme)
      await writeEpoch(parts, key, token, key === ROOT_KEY || claim !== undefined)
      pending.delivered(pendingKey)
    } catch (cause) {
      causes.push(cause)
      hasTimedOut ||= cause instanceof CacheError && cause.code === 'TIMEOUT'
      pendingKey.isLate = true
      pendingKey.dueAtMs = runtime.now() + backoffMs(runtime, pendingKey.attempts++, RETRY_BASE_MS)
    }
  })
  if (causes.length === 0) return
  const message = `${causes.length} of an invalidation's ${pendingKeys.length} keys were not written. They will be retried; until then other isolates may serve old data.`
  const error = new CacheError('INVALIDATION_UNDELIVERED', message, { cause: causes[0] })
  faults.set(parts.host, error)
  parts.host.report(error, 'invalidate')
}

async function retry(parts: Parts, pendingKeys: readonly PendingKey[]): Promise<void> {
  const { runtime } = parts.host
  const pending = parts.isolate.part(PendingWrites)
  for (let round = 0; round < BACKGROUND_RETRIES; round++) {
    // A key that is due later than this is being written or retried by another request.
    const horizonMs = runtime.now() + RETRY_BASE_MS * 2 ** round
    const mine = pendingKeys.filter(
      (pendingKey) => pending.has(pendingKey) && pendingKey.dueAtMs <= horizonMs,
    )
    if (mine.length === 0) return
    const dueAtMs = Math.max(...mine.map((pendingKey) => pendingKey.dueAtMs))
    await sleep(runtime, dueAtMs - runtime.now())
    await deliver(
      parts,
      mine.filter((pendingKey) => pending.has(pendingKey) && pendingKey.dueAtMs <= dueAtMs),
    )
  }
}
