/** Reads the log that prisma-boost 0.2 installed on PostgreSQL. Its position changes with any table's version. */
import { definitionOf } from '../postgres-definition.ts'
import { POLL_V1, TRIGGER_V1 } from '../postgres-names.ts'
import { type LogEntry, type LogReader, linesOf, type TableState } from './log-reader.ts'

interface Head {
  readonly triggers: readonly (readonly [table: string, tag: string, rewrites: boolean, schema: string])[]
  readonly cursor: string
  readonly isContinuous: boolean
}

/** About a relation, beside the log's entries. With no version, its changes may go unseen. */
type Note = readonly [tag: null, relation: string, version?: string]

/** PostgreSQL cuts longer names short. */
const MAX_NAME_LENGTH = 63

/**
 * That version's poll misses a trigger that skips a replica's session, a table that others inherit, and a refresh.
 * So the same statement lists the relations that those could concern, and each table's definition, as notes.
 */
const SQL = `SELECT line FROM ${POLL_V1}($1, now()) AS line
UNION ALL SELECT json_build_array(NULL, relname, left(md5(string_agg(${definitionOf('c.oid')}, ' ' ORDER BY c.oid)), 12))::text
FROM pg_class c WHERE c.oid IN (SELECT tgrelid FROM pg_trigger WHERE tgname = '${TRIGGER_V1}') GROUP BY relname
UNION ALL SELECT json_build_array(NULL, relname)::text FROM pg_class WHERE oid IN (
SELECT coalesce(pg_partition_root(tgrelid), tgrelid) FROM pg_trigger WHERE tgname = '${TRIGGER_V1}' AND tgenabled <> 'A'
UNION SELECT inhparent FROM pg_inherits JOIN pg_class heir ON heir.oid = inhrelid WHERE NOT heir.relispartition
UNION SELECT oid FROM pg_class WHERE relkind = 'm' OR relkind = 'v' AND EXISTS (SELECT FROM pg_class WHERE relkind = 'm'))`

export const readVersion1: LogReader = async (database, watched, { position }) => {
  const [head, lines] = await linesOf<Head, LogEntry | Note>(database.run(SQL, position))
  const notes = lines.filter((line): line is Note => line[0] === null)
  const doubted = new Set(notes.flatMap(([, name, version]) => (version ? [] : name)))
  const versions = new Map(notes.map(([, name, version]) => [name, version]))
  const tables = watched.map(
    ({ name: fullName, schema = database.schema, table, isDeclaredView }): TableState => {
      const name = fullName.slice(0, MAX_NAME_LENGTH)
      if (doubted.has(name)) return ['old-triggers', '']
      // A trigger stays with a table that is renamed, and other schemas may have tables just like this app's.
      const trigger = head.triggers.find(
        ([on, tag, , within]) => on === name && tag === table?.tag && within === (schema ?? within),
      )
      if (trigger) return [trigger[2] ? 'rewritten' : 'logged', versions.get(name) ?? '']
      return [isDeclaredView ? 'view' : 'no-triggers', '']
    },
  )
  const entries = lines.filter((line): line is LogEntry => line[0] !== null)
  return { position: head.cursor, isContinuous: head.isContinuous, tables, entries }
}
