/** Whether two answers to one query could both be right, given all that the query leaves to the database. */
import type { Footprint } from '../../../shards/protocol/matching.ts'
import { selectedRelations } from '../arguments/selection.ts'
import { type Args, asArgs, asList, givenEntries, isFieldRef, isGiven, isPlain } from '../arguments/values.ts'
import type { Model } from '../schema/schema.ts'
import type { Query } from './footprint.ts'
import { canonicalText } from './identity.ts'

/** Fields that the app has chosen to let go stale. */
export type IgnoredFields = (model: Pick<Model, 'name'>) => readonly string[]

/** Sums of floating-point numbers differ in their last digits with the order of the rows. */
const SIGNIFICANT_DIGITS = 10

export function answersAgree(query: Query, left: unknown, right: unknown, ignored: IgnoredFields): boolean {
  const { model, operation, args } = query
  const isGrouped = operation === 'groupBy'
  if (!operation.startsWith('find') && !isGrouped) return textOf(left, true) === textOf(right, true)
  const level = { model, args: operation.startsWith('findFirst') ? { ...args, take: 1 } : args, isGrouped }
  return listsAgree(level, asList(left) as Args[], asList(right) as Args[], ignored)
}

/** Raw SQL is not parsed, so its rows are compared in any order, and a limit with no order may pick any. */
export function rawAnswersAgree(sql: string, left: unknown, right: unknown): boolean {
  const [lefts, rights] = [left, right].map((rows) => asList(rows).map((row) => textOf(row, true))) as [
    string[],
    string[],
  ]
  if (lefts.length !== rights.length) return false
  const picksAny = /\b(limit|offset|fetch)\b/i.test(sql) && !/\border\s+by\b/i.test(sql)
  return picksAny || String(lefts.sort()) === String(rights.sort())
}

/**
 * Whether an ignored field may choose, order or add up the rows, so that any answer could be an allowed old one.
 * A watch on the `before` side alone is of rows that were returned, which are compared field by field.
 */
export function restsOnIgnored(watches: Footprint, ignored: IgnoredFields): boolean {
  return watches.some(
    ({ topic, side, fields }) =>
      side !== 'before' && ignored({ name: topic }).some((name) => fields?.includes(name) ?? true),
  )
}

/** The rows of one model at one depth of a query. */
interface Level {
  readonly model: Model
  readonly args: Args
  readonly isGrouped?: boolean
}

function listsAgree(
  level: Level,
  left: readonly Args[],
  right: readonly Args[],
  ignored: IgnoredFields,
): boolean {
  if (left.length !== right.length) return false
  const { model, args } = level
  const agree = (one: Args, other: Args): boolean => rowsAgree(level, one, other, ignored)
  const sorted = asList(args.orderBy).flatMap((entry) => givenEntries(entry).map(([name]) => name))
  if (isDetermined(level, sorted)) return left.every((row, index) => agree(row, right[index] as Args))
  // Rows that tie may come in any order, but the values that they are sorted by may not.
  const leading = sorted.slice(0, 1).filter((name) => isComparable(model, name, ignored))
  if (left.some((row, index) => ownText(row, leading) !== ownText(right[index] as Args, leading)))
    return false
  const relations = level.isGrouped ? [] : selectedRelations(model, args).map(([{ name }]) => name)
  const own = Object.keys(left[0] ?? {}).filter(
    (name) => !relations.includes(name) && !ignored(model).includes(name),
  )
  const hasIds = !level.isGrouped && model.id.length > 0 && model.id.every((name) => own.includes(name))
  const unmatched = new Map<string, Args[]>()
  const keyOf = (row: Args): string => ownText(row, hasIds ? model.id : own)
  for (const row of right) unmatched.set(keyOf(row), [...(unmatched.get(keyOf(row)) ?? []), row])
  // Where a page ends among ties, or `distinct` picks one row of many, other rows may rightly be chosen.
  const isFull = left.length === Math.trunc(Math.abs(Number(args.take)))
  const mayPickOthers = isFull || [args.skip, args.cursor, args.distinct].some(isGiven)
  return left.every((row) => {
    const candidates = unmatched.get(keyOf(row)) ?? []
    const index = candidates.findIndex((other) => agree(row, other))
    if (index >= 0) return candidates.splice(index, 1).length > 0
    return mayPickOthers && !(hasIds && candidates.length > 0)
  })
}

/** Whether the filter or the order leaves the database no choice of rows or of their order. */
function isDetermined({ model, args, isGrouped }: Level, sorted: readonly string[]): boolean {
  if (isGrouped) return asList(args.by).every((name) => sorted.includes(String(name)))
  const where = asArgs(args.where)
  const isPinned = (name: string): boolean => {
    const filter = where[name]
    const value = isPlain(filter) && givenEntries(filter).length === 1 ? filter.equals : filter
    return isGiven(value) && value !== null && !isPlain(value) && !isFieldRef(value)
  }
  const settles = (name: string): boolean =>
    isPinned(name) || (sorted.includes(name) && !model.fields.get(name)?.optional)
  return model.config.keys.some((key) => key.fields.every(settles))
}

/** Text that differs can tie under a collation, so only other types say where a row belongs. */
function isComparable(model: Model, name: string, ignored: IgnoredFields): boolean {
  const type = model.fields.get(name)?.type
  return type !== undefined && type !== 'String' && !ignored(model).includes(name)
}

function rowsAgree(
  { model, args, isGrouped }: Level,
  left: Args,
  right: Args,
  ignored: IgnoredFields,
): boolean {
  const relations = new Map(
    isGrouped ? [] : selectedRelations(model, args).map((each) => [each[0].name, each]),
  )
  return Object.keys(left).every((name) => {
    const [relation, inner = {}] = relations.get(name) ?? []
    if (!relation) return ignored(model).includes(name) || ownText(left, [name]) === ownText(right, [name])
    const [lefts, rights] = [left, right].map((row) => asList(row[name])) as [Args[], Args[]]
    return listsAgree({ model: relation.to, args: inner }, lefts, rights, ignored)
  })
}

function ownText(row: Args, names: readonly string[]): string {
  return String(names.map((name) => textOf(row[name], name === '_sum' || name === '_avg')))
}

function textOf(value: unknown, rounds: boolean): string {
  if (typeof value === 'number' && rounds && !Number.isInteger(value)) {
    return String(Number(value.toPrecision(SIGNIFICANT_DIGITS)))
  }
  if (Array.isArray(value)) return `[${value.map((item) => textOf(item, rounds))}]`
  if (isPlain(value)) {
    const members = Object.keys(value).map((name) => `${JSON.stringify(name)}:${textOf(value[name], rounds)}`)
    return `{${members.sort()}}`
  }
  if (value instanceof Uint8Array) return `Bytes(${value.join()})`
  return typeof value === 'string' ? JSON.stringify(value) : String(canonicalText(value, false))
}
