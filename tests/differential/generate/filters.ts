import type { FieldConfig, RelationConfig } from '../../../src/analysis/schema/config.ts'
import { literal } from '../literals.ts'
import type { Args } from '../steps.ts'
import { domain, isUnrepeatable, respell, someValue } from './values.ts'
import {
  fieldOf,
  foreignKeyOver,
  isSortable,
  leavesTenant,
  type Model,
  modelOf,
  type Row,
  rowsOf,
  tenantFilter,
  type World,
} from './world.ts'

const RANGES = ['lt', 'lte', 'gt', 'gte']

function listCondition(world: World, model: Model, field: FieldConfig): unknown {
  const { random } = world
  const value = () => someValue(world, model, field)
  return random.choose<unknown>([
    [2, () => ({ has: value() })],
    [3, () => ({ [random.pick(['equals', 'hasSome', 'hasEvery'])]: random.times(0, 2, value) })],
    [1, () => ({ isEmpty: random.chance(0.5) })],
  ])
}

function jsonCondition(world: World, model: Model, field: FieldConfig): unknown {
  const { random } = world
  const operator = random.pick(['equals', 'equals', 'not'])
  return random.choose<unknown>([
    [2, () => ({ [operator]: someValue(world, model, field) })],
    [2, () => ({ [operator]: literal('Prisma', random.pick(['DbNull', 'JsonNull', 'AnyNull'])) })],
    [1, () => ({ path: world.catalog.provider === 'postgresql' ? ['a'] : '$.a', equals: random.int(1, 2) })],
  ])
}

function condition(world: World, model: Model, field: FieldConfig): unknown {
  if (field.list) return listCondition(world, model, field)
  if (field.type === 'Json') return jsonCondition(world, model, field)
  const { random } = world
  const value = () => someValue(world, model, field)
  const isVague = (other: FieldConfig) => world.repeatable && isUnrepeatable(world, model, other)
  const ranged = !['Boolean', 'Enum', 'Bytes'].includes(field.type) && !isVague(field)
  const textual = ranged && field.type === 'String' && field.nativeType?.[0] !== 'Uuid'
  const peers = model.active.filter(
    (other) =>
      other !== field &&
      other.type === field.type &&
      other.nativeType?.[0] === field.nativeType?.[0] &&
      isSortable(other) &&
      !isVague(other),
  )
  const reference = () => literal('field', `${model.name}.${random.pick(peers).name}`)
  const membership = () => ({ [random.pick(['in', 'in', 'notIn'])]: random.times(0, 3, value) })
  const textMatch = () => ({ [random.pick(['contains', 'startsWith', 'endsWith'])]: value() })
  const anyCase = () => ({
    ...random.pick([{ equals: value() }, membership(), textMatch()]),
    mode: 'insensitive',
  })
  return random.choose<unknown>([
    [10, value],
    [2, () => ({ equals: value() })],
    [field.optional ? 3 : 0, () => random.pick([null, { equals: null }, { not: null }])],
    [field.type === 'Boolean' ? 0 : 4, membership],
    [2, () => ({ not: random.chance(0.7) ? value() : { equals: value() } })],
    [ranged ? 4 : 0, () => Object.fromEntries(random.some(RANGES, 1, 2).map((name) => [name, value()]))],
    [textual ? 2 : 0, textMatch],
    [textual && world.catalog.provider === 'postgresql' ? 3 : 0, anyCase],
    [ranged && peers.length > 0 ? 2 : 0, () => ({ [random.pick(['equals', ...RANGES])]: reference() })],
    [0.5, () => random.pick([literal('undefined'), { equals: literal('undefined') }])],
  ])
}

function relationCondition(world: World, model: Model, relation: RelationConfig, depth: number): unknown {
  const { random } = world
  const target = modelOf(world, relation.model)
  const inner = () => (random.chance(0.15) ? {} : filter(world, target, depth - 1))
  if (leavesTenant(world, model, relation)) {
    return { [random.pick(['some', 'none'])]: confine(world, target, inner()) }
  }
  if (relation.list) return { [random.pick(['some', 'some', 'every', 'none'])]: inner() }
  return random.choose<unknown>([
    [3, inner],
    [3, () => ({ [random.pick(['is', 'isNot'])]: inner() })],
    [relation.optional ? 2 : 0, () => random.pick([null, { is: null }, { isNot: null }])],
  ])
}

/** As apps filter on the time: one bound or a window, and perhaps no date at all. */
export function dateFilter(world: World, model: Model, field: FieldConfig): Args {
  const { random } = world
  const operators = random.chance(0.8) ? [random.pick(RANGES)] : ['gte', 'lt']
  const range = {
    [field.name]: Object.fromEntries(operators.map((name) => [name, someValue(world, model, field)])),
  }
  return field.optional && random.chance(0.3) ? { OR: [{ [field.name]: null }, range] } : range
}

/** As apps filter through relations: a path of up to three, and a value that a row at its end has. */
function pathFilter(world: World, model: Model, hops: number): Args {
  const { random } = world
  const relation = random.pick(model.relations.filter((each) => !leavesTenant(world, model, each)))
  if (!relation || hops === 0) {
    const field = random.pick(model.active.filter(isSortable))
    return { [field.name]: someValue(world, model, field) }
  }
  const inner = pathFilter(world, modelOf(world, relation.model), hops - 1)
  return { [relation.name]: relation.list ? { some: inner } : inner }
}

