/** The keys that readers and writers agree on. They hold no `version` or schema hash: all deployments share them. */
import { digest, hash32 } from '../../../shards/util/hash.ts'
import { joinColumn } from '../../analysis/arguments/rows.ts'
import type { Schema } from '../../analysis/schema/schema.ts'

/** Grows when keys or tokens change their meaning. */
export const EPOCH_FORMAT = 1

/** Every entry depends on it. It must exist and never expires, so losing all keys changes it. */
export const ROOT_KEY = '*'

const BUCKETS = 4096

const keyOf = (...parts: readonly unknown[]): string => digest(JSON.stringify(parts), 2)

/** Replaced by a write that may have done anything to the topic, as is every write on `free`. */
export const wideKey = (topic: string): string => keyOf('wide', topic)

/** Replaced by every other write to the topic. Those say what they did through the keys below. */
export const anchorKey = (topic: string): string => keyOf('anchor', topic)

export const bucketOf = (token: string): number => hash32(token) % BUCKETS

/** Replaced by a write to a row whose value in this key column falls in this bucket. */
export const valueKey = (topic: string, column: string, bucket: number): string =>
  keyOf('value', topic, column, bucket)

/**
 * Replaced by a write that does not know a row's value in this key column: just its old value (`before`), or its new
 * one too (`any`).
 */
export const unknownKey = (topic: string, column: string, side: 'before' | 'any'): string =>
  keyOf('unknown', topic, column, side)

export const fieldKey = (topic: string, field: string): string => keyOf('field', topic, field)

/** Replaced by a change that names no fields: an insert or delete (`rows`), or an `update` of unknown fields. */
export const allFieldsKey = (topic: string, kind: 'rows' | 'update'): string => keyOf('all', topic, kind)

/**
 * Holds the {@link Scheme} of the topic's writers. A reader must not rely on a key column that an older
 * deployment, still writing, has never heard of.
 */
export const schemeKey = (topic: string): string => keyOf('scheme', topic)

export interface Scheme {
  /** The columns that have value keys: those of the id, the uniques and the foreign keys. */
  readonly columns: readonly string[]
  readonly name: string
}

/** Only models and join tables are ever asked about, so this is bounded by the schema. */
const schemes = new WeakMap<Schema, Map<string, Scheme>>()

export function schemeOf(schema: Schema, topic: string): Scheme {
  const byTopic = schemes.get(schema) ?? new Map<string, Scheme>()
  let scheme = byTopic.get(topic)
  if (!scheme) {
    const columns = [...(schema.find(topic)?.keyFields ?? joinColumns(schema, topic))].sort()
    scheme = { columns, name: keyOf(columns) }
    schemes.set(schema, byTopic.set(topic, scheme))
  }
  return scheme
}

function joinColumns(schema: Schema, table: string): string[] {
  return schema.config.models
    .filter((model) => model.relations.some(({ joinTable }) => joinTable === table))
    .flatMap(({ name }) => [...schema.model(name).relations.values()])
    .filter(({ joinTable }) => joinTable === table)
    .map(joinColumn)
}

/**
 * The token of the first scheme ever claimed. Its time is 0, so it counts as settled at once: there is no older
 * scheme whose writers must be waited out.
 */
export const firstClaim = (scheme: string): string => `0.${scheme}`

export const isClaimOf = (token: string, scheme: Scheme): boolean => token.endsWith(`.${scheme.name}`)
