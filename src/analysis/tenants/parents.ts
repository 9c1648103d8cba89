/**
 * Rows with no tenant field belong to a tenant through a parent. A change to one names that parent's id and no
 * tenant, so it is by parents' ids that one tenant's reads and another's writes are told apart.
 */
import type { Watch } from '../../../shards/protocol/matching.ts'
import { Tokenizer } from '../arguments/rows.ts'
import { UsageReader } from '../arguments/usage.ts'
import { type Args, asArgs, asList, givenEntries, isGiven, isPlain } from '../arguments/values.ts'
import { analyseRead, type Query } from '../read/footprint.ts'
import type { Field, Model, Relation } from '../schema/schema.ts'

/** More ids than this are not worth their room in a footprint. */
export const MAX_PARENTS = 200

/** The values that a field has in some rows, to be asked of the database. */
export interface ValueQuery {
  readonly model: Model
  readonly field: Field
  readonly where: Args
}

/** The key of one relation, and the query for the values that a read's filter allows it. */
export interface ParentQuery extends ValueQuery {
  readonly key: Field
}

/** For a read such as `where: { project: { tenantId } }`: the tenant's projects, then those parents' parents. */
export function parentQueries({ model, args }: Query): ParentQuery[] {
  return namesRowsOrParents(model, args.where) ? [] : (pathToTenant(model, args.where) ?? [])
}

/**
 * The same read, with its parents listed, and the watches that see that list change. While they see nothing, the
 * two reads have the same answer. `found` has the values of each of `queries`.
 */
export function withParents(
  query: Query,
  queries: readonly ParentQuery[],
  found: readonly (readonly unknown[])[],
): { query: Query; watches: Watch[] } {
  const listed = (index: number): Args | undefined => {
    const key = queries[index]?.key
    return key && { [key.name]: { in: found[index] } }
  }
  const watches = queries.flatMap(({ model, field, where }, index) => {
    const args = { where: listed(index + 1) ?? where, by: [field.name] }
    return analyseRead({ model, operation: 'groupBy', args, shape: query.shape }).watches
  })
  const args = { ...query.args, where: { AND: [query.args.where, listed(0)] } }
  return { query: { ...query, args }, watches }
}

function pathToTenant(model: Model, where: unknown): ParentQuery[] | undefined {
  for (const [name, condition] of conjuncts(where)) {
    const relation = model.relations.get(name)
    const [key, field] = (relation && singleKey(relation)) ?? []
    if (!relation || !key || !field) continue
    const { to } = relation
    const { is, isNot } = asArgs(condition)
    const inner = isGiven(is) || isGiven(isNot) ? is : condition
    const own = conjuncts(inner).find(([column]) => column === to.tenantField?.name)
    if (own) return [{ model: to, field, key, where: { [own[0]]: own[1] } }]
    const [next, ...rest] = pathToTenant(to, inner) ?? []
    const onward = [...to.relations.values()].find(
      (each) => next && singleKey(each)?.[0] === next.key && each.to === next.model,
    )
    if (next && onward)
      return [{ model: to, field, key, where: { [onward.name]: { is: next.where } } }, next, ...rest]
  }
  return undefined
}

/** The conditions that every row must meet. */
function conjuncts(where: unknown): [string, unknown][] {
  return givenEntries(where).flatMap(([name, value]): [string, unknown][] =>
    name === 'AND' ? asList(value).filter(isPlain).flatMap(conjuncts) : [[name, value]],
  )
}

/** A foreign key of one column to a model that tenants own, and the column that it refers to. */
function singleKey({ foreignKey, link, to }: Relation): readonly [Field, Field] | undefined {
  const isUsable = foreignKey && link.length === 1 && !to.config.shared
  return isUsable && link[0]?.every(({ comparison }) => comparison !== 'none') ? link[0] : undefined
}

const keysToOwned = (model: Model): Field[] =>
  [...model.relations.values()].flatMap((relation) => singleKey(relation)?.[0] ?? [])

function namesRowsOrParents(model: Model, where: unknown): boolean {
  const { values } = new UsageReader(new Tokenizer()).filter(model, where)
  const columns = [...keysToOwned(model), ...(model.tenantField ? [model.tenantField] : [])]
  return (
    columns.some(({ name }) => values.has(name)) ||
    model.config.keys.some((key) => key.fields.every((name) => values.has(name)))
  )
}
