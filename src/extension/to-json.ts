import { type Args, isDecimal, isPlain } from '../analysis/values.ts'

const isContainer = (value: unknown): value is Record<string, unknown> =>
  isPlain(value) || Array.isArray(value)

const hasToJson = (value: unknown): value is { toJSON(): unknown } =>
  typeof Object(value).toJSON === 'function'

/**
 * Prisma sends what a value's `toJSON` returns. The copy of the arguments that it makes for a hook has lost that
 * method with the prototype, and would be sent field by field, hidden ones too. This mends the copy in place.
 */
export function applyToJson(copy: unknown, given: unknown): void {
  if (!isContainer(copy)) return
  for (const key in copy) {
    if (!isContainer(copy[key])) continue
    const value = (given as Args | undefined)?.[key]
    if (hasToJson(value)) copy[key] = asJson(value)
    else applyToJson(copy[key], value)
  }
}

/** Like a trip through JSON, but it leaves the types that Prisma spells in its own way. */
function asJson(given: unknown): unknown {
  const isPrismas = (value: unknown): boolean =>
    value instanceof Date || value instanceof Uint8Array || isDecimal(value)
  const value = hasToJson(given) && !isPrismas(given) ? given.toJSON() : given
  if (typeof value === 'function') return undefined
  if (typeof value !== 'object' || value === null || isPrismas(value)) return value
  if (Array.isArray(value)) return Array.from(value, (item) => asJson(item) ?? null)
  const entries = Object.entries(value).map(([key, member]) => [key, asJson(member)])
  return Object.fromEntries(entries.filter(([, member]) => member !== undefined))
}
