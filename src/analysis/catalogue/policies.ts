/** Row-level security. A policy is a filter that the database adds to a query, so the read depends on all that it reads. */
import { type Watch, wideWatch } from '../../../shards/protocol/matching.ts'
import type { Schema } from '../schema/schema.ts'
import { judgeSql } from '../sql/raw-sql.ts'
import { lexemesOf, unquote } from '../sql/sql-lexer.ts'
import { tablesRead } from '../sql/tables-read.ts'
import type { SecuredTable, SqlFunction } from './query.ts'
import type { TopicOf } from './table-topics.ts'

/** What decides which of a table's rows a caller sees. */
export interface Policy {
  /** Its own fields that the policies look at. Absent: any. */
  readonly fields?: readonly string[]
  /** Other models and join tables. Absent if the policies read something that the cache cannot follow. */
  readonly reads?: readonly string[]
}

/** By model or join table. */
export type Policies = ReadonlyMap<string, Policy>

/** An answer that rests on the clock changes with no write. */
const CLOCK =
  /\b(now|today|tomorrow|yesterday|timeofday|localtime\w*|current_(date|time\w*)|\w+_timestamp\s*\(|age\s*\()/i

export function policyOf(
  schema: Schema,
  { name, policies }: SecuredTable,
  functions: readonly SqlFunction[],
  topicOf: TopicOf,
): Policy {
  const { config } = schema
  const wordsOf = (sql: string): string[] => lexemesOf(sql, config.provider).map(unquote)
  const conditions = policies.map(({ condition }) => `SELECT ${condition}`)
  const reads = new Set(policies.flatMap(({ tables }) => tables.map(topicOf)))
  const called = new Set(policies.flatMap((policy) => policy.functions))
  const bodies: string[] = []
  // Overloads share a name, so all of them count as called.
  for (const each of called) {
    for (const { isPure, body } of functions.filter((other) => other.name === each)) {
      if (isPure) continue
      const { models, unresolved } = tablesRead(body ?? undefined, config)
      if (!body || unresolved) return {}
      bodies.push(body)
      for (const model of models) {
        reads.add(model)
        for (const { joinTable } of schema.model(model).config.relations) if (joinTable) reads.add(joinTable)
      }
      for (const word of wordsOf(body)) if (functions.some((other) => other.name === word)) called.add(word)
    }
  }
  const isRepeatable = (sql: string): boolean => {
    const { tables, volatile } = judgeSql(sql, config, [...called])
    return tables !== 'unknown' && tables.length === 0 && !volatile && !CLOCK.test(sql)
  }
  const topics = [...reads].filter((topic) => topic !== undefined)
  const isFollowed = (topic: string): boolean => !schema.isExcluded(topic) && !schema.find(topic)?.config.view
  if (
    topics.length < reads.size ||
    !topics.every(isFollowed) ||
    ![...conditions, ...bodies].every(isRepeatable)
  )
    return {}
  const own = schema.find(topicOf(name) ?? '')?.config.fields ?? []
  const columns = new Set(policies.flatMap((policy) => policy.columns))
  const fields = own.filter(({ name, column = name }) => columns.has(column)).map(({ name }) => name)
  // A column that the schema lacks may be generated from any other, and `Item.*` hands a function the whole row.
  const readsAny = fields.length < columns.size || conditions.some((condition) => condition.includes('.*'))
  return { ...(!readsAny && { fields }), reads: topics.sort() }
}

/** What policies add to a read's footprint. */
export interface Guard {
  /** The tables that they read, and that the policies on those read in turn. */
  readonly topics: readonly string[]
  readonly watches: readonly Watch[]
}

const UNGUARDED: Guard = { topics: [], watches: [] }

/** Each is followed by the table's name. */
export type PolicyRefusal = `${'row-security' | 'unknown-policy'} ${string}`

export function guardOver(
  { policies, hasCaller }: { readonly policies?: Policies | undefined; readonly hasCaller?: boolean },
  topics: readonly string[],
): Guard | PolicyRefusal {
  if (!policies?.size) return UNGUARDED
  const visited = new Set(topics)
  const read = new Set<string>()
  const watches: Watch[] = []
  for (const topic of visited) {
    const policy = policies.get(topic)
    if (!policy) continue
    if (!hasCaller) return `row-security ${topic}`
    if (!policy.reads) return `unknown-policy ${topic}`
    // An update of such a field shows or hides a row. The read's own watches see rows that come and go.
    const { fields } = policy
    if (fields?.length !== 0)
      watches.push({ ...wideWatch(topic), ...(fields && { fields }), updatesOnly: true })
    for (const other of policy.reads) {
      read.add(other)
      visited.add(other)
    }
  }
  return { topics: [...read], watches: [...watches, ...[...read].map(wideWatch)] }
}
