import { CacheError } from '../../../shards/util/errors.ts'
import type { QueryCache } from '../../cache/query-cache.ts'
import { decodeValue, encodeValue } from '../../cache/state/codec.ts'
import { naming } from '../../telemetry/events.ts'
import { unstorablePartOf } from './faithful.ts'
import type { Call, Task } from './memoizer.ts'

/** One call of `$memoize`. Its result is stored as a query's is, if it would come back the same. */
export function functionTask(cache: QueryCache, call: Call, key: string, fn: () => unknown): Task {
  const { maxValueBytes } = cache.host.settings
  const run = async (): Promise<unknown> => fn()
  return {
    key,
    run,
    async compute() {
      const value = await run()
      const unstorable = unstorablePartOf(value, maxValueBytes)
      if (!unstorable) return { value, payload: encodeValue(value, maxValueBytes) ?? 'too-large' }
      cache.warnOnce(call.model + unstorable, () => unstorableError(unstorable))
      return { value, payload: naming('unstorable', unstorable) }
    },
    decode: (payload) => decodeValue(payload, call.traits.makeDecimal),
  }
}

function unstorableError(part: string): CacheError {
  const kept = 'plain objects, arrays, primitives, Date, Decimal and Uint8Array'
  return new CacheError(
    'UNSTORABLE_RESULT',
    `a result of \`$memoize\` holds ${part}, so it was returned and not stored. Return only ${kept}.`,
  )
}
