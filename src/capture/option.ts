import { MAX_LAG_MS, MIN_LAG_MS } from '../../shards/protocol/capture-wire.ts'
import { type Check, expecting, integer, shape } from '../../shards/util/checks.ts'
import { CacheError } from '../../shards/util/errors.ts'
import type { Setup } from '../cache/state/setup.ts'
import { assertOffered } from './tables.ts'

export interface CaptureOptions {
  /** How late a write that was not made through the cache may show. Default 1000. */
  readonly maxLagMs?: number | undefined
}

const asObject = shape({ maxLagMs: integer(MIN_LAG_MS, MAX_LAG_MS) })
const asSwitch = expecting('true, false or `{ maxLagMs }`', (value) => typeof value === 'boolean')

export const captureCheck: Check = (value, ...rest) =>
  (typeof value === 'object' && value !== null ? asObject : asSwitch)(value, ...rest)

export function resolveCapture(
  capture: boolean | CaptureOptions | undefined,
  provider: string,
  lacksCoordinator: boolean,
): Setup['capture'] {
  if (!capture) return undefined
  assertOffered(provider)
  if (lacksCoordinator) {
    const fix = 'Add `coordinator: { namespace: env.EPOCH_COORDINATOR }`.'
    throw new CacheError(
      'INVALID_OPTION',
      `\`capture\` needs a coordinator, which decides who reads the log. ${fix}`,
    )
  }
  return { maxLagMs: (capture === true ? undefined : capture.maxLagMs) ?? 1000 }
}
