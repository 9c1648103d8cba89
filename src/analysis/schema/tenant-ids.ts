/** How the id in a context relates to the values of a tenant column. */
import { isTenantId } from '../../../shards/protocol/address.ts'
import type { Field } from './schema.ts'

const MAX_INT = 2 ** 31 - 1

/**
 * The one spelling of all the values that the column finds equal to `id`. Writers and readers meet in the space of
 * this name, however each spells it. `undefined` where there is none, and then nothing is proven of the id.
 */
export function canonicalTenant({ comparison, collated }: Field, id: string): string | undefined {
  const canonical = respell(collated && comparison === 'text' ? 'collated' : comparison, id)
  return isTenantId(canonical) ? canonical : undefined
}

function respell(comparison: Field['comparison'], id: string): string | undefined {
  switch (comparison) {
    case 'text':
      return id.trimEnd()
    case 'collated':
      return /[^ -~]/.test(id) ? undefined : id.toLowerCase().trimEnd()
    case 'integer':
      return /^-?\d{1,20}$/.test(id) ? String(BigInt(id)) : undefined
    case 'uuid':
      return /^(\w{8})(\w{4})(\w{4})(\w{4})(\w{12})$/
        .exec(id.replace(/[-{}]/g, '').toLowerCase())
        ?.slice(1)
        .join('-')
    default:
      return undefined
  }
}

/** The id as a value to filter the column by, where neither Prisma nor the database could refuse it. */
export function filterValueOf(field: Field, id: string): string | number | undefined {
  const canonical = canonicalTenant(field, id)
  if (canonical === undefined || field.type === 'Enum') return undefined
  if (field.comparison === 'uuid') return /^[\da-f-]+$/.test(canonical) ? canonical : undefined
  if (field.comparison !== 'integer') return id.includes('\0') || !id.isWellFormed() ? undefined : id
  const isNarrow = /small|tiny|medium|int2/i.test(field.nativeType?.[0] ?? '')
  return !isNarrow && Number(canonical) >= 0 && Number(canonical) <= MAX_INT ? Number(canonical) : undefined
}
