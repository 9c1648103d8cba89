import { type Change, EVERYTHING, tokensOf, type Values } from '../../../shards/protocol/matching.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import {
  allFieldsKey,
  anchorKey,
  bucketOf,
  fieldKey,
  ROOT_KEY,
  schemeOf,
  unknownKey,
  valueKey,
  wideKey,
} from './keys.ts'

export const MAX_KEYS_PER_WRITE = 32

/**
 * If a write has too many keys, columns with more values than this count as unknown. If it still has too many, it
 * replaces the wide keys instead.
 */
const FEW_VALUES = 4

const saysNothing = ({ before, after, fields }: Change): boolean =>
  !fields && before?.length === 0 && after?.length === 0

/** The topics whose changes are all narrow enough for fine keys. */
export function narrowTopics(changes: readonly Change[]): string[] {
  const wide = new Set(changes.filter(saysNothing).map(({ topic }) => topic))
  return wide.has(EVERYTHING) ? [] : topicsOf(changes).filter((topic) => !wide.has(topic))
}

export const topicsOf = (items: readonly { readonly topic: string }[]): string[] => [
  ...new Set(items.map(({ topic }) => topic)),
]

export function wideKeys(changes: readonly Change[]): string[] {
  const topics = topicsOf(changes)
  return topics.includes(EVERYTHING) || topics.length > MAX_KEYS_PER_WRITE ? [ROOT_KEY] : topics.map(wideKey)
}

/** The keys to replace for these changes, within the bound. */
export function preciseKeys(schema: Schema, changes: readonly Change[]): string[] {
  const narrow = narrowTopics(changes)
  const rest = wideKeys(changes.filter(({ topic }) => !narrow.includes(topic)))
  for (const maxValues of [MAX_KEYS_PER_WRITE, FEW_VALUES]) {
    const keys = narrow.flatMap((topic) => {
      const own = changes.filter((change) => change.topic === topic)
      const rows = schemeOf(schema, topic).columns.flatMap((column) => rowKeys(topic, column, own, maxValues))
      return [...rows, ...columnKeys(topic, own), anchorKey(topic)]
    })
    if (keys.length + rest.length <= MAX_KEYS_PER_WRITE) return [...keys, ...rest]
  }
  return wideKeys(changes)
}

function rowKeys(topic: string, column: string, changes: readonly Change[], maxValues: number): string[] {
  const buckets = new Set<number>()
  const isKnown = (row: Values | undefined): boolean => {
    const tokens = row ? tokensOf(row, column) : []
    for (const token of tokens ?? []) buckets.add(bucketOf(token))
    return tokens !== undefined
  }
  let knowsBefore = true
  for (const { before, after } of changes) {
    if (!isKnown(before)) knowsBefore = false
    if (!isKnown(after) || buckets.size > maxValues) return [unknownKey(topic, column, 'any')]
  }
  const keys = [...buckets].map((bucket) => valueKey(topic, column, bucket))
  return knowsBefore ? keys : [...keys, unknownKey(topic, column, 'before')]
}

function columnKeys(topic: string, changes: readonly Change[]): string[] {
  const fields = new Set(changes.flatMap((change) => change.fields ?? []))
  const kinds = new Set(
    changes
      .filter((change) => !change.fields)
      .map(({ before, after }) => (before && after ? 'update' : 'rows')),
  )
  return [
    ...[...fields].map((field) => fieldKey(topic, field)),
    ...[...kinds].map((kind) => allFieldsKey(topic, kind)),
  ]
}
