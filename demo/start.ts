/** Serves the demo on a free loopback port, with a fresh database and a fresh admin token each time. */
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Env } from './blog.ts'
import { migrations } from './migrations.ts'

process.env.CLOUDFLARE_CF_FETCH_ENABLED = 'false'
process.env.WRANGLER_SEND_METRICS = 'false'
process.env.X_LOCAL_EXPLORER = 'false'
const { createTestHarness, unstable_splitSqlQuery } = await import('wrangler')

const here = import.meta.dirname
const server = createTestHarness({
  workers: [
    {
      configPath: join(here, 'wrangler.toml'),
      vars: { IS_LOCAL: 'true' },
      secrets: { ADMIN_TOKEN: crypto.randomUUID() },
    },
  ],
})
for (const signal of ['SIGINT', 'SIGTERM'] as const) {
  process.prependOnceListener(signal, () => server.close().finally(() => process.exit()))
}

const { url } = await server.listen()
const { DB } = await server.getWorker<Env>().getEnv()
for (const script of [...migrations(), readFileSync(join(here, 'seed.sql'), 'utf8')]) {
  const statements = unstable_splitSqlQuery(script)
  await DB.batch(statements.map((statement) => DB.prepare(statement)))
}

setInterval(() => {
  for (const { message } of server.getLogs()) console.log(message)
  server.clearLogs()
}, 500)

console.log(`
The prisma-boost demo is running. Ctrl+C stops it and discards its data.

  Playground          ${url.href}
  Post-redirect-get   ${url.href}comments
  Dashboard           ${url.href}open-dashboard
`)
