/**
 * The steps of an app with tenants: any call under any context. Most calls are aimed at one tenant's rows, since
 * those are the ones that the cache can keep in that tenant's objects. With `keepsRule`, a call made under a tenant
 * touches only that tenant's rows, shared rows, and the rows of tenants that it names.
 */
import { DEFAULT_SPACE, PUBLIC_SPACE } from '../../../shards/protocol/address.ts'
import type { RelationConfig } from '../../../src/analysis/schema/config.ts'
import type { Actor, Args, Call, Reshard, TenantId, Write } from '../steps.ts'
import { confine, keyOf, someRow, uniqueFilter } from './filters.ts'
import { someRead } from './reads.ts'
import { tenantIds } from './values.ts'
import {
  type Catalog,
  fieldOf,
  type Model,
  modelOf,
  ownerRelation,
  type Row,
  relatedRows,
  rowsOf,
  type World,
} from './world.ts'
import { modelWrite, someWrite } from './writes.ts'

export type Context = Omit<Actor, 'isolate'>

const USERS = ['ann', 'Ann', undefined]

/** The tenants that are given rows. One more id is in use, and starts with none. */
export function activeTenants({ models }: Catalog): readonly TenantId[] {
  const model = models.find(({ tenantField }) => tenantField)
  if (!model?.tenantField) throw new Error('The tenant mode needs a schema with a tenant field.')
  return tenantIds(fieldOf(model, model.tenantField)).slice(0, 3)
}

const under = ({ random }: World, tenantId: TenantId | undefined): Context => ({
  tenantId,
  userId: random.pick(USERS),
})
const someTenant = ({ random, catalog }: World) =>
  random.pick(activeTenants(catalog).slice(0, random.int(1, 3)))
const otherThan = ({ random, catalog }: World, tenant: TenantId) =>
  random.pick(activeTenants(catalog).filter((id) => id !== tenant))

/** Mostly the tenant that a call is aimed at. Else another, none, or an id that no row has, spelled much like it. */
function anyContext(world: World, tenant: TenantId): Context {
  return world.random.choose<Context>([
    [6, () => under(world, tenant)],
    [2.5, () => under(world, otherThan(world, tenant))],
    [1.5, () => under(world, undefined)],
    [0.5, () => under(world, typeof tenant === 'string' ? tenant.toUpperCase() : `0${tenant}`)],
  ])
}

function tenantOf(world: World, model: Model, row: Row): unknown {
  if (model.tenantField) return row[model.tenantField]
  const owner = ownerRelation(world, model)
  const [parent] = owner ? relatedRows(world, row, owner) : []
  return owner && parent && tenantOf(world, modelOf(world, owner.model), parent)
}

/** The world as one tenant sees it. Other tenants' rows remain only as keys that are taken. */
export function within(world: World, tenant: TenantId, keepsRule = true): World {
  const rowsWhere = (own: boolean) =>
    new Map(
      world.models.map((model) => [
        model.name,
        rowsOf(world, model).filter(
          (row) => own === (model.shared || tenantOf(world, model, row) === tenant),
        ),
      ]),
    )
  return { ...world, tenant, keepsRule, rows: rowsWhere(true), planned: rowsWhere(false) }
}

/** Drops the optional links between owned models, so that no move can leave one across two tenants. */
export function asTree(models: readonly Model[]): Model[] {
  const isOwned = (name: string) => !models.find((model) => model.name === name)?.shared
  const cut = models.flatMap((model) =>
    model.relations.filter(
      ({ foreignKey, optional, model: parent }) => foreignKey && optional && isOwned(parent),
    ),
  )
  return models.map((model) => {
    const gone = model.relations.filter(
      (relation) =>
        cut.includes(relation) ||
        cut.some((link) => link.model === model.name && link.opposite === relation.name),
    )
    return {
      ...model,
      relations: model.relations.filter((relation) => !gone.includes(relation)),
      active: model.active.filter(
        ({ name }) => !gone.some(({ foreignKey }) => foreignKey?.fields.includes(name)),
      ),
    }
  })
}

const SCOPES = [undefined, undefined, 'user', 'tenant', 'public'] as const

/** One read, for several readers who must not share its entry unless its scope says so. */
export function tenantReads(world: World): { read: Call; context: Context }[] {
  const { random } = world
  const tenant = someTenant(world)
  const call = random.choose([
    // The first kind follows no relation out of the tenant, so it is the likeliest to be kept there.
    [3, () => someRead(within(world, tenant))],
    [3, () => someRead(within(world, tenant, false))],
    [2, () => someRead({ ...within(world, tenant, false), tenant: undefined })],
    [2, () => someRead(world)],
  ])
  const scope = random.pick([undefined, undefined, ...SCOPES])
  const read = { ...call, ...(scope && { cache: { scope } }) }
  const contexts = [under(world, tenant), ...random.times(0, 1, () => anyContext(world, tenant))]
  return contexts.map((context) => ({ read, context }))
}

