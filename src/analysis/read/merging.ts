/**
 * Prisma merges the `findUnique` calls of one tick that select the same fields into one statement, which does not
 * always give each what it would have got alone. Widening makes more of them alike.
 */

import { selectedRelations } from '../arguments/selection.ts'
import { type Args, asArgs, asList, givenEntries, isGiven, isPlain } from '../arguments/values.ts'
import type { Field, Model } from '../schema/schema.ts'
import type { Query } from './footprint.ts'

/** `text` is exact unless a migration has made the column blind to case without the schema showing it. */
export type KeyMatch = 'exact' | 'text' | 'loose'

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){4}[0-9a-f]{8}$/

/**
 * Merged calls get their rows by a comparison in JavaScript. Where the database compares more loosely, a call can
 * get null for a row that exists.
 */
export function keyMatch({ model, args }: Query): KeyMatch {
  const matchesIn = (where: unknown): KeyMatch[] =>
    givenEntries(where).flatMap(([name, value]) => {
      const field = model.fields.get(name)
      if (!field) return matchesIn(value)
      return matchOf(field, isPlain(value) && 'equals' in value ? value.equals : value)
    })
  const matches = matchesIn(args.where)
  return matches.includes('loose') ? 'loose' : matches.includes('text') ? 'text' : 'exact'
}

function matchOf({ comparison, type }: Field, value: unknown): KeyMatch {
  if (comparison === 'text') return type === 'Enum' ? 'exact' : 'text'
  const isExact =
    value === null ||
    comparison === 'boolean' ||
    (comparison === 'integer' && Number.isSafeInteger(typeof value === 'bigint' ? Number(value) : value)) ||
    (comparison === 'uuid' && UUID.test(String(value))) ||
    (comparison.startsWith('instant') && value instanceof Date)
  return isExact ? 'exact' : 'loose'
}

/**
 * For merged calls Prisma pages an included list in memory. It then finds nothing after a cursor whose row is not in
 * that list, where the database would have gone by that row's place in the order.
 */
export function includesByCursor(model: Model, args: Args): boolean {
  return selectedRelations(model, args).some(
    ([{ to }, inner]) => isGiven(inner.cursor) || includesByCursor(to, inner),
  )
}

/** Merged calls all get the first one's order of keys. This puts back the order asked for, in place. */
export function restoreKeyOrder(args: Args, result: unknown): void {
  const selection = asArgs(args.select ?? args.include)
  for (const record of asList(result) as Record<string, unknown>[]) {
    const keys = Object.keys(record)
    const named = Object.keys(selection).filter((name) => keys.includes(name))
    const others = keys.filter((name) => !named.includes(name))
    const order = args.select ? [...named, ...others] : [...others, ...named]
    for (const name of order.some((each, index) => each !== keys[index]) ? order : []) {
      const value = record[name]
      delete record[name]
      record[name] = value
    }
    for (const name of named) {
      const inner = selection[name]
      if (isPlain(inner)) restoreKeyOrder(inner, record[name])
    }
  }
}
