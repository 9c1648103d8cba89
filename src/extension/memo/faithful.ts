import { isDecimal } from '../../analysis/arguments/values.ts'

const MAX_DEPTH = 100
const KEPT_PROTOTYPES = new Set<unknown>([Object.prototype, Array.prototype])
const KEPT_WHOLE = new Set<unknown>([Date.prototype, Uint8Array.prototype])
/** Prisma puts this on rows that have computed fields. */
const INSPECT = Symbol.for('nodejs.util.inspect.custom')

/**
 * Names the first part of a value that would not come back from storage as it is, by its kind and never by its
 * content. It gives up after `maxParts`, since such a value is too large to store anyway.
 */
export function unstorablePartOf(value: unknown, maxParts: number): string | undefined {
  let partsLeft = maxParts
  const search = (part: unknown, depth: number): string | undefined => {
    if (--partsLeft < 0) return undefined
    if (typeof part === 'function' || typeof part === 'symbol') return `a ${typeof part}`
    if (typeof part !== 'object' || part === null) return undefined
    const prototype = Object.getPrototypeOf(part) as object | null
    if (KEPT_WHOLE.has(prototype) || isDecimal(part)) return undefined
    if (!prototype) return 'an object with no prototype'
    if (!KEPT_PROTOTYPES.has(prototype)) return `an instance of ${prototype.constructor?.name || 'a class'}`
    if (depth > MAX_DEPTH) return `a cycle, or more than ${MAX_DEPTH} levels`
    const children = Object.values(part)
    const keyCount = Reflect.ownKeys(part).filter((key) => key !== INSPECT).length
    const isWhole = Array.isArray(part)
      ? children.length === part.length && keyCount === part.length + 1
      : children.length === keyCount
    if (!isWhole) return 'a hidden property, or an array with holes or properties'
    for (const child of children) {
      const found = search(child, depth + 1)
      if (found) return found
    }
    return undefined
  }
  return search(value, 0)
}
