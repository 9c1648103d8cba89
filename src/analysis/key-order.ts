import { type Args, asArgs, asList, isPlain } from './values.ts'

/**
 * Prisma merges `findUnique` calls that select the same fields, and gives them all the first one's order of keys.
 * Widening makes more of them alike, so this puts a result's keys back in the order asked for, in place.
 */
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