export function trustedReads(world: World): { read: Call; context: Context }[] {
  const { random } = world
  if (random.chance(0.2)) return [{ read: someRead(world), context: under(world, undefined) }]
  const tenant = someTenant(world)
  const scope = random.pick(SCOPES)
  const read = { ...someRead(within(world, tenant)), ...(scope && { cache: { scope } }) }
  const others = random.some([tenant, tenant, otherThan(world, tenant), undefined], 0, 2)
  return [tenant, ...others].map((tenantId) => ({ read, context: under(world, tenantId) }))
}

function move(world: World, from: TenantId, to: TenantId, keepsRule: boolean): Call {
  const { random } = world
  const source = within(world, from, keepsRule)
  const destination = within(world, to)
  const model = random.pick(
    world.models.filter(
      (candidate) =>
        !candidate.shared && !candidate.view && (candidate.tenantField || ownerRelation(world, candidate)),
    ),
  )
  if (!model) return modelWrite(source)
  const owner = ownerRelation(world, model)
  const call = (operation: string, where: Args, data: Args) => ({
    model: model.name,
    operation,
    args: { where, data },
  })
  const where = uniqueFilter(source, model, someRow(source, model))
  const reconnect = ({ name, model: target }: RelationConfig) => {
    const parent = modelOf(world, target)
    const key = keyOf(destination, parent, someRow(destination, parent)).where
    return { [name]: { connect: keepsRule ? confine(destination, parent, key) : key } }
  }
  const field = model.tenantField ?? ''
  return random.choose<Call>([
    [owner ? 1 : 0, () => call('update', where, reconnect(owner as RelationConfig))],
    [field ? 2 : 0, () => call('update', where, { [field]: random.chance(0.7) ? to : { set: to } })],
    [field ? 0.5 : 0, () => call('updateMany', confine(source, model, {}), { [field]: to })],
  ])
}

/** A write whose `where` or `data` spells out its tenant, so that it may run under another. */
function namingWrite(world: World): Call {
  const model = world.random.pick(
    world.models.filter(({ tenantField, shared, view }) => tenantField && !shared && !view),
  )
  const write = modelWrite(world, model)
  const { where } = write.args
  return where ? { ...write, args: { ...write.args, where: confine(world, model, where as Args) } } : write
}

/** `watched` are reads to make while a transaction is open. */
export function tenantWrite(world: World, watched: readonly Call[]): { write: Write; context: Context } {
  const tenant = someTenant(world)
  const write = world.random.choose<Write>([
    [3, () => someWrite(within(world, tenant), watched)],
    [3, () => someWrite(within(world, tenant, false), watched)],
    [6, () => someWrite(world, watched)],
    [1.5, () => move(world, tenant, otherThan(world, tenant), false)],
  ])
  return { write, context: anyContext(world, tenant) }
}

/** Rows may change tenants only in a world that went through `asTree`. */
export function trustedWrite(world: World, isTree: boolean): { write: Write; context: Context } {
  const tenant = someTenant(world)
  const other = otherThan(world, tenant)
  const by = (tenantId: TenantId | undefined, write: Write) => ({ write, context: under(world, tenantId) })
  return world.random.choose([
    [10, () => by(tenant, someWrite(within(world, tenant), []))],
    [3, () => by(undefined, someWrite(within(world, tenant), []))],
    [2, () => by(other, namingWrite(within(world, tenant)))],
    [isTree ? 4 : 0, () => by(undefined, someWrite(world, []))],
    [
      isTree ? 3 : 0,
      () => by(world.random.pick([tenant, tenant, undefined]), move(world, tenant, other, true)),
    ],
  ])
}

/** A new shard count for one space, with affinity overrides and spread models drawn at random. */
export function someReshard(world: World, tenants: readonly TenantId[]): Reshard {
  const { random } = world
  const shards = random.int(1, 4)
  const names = world.models.flatMap((model) => [
    model.name,
    ...model.relations.flatMap((link) => link.joinTable ?? []),
  ])
  const topics = shards > 1 ? random.shuffle([...new Set(names)]) : []
  return {
    space: random.pick(
      tenants.length > 0 ? [DEFAULT_SPACE, PUBLIC_SPACE, ...tenants.map(String)] : [DEFAULT_SPACE],
    ),
    shards,
    spread: topics.splice(0, random.int(0, 2)),
    overrides: topics.slice(0, random.int(0, 3)).map((topic) => [topic, random.int(0, shards - 1)] as const),
  }
}
