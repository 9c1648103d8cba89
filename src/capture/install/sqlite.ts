/**
 * Capture on SQLite and D1. A trigger there cannot catch an error, so these do nothing that can fail on a value.
 * They name no table but their own and the log, since Prisma Migrate could not otherwise rebuild one. And they use
 * `iif`, since tools that split a script take the END of a CASE for the end of the trigger.
 */
import { type CapturedTable, type Column, DISPLACED, LOG, PREFIX, RESET } from '../tables.ts'
import { identifier, LOG_SIZE, literal, MAX_TEXT_BYTES } from './sql.ts'

/** No logged column can hold this, so the reader makes no token of it. */
const UNKNOWN_VALUE = '0.5'
const TRIM_EVERY = 500
/** D1 refuses an expression that is more than 100 deep. */
const MAX_CHAIN = 40
const EVENTS = ['insert', 'update', 'delete', 'before_insert', 'before_update'] as const
const APPEND = `INSERT INTO "${LOG}" ("nonce", "tag", "change")`
const APPEND_RESET = `${APPEND} VALUES (random(), '${RESET}', NULL)`

/** Without this in the schema, Prisma Migrate takes the log for drift and drops it. */
export const LOG_MODEL = `/// The log that prisma-boost's triggers write. It is listed here so that Prisma Migrate leaves it alone.
model PrismaBoostLog {
  id     Int     @id
  nonce  BigInt
  tag    String
  change String?

  @@map("${LOG}")
  @@ignore
}`

export const withoutLogModel = (schema: string): string =>
  schema.replace(/(?:\r?\n)?(?:^\/\/\/.*\r?\n)*^model PrismaBoostLog \{[^}]*\}(?:\r?\n)?/m, '')

const triggerName = (table: string, event: string): string => `${PREFIX}_${event}_on_${table}`

export const triggerNamesOf = (table: string): string[] => EVENTS.map((event) => triggerName(table, event))

export function installOnSqlite(tables: readonly CapturedTable[], oldTriggers: readonly string[]): string[] {
  return [
    refuseUncapturable(tables),
    // SQLite accepts a trigger that names a missing column, and then fails each write. These fail the migration.
    ...tables.map(probe),
    `CREATE TABLE IF NOT EXISTS "${LOG}" ("id" INTEGER NOT NULL PRIMARY KEY, "nonce" BIGINT NOT NULL, "tag" TEXT NOT NULL, "change" TEXT)`,
    ...[...oldTriggers, `${PREFIX}_trim`, `${PREFIX}_cleared`, `${PREFIX}_imported`].map(dropTrigger),
    trigger(
      `${PREFIX}_trim`,
      `AFTER INSERT ON "${LOG}" WHEN NEW."id" % ${TRIM_EVERY} = 0`,
      `DELETE FROM "${LOG}" WHERE "id" <= NEW."id" - ${LOG_SIZE}`,
    ),
    // Losing the newest entries would leave no gap for the reader to notice.
    trigger(
      `${PREFIX}_cleared`,
      `AFTER DELETE ON "${LOG}" WHEN NOT EXISTS (SELECT 1 FROM "${LOG}" WHERE "id" > OLD."id")`,
      APPEND_RESET,
    ),
    // Only a dump gives an entry its id. That is another log's entry, and would collide with this one's own.
    trigger(`${PREFIX}_imported`, `BEFORE INSERT ON "${LOG}" WHEN NEW."id" > 0`, 'SELECT RAISE(IGNORE)'),
    ...tables.flatMap(triggersOf),
    APPEND_RESET,
  ]
}

export function removeFromSqlite(oldTriggers: readonly string[]): string[] {
  return [...oldTriggers.map(dropTrigger), `DROP TABLE IF EXISTS "${LOG}"`]
}

const dropTrigger = (name: string): string => `DROP TRIGGER IF EXISTS ${identifier(name)}`

const trigger = (name: string, event: string, statement: string): string =>
  `CREATE TRIGGER ${identifier(name)} ${event}\nBEGIN\n  ${statement};\nEND`

