import type { Model, Relation } from '../schema/schema.ts'
import { linkFields } from './rows.ts'
import { type Args, asArgs, asList, givenEntries, isGiven, isOn, isPlain } from './values.ts'

/** What a client adds to a query's selection without its arguments showing it. */
export interface ClientShape {
  /** Differs between any two clients whose shapes do. */
  readonly signature: string
  /** With `strictUndefinedChecks`, `undefined` is an error and not an absent argument. */
  readonly refusesUndefined: boolean
  /** The client's global `omit` for a model. */
  omitted(model: string): Args
  /** A model's computed fields, with the real fields that each needs. */
  computed(model: string): readonly { readonly name: string; readonly needs: readonly string[] }[]
}

/** In `select` and `include`, Prisma takes even `0` and `''` for on. In `omit` it tests for truth. */
const isPicked = (flag: unknown): boolean => isGiven(flag) && flag !== false && flag !== null

/** The scalar fields that the database returns for these arguments. */
export function returnedFields(model: Model, args: Args, shape: ClientShape): string[] {
  const isSelected = isPlain(args.select)
  // With no prototype, so that a field may be called `constructor`.
  const flags: Args = isSelected
    ? { __proto__: null, ...asArgs(args.select) }
    : { __proto__: null, ...shape.omitted(model.name), ...asArgs(args.omit) }
  const isWanted = (name: string): boolean => (isSelected ? isPicked(flags[name]) : !isOn(flags[name]))
  // Prisma tests computed fields for truth, so `Prisma.skip` counts as true here.
  const needed = shape
    .computed(model.name)
    .filter(({ name }) => Boolean(flags[name]) === isSelected)
    .flatMap(({ needs }) => needs)
  return [...model.fields.keys()].filter((name) => isWanted(name) || needed.includes(name))
}

const selectionOf = (args: Args): Args => asArgs(isPlain(args.select) ? args.select : args.include)

/** The relations in `select` or `include`, each with its own arguments. */
export function selectedRelations(model: Model, args: Args): [Relation, Args][] {
  return pickRelations(model, selectionOf(args))
}

/** The relations under `_count`, each with its own arguments. */
export function countedRelations(model: Model, args: Args): [Relation, Args][] {
  const count = selectionOf(args)._count
  if (!isPicked(count)) return []
  const { select } = asArgs(count)
  if (isPlain(select)) return pickRelations(model, select)
  return [...model.relations.values()].filter((relation) => relation.list).map((relation) => [relation, {}])
}

function pickRelations(model: Model, selection: Args): [Relation, Args][] {
  const picked: [Relation, Args][] = []
  for (const [name, value] of Object.entries(selection)) {
    const relation = model.relations.get(name)
    if (relation && isPicked(value)) picked.push([relation, asArgs(value)])
  }
  return picked
}

/** The first `orderBy` entry, if it is one of the model's own fields. */
export function leadingSort(model: Model, args: Args): { name: string; direction: unknown } | undefined {
  const [name, order] = asList(args.orderBy).flatMap(givenEntries)[0] ?? []
  if (name === undefined || !model.fields.has(name)) return undefined
  return { name, direction: isPlain(order) ? order.sort : order }
}

export interface Widened {
  readonly args: Args
  /** Removes the added fields from a result, in place. */
  strip(result: unknown): void
}

/** Makes a read return, at every level, what its footprint is built from, and at the top these fields too. */
export function widenRead(
  model: Model,
  args: Args,
  shape: ClientShape,
  fields: readonly string[] = [],
): Widened {
  const relations = selectedRelations(model, args)
  const wanted = [...relations, ...countedRelations(model, args)].flatMap(([relation]) =>
    linkFields(relation),
  )
  const own = widenSelection(model, args, shape, [
    ...model.id,
    ...wanted,
    ...fields,
    leadingSort(model, args)?.name,
  ])
  const children = relations
    .map(([relation, inner]) => ({
      name: relation.name,
      inner,
      widened: widenRead(relation.to, inner, shape),
    }))
    .filter(({ inner, widened }) => widened.args !== inner)
  if (children.length === 0) return own
  const key = isPlain(args.select) ? 'select' : 'include'
  const replaced = Object.fromEntries(children.map(({ name, widened }) => [name, widened.args]))
  return {
    args: { ...own.args, [key]: { ...asArgs(own.args[key]), ...replaced } },
    strip(result) {
      own.strip(result)
      for (const record of asList(result)) {
        for (const { name, widened } of children) widened.strip(asArgs(record)[name])
      }
    },
  }
}

/** Makes the top level return these fields, and the tenant's. */
export function widenSelection(
  model: Model,
  args: Args,
  shape: ClientShape,
  wanted: Iterable<string | undefined>,
): Widened {
  const returned = returnedFields(model, args, shape)
  const extra = [...new Set([...wanted, model.config.tenantField])].filter(
    (name): name is string =>
      name !== undefined &&
      (model.fields.get(name)?.comparison ?? 'none') !== 'none' &&
      !returned.includes(name),
  )
  const key = isPlain(args.select) ? 'select' : 'omit'
  // Adding to a selection that is empty, or overwriting a flag that is no boolean, would hide Prisma's error.
  const isInvalid =
    (returned.length === 0 && !selectsRelations(model, args)) ||
    givenEntries(args[key]).some(([name, flag]) => extra.includes(name) && typeof flag !== 'boolean')
  if (extra.length === 0 || isInvalid) return { args, strip: () => {} }
  const flags = Object.fromEntries(extra.map((name) => [name, key === 'select']))
  const widened = { ...args, [key]: { ...asArgs(args[key]), ...flags } }
  // More than `extra`, where a result extension overrides one of those fields and needs others.
  const added = returnedFields(model, widened, shape).filter((name) => !returned.includes(name))
  return {
    args: widened,
    strip(result) {
      for (const record of asList(result)) {
        for (const name of added) delete (record as Record<string, unknown>)[name]
      }
    },
  }
}

export function selectsRelations(model: Model, args: Args): boolean {
  return selectedRelations(model, args).length + countedRelations(model, args).length > 0
}
