/** Synchronous, durable rows of text. Each `put` and `delete` is one billed row. */
export interface Store {
  get(key: string): string | undefined
  list(prefix: string): [key: string, value: string][]
  put(key: string, value: string): void
  delete(key: string): void
  clear(): void
}

/** The table's name carries the version of the storage format. */
const TABLE = 'rows_v1'

export class SqlStore implements Store {
  readonly #sql: SqlStorage

  constructor(sql: SqlStorage) {
    this.#sql = sql
    // WITHOUT ROWID makes the key the table itself, so a write updates no separate index.
    sql.exec(`CREATE TABLE IF NOT EXISTS ${TABLE} (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID`)
  }

  get(key: string): string | undefined {
    return this.#sql.exec<{ value: string }>(`SELECT value FROM ${TABLE} WHERE key = ?`, key).toArray()[0]
      ?.value
  }

  list(prefix: string): [string, string][] {
    const query = `SELECT key, value FROM ${TABLE} WHERE key >= ? AND key < ?`
    return [...this.#sql.exec(query, prefix, `${prefix}\u{10ffff}`).raw<[string, string]>()]
  }

  put(key: string, value: string): void {
    const query = `INSERT INTO ${TABLE} VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value`
    this.#sql.exec(query, key, value)
  }

  delete(key: string): void {
    this.#sql.exec(`DELETE FROM ${TABLE} WHERE key = ?`, key)
  }

  clear(): void {
    this.#sql.exec(`DELETE FROM ${TABLE}`)
  }
}
