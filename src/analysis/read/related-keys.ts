/**
 * A change to a row names its own keys, and nothing of the rows that it is related to. So by its arguments alone,
 * `where: { author: { username } }` is met by any new post. Probes find the keys that such a filter stands for, and
 * the footprint then watches the posts of those keys, and the authors who could come to match or cease to.
 *
 * A probe and its read see the database at different moments. Both come after the entry's stamp, and every write
 * that could change a probe's answer meets the footprint. So an entry that is still valid has answers that agree.
 */
import { Tokenizer } from '../arguments/rows.ts'
import { type FoundKeys, type Related, type Usage, UsageReader } from '../arguments/usage.ts'
import { type Args, asArgs, givenEntries, isGiven } from '../arguments/values.ts'
import type { Field, Model } from '../schema/schema.ts'
import { hasBounds } from './bounds.ts'
import { type AnalysisOptions, isWindowed, type Query } from './footprint.ts'
import type { Findings, Probe } from './probe.ts'

/** More keys than this are not worth their room in a footprint. */
const MAX_KEYS = 200
const MAX_PROBES = 4

export interface KeyProbe extends Probe {
  /** The filter whose keys it finds. Absent if it finds the ids of the rows that a count counted. */
  readonly about?: Omit<FoundKeys, 'field' | 'values'>
}

/** Each narrows the footprint by itself, so any may fail or be left out. */
export function keyProbes(query: Query): KeyProbe[] {
  const { model, args } = query
  const reader = new UsageReader(new Tokenizer())
  const usage = reader.filter(model, args.where)
  if (usage.related.length === 0 || namesRows(model, usage)) return []
  reader.order(model, args.orderBy, usage)
  return [...countedRows(query, usage), ...probesBelow(model, usage, true)].slice(0, MAX_PROBES)
}

/** What the probes tell the analysis of this result. */
export function learnedFrom(
  probes: readonly KeyProbe[],
  findings: Findings,
  result: unknown,
): Pick<AnalysisOptions, 'keys' | 'counted'> {
  const keys: FoundKeys[] = []
  let counted: Args[] | undefined
  for (const [index, { about, field }] of probes.entries()) {
    const values = findings[index]
    if (!values || values.length > MAX_KEYS) continue
    if (about) keys.push({ ...about, field, values })
    // Only these ids will be watched for leaving, so a row that left between the count and the probe would go unseen.
    // Equal numbers show that none did, unless another entered meanwhile, and that evicts the entry anyway.
    else if (values.length === result) counted = values.map((id) => ({ [field.name]: id }))
  }
  return { keys, counted }
}

/** Losing a child or a link matters only to a row that is in the answer. A list shows those, and a count does not. */
function countedRows({ model, operation, args }: Query, { related }: Usage): KeyProbe[] {
  const isPlainCount =
    operation === 'count' && !isWindowed(args) && !isGiven(args.take) && !isGiven(args.select)
  const needsChildren = related.some(({ relation, required }) => required && !relation.foreignKey)
  return isPlainCount && needsChildren ? probe(model, idOf(model), asArgs(args.where)) : []
}

function probesBelow(model: Model, usage: Usage, isTop: boolean): KeyProbe[] {
  return usage.related.flatMap((related) => {
    const { relation, required, inner } = related
    if (!required) return []
    // Keys that are found for one bound need not hold for the next.
    const isSteady = givenEntries(required).length > 0 && !hasBounds(relation.to, required)
    const own = isSteady ? probesOf(related, required, usage, isTop && hasChangingFields(model, usage)) : []
    return [...own, ...(namesRows(relation.to, inner) ? [] : probesBelow(relation.to, inner, false))]
  })
}

/** Finds the related rows' keys. With `wantsLinked` and a join table, also the ids of the rows that link to them. */
function probesOf(
  { relation, inner }: Related,
  filter: Args,
  outer: Usage,
  wantsLinked: boolean,
): KeyProbe[] {
  const { from, to, link, joinTable } = relation
  const about = { relation, filter, isOwn: false }
  if (!joinTable) {
    // Of a key with several columns, the last is the likeliest to tell rows apart.
    const pair = link.findLast(
      ([own, other]) => !outer.values.has(own.name) && own.comparison === other.comparison,
    )
    return probe(to, pair?.[1], filter, about)
  }
  const id = idOf(to)
  return [
    ...(id && !inner.values.has(id.name) ? probe(to, id, filter, about) : []),
    ...(wantsLinked
      ? probe(from, idOf(from), { [relation.name]: { some: filter } }, { ...about, isOwn: true })
      : []),
  ]
}

function probe(model: Model, field: Field | undefined, where: Args, about?: KeyProbe['about']): KeyProbe[] {
  if (!field || field.comparison === 'none' || field.hasNoTokens) return []
  return [{ model, field, where, take: MAX_KEYS + 1, ...(about && { about }) }]
}

const idOf = ({ id, fields }: Model): Field | undefined =>
  id.length === 1 ? fields.get(String(id)) : undefined

/** Whether the filter lists the values of a whole key, so that a probe would add nothing. */
const namesRows = ({ config }: Model, { values }: Usage): boolean =>
  config.keys.some((key) => key.fields.every((name) => values.has(name)))

/**
 * Whether the read filters or sorts by a field that is likely to be updated: any but a key or a time of creation.
 * With `{ published: true, tags: { some } }`, publishing any post would evict the entry, unless the ids of the tag's
 * posts are known. Inserts need no such probe, since a new row passes the filter only with a new link.
 */
function hasChangingFields({ fields, keyFields }: Model, usage: Usage): boolean {
  return [...usage.fields].some((name) => {
    const field = fields.get(name)
    return !keyFields.has(name) && !(field?.type === 'DateTime' && field.hasDefault && !field.updatedAt)
  })
}
