import type { FieldConfig, RelationConfig } from '../../../src/analysis/schema/config.ts'
import { isLiteral, isObject } from '../literals.ts'
import type { Args, Call } from '../steps.ts'
import { confine, filter, keyOf, someRow, uniqueFilter } from './filters.ts'
import { someValue } from './values.ts'
import {
  isNumeric,
  isSortable,
  leavesTenant,
  type Model,
  modelOf,
  tenantFilter,
  type World,
} from './world.ts'

const flags = (fields: readonly { name: string }[], flag: unknown = true): Args =>
  Object.fromEntries(fields.map(({ name }) => [name, flag]))
const direction = ({ random }: World) => random.pick(['asc', 'desc'])
const hasNative = (field: FieldConfig, ...types: string[]) => types.includes(field.nativeType?.[0] ?? '')
// Which of two equal spellings stands for a group is up to the database.
const isGroupable = (field: FieldConfig) => isSortable(field) && !hasNative(field, 'Citext')

function ordering(world: World, model: Model, depth: number): Args {
  const { random } = world
  const relation = random.pick(model.relations)
  if (relation && depth > 0 && !leavesTenant(world, model, relation) && random.chance(0.3)) {
    const target = modelOf(world, relation.model)
    return {
      [relation.name]: relation.list ? { _count: direction(world) } : ordering(world, target, depth - 1),
    }
  }
  const field = random.pick(model.active.filter(isSortable))
  const sort = direction(world)
  return {
    [field.name]:
      field.optional && random.chance(0.4) ? { sort, nulls: random.pick(['first', 'last']) } : sort,
  }
}

/** `where` and paging. Whatever picks rows by position gets a total order, so that one answer is right. */
export function listing(
  world: World,
  model: Model,
  { scoped = false, paged = 0.4, distinct = true } = {},
): Args {
  const { random } = world
  const chosen = random.chance(scoped && !tenantFilter(world, model) ? 0.75 : 0.4) ? filter(world, model) : {}
  const where = scoped ? confine(world, model, chosen) : chosen
  const args: Args = Object.keys(where).length > 0 ? { where } : {}
  const key = model.keys[0]
  if (world.repeatable || !key) return args
  if (!random.chance(paged))
    return random.chance(0.15) ? { ...args, orderBy: ordering(world, model, 2) } : args
  const tieBreakers = key.fields.map((name) => ({ [name]: direction(world) }))
  return {
    ...args,
    orderBy: [...random.times(0, 2, () => ordering(world, model, 2)), ...tieBreakers],
    ...(paged < 1 && random.chance(0.65) && { take: random.pick([1, 1, 2, 2, 3, -1, -2]) }),
    ...(random.chance(0.25) && { skip: random.int(0, 2) }),
    // A cursor cannot be kept to a tenant.
    ...(random.chance(0.2) &&
      !(world.keepsRule && tenantFilter(world, model)) && {
        cursor: keyOf(world, model, someRow(world, model)).where,
      }),
    ...(distinct &&
      random.chance(0.2) && {
        distinct: random.some(model.active.filter(isSortable), 1, 2).map(({ name }) => name),
      }),
  }
}

function relationArgs(world: World, model: Model, relation: RelationConfig, depth: number): Args {
  const target = modelOf(world, relation.model)
  const narrowing = relation.list
    ? listing(world, target, { scoped: leavesTenant(world, model, relation), paged: 0.3 })
    : relation.optional && world.random.chance(0.15) && { where: filter(world, target, 1) }
  return { ...narrowing, ...selection(world, target, depth) }
}

function relationCounts(world: World, model: Model): unknown {
  const { random } = world
  const lists = model.relations.filter((relation) => relation.list)
  const countOf = (relation: RelationConfig) => {
    const target = modelOf(world, relation.model)
    if (leavesTenant(world, model, relation)) return { where: confine(world, target, {}) }
    return random.chance(0.4) ? { where: filter(world, target, 1) } : true
  }
  if (!world.keepsRule && random.chance(0.2)) return true
  return {
    select: Object.fromEntries(
      random.some(lists, 1, 2).map((relation) => [relation.name, countOf(relation)]),
    ),
  }
}

/** `select`, `include` and `omit`, following relations to `depth`. */
export function selection(world: World, model: Model, depth: number): Args {
  const { random } = world
  const related: Args = {}
  for (const relation of depth > 0 && random.chance(0.55) ? random.some(model.relations, 1, 2) : []) {
    const args = relationArgs(world, model, relation, random.chance(0.5) ? depth - 1 : 0)
    related[relation.name] = Object.keys(args).length > 0 ? args : true
  }
  if (depth > 0 && model.relations.some(({ list }) => list) && random.chance(0.15)) {
    related._count = relationCounts(world, model)
  }
  const include = Object.keys(related).length > 0 && { include: related }
  const fields = random.some(model.active, include ? 0 : 1, 2)
  const unwanted = random.pick(model.fields).name
  // Prisma selects a field for any value but `false`, though this one looks like a way to leave it out.
  const selected = flags(fields, model.fields.findIndex(({ name }) => name === unwanted) % 2 ? 0 : true)
  return random.choose<Args>([
    [4, () => ({ ...include })],
    [5, () => ({ select: { ...(random.chance(0.1) && { [unwanted]: false }), ...selected, ...related } })],
    [model.fields.length > 2 ? 1.5 : 0, () => ({ omit: flags(fields), ...include })],
  ])
}

