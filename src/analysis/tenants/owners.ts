/** Ways to find whose rows a write touches, where its arguments do not say. */

import type { Row, Tokenizer } from '../arguments/rows.ts'
import { type Args, asArgs, asList, givenEntries, isPlain } from '../arguments/values.ts'
import type { Field, Model, Schema } from '../schema/schema.ts'
import { filterValueOf } from '../schema/tenant-ids.ts'
import type { Draft } from '../write/change-set.ts'
import { hasUnknownOwner } from './audience.ts'
import type { ValueQuery } from './parents.ts'

/** A write that would take more is told to every tenant. */
export const MAX_QUERIES = 8
/** D1 takes 98 parameters. No statement is grown past this, which leaves room for those that Prisma adds. */
const MAX_VALUES = 80

/** The model must have a tenant field. */
export const ownersIn = (model: Model, where: Args): ValueQuery => ({
  model,
  field: model.tenantField as Field,
  where,
})

/** Whether the write gives the rows a tenant that its arguments do not show. Their model must have a tenant field. */
export function getsUnknownOwner(schema: Schema, { topic, after, fields }: Draft): boolean {
  const { name } = schema.model(topic).tenantField as Field
  return after !== undefined && !after.has(name) && (!fields || fields.includes(name))
}

/** Queries that cover every row whose owner is unknown. `undefined` if some such rows cannot be found beforehand. */
export function ownerQueries(
  schema: Schema,
  drafts: readonly Draft[],
  filterOf: (model: Model, draft: Draft) => Args | undefined,
): ValueQuery[] | undefined {
  const queries: ValueQuery[] = []
  const byKeys = new Map<Model, Args[]>()
  for (const draft of drafts.filter((each) => hasUnknownOwner(schema, each))) {
    const model = schema.model(draft.topic)
    const filter = draft.before && !getsUnknownOwner(schema, draft) ? filterOf(model, draft) : undefined
    if (!filter) return undefined
    // Inside an `OR`, Prisma drops a condition that by itself would mean every row. A list of values is never one.
    const conditions = Object.values(filter)
    const isByKeys = conditions.length > 0 && conditions.every((each) => Array.isArray(asArgs(each).in))
    if (isByKeys) byKeys.set(model, [...(byKeys.get(model) ?? []), filter])
    else queries.push(ownersIn(model, filter))
  }
  for (const [model, filters] of byKeys) queries.push(ownersIn(model, { OR: filters }))
  return queries.length <= MAX_QUERIES ? queries : undefined
}

/** Fewer queries that find the same owners. Each filter must name a row, since `OR` drops an empty one. */
export function mergeOwnerQueries(queries: readonly ValueQuery[]): ValueQuery[] {
  const groups: { readonly model: Model; readonly filters: Args[]; values: number }[] = []
  for (const { model, where } of queries) {
    const values = countValues(where)
    const group = groups.findLast((each) => each.model === model)
    if (group && group.values + values <= MAX_VALUES) {
      group.filters.push(where)
      group.values += values
    } else groups.push({ model, filters: [where], values })
  }
  return groups.map(({ model, filters }) => ownersIn(model, { OR: filters }))
}

/** Queries that cover the rows created from each of `data`, nested ones included. `where` finds the former. */
export function createdRowQueries(model: Model, data: readonly unknown[], where: Args): ValueQuery[] {
  const nested = [...model.relations.values()].flatMap(({ name, to, inverse }) => {
    const items = data.flatMap((each) => {
      const { create, createMany, connectOrCreate } = asArgs(asArgs(each)[name])
      const created = asList(connectOrCreate).map((item) => asArgs(item).create)
      return [...asList(create), ...asList(asArgs(createMany).data), ...created]
    })
    const filter = { [inverse.name]: { [inverse.list ? 'some' : 'is']: where } }
    return items.length > 0 ? createdRowQueries(to, items, filter) : []
  })
  return model.tenantField ? [ownersIn(model, where), ...nested] : nested
}

/** A filter that all such rows pass, made of the keys that are known of them. */
export function filterOfRows(model: Model, rows: Row, tokenizer: Tokenizer): Args | undefined {
  const conditions = [...rows].flatMap(([name, tokens]) => {
    const field = model.keyFields.has(name) ? model.fields.get(name) : undefined
    const values = field && tokenizer.valuesOf(field, tokens)
    return values ? [[name, { in: values }] as const] : []
  })
  return conditions.length > 0 ? Object.fromEntries(conditions) : undefined
}

/** A filter that may name a compound key, as one that a list query takes. */
export function listFilter(model: Model, where: unknown): Args {
  const isCompound = (name: string): boolean =>
    model.config.keys.some((key) => key.name === name && key.fields.length > 1)
  const entries = givenEntries(where)
  if (!entries.some(([name]) => isCompound(name))) return asArgs(where)
  return { AND: entries.map(([name, value]) => (isCompound(name) ? value : { [name]: value })) }
}

/** The keys of a one-row filter. Its other conditions may be false now and true by the time that the write runs. */
export function keyFilter(model: Model, where: unknown): Args {
  const keys = givenEntries(where).filter(([name]) => model.config.keys.some((key) => key.name === name))
  return listFilter(model, keys.length > 0 ? Object.fromEntries(keys) : where)
}

/** The query for the tenant that a new row is connected to by some other key, such as a slug. */
export function connectedOwner(model: Model, data: unknown): ValueQuery[] {
  return givenEntries(data).flatMap(([name, operations]) => {
    const relation = model.relations.get(name)
    const { connect, connectOrCreate } = asArgs(operations)
    const where = connect ?? asArgs(connectOrCreate).where
    const isOwner = relation?.link.some(
      ([own, other]) => own === model.tenantField && other === relation.to.tenantField,
    )
    return relation?.foreignKey && isOwner && where
      ? [ownersIn(relation.to, keyFilter(relation.to, where))]
      : []
  })
}

/** The arguments of a write to one row, such that it finds the row only if that is the tenant's. */
export function confinedArgs(model: Model, args: Args, tenant: string): Args | undefined {
  const field = model.tenantField
  const value = field && filterValueOf(field, tenant)
  if (!field || value === undefined || !isPlain(args.where) || 'AND' in args.where) return undefined
  if (countValues(args) > MAX_VALUES) return undefined
  // Under `AND`, a unique tenant field cannot stand in for a key that the app left undefined.
  return { ...args, where: { ...args.where, AND: [{ [field.name]: value }] } }
}

function countValues(value: unknown): number {
  const isNested = Array.isArray(value) || isPlain(value)
  return isNested ? Object.values(value).reduce<number>((sum, inner) => sum + countValues(inner), 0) : 1
}

/** The drafts, given that every row whose tenant is unknown belongs to one of `owners` or of those named. */
export function withOwners(
  schema: Schema,
  drafts: readonly Draft[],
  tokenizer: Tokenizer,
  owners: readonly string[],
): Draft[] {
  const ids = [...new Set([...owners, ...[...tokenizer.tenants.values()].flatMap((named) => [...named])])]
  return drafts.map((draft) => {
    if (!hasUnknownOwner(schema, draft)) return draft
    const model = schema.model(draft.topic)
    const field = model.tenantField as Field
    const tokens = ids.flatMap((id) => tokenizer.tokens(model, field, [id]) ?? [])
    const owned = (row: Row): Row =>
      new Map([[field.name, tokens.length > 0 ? [...new Set(tokens)] : [tokenizer.newTenant()]], ...row])
    const { before, after } = draft
    return { ...draft, ...(before && { before: owned(before) }), ...(after && { after: owned(after) }) }
  })
}
