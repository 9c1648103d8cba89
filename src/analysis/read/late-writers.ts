/**
 * Say another program moves a post from author 1 to author 2, and the client deletes it before capture has seen that.
 * The delete's change says `authorId = 2`, and misses the entry that lists the post under author 1. So each such
 * change is also sent with the row's id alone, which finds every entry that holds the row.
 *
 * A change by id alone would also meet every count and filter of the model, for no gain. So it carries a pseudo-column
 * that those watches disagree with. A watch that lacks the column is only evicted more often.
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
    // The tenant field routes the change, and pseudo-columns do not go out of date.
    const kept = before.filter(
      ([name]) => model.id.includes(name) || name === model.tenantField?.name || !model.fields.has(name),
    )
    return kept.length === before.length
      ? change
      : [change, { ...change, before: [...kept, [MEANT_FOR, ['returned']]] }]
  })
}
