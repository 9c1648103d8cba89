/** The rows whose tenants are looked up before a write, and the queries that do so. */
import { type Args, asArgs, givenEntries, isPlain } from '../arguments/values.ts'
import type { Query } from '../read/footprint.ts'
import { canonicalText } from '../read/identity.ts'
import type { Model, Schema } from '../schema/schema.ts'
import { NULL_TOKEN } from '../schema/tokens.ts'
import type { Draft } from '../write/change-set.ts'

/** D1 takes 98 parameters. No statement is grown past this, which leaves room for those that Prisma adds. */
export const MAX_VALUES = 80

/** One row of a model that has a tenant field. */
export interface KeyedRow {
  readonly model: Model
  /** The values of the unique keys that name it, by column. */
  readonly key: Args
}

/** The row of a one-row write, and the tenants that it connects to by a key such as a slug. */
export function rowsToLookUp(
  schema: Schema,
  { model, operation, args }: Query,
  drafts: readonly Draft[],
): KeyedRow[] | undefined {
  const created = connectedOwners(model, args.create ?? args.data)
  const updated = args.update ? connectedOwners(model, args.update) : created
  // A new tenant that is a column's default, or an increment, is in no row yet. A row of no tenant concerns all.
  const isHidden = ({ topic, before, after, fields }: Draft): boolean => {
    const name = schema.find(topic)?.tenantField?.name
    if (!name || !after || fields?.includes(name) === false) return false
    return after.get(name)?.includes(NULL_TOKEN) ?? (before ? updated : created).length === 0
  }
  const own = operation.startsWith('create') ? [] : [keyedRow(model, args.where)]
  const rows = [...own, ...new Set([...created, ...updated])]
  return drafts.some(isHidden) || rows.some(({ key }) => countValues(key) === 0) ? undefined : rows
}

/** The distinct rows' keys, in groups that one statement can take. */
export function groupKeys(rows: readonly KeyedRow[]): { model: Model; keys: Args[] }[] {
  const groups: { model: Model; keys: Args[]; values: number }[] = []
  // A batch may write one row many times.
  const distinct = new Map(rows.map((row) => [canonicalText([row.model.name, row.key], false) ?? row, row]))
  for (const { model, key } of distinct.values()) {
    const values = countValues(key)
    const group = groups.findLast((each) => each.model === model)
    if (group && group.values + values <= MAX_VALUES) {
      group.keys.push(key)
      group.values += values
    } else groups.push({ model, keys: [key], values })
  }
  return groups
}

export function countValues(value: unknown): number {
  const isNested = Array.isArray(value) || isPlain(value)
  return isNested ? Object.values(value).reduce<number>((sum, inner) => sum + countValues(inner), 0) : 1
}

/** A filter's other conditions are left out. They may be false now, and true by the time that the write runs. */
function keyedRow(model: Model, where: unknown): KeyedRow {
  const { keys } = model.config
  const isCompound = (name: string): boolean => keys.some((key) => key.name === name && key.fields.length > 1)
  const conditions = givenEntries(where).flatMap(([name, value]) =>
    isCompound(name) ? givenEntries(value) : [[name, value] as const],
  )
  // Neither NULL nor a filter such as `{ not }` names one row.
  const values = new Map(conditions.filter(([, value]) => value !== null && !isPlain(value)))
  const columns = keys.flatMap(({ fields }) => (fields.every((name) => values.has(name)) ? fields : []))
  return { model, key: Object.fromEntries(columns.map((name) => [name, values.get(name)])) }
}

function connectedOwners(model: Model, data: unknown): KeyedRow[] {
  return givenEntries(data).flatMap(([name, operations]) => {
    const relation = model.relations.get(name)
    const { connect, connectOrCreate } = asArgs(operations)
    const where = connect ?? asArgs(connectOrCreate).where
    const isOwner = relation?.link.some(
      ([own, other]) => own === model.tenantField && other === relation.to.tenantField,
    )
    return relation?.foreignKey && isOwner && where ? [keyedRow(relation.to, where)] : []
  })
}
