/** Reads the log on PostgreSQL, in whichever version the database has. */
import { POLL, ROUTINE_PREFIX } from '../postgres-names.ts'
import type { Column } from '../tables.ts'
import { type LogEntry, type LogPage, type LogReader, linesOf, type Watched } from './log-reader.ts'
import { readVersion1 } from './postgres-log-v1.ts'

/** The rows of one statement, or none if anything may have happened to the table. */
type Line = readonly [tag: string, operation?: string, rows?: readonly (readonly (string | null)[])[]]

/** Hyperdrive caches a query unless it names a function that is known to vary. */
const SQL = `SELECT line FROM ${POLL}($1, $2::text::json, now()) AS line`

const isVersion2 = (position: string): boolean => position.startsWith('v2 ')

const readVersion2: LogReader = async (database, watched, { position }) => {
  const wanted = watched.map(({ schema, name, table, isDeclaredView }) => [
    schema ?? database.schema,
    name,
    table && ROUTINE_PREFIX + table.tag,
    isDeclaredView,
  ])
  const [head, lines] = await linesOf<Omit<LogPage, 'entries'>, Line>(
    database.run(SQL, position, JSON.stringify(wanted)),
  )
  return { ...head, entries: lines.flatMap((line) => entriesOf(line, watched)) }
}

function entriesOf([tag, operation, rows]: Line, watched: readonly Watched[]): LogEntry[] {
  const logged = watched.find(({ table }) => table?.tag === tag)?.table?.logged
  if (!rows || !logged) return [[tag, null]]
  return rows.map((row): LogEntry => {
    const side = (start: number): unknown[] =>
      logged.map((column, index) => parse(row[start + index], column))
    if (operation !== 'UPDATE') return [tag, operation === 'INSERT' ? [null, side(0)] : [side(0), null]]
    const changed = (row.at(-1) ?? '').replaceAll('t', '1').replaceAll('f', '0')
    return [tag, [side(0), side(logged.length), changed]]
  })
}

/** `undefined` is unknown. An integer that a double cannot hold stays text. */
function parse(text: string | null | undefined, { isText }: Column): unknown {
  if (text === '') return undefined
  if (isText || !text) return text
  if (text === 'true' || text === 'false') return text === 'true'
  return Number.isSafeInteger(Number(text)) ? Number(text) : text
}

const hasTriggers = ({ tables }: LogPage): boolean =>
  tables.some(([status]) => status === 'logged' || status === 'rewritten')

/**
 * Tries the version of the cursor first. The other one starts over, which evicts everything. A database can have
 * both, while only some of its schemas are upgraded.
 */
export const readPostgresLog: LogReader = async (database, watched, cursor) => {
  const [usual, other] =
    isVersion2(cursor.position) || cursor.position === ''
      ? [readVersion2, readVersion1]
      : [readVersion1, readVersion2]
  const first = usual(database, watched, cursor)
  const page = await first.catch(() => undefined)
  if (page && hasTriggers(page)) return page
  const second = await other(database, watched, { position: '' }).catch(() => undefined)
  return second && (!page || hasTriggers(second)) ? second : first
}
