/** What the readers of each database's log have in common. */
import type { CapturedTable } from '../tables.ts'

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
  /** D1 bills each row that is read, and makes all writes over one connection. */
  readonly isD1?: boolean | undefined
  /** Present where a query can run inside a transaction that is not its own, and see that one's rows. */
  readonly watchTransactions?: TransactionWatch | undefined
}

/** A table or view whose reads rest on capture. */
export interface Watched {
  readonly topic: string
  readonly name: string
  readonly schema: string | undefined
  /** What its triggers log. Absent for a `view` of the schema. */
  readonly table: CapturedTable | undefined
  /** The `views` option says which models it reads. */
  readonly isDeclaredView: boolean
}

/** Why writes to a table can go unseen. */
export type Blindness =
  'absent' | 'no-triggers' | 'not-owned' | 'inherited' | 'foreign' | 'undeclared-view' | 'old-triggers'

/**
 * `rewritten` is `logged` with another trigger that can alter rows as they are written. The version changes with
 * anything that may have changed rows and fired no trigger.
 */
export type TableState = readonly [status: 'logged' | 'rewritten' | 'view' | Blindness, version: string]

/** The values of a table's logged columns, or `null` where the row did not exist. */
export type LoggedRow = readonly unknown[] | null

/** With no change, anything may have happened to the table. */
export type LogEntry = readonly [
  tag: string,
  change: readonly [before: LoggedRow, after: LoggedRow, changed?: string] | null,
]

/** How far a log has been read, and the state of each watched table at that moment. */
export interface Cursor {
  /** Empty before the first poll. */
  readonly position: string
  readonly tables?: readonly TableState[] | undefined
}

/** What one statement saw of the log, so all of it is of one moment. */
export interface LogPage extends Cursor {
  readonly tables: readonly TableState[]
  /** The entries are all that were logged since the cursor that was given. */
  readonly isContinuous: boolean
  readonly entries: readonly LogEntry[]
}

export type LogReader = (
  database: Omit<Database, 'id'>,
  watched: readonly Watched[],
  cursor: Cursor,
) => Promise<LogPage>

/** Rounded to a double, a large id would name another tenant. Node 20 gives no source, so there it is unknown. */
const keepDigits = (_: string, value: unknown, context?: { readonly source: string }): unknown =>
  Number.isInteger(value) && !Number.isSafeInteger(value) ? context?.source : value

/** A poll returns lines of JSON: one object, and an array for each entry. */
export async function linesOf<Head, Line>(rows: PromiseLike<unknown>): Promise<[Head, Line[]]> {
  const lines = ((await rows) as { line: string }[]).map(({ line }): unknown => JSON.parse(line, keepDigits))
  return [lines.find((line) => !Array.isArray(line)) as Head, lines.filter(Array.isArray) as Line[]]
}
