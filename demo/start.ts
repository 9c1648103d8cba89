/** Serves the example on a free loopback port, with a fresh database and a fresh admin token each time. */
import { execFileSync } from 'node:child_process'
import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Env } from './blog.ts'

process.env.CLOUDFLARE_CF_FETCH_ENABLED = 'false'
process.env.WRANGLER_SEND_METRICS = 'false'
process.env.X_LOCAL_EXPLORER = 'false'
const { createTestHarness, unstable_splitSqlQuery } = await import('wrangler')

const here = import.meta.dirname
const server = createTestHarness({
  workers: [{ configPath: join(here, 'wrangler.toml'), secrets: { ADMIN_TOKEN: crypto.randomUUID() } }],
})
for (const signal of ['SIGINT', 'SIGTERM'] as const) {
  process.prependOnceListener(signal, () => server.close().finally(() => process.exit()))
}

const { url } = await server.listen()
const { DB } = await server.getWorker<Env>().getEnv()
const migrations = globSync('../prisma/blog/migrations/*/migration.sql', { cwd: here }).sort()
const scripts = [...migrations, 'seed.sql'].map((file) => readFileSync(join(here, file), 'utf8'))
// An app would run `prisma-boost capture --write` once, and keep this among its migrations.
const capture = ['../dist/src/cli/bin.js', 'capture', '--schema', '../prisma/blog/schema.prisma']
scripts.push(execFileSync(process.execPath, capture, { cwd: here, encoding: 'utf8' }))
for (const script of scripts) {
  const statements = unstable_splitSqlQuery(script)
  await DB.batch(statements.map((statement) => DB.prepare(statement)))
}

setInterval(() => {
  for (const { message } of server.getLogs()) console.log(message)
  server.clearLogs()
}, 500)

console.log(`
The prisma-boost example is running. Ctrl+C stops it and discards its data.

  Playground          ${url.href}
  Post-redirect-get   ${url.href}comments
  Dashboard           ${url.href}open-dashboard
`)
