import type { FieldConfig, RelationConfig } from '../../../src/analysis/schema/config.ts'
import { literal } from '../literals.ts'
import type { Args } from '../steps.ts'
import { filter, someRow, uniqueFilter } from './filters.ts'
import { domain, respell, writtenValue } from './values.ts'
import {
  fieldOf,
  foreignKeyOver,
  isKeyPart,
  isNumeric,
  leavesTenant,
  type Model,
  modelOf,
  oppositeOf,
  type Row,
  relatedRows,
  rowsOf,
  same,
  type World,
} from './world.ts'

export interface Nesting {
  /** How many more levels of relations may follow. */
  readonly depth: number
  /** The relation back to the parent, which Prisma sets itself. */
  readonly parent?: RelationConfig
  /** Scalars only, as in `createMany` and `updateMany`. */
  readonly flat?: boolean
}

/** Prisma takes these only beside foreign keys given as scalars, never beside `connect`. */
const isSerial = (model: Model, field: FieldConfig) =>
  isNumeric(field) && field.hasDefault && model.keys[0]?.name === field.name

const ownFields = (model: Model) =>
  model.active.filter(
    (field) => !foreignKeyOver(model, field) && !(field.generated && !isKeyPart(model, field)),
  )

const writableRelations = (world: World, model: Model, { parent }: Nesting) =>
  model.relations.filter((relation) => relation !== parent && !leavesTenant(world, model, relation))

function collides(world: World, model: Model, data: Args): boolean {
  return [...rowsOf(world, model), ...(world.planned.get(model.name) ?? [])].some((row) =>
    model.keys.some((key) => key.fields.every((name) => data[name] != null && same(data[name], row[name]))),
  )
}

/** Most writes should succeed: the ones that fail evict widely, which tests little. */
function avoidingCollisions(world: World, model: Model, make: () => Args): Args {
  let data = make()
  for (let tries = world.random.chance(0.97) ? 20 : 0; tries > 0 && collides(world, model, data); tries--)
    data = make()
  world.planned.set(model.name, [...(world.planned.get(model.name) ?? []), data])
  return data
}

function foreignKeyValues(world: World, model: Model, relation: RelationConfig): Args {
  const { fields = [], references = [] } = relation.foreignKey ?? {}
  const target = modelOf(world, relation.model)
  const parent = someRow(world, target)
  const unlinked = relation.optional && (!parent || world.random.chance(0.2))
  return Object.fromEntries(
    fields.map((name, index) => {
      const field = fieldOf(model, name)
      if (unlinked && field.optional) return [name, null]
      // A guess could be another tenant's row.
      const guess = world.keepsRule && isNumeric(field) ? 0 : world.random.pick(domain(world, model, field))
      return [name, respell(world, field, parent?.[references[index] as string] ?? guess)]
    }),
  )
}

export function createData(world: World, model: Model, nesting: Nesting): Args {
  const { random } = world
  const relations = writableRelations(world, model, nesting)
  const parents = relations.filter(
    ({ foreignKey, optional }) => foreignKey && (!optional || random.chance(0.75)),
  )
  const asScalars = nesting.flat || random.chance(0.55)
  const given = ownFields(model).filter((field) => {
    if (field.hasDefault && isKeyPart(model, field)) {
      return (asScalars || !isSerial(model, field)) && !random.chance(world.defaultIdShare)
    }
    return random.chance(field.updatedAt ? 0.3 : 0.7)
  })
  const data = avoidingCollisions(world, model, () =>
    Object.assign(
      Object.fromEntries(
        [...model.required, ...given].map((field) => [field.name, writtenValue(world, model, field)]),
      ),
      ...(asScalars ? parents.map((relation) => foreignKeyValues(world, model, relation)) : []),
    ),
  )
  const children = relations.filter(({ foreignKey }) => !foreignKey && nesting.depth > 0 && !nesting.flat)
  for (const relation of [...(asScalars ? [] : parents), ...random.some(children, 0, 1)]) {
    data[relation.name] = nestedWrite(world, relation, undefined, nesting.depth, true)
  }
  return data
}

/**
 * Rows to create in one go. On SQLite, Prisma inserts rows that leave different fields to their defaults in
 * no fixed order, so there all rows leave the same ones.
 */
export function createList(world: World, model: Model, nesting: Nesting): Args[] {
  const rows = world.random.times(1, nesting.flat ? 3 : 2, () => createData(world, model, nesting))
  if (world.catalog.provider !== 'sqlite') return rows
  const uneven = model.fields
    .filter(({ name, hasDefault }) => hasDefault && rows.some((row) => !(name in row)))
    .map(({ name }) => name)
  return rows.map((row) => Object.fromEntries(Object.entries(row).filter(([name]) => !uneven.includes(name))))
}

function newValue(world: World, model: Model, field: FieldConfig): unknown {
  const { random } = world
  const value = () => writtenValue(world, model, field)
  const operator = random.pick(['increment', 'increment', 'decrement', 'multiply', 'divide'])
  return random.choose<unknown>([
    [6, value],
    [field.type === 'Json' ? 0 : 2, () => ({ set: value() })],
    [isNumeric(field) ? 4 : 0, () => ({ [operator]: /crement/.test(operator) ? 1 : 2 })],
    [field.list ? 4 : 0, () => ({ push: value() })],
    [0.2, () => literal('undefined')],
  ])
}

