/**
 * When an argument can stand for what the database stored. Outside strict mode, and under the `INSERT IGNORE`
 * of `skipDuplicates`, MySQL clamps numbers and cuts text with only a warning. So a value is trusted only where
 * its column is known to keep it on every setting.
 */
import type { FieldConfig } from './config.ts'
import { comparisonOf } from './tokens.ts'

export type StoredAsGiven = (value: unknown) => boolean

const ALWAYS: StoredAsGiven = () => true
const NEVER: StoredAsGiven = () => false

const INTEGER_BITS: Readonly<Record<string, number>> = {
  TinyInt: 8,
  SmallInt: 16,
  MediumInt: 24,
  Int: 32,
  BigInt: 64,
}
/** Text that has a token is ASCII here, and no longer than 512, so the larger types always have room. */
const TEXT_LENGTHS: Readonly<Record<string, number>> = {
  TinyText: 255,
  Text: 512,
  MediumText: 512,
  LongText: 512,
}
const DEFAULT_TEXT_LENGTH = 191

export function storedAsGiven(field: FieldConfig, provider: string): StoredAsGiven {
  const comparison = comparisonOf(field, provider)
  const [native, length] = field.nativeType ?? []
  // A Decimal is rounded to its column's scale, and a negative Oid wraps round.
  if (comparison === 'decimal' || comparison === 'none' || native === 'Oid') return NEVER
  // These refuse a value that does not fit, or have no limits.
  if (provider === 'postgresql' || provider === 'cockroachdb' || provider === 'sqlite') return ALWAYS
  // A value for a generated column is dropped.
  if (field.generated) return NEVER
  switch (comparison) {
    case 'integer':
      return integerTest(native ?? field.type, Boolean(field.hasDefault))
    case 'collated': {
      const room = native === undefined ? DEFAULT_TEXT_LENGTH : (TEXT_LENGTHS[native] ?? Number(length))
      // MariaDB's EMPTY_STRING_IS_NULL does what it says.
      return (value) => value === null || (typeof value === 'string' && value !== '' && value.length <= room)
    }
    default:
      return ALWAYS
  }
}

/** A column with a default may be an auto-increment, where 0 and NULL ask for the next number. */
function integerTest(native: string, hasDefault: boolean): StoredAsGiven {
  const signed = native.replace('Unsigned', '')
  const count = 2 ** (INTEGER_BITS[signed] ?? Number.NaN)
  const least = signed === native ? -count / 2 : 0
  return (value) => {
    if (typeof value === 'object' && value !== null) return false
    const number = Number(value)
    return number >= least && number < least + count && !(hasDefault && number === 0)
  }
}
