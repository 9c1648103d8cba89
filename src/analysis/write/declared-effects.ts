/** The effects of writes whose statements the cache does not see: raw SQL, and those made elsewhere. */
import { tagTopic, wideChange } from '../../../shards/protocol/matching.ts'
import { Tokenizer, UNKNOWN } from '../arguments/rows.ts'
import { UsageReader } from '../arguments/usage.ts'
import type { Args } from '../arguments/values.ts'
import type { Model } from '../schema/schema.ts'
import { judgeSql, type SqlVerdict } from '../sql/raw-sql.ts'
import { mayConcernAnyTenant } from '../tenants/audience.ts'
import { ChangeSet } from './change-set.ts'
import { bound } from './compaction.ts'
import { everything, mergeEffects, type Outcome, outcomeOf } from './effects.ts'
import { possibleEffects } from './write-plan.ts'
import type { PlanContext, WriteContext } from './write-rules.ts'

/** What raw SQL may do: `undefined` if it writes nothing. `inspect` is shown the rest of the verdict. */
export function rawEffects(
  context: WriteContext,
  sql: string | undefined,
  inspect?: (verdict: SqlVerdict) => void,
): Outcome | undefined {
  const verdict = judgeSql(sql, context.schema.config, context.rules.pureFunctions)
  inspect?.(verdict)
  const { tables } = verdict
  if (tables === 'unknown') return everything(mayConcernAnyTenant(context))
  return tables.length > 0 ? modelEffects(context, tables) : undefined
}

/** A write that another extension ran in its own way: it may have become any other, with the same nested writes. */
export function divertedEffects(context: PlanContext, model: Model, operation: string, args: Args): Outcome {
  const possible = possibleEffects(context, { model, operation, args })
  const reached = modelEffects(context, [model.name, ...possible.changes.map((change) => change.topic)])
  return mergeEffects(reached, { ...possible, changes: [] })
}

/** Anything may have been done to these models or join tables, with all that follows from it. */
function modelEffects(context: WriteContext, topics: readonly string[]): Outcome {
  const changes = new ChangeSet(context.rules.sideEffects, context.schema.config.relationMode)
  for (const topic of topics) {
    const model = context.schema.find(topic)
    if (model) changes.anything(model)
    else changes.add({ topic, before: UNKNOWN, after: UNKNOWN })
  }
  return outcomeOf(context, changes.drafts, new Tokenizer())
}

/** For `$invalidateCache(model, where)`: anything may have happened to the rows that match, before and after. */
export function rowEffects(context: WriteContext, model: Model, where: unknown): Outcome | undefined {
  const tokenizer = new Tokenizer()
  const reader = new UsageReader(tokenizer)
  const { values } = reader.filter(model, where)
  if (reader.isPartial) return undefined
  return outcomeOf(context, [{ topic: model.name, before: values, after: values }], tokenizer)
}

export function tagEffects(context: WriteContext, tags: readonly string[]): Outcome {
  return {
    changes: bound(tags.map((tag) => wideChange(tagTopic(tag)))),
    tenants: [],
    everyTenant: mayConcernAnyTenant(context),
  }
}
