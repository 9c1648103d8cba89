import { type Change, firstMeeting, tokensOf } from '../../../shards/protocol/matching.ts'
import { Tokenizer } from '../arguments/rows.ts'
import type { ClientShape } from '../arguments/selection.ts'
import { analyseRead } from '../read/footprint.ts'
import type { Schema } from '../schema/schema.ts'
import type { ValueQuery } from './parents.ts'

/** What could make the answers to some value queries incomplete. */
export interface ValueWatch {
  readonly topics: readonly string[]
  /** Whether the changes may have brought a row into a query's filter with a value that is not among `known`. */
  isRacedBy(changes: readonly Change[], known: readonly unknown[]): boolean
}

/** `undefined` if the default space does not hear of every change that matters. */
export function watchValues(
  schema: Schema,
  queries: readonly ValueQuery[],
  shape: ClientShape,
): ValueWatch | undefined {
  const analyses = queries.map(({ model, field, where }) => ({
    model,
    field,
    ...analyseRead({ model, operation: 'groupBy', args: { where, by: [field.name] }, shape }),
  }))
  const topics = [...new Set(analyses.flatMap((analysis) => [...analysis.topics]))]
  const isUnheard = (topic: string): boolean =>
    schema.isExcluded(topic) || Boolean(schema.find(topic)?.config.view)
  if (
    schema.config.contextFreeReads !== 'cache' ||
    analyses.some(({ isPartial }) => isPartial) ||
    topics.some(isUnheard)
  )
    return undefined
  return {
    topics,
    isRacedBy: (changes, known) =>
      analyses.some(({ model, field, watches }) => {
        // The watch on the queried rows comes last, unless no row can pass the filter.
        const own = watches.at(-1)?.topic === model.name ? watches.slice(-1) : []
        const related = watches.slice(0, watches.length - own.length)
        const tokens = known.flatMap((value) => new Tokenizer().tokens(model, field, [value]) ?? [])
        const hasOtherValue = ({ after = [] }: Change): boolean =>
          tokensOf(after, field.name)?.some((token) => !tokens.includes(token)) ?? true
        const entering = own.map((watch) => ({ ...watch, side: 'after' as const }))
        return Boolean(
          firstMeeting(changes.filter(hasOtherValue), entering) ?? firstMeeting(changes, related),
        )
      }),
  }
}
