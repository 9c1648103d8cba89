/**
 * A read whose statements lie on both sides of a write. Random reads and writes seldom meet in so short a time, so the
 * filter is built from rows that pass it, and the write is aimed at those rows.
 */
import type { FieldConfig, RelationConfig } from '../../../src/analysis/schema/config.ts'
import type { Args, Call, Straddle, Write } from '../steps.ts'
import { dateFilter, keyOf } from './filters.ts'
import { selection } from './reads.ts'
import { domain, writtenValue } from './values.ts'
import { isSortable, type Model, modelOf, type Row, relatedRows, rowsOf, same, type World } from './world.ts'
import { modelWrite } from './writes.ts'

/** A row that passes the filter, and the fields by which it does. */
interface Witness {
  readonly model: Model
  readonly row: Row
  readonly fields: readonly FieldConfig[]
  /** The way to the next. */
  readonly relation: RelationConfig | undefined
}

/** A filter that the row passes, dates aside, through up to `hops` relations. Adds the rows on the way to `path`. */
function filterThrough(world: World, model: Model, row: Row, hops: number, path: Witness[]): Args {
  const { random } = world
  const linked = model.relations.filter((each) => relatedRows(world, row, each).length > 0)
  // Going back the way that it came leads to the row's siblings, which share a key with it.
  const back = linked.filter(({ name }) => name === path.at(-1)?.relation?.opposite && random.chance(0.7))
  const relation = hops > 0 ? (back[0] ?? random.pick(linked)) : undefined
  const known = model.active.filter((field) => isSortable(field) && row[field.name] != null)
  // At the end a unique field, which leaves room for one row. Before it, the key by which the path goes on.
  const telling = known.filter(({ name }) =>
    relation
      ? relation.foreignKey?.fields.includes(name)
      : model.keys.slice(1).some((key) => key.name === name),
  )
  const fields =
    random.chance(0.8) && telling.length > 0
      ? [random.pick(telling)]
      : random.some(known, Number(!relation), Number(!relation || random.chance(0.3)))
  path.push({ model, row, fields, relation })
  const date =
    random.chance(0.15) && random.pick(model.active.filter(({ type, list }) => type === 'DateTime' && !list))
  const own = {
    ...(date && dateFilter(world, model, date)),
    ...Object.fromEntries(fields.map(({ name }) => [name, row[name]])),
  }
  if (!relation) return own
  const next = random.pick(relatedRows(world, row, relation))
  const inner = filterThrough(world, modelOf(world, relation.model), next, hops - 1, path)
  return { ...own, [relation.name]: relation.list ? { some: inner } : inner }
}

/** Gives the row's value to another row, or makes any write to the row. */
function writesTo(world: World, { model, row, fields: [field] }: Witness): Call[] {
  const { random } = world
  const others = rowsOf(world, model).filter((other) => field && !same(other[field.name], row[field.name]))
  if (!field || field.generated || others.length === 0 || random.chance(0.4))
    return [modelWrite(world, model, row)]
  const set = (target: Row, value: unknown): Call => ({
    model: model.name,
    operation: 'update',
    args: {
      where: keyOf(world, { ...model, keys: model.keys.slice(0, 1) }, target).where,
      data: { [field.name]: value },
    },
  })
  const isFree = (value: unknown) => rowsOf(world, model).every((each) => !same(each[field.name], value))
  const next = domain(world, model, field).find(isFree) ?? writtenValue(world, model, field)
  return [set(row, next), set(random.pick(others), row[field.name])]
}

/** Nothing while the table that it draws is empty. */
export function someStraddle(
  reading: World,
  writing: World,
): { straddle: Straddle; write: Write } | undefined {
  const { random } = reading
  const model = random.pick(reading.models.filter(({ view }) => !view))
  const row = random.pick(rowsOf(reading, model))
  if (!row) return undefined
  const path: Witness[] = []
  const where = filterThrough(reading, model, row, random.pick([1, 2, 2, 3]), path)
  const read = random.chance(0.5)
    ? { model: model.name, operation: 'count', args: { where } }
    : { model: model.name, operation: 'findMany', args: { where, ...selection(reading, model, 1) } }
  const target = random.chance(0.6) ? (path.at(-1) as Witness) : random.pick(path)
  const late = random.pick([[0], [1, 2, 3, 4], [1, 2, 3, 4], random.some([0, 1, 2, 3, 4], 1, 3)])
  return { straddle: { read, late }, write: { batch: writesTo(writing, target) } }
}