/** A `where`. With `relations` off it suits a nested `updateMany` or `deleteMany`. */
export function filter(world: World, model: Model, depth = 2, relations = true): Args {
  const { random } = world
  const inner = () => filter(world, model, depth - 1, relations)
  const on = (field: FieldConfig): Args => ({ [field.name]: condition(world, model, field) })
  const through = (relation: RelationConfig): Args => ({
    [relation.name]: relationCondition(world, model, relation, depth),
  })
  const links = model.active.filter((field) => foreignKeyOver(model, field))
  const dates = model.active.filter(({ type, list }) => type === 'DateTime' && !list && !world.repeatable)
  const operands = (operator: string) =>
    operator !== 'OR' && random.chance(0.4) ? inner() : random.times(0, 3, inner)
  const term = () =>
    random.choose<Args>([
      [9, () => on(random.pick(model.active))],
      [links.length > 0 ? 4 : 0, () => on(random.pick(links))],
      [
        relations && depth > 0 && model.relations.length > 0 ? 5 : 0,
        () => through(random.pick(model.relations)),
      ],
      [dates.length > 0 ? 5 : 0, () => dateFilter(world, model, random.pick(dates))],
      [
        relations && depth > 0 && !world.repeatable ? 5 : 0,
        () => pathFilter(world, model, random.pick([1, 1, 2, 3])),
      ],
      ...['AND', 'OR', 'NOT'].map(
        (operator) => [depth > 0 ? 1.2 : 0, () => ({ [operator]: operands(operator) })] as const,
      ),
    ])
  return { ...term(), ...(random.chance(0.25) && term()) }
}

/** Other ways to name the tenant, some of which only seem to keep to its rows. */
function respelledTenantFilter(world: World, model: Model, own: Args): Args {
  const { random, tenant } = world
  const anyone = { ...world, tenant: undefined }
  const field = model.tenantField === undefined ? undefined : fieldOf(model, model.tenantField)
  const on = (condition: unknown) => ({ [field?.name as string]: condition })
  const other = () => random.pick(domain(anyone, model, field as FieldConfig))
  const link = field && foreignKeyOver(model, field)
  const parentFilter = link && tenantFilter(world, modelOf(world, link.model))
  const hasCase = field?.type === 'String' && !field.nativeType && world.catalog.provider === 'postgresql'
  return random.choose<Args>([
    [2, () => ({ OR: [own, filter(anyone, model, 0)] })],
    [1, () => ({ OR: [own] })],
    [1, () => ({ NOT: random.pick([own, { NOT: own }]) })],
    [field ? 2 : 0, () => on(random.pick([{ equals: tenant }, { in: [tenant] }]))],
    [field ? 2 : 0, () => on({ in: [tenant, other()] })],
    [field ? 1 : 0, () => on(respell(world, field as FieldConfig, tenant))],
    [field ? 0.5 : 0, () => on(random.pick([{ not: tenant }, { gte: tenant }, literal('undefined')]))],
    [field?.optional ? 2 : 0, () => ({ OR: [own, on(null)] })],
    [hasCase ? 1 : 0, () => on({ equals: tenant, mode: 'insensitive' })],
    [
      parentFilter ? 2 : 0,
      () => ({ [link?.name as string]: random.pick([parentFilter, { is: parentFilter }]) }),
    ],
  ])
}

/** Adds the tenant's filter, as an app that has tenants does. */
export function confine(world: World, model: Model, where: Args): Args {
  const own = tenantFilter(world, model)
  if (!own) return where
  if (!world.keepsRule && world.random.chance(0.25)) {
    return { ...where, AND: [respelledTenantFilter(world, model, own), ...[where.AND ?? []].flat()] }
  }
  const clashes = Object.keys(own).some((name) => name in where)
  if (!clashes && world.random.chance(0.8)) return { ...where, ...own }
  return { ...where, AND: [own, ...[where.AND ?? []].flat()] }
}

/** Names one row by a key: `row` if it can, or else one that may not exist. */
export function keyOf(world: World, model: Model, row: Row | undefined): { where: Args; exists: boolean } {
  const { random } = world
  const usable = model.keys.filter((key) => key.fields.every((name) => row?.[name] != null))
  const exists = usable.length > 0
  const key = random.pick(exists ? usable : model.keys)
  const parts = key.fields.map((name) => {
    const field = fieldOf(model, name)
    return [
      name,
      respell(world, field, exists ? row?.[name] : random.pick(domain(world, model, field))),
    ] as const
  })
  return { where: { [key.name]: parts.length === 1 ? parts[0]?.[1] : Object.fromEntries(parts) }, exists }
}

/** A unique `where`, sometimes with a further filter. */
export function uniqueFilter(world: World, model: Model, row: Row | undefined, filteredShare = 0.08): Args {
  const { where, exists } = keyOf(world, model, row)
  const further = world.random.chance(filteredShare) ? filter(world, model, 1) : {}
  // Beside a key, another key takes only a plain value.
  const namesKey = model.keys.some(({ name }) => name in further)
  const filtered = { ...(namesKey ? { AND: further } : further), ...where }
  // A write may name its tenant's own row by id alone. A read is repeated later, when the id may be another's.
  return exists && world.repeatable && world.random.chance(0.4) ? filtered : confine(world, model, filtered)
}

/** Usually one of the stored rows, and often the first, so that reads and writes meet there. */
export function someRow(world: World, model: Model, among = rowsOf(world, model)): Row | undefined {
  if (world.random.chance(0.04)) return undefined
  return world.random.chance(0.35) ? among[0] : world.random.pick(among)
}
