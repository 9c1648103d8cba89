/**
 * An outside write may have just changed a row that the client then writes. Until capture has seen it, entries that
 * hold the row know it by older values than the client's filter or result shows, and only its id is sure to find them.
 *
 * A change by id alone would also meet every count and filter of the model, which the change with all its values
 * already decides rightly. A pseudo-column keeps the two apart. A watch that lacks it is only evicted more often.
 */
import { type Change, tokensOf, type Watch } from '../../../shards/protocol/matching.ts'
import type { Schema } from '../schema/schema.ts'

const MEANT_FOR = '^rows'

/** A watch on both sides is a filter. The rows that were returned are watched on the `before` side alone. */
export function sparedById(watch: Watch): Watch {
  return watch.side === 'both' ? { ...watch, where: [...watch.where, [MEANT_FOR, ['filtered']]] } : watch
}

/** Adds a change by id for each that names its rows, or is of the model that the write has `returned`. */
export function alsoById(schema: Schema, changes: readonly Change[], returned: string | undefined): Change[] {
  return changes.flatMap((change) => {
    const { topic, before } = change
    const model = schema.find(topic)
    if (!model || !before || !(topic === returned || model.id.every((name) => tokensOf(before, name))))
      return change
    // The tenant and the other pseudo-columns are the entries' address.
    const kept = before.filter(
      ([name]) => model.id.includes(name) || name === model.tenantField?.name || !model.fields.has(name),
    )
    return kept.length === before.length
      ? change
      : [change, { ...change, before: [...kept, [MEANT_FOR, ['returned']]] }]
  })
}