function aggregates(world: World, model: Model): Args {
  const { random } = world
  // The sum of inexact numbers depends on the order of the rows.
  const numbers = model.active.filter(
    (field) => isNumeric(field) && !hasNative(field, 'Real') && !(world.edges && field.type === 'Float'),
  )
  const ordered = model.active.filter(
    (field) => isGroupable(field) && !['Boolean', 'Bytes'].includes(field.type) && !hasNative(field, 'Uuid'),
  )
  const one = () =>
    random.choose<Args>([
      [1, () => ({ _count: random.pick([true, { _all: true }, flags(random.some(model.active, 1, 2))]) })],
      [numbers.length && 2, () => ({ [random.pick(['_sum', '_avg'])]: flags(random.some(numbers, 1, 2)) })],
      [ordered.length && 2, () => ({ [random.pick(['_min', '_max'])]: flags(random.some(ordered, 1, 2)) })],
    ])
  return Object.assign({}, ...random.times(1, 2, one))
}

function grouping(world: World, model: Model): Args {
  const { random } = world
  const by = random.some(model.active.filter(isGroupable), 1, 2)
  const number = random.pick(model.active.filter((field) => field.type === 'Int' && !field.list))
  const counted = random.pick(model.active.filter(isSortable))
  const grouped = random.pick(by)
  const having = () =>
    random.choose<Args>([
      [2, () => ({ [counted.name]: { _count: { gt: random.int(0, 1) } } })],
      [number ? 2 : 0, () => ({ [number.name]: { [random.pick(['_sum', '_max', '_avg'])]: { gte: 2 } } })],
      [grouped ? 1 : 0, () => ({ [grouped.name]: { not: someValue(world, model, grouped) } })],
    ])
  const orderBy = [
    ...random.times(0, 1, () => ({ _count: { [counted.name]: direction(world) } })),
    ...by.map(({ name }) => ({ [name]: direction(world) })),
  ]
  return {
    by: by.map(({ name }) => name),
    ...listing({ ...world, repeatable: true }, model, { scoped: true }),
    ...(random.chance(0.8) && aggregates(world, model)),
    ...(random.chance(0.4) && { having: random.chance(0.8) ? having() : { OR: [having(), having()] } }),
    ...(random.chance(0.4) && { orderBy, take: random.int(1, 3), skip: random.int(0, 1) }),
  }
}

export function fluentPath(world: World, model: Model): NonNullable<Call['fluent']> {
  const relation = world.random.pick(model.relations)
  if (relation.list || world.random.chance(0.6)) {
    return [{ relation: relation.name, args: relationArgs(world, model, relation, 1) }]
  }
  return [{ relation: relation.name, args: {} }, ...fluentPath(world, modelOf(world, relation.model))]
}

/** A read whose answer is the same on the twin database, but for timestamps and random ids. */
export function repeatableRead(world: World, model: Model): Call {
  const args = listing({ ...world, repeatable: true }, model, { scoped: true })
  return { model: model.name, operation: world.random.pick(['findMany', 'findMany', 'count']), args }
}

export function someRead(world: World): Call {
  const { random } = world
  const model = random.pick(world.models)
  const call = (operation: string, args: Args): Call => ({ model: model.name, operation, args })
  const single = (name: string, args: Args): Call => {
    const operation = random.chance(0.2) ? `${name}OrThrow` : name
    return model.relations.length > 0 && random.chance(0.2)
      ? { ...call(operation, args), fluent: fluentPath(world, model) }
      : call(operation, { ...args, ...selection(world, model, 3) })
  }
  const target = () => (random.chance(0.8) ? someRow(world, model) : undefined)
  const counted = () => listing(world, model, { scoped: true, paged: 0.2, distinct: false })
  const countedFields = () => ({ select: { _all: true, ...flags(random.some(model.active, 1, 2)) } })
  const keyed = Number(model.keys.length > 0)
  return random.choose<Call>([
    [6 * keyed, () => single('findUnique', { where: uniqueFilter(world, model, target(), 0.2) })],
    [3 * keyed, () => single('findFirst', listing(world, model, { scoped: true, paged: 1 }))],
    [
      8,
      () => call('findMany', { ...listing(world, model, { scoped: true }), ...selection(world, model, 2) }),
    ],
    [3, () => call('count', { ...counted(), ...(random.chance(0.3) && countedFields()) })],
    [1.5, () => call('aggregate', { ...counted(), ...aggregates(world, model) })],
    [keyed * Number(model.active.some(isGroupable)) * 1.5, () => call('groupBy', grouping(world, model))],
  ])
}

/** A read that a careless key would take for `call`: the same arguments in another order, or another operation. */
export function lookalike({ random }: World, call: Call): Call {
  const reorder = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(reorder)
    if (!isObject(value) || isLiteral(value)) return value
    return Object.fromEntries(
      random.shuffle(Object.entries(value)).map(([key, item]) => [key, reorder(item)]),
    )
  }
  const last = call.fluent?.length === 1 ? call.fluent[0] : undefined
  if (last)
    return { ...call, fluent: undefined, args: { ...call.args, select: { [last.relation]: last.args } } }
  if (/^find(Unique|First)$/.test(call.operation) && random.chance(0.4)) {
    return { ...call, operation: `${call.operation}OrThrow` }
  }
  return { ...call, args: reorder(call.args) as Args }
}
