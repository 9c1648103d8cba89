/**
 * Reads the log on SQLite and D1. A position begins with the last entry's id and its random nonce. A restored or
 * rebuilt log may come to use the id again, but not with that nonce. Ids have no gaps, so a missing entry shows.
 *
 * Checking the triggers reads the whole catalogue, which D1 bills by the row, and D1 hides `schema_version`. So a poll
 * there checks them only on a sign that something has changed:
 * - The catalogue has another last row. Whatever is created, as when a table is rebuilt, comes last.
 * - The connection has changed more rows than the log accounts for, as it does after a trigger is dropped.
 * - Five minutes have passed. That covers a bare rename, and a count that a restart has set back to what it was.
 */
import { digest } from '../../../shards/util/hash.ts'
import {
  type CapturedTable,
  DISPLACED,
  LOG,
  MAX_ENTRIES_PER_TABLE,
  PREFIX,
  TAG_LENGTH,
  TAG_PREFIX,
} from '../tables.ts'
import {
  type LogEntry,
  type LogPage,
  type LogReader,
  linesOf,
  type RunQuery,
  type TableState,
  type Watched,
} from './log-reader.ts'

export const CHECK_EVERY_SECONDS = 300

interface Signs {
  readonly lastCreated: string
  readonly changes: number
  readonly seconds: number
}

const SIGNS = `'lastCreated', (SELECT json_array(rowid, name, tbl_name, length(sql)) || '' FROM sqlite_master ORDER BY rowid DESC LIMIT 1),
'changes', total_changes(), 'seconds', CAST(strftime('%s', 'now') AS INTEGER)`

/** From SQLite 3.54 on, JSON that comes out of a subquery is plain text until `json` is called on it. */
const FULL_POLL = `WITH given AS (SELECT ? AS cursor),
unread AS (SELECT * FROM ${LOG} WHERE id > (SELECT CAST(cursor AS INTEGER) FROM given)),
crowded AS (SELECT tag FROM unread GROUP BY tag HAVING count(*) > ${MAX_ENTRIES_PER_TABLE})
SELECT json_object(${SIGNS},
'triggers', json((SELECT json_group_array(json_array(tbl_name, substr(sql, instr(sql, '''${TAG_PREFIX}') + 1, ${TAG_LENGTH}), rowid,
iif(name GLOB '${PREFIX}_update_*', sql, NULL)))
FROM sqlite_master WHERE type = 'trigger' AND name GLOB '${PREFIX}_*')),
'last', coalesce((SELECT id || ':' || nonce FROM ${LOG} ORDER BY id DESC LIMIT 1), ''),
'isContinuous', EXISTS (SELECT 1 FROM ${LOG} WHERE id = CAST(cursor AS INTEGER) AND id || ':' || nonce = cursor
AND id + (SELECT count(*) FROM unread) = (SELECT max(id) FROM ${LOG}))) AS line FROM given
UNION ALL SELECT json_array(tag, json(change)) FROM unread WHERE tag NOT IN crowded
UNION ALL SELECT json_array(tag, NULL) FROM crowded`

/** The entry at the cursor, and those after it. */
const QUICK_POLL = `SELECT json_object(${SIGNS}) AS line
UNION ALL SELECT json_array(tag, json(change), id || ':' || nonce) FROM ${LOG}
WHERE id BETWEEN CAST(? AS INTEGER) AND CAST(? AS INTEGER) + ${MAX_ENTRIES_PER_TABLE}`

/** Only the update trigger, which names every column, comes with its SQL. */
type Trigger = readonly [table: string, tag: string, rowid: number, sql: string | null]

interface FullHead extends Signs {
  readonly triggers: readonly Trigger[]
  readonly last: string
  readonly isContinuous: 0 | 1
}

export const readSqliteLog: LogReader = async ({ run, isD1 }, watched, { position, tables }) => {
  const quick = isD1 && tables && (await pollQuickly(run, position))
  if (quick) return { ...quick, tables }
  const [head, entries] = await linesOf<FullHead, LogEntry>(run(FULL_POLL, position.split(' ')[0]))
  const signs = isD1 ? [digest(head.lastCreated, 2), head.changes, head.seconds] : []
  return {
    position: [head.last, ...signs].join(' '),
    tables: statesOf(watched, head.triggers),
    isContinuous: Boolean(head.isContinuous),
    entries,
  }
}

/** `undefined` if anything is amiss. */
async function pollQuickly(run: RunQuery, position: string): Promise<Omit<LogPage, 'tables'> | undefined> {
  const [last = '', lastCreated, changes, checkedAt] = position.split(' ')
  const [signs, lines] = await linesOf<Signs, [...LogEntry, place: string]>(run(QUICK_POLL, last, last))
  const places = lines.map(([, , place]) => place)
  const entries = lines.slice(1).map(([tag, change]): LogEntry => [tag, change])
  // Each entry counts, and so does the row that it tells of, unless that was only in the way.
  const logged = 2 * entries.length - entries.filter(([, change]) => change?.[2] === DISPLACED).length
  const isUsual =
    places[0] === last &&
    places.every((place, index) => Number.parseInt(place, 10) === Number.parseInt(last, 10) + index) &&
    entries.length < MAX_ENTRIES_PER_TABLE &&
    digest(signs.lastCreated, 2) === lastCreated &&
    signs.changes === Number(changes) + logged &&
    Math.abs(signs.seconds - Number(checkedAt)) < CHECK_EVERY_SECONDS
  if (!isUsual) return undefined
  return {
    position: [places.at(-1), lastCreated, signs.changes, checkedAt].join(' '),
    isContinuous: true,
    entries,
  }
}

function statesOf(watched: readonly Watched[], triggers: readonly Trigger[]): TableState[] {
  // A trigger stays with a table that is renamed.
  const keyOf = (table: string, tag: string | undefined): string => `${tag} ${table.toLowerCase()}`
  const found = new Map<string, Trigger[]>()
  for (const trigger of triggers) {
    const key = keyOf(trigger[0], trigger[1])
    found.set(key, [...(found.get(key) ?? []), trigger])
  }
  return watched.map(({ name, table, isDeclaredView }): TableState => {
    const own = found.get(keyOf(name, table?.tag)) ?? []
    // One for each kind of write, and two more to see what OR REPLACE does to a table with keys.
    const isComplete = table && own.length >= (table.keys.length > 0 ? 5 : 3)
    if (isComplete && own.some(([, , , sql]) => sql !== null && namesColumnsOf(table, sql)))
      return ['logged', digest(own.map(([, , rowid]) => rowid).join(), 1)]
    return [isDeclaredView ? 'view' : 'no-triggers', '']
  })
}

/**
 * SQLite rewrites a trigger to follow a renamed column, and it would then miss writes to a column that takes the old
 * name. An update trigger names the logged columns of `NEW`, and then all that it compares.
 */
function namesColumnsOf({ logged, columns }: CapturedTable, sql: string): boolean {
  const named = [...sql.matchAll(/NEW\."((?:[^"]|"")*)"/g)].map(([, name = '']) => name.replaceAll('""', '"'))
  const withoutRepeats = (names: string[]): string =>
    JSON.stringify(names.filter((name, index) => name !== names[index - 1])).toLowerCase()
  return withoutRepeats(named) === withoutRepeats([...logged, ...columns].map(({ name }) => name))
}