export function updateData(world: World, model: Model, row: Row | undefined, nesting: Nesting): Args {
  const { random } = world
  const asScalars = nesting.flat || random.chance(0.45)
  const relations = writableRelations(world, model, nesting)
  const fields = ownFields(model).filter((field) => asScalars || !isSerial(model, field))
  const keys = fields.filter((field) => isKeyPart(model, field))
  const plain = fields.filter((field) => !keys.includes(field))
  const parents = relations.filter(({ foreignKey }) => foreignKey && asScalars)
  const nested = relations.filter(
    (relation) => !parents.includes(relation) && !nesting.flat && nesting.depth > 0,
  )
  const counters = parents
    .flatMap(({ foreignKey }) => foreignKey?.fields ?? [])
    .filter((name) => isNumeric(fieldOf(model, name)) && !world.keepsRule)
  const set = (field: FieldConfig) => ({ [field.name]: newValue(world, model, field) })
  const follow = (relation: RelationConfig) => ({
    [relation.name]: nestedWrite(world, relation, row, nesting.depth),
  })
  const change = () =>
    random.choose<Args>([
      [plain.length && 6, () => set(random.pick(plain))],
      [
        keys.length && (nesting.flat ? 0.5 : 2),
        () => avoidingCollisions(world, model, () => set(random.pick(keys))),
      ],
      [parents.length && 5, () => foreignKeyValues(world, model, random.pick(parents))],
      [counters.length && 0.5, () => set(fieldOf(model, random.pick(counters)))],
      [nested.length && 9, () => follow(random.pick(nested))],
      [0.1, () => ({})],
    ])
  return { ...change(), ...(random.chance(0.3) && change()) }
}

/** What a create or an update may say about one relation. */
function nestedWrite(
  world: World,
  relation: RelationConfig,
  row: Row | undefined,
  depth: number,
  creating = false,
): Args {
  const { random } = world
  const target = modelOf(world, relation.model)
  const parent = oppositeOf(world, relation)
  const nesting = { depth: depth - 1, parent }
  const flat = { ...nesting, flat: true }
  const related = relatedRows(world, row, relation)
  const child = someRow(world, target, related)
  const named = (candidate = someRow(world, target)) => uniqueFilter(world, target, candidate)
  const maybeNamed = () =>
    uniqueFilter(world, target, random.chance(0.5) ? someRow(world, target) : undefined)
  const create = () => createData(world, target, nesting)
  const update = () => updateData(world, target, child, nesting)
  const several = (make: () => Args) =>
    relation.list && random.chance(0.5) ? random.times(1, 2, make) : make()

  const creates = Number(depth > 0)
  const updates = Number(!creating)
  const onChild = updates * (related.length > 0 ? 1 : 0.1)
  const shared = [
    [
      3 * creates,
      () => ({ create: relation.list && random.chance(0.5) ? createList(world, target, nesting) : create() }),
    ],
    [4, () => ({ connect: several(named) })],
    [2 * creates, () => ({ connectOrCreate: several(() => ({ where: maybeNamed(), create: create() })) })],
  ] as const

  if (!relation.list) {
    const removable = relation.optional ? onChild : 0
    const condition = () => (random.chance(0.75) ? true : filter(world, target, 1))
    return random.choose<Args>([
      ...shared,
      [
        3 * onChild,
        () => ({
          update: random.chance(0.8) ? update() : { where: filter(world, target, 0), data: update() },
        }),
      ],
      [2 * updates, () => ({ upsert: { create: create(), update: update() } })],
      [relation.foreignKey || parent.optional ? 3 * removable : 0, () => ({ disconnect: condition() })],
      [2 * removable, () => ({ delete: condition() })],
    ])
  }
  const detachable = relation.joinTable || parent.optional ? updates : 0.05 * updates
  const scalarFilter = () => (random.chance(0.4) ? {} : filter(world, target, 1, false))

  const operation = () =>
    random.choose<Args>([
      ...shared,
      [
        relation.joinTable ? 0 : 1.5 * creates,
        () => ({ createMany: { data: createList(world, target, flat) } }),
      ],
      [3 * detachable, () => ({ set: random.times(0, 2, named) })],
      [3 * detachable, () => ({ disconnect: several(() => named(child)) })],
      [3 * onChild, () => ({ update: several(() => ({ where: named(child), data: update() })) })],
      [
        2 * updates,
        () => ({ updateMany: { where: scalarFilter(), data: updateData(world, target, undefined, flat) } }),
      ],
      [
        2 * updates,
        () => ({ upsert: { where: uniqueFilter(world, target, child), create: create(), update: update() } }),
      ],
      [2 * onChild, () => ({ delete: named(child) })],
      [1.5 * updates, () => ({ deleteMany: scalarFilter() })],
    ])
  return { ...operation(), ...(random.chance(0.2) && operation()) }
}
