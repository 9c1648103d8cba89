/** Which keys an entry depends on, and when their moving ends it. */
import { type Footprint, isGlobalTopic, type Watch } from '../../../shards/protocol/matching.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import {
  allFieldsKey,
  anchorKey,
  bucketOf,
  fieldKey,
  ROOT_KEY,
  schemeKey,
  schemeOf,
  unknownKey,
  valueKey,
  wideKey,
} from './keys.ts'
import { topicsOf } from './write-keys.ts'

/**
 * An entry is dead once `gate` has moved and so has a key of each group. Groups only ever spare an entry,
 * so leaving one out is always safe, and none is read while the gate stands.
 */
export type Rule = readonly [gate: string, ...groups: (readonly string[])[]]

/** One bulk get. */
export const MAX_KEYS_PER_READ = 100

export const keysOf = (rules: readonly Rule[]): string[] => [...new Set(rules.flat(2))]

export function isBroken([gate, ...groups]: Rule, hasMoved: (key: string) => boolean): boolean {
  return hasMoved(gate) && groups.every((group) => group.some(hasMoved))
}

/** The keys that an entry with this footprint depends on. Any write to a topic that is not `isPrecise` ends it. */
export function rulesFor(
  schema: Schema,
  footprint: Footprint,
  isPrecise: (topic: string) => boolean,
  maxGroupKeys = Infinity,
): Rule[] {
  const rules = topicsOf(footprint).flatMap((topic): Rule[] => {
    const wide: Rule = [wideKey(topic)]
    if (isGlobalTopic(topic)) return [wide]
    const anchor = anchorKey(topic)
    if (!isPrecise(topic)) return [wide, [anchor]]
    const { columns } = schemeOf(schema, topic)
    const watches = footprint.filter((watch) => watch.topic === topic)
    const fine = watches.map((watch): Rule => [anchor, ...groupsOf(watch, columns, maxGroupKeys)])
    // A watch with no groups ends the entry whenever the anchor moves, so the other watches' keys would add nothing.
    if (fine.some((rule) => rule.length === 1)) return [wide, [anchor]]
    return [wide, [anchor, [schemeKey(topic)]], ...fine]
  })
  return [[ROOT_KEY], ...rules]
}

/** As {@link rulesFor}, but drops the largest groups until all keys fit in one bulk read. */
export function boundedRules(
  schema: Schema,
  footprint: Footprint,
  isPrecise: (topic: string) => boolean,
): Rule[] {
  for (const maxGroupKeys of [MAX_KEYS_PER_READ, 24, 6]) {
    const rules = rulesFor(schema, footprint, isPrecise, maxGroupKeys)
    if (keysOf(rules).length <= MAX_KEYS_PER_READ) return rules
  }
  return rulesFor(schema, footprint, () => false)
}

/** A change that meets the watch replaces a key in every one of these. */
function groupsOf(watch: Watch, keyColumns: readonly string[], maxKeys: number): string[][] {
  const { topic, side, where, fields, updatesOnly } = watch
  const groups = where
    .filter(([column, tokens]) => keyColumns.includes(column) && tokens.length <= maxKeys)
    .map(([column, tokens]) => [
      ...tokens.map((token) => valueKey(topic, column, bucketOf(token))),
      unknownKey(topic, column, 'any'),
      ...(side === 'after' ? [] : [unknownKey(topic, column, 'before')]),
    ])
  if (fields && fields.length <= maxKeys) {
    groups.push([
      ...fields.map((field) => fieldKey(topic, field)),
      allFieldsKey(topic, 'update'),
      ...(updatesOnly ? [] : [allFieldsKey(topic, 'rows')]),
    ])
  }
  return groups
}
