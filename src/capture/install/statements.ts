/** The SQL that installs, updates and removes capture. Only the command line and tests load it. */
import { assertOffered, type CaptureSchema, capturedTables } from '../tables.ts'
import { installOnPostgres, removeFromPostgres } from './postgres/install.ts'
import { installOnSqlite, removeFromSqlite, triggerNamesOf } from './sqlite.ts'

/**
 * One statement each, with no closing semicolon. They can be run again, and over any earlier installation.
 * SQLite cannot look things up as it goes. So `earlierTriggers` names the triggers on tables that have left the
 * schema, and `skipped` the tables that can have none.
 */
export function installStatements(
  schema: CaptureSchema,
  earlierTriggers: readonly string[] = [],
  skipped: readonly string[] = [],
): string[] {
  assertOffered(schema.provider)
  const tables = capturedTables(schema).filter(({ name }) => !skipped.includes(name))
  return schema.provider === 'sqlite'
    ? installOnSqlite(tables, possibleTriggers(schema, earlierTriggers))
    : installOnPostgres(tables)
}

export function removeStatements(schema: CaptureSchema, earlierTriggers: readonly string[] = []): string[] {
  assertOffered(schema.provider)
  return schema.provider === 'sqlite'
    ? removeFromSqlite(possibleTriggers(schema, earlierTriggers))
    : removeFromPostgres()
}

/** An excluded model may have been captured before. */
function possibleTriggers({ models }: CaptureSchema, earlier: readonly string[]): string[] {
  const tables = models.flatMap(({ table, view, relations }) =>
    view ? [] : [table, ...relations.flatMap(({ joinTable }) => joinTable ?? [])],
  )
  return [...new Set([...tables.flatMap(triggerNamesOf), ...earlier])]
}
