import { withTimeout } from '../../../shards/transport/retry.ts'
import { CacheError } from '../../../shards/util/errors.ts'
import { digest } from '../../../shards/util/hash.ts'
import type { EpochStore } from '../../adapters/adapter.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import type { Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import { EpochMemory } from './epoch-memory.ts'
import { ABSENT, type Tokens } from './epoch-tokens.ts'
import { EPOCH_FORMAT, ROOT_KEY } from './keys.ts'

export interface Parts {
  readonly host: Host
  readonly isolate: Isolate
  readonly epochs: EpochStore
  readonly schema: Schema
}

/** What the store showed for each key that was read. */
export type Shown = Map<string, string>

/**
 * An expired key is absent again, which would revive an entry that was stamped before the key was first written.
 * Entries live a day at most, so a week is safe.
 */
const KEY_TTL_SECONDS = 7 * 86_400

/** Reads more keys into `shown`. False if they cannot be read, which is reported here. */
export async function readEpochs(parts: Parts, keys: Iterable<string>, shown: Shown): Promise<boolean> {
  const missing = [...new Set(keys)].filter((key) => !shown.has(key))
  if (missing.length === 0) return true
  const { breaker } = parts.isolate.part(EpochMemory)
  if (!breaker.isOpen) return fetchInto(parts, missing, shown)
  if (breaker.claimProbe(parts.host.runtime.now())) parts.host.defer(fetchInto(parts, [ROOT_KEY], new Map()))
  return false
}

async function fetchInto(parts: Parts, keys: readonly string[], shown: Shown): Promise<boolean> {
  const { host, isolate, epochs } = parts
  const memory = isolate.part(EpochMemory)
  try {
    const prefix = prefixOf(host)
    const stored = keys.map((key) => prefix + key)
    const values = await guarded(parts, epochs.read(stored, host))
    const moment = isolate.moment()
    for (const [index, key] of keys.entries()) {
      const token = values[index] ?? ABSENT
      shown.set(key, token)
      memory.saw(key, token, moment)
    }
    memory.breaker.succeed()
    return true
  } catch (cause) {
    // The adapter's own refusal, such as a request's spent allowance, says nothing of the store's health.
    const isRefusal = cause instanceof CacheError && cause.code === 'ADAPTER_FAILED'
    if (!isRefusal && !epochs.selfGuarded) memory.breaker.fail(host.runtime.now())
    host.report(unreadable(cause), 'read')
    return false
  }
}

export function unreadable(cause: unknown): CacheError {
  return new CacheError('ADAPTER_FAILED', 'the epochs are unavailable, so reads go to the database.', {
    cause,
  })
}

/** An invalidation is never skipped, so this ignores the breaker. Never give it the same random token twice. */
export async function writeEpoch(
  parts: Parts,
  key: string,
  token: string,
  isLasting: boolean,
): Promise<void> {
  const { host, isolate, epochs } = parts
  const drawnAt = isolate.moment()
  await guarded(
    parts,
    epochs.write(prefixOf(host) + key, token, isLasting ? undefined : KEY_TTL_SECONDS, host),
  )
  isolate.part(EpochMemory).wrote(key, { token, drawnAt, moment: isolate.moment(), atMs: host.runtime.now() })
}

/** The key's tokens as of this instant, or `undefined` if it was not read. */
export function tokensOf({ host, isolate }: Parts, shown: Shown, key: string): Tokens | undefined {
  const token = shown.get(key)
  return token === undefined ? undefined : isolate.part(EpochMemory).tokens(key, token, host.runtime.now())
}

function guarded<Result>({ host, epochs }: Parts, work: Promise<Result>): Promise<Result> {
  return epochs.selfGuarded
    ? work
    : withTimeout(host.runtime, work, host.settings.timeoutMs, 'the epoch store')
}

function prefixOf({ settings }: Host): string {
  return `${EPOCH_FORMAT}:${digest(settings.namespace, 2)}:`
}
