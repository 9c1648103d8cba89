import type { FieldConfig, ModelConfig, RelationConfig } from '../../../src/analysis/schema/config.ts'
import type { Random } from '../random.ts'
import type { Driver, Runtime } from '../rig.ts'
import type { Args, TenantId } from '../steps.ts'

/** A stored row, as literals, with its many-to-many links. Values that a replay would not repeat are left out. */
export type Row = Args

/** A model cut down to what one episode plays with, so that reads and writes often meet. */
export interface Model extends ModelConfig {
  readonly active: readonly FieldConfig[]
  /** Fields that a create must give. */
  readonly required: readonly FieldConfig[]
}

/** What the generated config does not say. */
export interface Catalog {
  readonly provider: string
  readonly runtime: Runtime
  readonly driver: Driver
  /** For a model with a trigger that the cache is not told of, what that trigger writes. */
  readonly undeclaredEffects: Readonly<Record<string, readonly string[]>>
  readonly models: readonly ModelConfig[]
  enumValues(model: string, field: string): readonly string[]
  column(model: string, field: string): string
}

export interface World {
  readonly random: Random
  readonly catalog: Catalog
  /** Parents come before the children that need them. */
  readonly models: readonly Model[]
  readonly rows: ReadonlyMap<string, readonly Row[]>
  /** Rows that the write being made will add. */
  readonly planned: Map<string, Row[]>
  /** How often a create leaves an id to its default. */
  readonly defaultIdShare: number
  /** The edge values that each field takes in this episode, once drawn. */
  readonly edges?: Map<FieldConfig, readonly unknown[]>
  /** The models of the reads that will follow the write. */
  readonly watchedModels?: readonly string[]
  /** Calls must act alike on two databases whose timestamps and random ids differ. */
  readonly repeatable?: boolean
  /** Calls start from this tenant's rows and the shared ones. */
  readonly tenant?: TenantId
  /** They also never stray from there. */
  readonly keepsRule?: boolean
}

export const modelOf = (world: World, name: string): Model =>
  world.models.find((model) => model.name === name) as Model

export const fieldOf = (model: ModelConfig, name: string): FieldConfig =>
  model.fields.find((field) => field.name === name) as FieldConfig

export const oppositeOf = (world: World, relation: RelationConfig): RelationConfig =>
  modelOf(world, relation.model).relations.find(({ name }) => name === relation.opposite) as RelationConfig

export const rowsOf = (world: World, model: ModelConfig): readonly Row[] => world.rows.get(model.name) ?? []

export const isKeyPart = (model: ModelConfig, field: FieldConfig): boolean =>
  model.keys.some((key) => key.fields.includes(field.name))

export const foreignKeyOver = (model: ModelConfig, field: FieldConfig): RelationConfig | undefined =>
  model.relations.find((relation) => relation.foreignKey?.fields.includes(field.name))

export const isNumeric = (field: FieldConfig): boolean =>
  !field.list && ['Int', 'BigInt', 'Float', 'Decimal'].includes(field.type)

export const isSortable = (field: FieldConfig): boolean =>
  !field.list && field.type !== 'Json' && field.nativeType?.[0] !== 'Xml'

export const same = (left: unknown, right: unknown): boolean => JSON.stringify(left) === JSON.stringify(right)

export function relatedRows(world: World, row: Row | undefined, relation: RelationConfig): readonly Row[] {
  if (!row) return []
  if (relation.joinTable) return (row[relation.name] as Row[] | undefined) ?? []
  const own = relation.foreignKey
  const { fields = [], references = [] } = own ?? oppositeOf(world, relation).foreignKey ?? {}
  const [here, there] = own ? [fields, references] : [references, fields]
  return rowsOf(world, modelOf(world, relation.model)).filter((other) =>
    here.every((name, index) => row[name] != null && same(row[name], other[there[index] as string])),
  )
}

/** Picks the `forced`, one of `first` and a few related models, with their tenant and the parents they cannot exist without. */
export function focusOn(
  random: Random,
  all: readonly ModelConfig[],
  size: number,
  first = all,
  forced: readonly string[] = [],
): Model[] {
  const chosen: ModelConfig[] = []
  const visited = new Set<string>()
  const add = (name: string) => {
    const model = all.find((candidate) => candidate.name === name)
    if (!model || visited.has(name)) return
    visited.add(name)
    for (const { foreignKey, optional, model: parent } of model.relations)
      if (foreignKey && (!optional || foreignKey.fields.includes(model.tenantField ?? ''))) add(parent)
    chosen.push(model)
  }
  const tables = first.filter((model) => !model.view)
  for (const name of forced) add(name)
  add(random.pick(tables).name)
  for (let tries = 0; chosen.length < size && tries < 50; tries++) {
    const neighbours = chosen.flatMap((model) => model.relations.map((relation) => relation.model))
    const unrelated = all.filter((model) => model.relations.length === 0).map((model) => model.name)
    const outside = neighbours.filter((name) => !visited.has(name))
    add(random.pick(outside.length > 0 ? outside : unrelated))
  }

  return chosen.map((model) => {
    const relations = model.relations.filter((relation) => visited.has(relation.model))
    const links = model.fields.filter((field) => foreignKeyOver({ ...model, relations }, field))
    const own = model.fields.filter((field) => !foreignKeyOver(model, field))
    const keys = own.filter((field) => isKeyPart(model, field) || field.name === model.tenantField)
    const others = own.filter((field) => !keys.includes(field))
    const dates = random.some(
      others.filter(({ type }) => type === 'DateTime'),
      0,
      1,
    )
    return {
      ...model,
      relations,
      active: [...new Set([...keys, ...links, ...dates, ...random.some(others, 3, 4)])],
      required: own.filter((field) => !(field.optional || field.hasDefault || field.updatedAt || field.list)),
    }
  })
}

/** The relation through which a model with no tenant field belongs to a tenant. */
export const ownerRelation = (world: World, model: Model): RelationConfig | undefined =>
  model.relations.find(
    ({ foreignKey, optional, model: parent }) =>
      foreignKey && !optional && parent !== model.name && !modelOf(world, parent).shared,
  )

/** The filter that keeps a call to the world's tenant, where one is needed. */
export function tenantFilter(world: World, model: Model): Args | undefined {
  if (world.tenant === undefined || model.shared) return undefined
  if (model.tenantField) return { [model.tenantField]: world.tenant }
  const owner = ownerRelation(world, model)
  const inherited = owner && tenantFilter(world, modelOf(world, owner.model))
  return inherited && { [owner.name]: inherited }
}

/** Whether following the relation reaches the rows of every tenant, in a world that keeps to one. */
export const leavesTenant = (world: World, model: Model, relation: RelationConfig): boolean =>
  Boolean(world.keepsRule && model.shared) && !modelOf(world, relation.model).shared

/** A model to write to: half of the time one that is being read. */
export function someTable({ random, models, watchedModels = [] }: World): Model {
  const tables = models.filter((model) => !model.view)
  const watched = random.chance(0.5) && random.pick(watchedModels)
  return tables.find(({ name }) => name === watched) ?? random.pick(tables)
}
