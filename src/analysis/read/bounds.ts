/**
 * Bounds: the dates in `gt`, `gte`, `lt` and `lte`. One that follows the clock is new on every call, but the answer
 * changes only when it passes a row's date. So bounds are left out of a read's identity, and `spans.ts` works out
 * how far each may move. Dates elsewhere, as under `not`, `cursor` or `having`, stay in the identity.
 */
import { countedRelations, selectedRelations } from '../arguments/selection.ts'
import { conjuncts, isQuantified } from '../arguments/usage.ts'
import { type Args, asArgs, givenEntries, isPlain } from '../arguments/values.ts'
import type { Field, Model, Relation } from '../schema/schema.ts'
import { spellDigest, tokenOf } from '../schema/tokens.ts'

/** Each can cost a statement. A read with more keeps them all in its identity. */
const MAX_BOUNDS = 4
const OPERATORS = new Set(['gt', 'gte', 'lt', 'lte'])
/** Column types whose order is that of the dates. A time of day, for one, starts again at midnight. */
const NATIVE_TYPES = new Set([undefined, 'DateTime', 'Timestamp', 'Timestamptz', 'Date'])

/** Where in a query a condition stands. */
interface Place {
  readonly model: Model
  /** The query's conditions on these rows that hold no bound. A row that fails one cannot matter, whatever its date. */
  conditions(): Args[]
  /** It is in the query's own filter, on the query's own model. */
  readonly isTop: boolean
  readonly isNegated: boolean
}

export interface Bound extends Place {
  readonly field: Field
  readonly operator: string
  readonly time: number
}

type Replace = (bound: Bound, given: unknown) => unknown

/** In an order that does not depend on the order of a filter's keys, since the identity does not. */
export function findBounds(model: Model, args: Args): Bound[] {
  const bounds = everyBound(model, args)
  return bounds.length > MAX_BOUNDS ? [] : bounds
}

/** The arguments with each bound replaced, in the order of {@link findBounds}. Parts with none are not copied. */
export function replaceBounds(model: Model, args: Args, replace: Replace): Args {
  return inLevel({ model, conditions: () => [], isTop: true, isNegated: false }, args, replace)
}

export const hasBounds = (model: Model, where: unknown): boolean => everyBound(model, { where }).length > 0

function everyBound(model: Model, args: Args): Bound[] {
  const bounds: Bound[] = []
  replaceBounds(model, args, (bound, given) => {
    bounds.push(bound)
    return given
  })
  return bounds
}

/** Replaces the bounds in the `where` of a query or an included relation, and in the levels below it. */
function inLevel(place: Place, args: Args, replace: Replace): Args {
  const parents = among(place, args.where)
  const inRelations = (selection: unknown, relations: [Relation, Args][]): unknown =>
    mapValues(selection, (name, inner) => {
      const relation = relations.find(([each]) => each.name === name)?.[0]
      return relation && isPlain(inner) ? inLevel(beyond(parents, relation, false), inner, replace) : inner
    })
  return mapValues(args, (name, value) => {
    if (name === 'where') return inTerms(parents, value, replace)
    if (name !== (isPlain(args.select) ? 'select' : 'include')) return value
    const listed = inRelations(value, selectedRelations(place.model, args))
    return mapValues(listed, (key, count) =>
      key === '_count'
        ? mapValues(count, (_, select) => inRelations(select, countedRelations(place.model, args)))
        : count,
    )
  }) as Args
}

/** The caller has added the conditions of `where` to `place`. */
function inTerms(place: Place, where: unknown, replace: Replace): unknown {
  const inFilter = (at: Place, filter: unknown): unknown => inTerms(among(at, filter), filter, replace)
  return mapValues(where, (name, condition) => {
    const field = place.model.fields.get(name)
    const relation = place.model.relations.get(name)
    if (field) return inOperators(place, field, condition, replace)
    if (relation) {
      const inRelated = (quantifier: string, filter: unknown): unknown =>
        inFilter(beyond(place, relation, place.isNegated || !['is', 'some'].includes(quantifier)), filter)
      return isQuantified(relation, condition) ? mapValues(condition, inRelated) : inRelated('is', condition)
    }
    if (name === 'AND') return mapItems(condition, (part) => inTerms(place, part, replace))
    if (name === 'OR') return mapItems(condition, (part) => inFilter(place, part))
    if (name === 'NOT') return mapItems(condition, (part) => inFilter({ ...place, isNegated: true }, part))
    return condition
  })
}

function inOperators(place: Place, field: Field, condition: unknown, replace: Replace): unknown {
  if (field.type !== 'DateTime' || field.list || !NATIVE_TYPES.has(field.nativeType?.[0])) return condition
  return mapValues(condition, (operator, given) => {
    const time = OPERATORS.has(operator) ? timeOf(given) : Number.NaN
    return Number.isNaN(time) ? given : replace({ ...place, field, operator, time }, given)
  })
}

/** Text counts only as `toISOString` writes it: Prisma refuses some that `Date` reads, and a hit would hide that. */
function timeOf(value: unknown): number {
  const time = Number(tokenOf('instant', value, spellDigest))
  return typeof value === 'string' && new Date(time).toJSON() !== value ? Number.NaN : time
}

/**
 * Narrows a place to the rows that pass the rest of a filter. Not under a negation: there a condition that is NULL
 * for a row does not settle the matter, as `NOT (NULL AND false)` is true and `NOT (NULL AND true)` is not.
 */
function among(place: Place, where: unknown): Place {
  if (place.isNegated) return place
  const steady = (): Args[] =>
    conjuncts(place.model, where)
      .map(([name, value]) => ({ [name]: value }))
      .filter((part) => !hasBounds(place.model, part))
  return { ...place, conditions: () => [...place.conditions(), ...steady()] }
}

/** The rows that a relation leads to from those of a place. */
function beyond(place: Place, { to, inverse }: Relation, isNegated: boolean): Place {
  const conditions = (): Args[] => {
    const AND = place.conditions()
    return AND.length > 0 ? [{ [inverse.name]: { [inverse.list ? 'some' : 'is']: { AND } } }] : []
  }
  return { model: to, conditions, isTop: false, isNegated }
}

/** Visits the keys in sorted order, and copies the object only if a value changes. */
function mapValues(object: unknown, map: (name: string, value: unknown) => unknown): unknown {
  let mapped = object
  for (const [name, value] of givenEntries(object).sort(([left], [right]) => (left < right ? -1 : 1))) {
    const changed = map(name, value)
    if (!Object.is(changed, value)) mapped = { ...asArgs(mapped), [name]: changed }
  }
  return mapped
}

function mapItems(list: unknown, map: (item: unknown) => unknown): unknown {
  if (!Array.isArray(list)) return map(list)
  const mapped = list.map(map)
  return mapped.some((item, index) => item !== list[index]) ? mapped : list
}
