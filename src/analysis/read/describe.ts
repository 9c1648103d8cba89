import type { Range, Watch } from '../../../shards/protocol/matching.ts'
import { NULL_TOKEN } from '../schema/tokens.ts'
import { ANY_TENANT } from '../tenants/proof.ts'

const MAX_SHOWN = 8

/** A watch in words, such as `Post rows where authorId = 1: inserts, deletes, and updates of title`. */
export function describeWatch({ topic, side, where, ranges = [], fields, updatesOnly }: Watch): string {
  if (topic === ANY_TENANT.topic) return "those may be any tenant's rows, so the default space is asked too"
  if (topic.startsWith('#')) return `invalidation of the tag ${JSON.stringify(topic.slice(1))}`
  const conditions = [
    ...where
      .filter(([column]) => !column.startsWith('^'))
      .map(([column, tokens]) => describeValues(column, tokens)),
    ...ranges.flatMap(describeRange),
  ]
  const rows = conditions.length > 0 ? `${topic} rows where ${conditions.join(' and ')}` : `all ${topic} rows`
  const events = updatesOnly
    ? []
    : { before: ['deletes'], after: ['inserts'], both: ['inserts', 'deletes'] }[side]
  return `${rows}: ${[...events, fields ? `updates of ${fields.join(', ')}` : 'updates'].join('; ')}`
}

function describeValues(column: string, tokens: readonly string[]): string {
  const shown = tokens.slice(0, MAX_SHOWN).map((token) => (token === NULL_TOKEN ? 'null' : token))
  if (tokens.length === 1) return `${column} = ${shown[0]}`
  return `${column} in (${shown.join(', ')}${tokens.length > MAX_SHOWN ? ` and ${tokens.length - MAX_SHOWN} more` : ''})`
}

function describeRange([column, min, max]: Range): string[] {
  return [...(min === null ? [] : [`${column} >= ${min}`]), ...(max === null ? [] : [`${column} <= ${max}`])]
}
