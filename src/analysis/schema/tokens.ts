import { digest } from '../../../shards/util/hash.ts'
import { isDecimal } from '../arguments/values.ts'
import type { FieldConfig } from './config.ts'

/**
 * Tokens stand for column values. Two values that the database finds equal always get the same token, or one
 * of them gets none. The converse need not hold: a token shared by different values only widens.
 */

export type Comparison =
  | 'integer'
  | 'decimal'
  | 'boolean'
  | 'instant'
  /** A date on SQLite: stored as text in whatever spelling its writer chose, so it has no reliable order. */
  | 'instantText'
  | 'text'
  /** Text under a collation that may equate letters outside ASCII with others. */
  | 'collated'
  | 'uuid'
  | 'bytes'
  /** Values that are rounded, normalised or structured: never compared. */
  | 'none'

export const NULL_TOKEN = '~'

/** Lets `$explainCache` show text where the coordinator is only ever given a digest. */
export type Spell = (text: string) => string

// The prefix keeps a digest from reading as a numeral.
export const spellDigest: Spell = (text) => `_${digest(text, 1)}`

const PLAIN_TEXT = new Set(['Text', 'VarChar', 'Char', 'String'])
/** Outside these years, drivers write a date in one way and read it back as another. */
const FIRST_INSTANT = Date.UTC(1000, 0)
const LAST_INSTANT = Date.UTC(10_000, 0) - 1

export function comparisonOf(field: FieldConfig, provider: string): Comparison {
  const [native, precision] = field.nativeType ?? []
  if (field.list) return 'none'
  switch (field.type) {
    case 'Int':
    case 'BigInt':
      return native === 'Year' ? 'none' : 'integer'
    case 'Decimal':
      return native === 'Money' ? 'none' : 'decimal'
    case 'Boolean':
      return 'boolean'
    case 'Enum':
      return 'text'
    case 'Bytes':
      return native === undefined || native === 'ByteA' ? 'bytes' : 'none'
    case 'DateTime':
      if (provider === 'sqlite') return 'instantText'
      if (provider !== 'postgresql' && provider !== 'cockroachdb') return 'none'
      // Prisma sends a Timestamptz as a time on the server's clock. Where that clock skips an hour, two
      // different arguments are one instant, and where it repeats one, the rows come back out of order.
      return !native || (native === 'Timestamp' && Number(precision ?? 3) >= 3) ? 'instant' : 'none'
    case 'String':
      if (native === 'Uuid' || native === 'UniqueIdentifier') return 'uuid'
      if (native === 'Citext' || provider === 'mysql' || provider === 'sqlserver') return 'collated'
      return native === undefined || PLAIN_TEXT.has(native) ? 'text' : 'none'
    default:
      return 'none'
  }
}

/** Whether tokens are numerals in the order that the database sorts by. */
export const isOrdered = (comparison: Comparison): boolean =>
  comparison === 'integer' || comparison === 'instant'

/** Whether tokens are digests, where others spell the value out. */
export const isDigested = (comparison: Comparison): boolean =>
  comparison === 'text' || comparison === 'collated' || comparison === 'uuid' || comparison === 'bytes'

export function tokenOf(comparison: Comparison, value: unknown, spell: Spell): string | undefined {
  if (comparison === 'none') return undefined
  if (value === null) return NULL_TOKEN
  switch (comparison) {
    case 'integer':
      // Through a double, as D1 does. Large neighbours then share a token, which is harmless.
      return Number.isInteger(toNumber(value)) ? String(toNumber(value)) : undefined
    case 'decimal':
      return Number.isFinite(toNumber(value)) ? String(Number(toNumber(value).toPrecision(12))) : undefined
    case 'boolean':
      return typeof value === 'boolean' ? String(value) : undefined
    case 'instant':
    case 'instantText':
      return instantToken(value)
    case 'bytes':
      return value instanceof Uint8Array && value.length <= 256 ? spell(value.join()) : undefined
    default:
      return typeof value === 'string' ? textToken(comparison, value, spell) : undefined
  }
}

function toNumber(value: unknown): number {
  if (typeof value === 'number') return value
  if (typeof value === 'string') return /^-?\d+(\.\d+)?$/.test(value) ? Number(value) : Number.NaN
  return typeof value === 'bigint' || isDecimal(value) ? Number(value.valueOf()) : Number.NaN
}

function instantToken(value: unknown): string | undefined {
  const isExact =
    typeof value === 'string' && /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3})?(Z|[+-]\d\d:\d\d)$/.test(value)
  const time = value instanceof Date ? value.getTime() : isExact ? Date.parse(value) : Number.NaN
  return time >= FIRST_INSTANT && time <= LAST_INSTANT ? String(time) : undefined
}

function textToken(comparison: Comparison, text: string, spell: Spell): string | undefined {
  if (comparison === 'uuid') {
    const hex = text.replace(/[-{}]/g, '').toLowerCase()
    return /^[0-9a-f]{32}$/.test(hex) ? spell(hex) : undefined
  }
  if (text.length > 512 || text.includes('\0') || !text.isWellFormed()) return undefined
  if (comparison === 'collated' && /[^ -~]/.test(text)) return undefined
  // Case and padding are folded everywhere: a migration can add COLLATE NOCASE without the schema showing it.
  return spell(text.toLowerCase().trimEnd())
}
