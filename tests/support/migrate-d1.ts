const TOKENS = /--[^\n]*|\/\*[\s\S]*?\*\/|'[^']*'|"[^"]*"|`[^`]*`|\w+|[\s\S]/g

/** D1 prepares one statement at a time. Semicolons in quotes, comments and trigger bodies end nothing. */
export function splitStatements(sql: string): string[] {
  const statements = ['']
  let depth = 0
  for (const [token] of sql.matchAll(TOKENS)) {
    if (token.startsWith('--') || token.startsWith('/*')) continue
    if (/^(BEGIN|CASE)$/i.test(token)) depth++
    if (/^END$/i.test(token)) depth--
    if (token === ';' && depth === 0) statements.push('')
    else statements[statements.length - 1] += token
  }
  return statements.map((statement) => statement.trim()).filter(Boolean)
}

/** The app's tables and views, each before those that it refers to. */
async function objectsInDropOrder(db: D1Database): Promise<{ type: string; name: string }[]> {
  const { results } = await db
    .prepare(
      `SELECT type, name, sql FROM sqlite_master
       WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' AND name NOT GLOB '_cf_*'`,
    )
    .all<{ type: string; name: string; sql: string }>()
  const seen = new Set<string>()
  const order: typeof results = []
  const visit = (name: string | undefined) => {
    const object = results.find((candidate) => candidate.name === name)
    if (!object || seen.has(object.name)) return
    seen.add(object.name)
    for (const match of object.sql.matchAll(/REFERENCES\s+"?(\w+)/gi)) visit(match[1])
    order.unshift(object)
  }
  for (const { name } of results) visit(name)
  return order
}

/** Drops whatever the database holds and applies the migrations. */
export async function resetD1(db: D1Database, migrations: readonly string[]): Promise<void> {
  const drops = (await objectsInDropOrder(db)).map(({ type, name }) => `DROP ${type} "${name}"`)
  const statements = ['PRAGMA defer_foreign_keys = ON', ...drops, ...migrations.flatMap(splitStatements)]
  await db.batch(statements.map((statement) => db.prepare(statement)))
}

/** Empties every table and restarts its ids. */
export async function emptyD1(db: D1Database): Promise<void> {
  const tables = (await objectsInDropOrder(db)).filter(({ type }) => type === 'table').map(({ name }) => name)
  const counters = await db.prepare(`SELECT name FROM sqlite_master WHERE name = 'sqlite_sequence'`).all()
  const deletes = [...tables, ...counters.results.map(({ name }) => name)].map(
    (name) => `DELETE FROM "${name}"`,
  )
  await db.batch(['PRAGMA defer_foreign_keys = ON', ...deletes].map((statement) => db.prepare(statement)))
}