/** SQLite's own refusal names no table. Outside a trigger, only a bad JSON path raises an error with words of ours. */
function refuseUncapturable(tables: readonly CapturedTable[]): string {
  const names = tables.map(({ name }) => literal(name)).join(', ')
  const advice =
    ' is a view or a virtual table, and cannot have triggers. Add its model to exclude in the generator.'
  return `SELECT json_extract('{}', name || '${advice}') FROM sqlite_master
WHERE rootpage = 0 AND type <> 'trigger' AND name COLLATE NOCASE IN (${names})`
}

function probe({ name, columns, logged }: CapturedTable): string {
  const names = new Set([...columns, ...logged].map((column) => `t.${identifier(column.name)}`))
  return `SELECT ${[...names].join(', ') || 1} FROM ${identifier(name)} AS t LIMIT 0`
}

function triggersOf({ name, tag, columns, logged, keys, requiredKeyColumns }: CapturedTable): string[] {
  const on = `ON ${identifier(name)}`
  const names = columns.map((column) => column.name)
  const row = (alias: string): string =>
    `json_array(${logged.map((column) => loggedValue(alias, column)).join(', ')})`
  const append = (...change: string[]): string =>
    `${APPEND} SELECT random(), '${tag}', json_array(${change.join(', ')})`
  const create = (event: (typeof EVENTS)[number], timing: string, statement: string): string =>
    trigger(triggerName(name, event), `${timing} ${on}`, statement)
  const after = [
    create('insert', 'AFTER INSERT', append('NULL', row('NEW'))),
    create('update', 'AFTER UPDATE', append(row('OLD'), row('NEW'), changedColumns(names))),
    create('delete', 'AFTER DELETE', append(row('OLD'), 'NULL')),
  ]
  if (!keys[0]) return after
  // A row that OR REPLACE pushes out fires no delete trigger, so it is looked for beforehand.
  const matches = (key: readonly string[], alias: string): string =>
    `(${key.map((column) => `t.${identifier(column)} = ${alias}.${identifier(column)}`).join(' AND ')})`
  const inTheWay = `FROM ${identifier(name)} AS t WHERE (${keys.map((key) => matches(key, 'NEW')).join(' OR ')})`
  // OR REPLACE turns a NULL in a required column into its default, which a BEFORE trigger is not shown.
  const isDefaulted = requiredKeyColumns.map((column) => `NEW.${identifier(column)} IS NULL`).join(' OR ')
  const ifDefaulted = `${APPEND} SELECT random(), '${tag}', NULL WHERE ${isDefaulted || 0}`
  // `UPDATE OF` would go by the names in the statement, and miss a key that is generated, or is set as `rowid`.
  // SQLite computes such a key only from the columns that the statement or a trigger names, so all are named.
  const changesKey = [[...new Set(keys.flat())], names]
    .map((some) => `${changedColumns(some)} GLOB '*1*'`)
    .join(' AND ')
  return [
    ...after,
    create(
      'before_insert',
      'BEFORE INSERT',
      `${append(row('t'), 'NULL', literal(DISPLACED))} ${inTheWay};\n  ${ifDefaulted}`,
    ),
    trigger(
      triggerName(name, 'before_update'),
      `BEFORE UPDATE ${on} WHEN ${changesKey}`,
      `${append(row('t'), 'NULL')} ${inTheWay} AND NOT ${matches(keys[0], 'OLD')};\n  ${ifDefaulted}`,
    ),
  ]
}

/** Any column can hold any type, and JSON refuses a BLOB. */
function loggedValue(alias: string, { name, isText }: Column): string {
  const value = `${alias}.${identifier(name)}`
  const isPlain = isText
    ? `typeof(${value}) = 'text' AND length(CAST(${value} AS BLOB)) <= ${MAX_TEXT_BYTES}`
    : `typeof(${value}) = 'integer'`
  // Text that a JSON function made would be logged as JSON, until an operator makes it ordinary text.
  return `iif(${value} IS NULL OR ${isPlain}, ${isText ? `${value} || ''` : value}, ${UNKNOWN_VALUE})`
}

/** A column's own collation could take a change of case for no change. */
function changedColumns(columns: readonly string[]): string {
  const flags = columns.map(
    (name) => `(OLD.${identifier(name)} IS NOT NEW.${identifier(name)} COLLATE BINARY)`,
  )
  const chains = ["''"]
  for (let start = 0; start < flags.length; start += MAX_CHAIN)
    chains.push(`(${flags.slice(start, start + MAX_CHAIN).join(' || ')})`)
  return chains.join(' || ')
}
