import pg from 'pg'

/** Runs SQL, which may be many statements, on a connection of its own. */
export async function runSql(connectionString: string, sql: string): Promise<void> {
  const client = new pg.Client({ connectionString })
  // A query reports its own failure. This hears workerd cancelling the read of a socket that we closed.
  client.on('error', () => {})
  await client.connect()
  try {
    await client.query(sql)
  } finally {
    await client.end()
  }
}

/** Makes a new database on the server at `serverUrl`, migrates it, and returns its URL. */
export async function createDatabase(serverUrl: string, migrations: readonly string[]): Promise<string> {
  const name = `test_${crypto.randomUUID().replaceAll('-', '')}`
  await runSql(serverUrl, `CREATE DATABASE ${name}`)
  const url = new URL(serverUrl)
  url.pathname = `/${name}`
  for (const migration of migrations) await runSql(url.href, migration)
  return url.href
}

/** Empties every table and restarts every sequence. */
export const EMPTY_POSTGRES = `DO $$ BEGIN EXECUTE (
  SELECT 'TRUNCATE ' || string_agg(format('%I.%I', schemaname, tablename), ', ') || ' RESTART IDENTITY CASCADE'
  FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')
); END $$`
