import { isDecimal, isFieldRef, isNullMarker, isPlain, isSkip } from '../arguments/values.ts'

/** A query whose arguments take more text than this is not cached. */
const MAX_IDENTITY_LENGTH = 64 * 1024
const MAX_DEPTH = 64

/** Under these keys, the order of keys shows in the result. */
const SELECTIONS = new Set(['select', 'include'])
/** Under these, at any depth, it may have meaning: a Json value, or the priority of sort keys. */
const ORDERED = /^(orderBy|equals|not|in|notIn|has\w*|array_\w+|[gl]te?|_count|_sum|_avg|_min|_max)$/

const isAggregate = (name: string): boolean => name[0] === '_' && /^_(count|sum|avg|min|max)$/.test(name)

const REFUSED = Symbol()

/**
 * Writes arguments as text, such that two which read the same get the same answer. Filters may list their keys
 * in any order. `undefined` if they are too large or hold a value that cannot be told from others.
 *
 * With `strict`, Prisma refuses `undefined`, so it must not pass for an absent key.
 */
export function canonicalText(args: unknown, strict: boolean, keepOrder = false): string | undefined {
  let budget = MAX_IDENTITY_LENGTH

  const write = (value: unknown, key: string, ordered: boolean, depth: number): string => {
    if (--budget < 0 || depth > MAX_DEPTH) throw REFUSED
    if (typeof value === 'string') {
      budget -= value.length
      if (budget < 0) throw REFUSED
      return JSON.stringify(value)
    }
    if (typeof value === 'bigint') return `${value}n`
    if (typeof value === 'function' || typeof value === 'symbol') throw REFUSED
    if (typeof value !== 'object' || value === null) return String(value)
    if (Array.isArray(value)) return `[${Array.from(value, (item) => write(item, '', ordered, depth + 1))}]`
    if (!isPlain(value)) return writeSpecial(value)
    const names = Object.keys(value)
    if (names.length > 1 && !ordered && !SELECTIONS.has(key)) names.sort(byName)
    let text = '{'
    for (const name of names) {
      const inner = value[name]
      const isAbsent = inner === undefined ? !strict : isSkip(inner)
      // In a selection, an absent value can still override a global setting, or be refused.
      if (isAbsent && !SELECTIONS.has(key) && key !== 'omit' && !isAggregate(name)) continue
      const isOrdered = ordered || (typeof inner === 'object' && ORDERED.test(name))
      // The length makes the name unambiguous, and costs less than quoting it.
      text += `${name.length}:${name}:${write(inner, name, isOrdered, depth + 1)},`
    }
    return `${text}}`
  }

  try {
    const text = write(args, '', keepOrder, 0)
    return text.length <= MAX_IDENTITY_LENGTH ? text : undefined
  } catch (error) {
    if (error === REFUSED) return undefined
    throw error
  }
}

/** Aggregates are returned in the order they were asked for, so they sort as one name and keep that order. */
function byName(left: string, right: string): number {
  const first = isAggregate(left) ? '_' : left
  const second = isAggregate(right) ? '_' : right
  return first === second ? 0 : first < second ? -1 : 1
}

function writeSpecial(value: object): string {
  if (value instanceof Date) return `Date(${value.getTime()})`
  if (value instanceof Uint8Array && value.length <= MAX_IDENTITY_LENGTH) return `Bytes(${value.join()})`
  if (isDecimal(value)) return `Decimal(${value.toFixed()})`
  if (isFieldRef(value)) return `Field(${value.modelName}.${value.name})`
  if (isNullMarker(value)) return value._getName()
  if (isSkip(value)) return 'skip'
  throw REFUSED
}
