import {
  answersAgree,
  type IgnoredFields,
  rawAnswersAgree,
  restsOnIgnored,
} from '../../analysis/read/comparison.ts'
import { analyseRead, type Query } from '../../analysis/read/footprint.ts'
import type { WriteRules } from '../../analysis/write/write-rules.ts'
import { type Entry, footprintOf } from '../../cache/state/entry.ts'
import type { RawQuery } from './read-planner.ts'
import { codeOf, NOT_FOUND } from './runner.ts'

/** Whether a cached value and a fresh answer could both be right, apart from fields that the app lets go stale. */
export function agrees(
  { fieldTracking }: WriteRules,
  query: Query | RawQuery,
  entry: Entry,
  cached: unknown,
  answer: PromiseSettledResult<unknown>,
): boolean {
  if (answer.status === 'rejected' && codeOf(answer.reason) !== NOT_FOUND) throw answer.reason
  const fresh = answer.status === 'fulfilled' ? answer.value : null
  const ignored: IgnoredFields = ({ name }) => fieldTracking.get(name)?.neverInvalidateOn ?? []
  const isSame =
    'model' in query
      ? answersAgree(query, cached, fresh, ignored)
      : rawAnswersAgree(String(query.statement.text), cached, fresh)
  if (isSame) return true
  // The entry's own watches may be wider than its query, which would excuse too much.
  const watches =
    'model' in query && !query.model.config.view
      ? [cached, fresh].flatMap((result) => analyseRead(query, { result }).watches)
      : footprintOf(entry)
  return restsOnIgnored(watches, ignored)
}
