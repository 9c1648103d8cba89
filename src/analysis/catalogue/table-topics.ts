import type { CacheConfig } from '../schema/config.ts'
import type { TableName } from './query.ts'

/** The model or join table that a table of the database is, if any. */
export type TopicOf = (table: TableName) => string | undefined

/** `home` is the database's schema for models that name none. */
export function tableTopics({ models }: CacheConfig, home: string): TopicOf {
  const topics = new Map<string, string>()
  for (const { name, table, schema = home, relations } of models) {
    topics.set(JSON.stringify([schema, table]), name)
    for (const { joinTable } of relations)
      if (joinTable) topics.set(JSON.stringify([schema, joinTable]), joinTable)
  }
  return (table) => topics.get(JSON.stringify(table))
}
