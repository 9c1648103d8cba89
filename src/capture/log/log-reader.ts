import { LOG, MAX_ENTRIES_PER_TABLE, PREFIX, TAG_LENGTH, TAG_PREFIX } from '../tables.ts'

/** Runs one statement on the app's database, past the cache. */
export type RunQuery = (sql: string, ...values: unknown[]) => PromiseLike<unknown>

/** Call it before a query. Its result, called afterwards, says whether the query may have run inside a transaction. */
export type TransactionWatch = () => () => Promise<boolean>

export interface Database {
  readonly run: RunQuery
  /** What the driver shows of which database it is. It may be empty. */
  readonly id: string
  /** The PostgreSQL schema that the driver puts models in, if it names one. */
  readonly schema?: string | undefined
  /** Present where a query can run inside a transaction that is not its own, and see that one's rows. */
  readonly watchTransactions?: TransactionWatch | undefined
}

/** The values of a table's logged columns, or `null` where the row did not exist. */
export type LoggedRow = readonly unknown[] | null

/** With no change, anything may have happened to the table. */
export type LogEntry = readonly [
  tag: string,
  change: readonly [before: LoggedRow, after: LoggedRow, changed?: string] | null,
]

/** What one statement saw of the log, so all of it is of one moment. */
export interface LogPage {
  /** One for each of capture's triggers that is in force. `rewrites`: another can alter rows as they are written. */
  readonly triggers: readonly (readonly [table: string, tag: string, rewrites?: boolean, schema?: string])[]
  /** Where the next poll goes on from. */
  readonly cursor: string
  /** The entries are all that happened since the cursor that was given. */
  readonly isContinuous: boolean
  readonly entries: readonly LogEntry[]
}

export const POSTGRES_POLL = `${PREFIX}.${PREFIX}_poll_v1`

/**
 * A cursor is the last entry's id and its random nonce. A restored or rebuilt log may come to use the id again,
 * but not with that nonce. Ids have no gaps, so a count shows whether any entry is missing.
 * From SQLite 3.54 on, JSON that comes out of a subquery is plain text until `json` is called on it.
 */
const SQLITE_POLL = `WITH given AS (SELECT ? AS cursor),
unread AS (SELECT * FROM ${LOG} WHERE id > (SELECT CAST(cursor AS INTEGER) FROM given)),
crowded AS (SELECT tag FROM unread GROUP BY tag HAVING count(*) > ${MAX_ENTRIES_PER_TABLE})
SELECT json_object(
'triggers', json((SELECT json_group_array(json_array(tbl_name, substr(sql, instr(sql, '''${TAG_PREFIX}') + 1, ${TAG_LENGTH})))
FROM sqlite_master WHERE type = 'trigger' AND name GLOB '${PREFIX}_*')),
'cursor', coalesce((SELECT id || ':' || nonce FROM ${LOG} ORDER BY id DESC LIMIT 1), ''),
'isContinuous', EXISTS (SELECT 1 FROM ${LOG} WHERE id = CAST(cursor AS INTEGER) AND id || ':' || nonce = cursor
AND id + (SELECT count(*) FROM unread) = (SELECT max(id) FROM ${LOG}))) AS line FROM given
UNION ALL SELECT json_array(tag, json(change)) FROM unread WHERE tag NOT IN crowded
UNION ALL SELECT json_array(tag, NULL) FROM crowded`

/** Rounded to a double, a large id would name another tenant. Node 20 gives no source, so there it is unknown. */
const keepDigits = (_: string, value: unknown, context?: { readonly source: string }): unknown =>
  Number.isInteger(value) && !Number.isSafeInteger(value) ? context?.source : value

export async function readLog(run: RunQuery, provider: string, cursor: string): Promise<LogPage> {
  // Hyperdrive caches a query unless it names a function that is known to vary.
  const sql = provider === 'sqlite' ? SQLITE_POLL : `SELECT line FROM ${POSTGRES_POLL}($1, now()) AS line`
  const lines = ((await run(sql, cursor)) as { line: string }[]).map(
    ({ line }) => JSON.parse(line, keepDigits) as object,
  )
  const head = lines.find((line) => !Array.isArray(line)) as Omit<LogPage, 'entries'>
  return { ...head, entries: lines.filter((line) => line !== head) as LogEntry[] }
}
