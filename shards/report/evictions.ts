import { EVERYTHING } from '../protocol/matching.ts'
import { ANY_TAG, type Evictor } from './query-rows.ts'

/** The mark rides on a write's label, which coordinators of every release keep and hand back as it is. */
const UNCERTAIN = '?'

/** The label of a write that failed or was widened: its changes are what it may have done, not what it did. */
export const uncertain = (label: string): string => (label.endsWith(UNCERTAIN) ? label : label + UNCERTAIN)

export function readLabel(label: string): { readonly write: string; readonly isUncertain?: true } {
  return label.endsWith(UNCERTAIN) ? { write: label.slice(0, -1), isUncertain: true } : { write: label }
}

/** A write that evicted an entry. */
export interface EvictingWrite {
  /** Such as `Post.update`. */
  readonly write: string
  /** The model or join table on which it met the read: `#` for any tag, and `*` for a write that met everything. */
  readonly model: string
  /** The fields that it wrote, where it was an update of known fields. */
  readonly fields?: readonly string[]
  /** It failed or was widened. */
  readonly isUncertain?: boolean
  /** All of this as a sentence. */
  readonly summary: string
}

export function evictingWrite([label, model, fieldList]: Evictor): EvictingWrite {
  const labelled = readLabel(label)
  const fields = fieldList ? fieldList.split(',') : undefined
  const isUncertain = labelled.isUncertain || model === EVERYTHING
  const changed =
    model === EVERYTHING
      ? 'anything'
      : (fields?.map((field) => `\`${model}.${field}\``).join(', ') ?? `rows of \`${model}\``)
  const effect =
    model === ANY_TAG ? 'named one of its tags' : `${isUncertain ? 'may have changed' : 'changed'} ${changed}`
  return {
    write: labelled.write,
    model,
    ...(fields && { fields }),
    ...(isUncertain && { isUncertain }),
    summary: `\`${labelled.write}\` ${effect}.`,
  }
}

/** How a query can come to survive that write. */
export function fixForEviction({ model, fields, isUncertain }: EvictingWrite): string {
  if (model === ANY_TAG) return 'Give the query narrower tags.'
  if (model === EVERYTHING)
    return 'Name a model in `$invalidateCache`, and list the SQL functions that write nothing in `pureFunctions`.'
  if (isUncertain)
    return 'That write failed or could not be followed by row: check its input first, raise `maxBulkRows`, or replace its raw SQL.'
  if (!fields)
    return `Filter on a key of \`${model}\`, so that fewer new or deleted rows can belong to the answer.`
  const names = fields.map((field) => `\`${field}\``).join(', ')
  return `Leave out ${names} with \`omit\`, or allow old values with \`fieldTracking.${model}.neverInvalidateOn\`.`
}
