/** Recognises the special values of Prisma's arguments by their shape, whichever copy of Prisma made them. */

export type Args = Readonly<Record<string, unknown>>

export interface DecimalLike {
  toFixed(): string
  valueOf(): string
}

/** An object literal: not an array, a date, bytes, or one of Prisma's own objects. */
export function isPlain(value: unknown): value is Args {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null
}

function hasMethod(value: unknown, name: string): boolean {
  return typeof value === 'object' && value !== null && typeof (value as Args)[name] === 'function'
}

/** Any library's, by its digits in `d`. NaN and the infinities have none, and are known by their tag. */
export const isDecimal = (value: unknown): value is DecimalLike =>
  hasMethod(value, 'toFixed') &&
  (Array.isArray((value as Args).d) || Object.prototype.toString.call(value) === '[object Decimal]')

/** `prisma.post.fields.title` */
export const isFieldRef = (value: unknown): value is { readonly name: string; readonly modelName: string } =>
  hasMethod(value, '_toGraphQLInputType')

/** `DbNull`, `JsonNull` or `AnyNull`. */
export const isNullMarker = (value: unknown): value is { _getName(): string } => hasMethod(value, '_getName')

/** `Prisma.skip` */
export const isSkip = (value: unknown): boolean => hasMethod(value, 'ifUndefined')

export const isGiven = (value: unknown): boolean => value !== undefined && !isSkip(value)

/** A flag that is switched on. */
export const isOn = (value: unknown): boolean => Boolean(value) && !isSkip(value)

export const asArgs = (value: unknown): Args => (isPlain(value) ? value : {})

/** The entries that Prisma will see. */
export function givenEntries(value: unknown): [string, unknown][] {
  return isPlain(value) ? Object.entries(value).filter((entry) => isGiven(entry[1])) : []
}

/** Prisma takes one item wherever it takes a list. */
export function asList(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : isGiven(value) && value !== null ? [value] : []
}
