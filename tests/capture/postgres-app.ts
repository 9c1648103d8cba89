/** The blog on a PostgreSQL database with capture, as an app and its operator see it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { PrismaPg } from '@prisma/adapter-pg'
import pg from 'pg'
import { expect, onTestFinished } from 'vitest'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog-pg/node/generated/client.ts'
import { installStatements } from '../../src/capture/install/statements.ts'
import { createDatabase } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { cacheOn } from '../support/node-cache.ts'

export { config }

const LAG_MS = 20
export const INSTALL = installStatements(config).join(';\n')
export const TABLES = migrationsOf('blog-pg').join('\n')
export const ROWS = `INSERT INTO "User" (id, email) VALUES (1, 'a'); INSERT INTO "Tag" (id, name) VALUES (1, 'a');
  INSERT INTO "Post" (id, title, "updatedAt", "authorId") VALUES (1, 'old', now(), 1), (2, 'old', now(), 1)`

export const retitle = (title: string) => `UPDATE "Post" SET title = '${title}' WHERE id = 1`

export const createBlog = (server: { url: string }, ...scripts: string[]) =>
  createDatabase(server.url, [TABLES, ROWS, ...scripts])

export async function connect(connectionString: string) {
  const client = new pg.Client({ connectionString })
  client.on('error', () => {})
  await client.connect()
  onTestFinished(() => client.end())
  return async (sql: string) => (await client.query(sql)).rows
}

const READS = {
  first: (client) => client.post.findUnique({ where: { id: 1 }, select: { title: true } }),
  second: (client) => client.post.findUnique({ where: { id: 2 }, select: { title: true } }),
  tags: (client) => client.tag.findMany({ orderBy: { id: 'asc' } }),
}

/** `outcomes` waits out the lag, makes the three reads, checks their answers, and says how each was served. */
export function openApp(connectionString: string, options = {}, extend = undefined) {
  // No connection is kept, so none is found dead after a restart.
  const plain = new PrismaClient({ adapter: new PrismaPg({ connectionString, maxUses: 1 }) })
  const app = cacheOn(plain, { config, capture: { maxLagMs: LAG_MS }, ...options }, extend)
  async function outcomes() {
    await sleep(LAG_MS + 2)
    const served = []
    for (const read of Object.values(READS)) {
      const [answer, outcome] = await app.serve(read)
      expect(answer).toEqual(await read(plain))
      served.push(outcome)
    }
    return served.join(' ')
  }
  return { ...app, outcomes, messages: () => app.errors.map(({ message }) => message) }
}

/** With all three reads cached. */
export async function warmApp(connectionString: string, options = {}) {
  const app = openApp(connectionString, options)
  expect([await app.outcomes(), await app.outcomes()]).toEqual(['miss miss miss', 'hit hit hit'])
  return app
}
