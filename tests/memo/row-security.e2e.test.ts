import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog-pg/node/generated/client.ts'
import { createDatabase, runSql } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { cacheOn, localCoordinator } from '../support/node-cache.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'

/** The role `app` may see no post. */
const SEED = `
  INSERT INTO "User" (email) VALUES ('a');
  INSERT INTO "Post" (title, "authorId", "updatedAt") VALUES ('first', 1, now());
  GRANT ALL ON ALL TABLES IN SCHEMA public TO app;`
const SECURE = 'ALTER TABLE "Post" ENABLE ROW LEVEL SECURITY'

let server: Postgres
beforeAll(async () => {
  server = await startPostgres()
  await runSql(server.url, "CREATE ROLE app LOGIN PASSWORD 'app'")
})
afterAll(() => server?.stop())

/** Its clients connect as usual, while their adapters show the settings that a Hyperdrive binding gives. */
async function openApp(...sql: string[]) {
  const url = await createDatabase(server.url, [...migrationsOf('blog-pg'), SEED, ...sql])
  const coordinator = localCoordinator()
  return (role: 'owner' | 'app', isNewIsolate = false) => {
    const login = role === 'app' ? { username: 'app', password: 'app' } : {}
    const pool = new Pool({ connectionString: Object.assign(new URL(url), login).href, max: 1 })
    onTestFinished(() => pool.end())
    const shown = { connectionString: `postgresql://${role}:secret@${role}.hyperdrive.local/blog` }
    const adapter = Object.assign(new PrismaPg(pool), { config: shown })
    return cacheOn(new PrismaClient({ adapter }), {
      config,
      coordinator: isNewIsolate ? { namespace: { ...coordinator.namespace } } : coordinator,
    })
  }
}

/** Its first read tells the isolate of the policies, in time for the second. */
const posts = (db) => db.$memoize('posts', () => db.user.count().then(() => db.post.count()))

test.each([false, true])('a result is kept from another role; in a new isolate: %s', async (isNewIsolate) => {
  const connect = await openApp(SECURE)
  const owner = connect('owner')
  for (const _ of [1, 2]) await owner.serve(posts)
  expect(await owner.serve(posts)).toEqual([1, 'hit'])
  const visitor = connect('app', isNewIsolate)
  for (const _ of [1, 2]) expect((await visitor.serve(posts))[0]).toBe(0)
})

test('with no policy, a result is stored at once and hits in a new isolate', async () => {
  const connect = await openApp()
  expect(await connect('owner').serve(posts)).toEqual([1, 'miss'])
  expect(await connect('owner', true).serve(posts)).toEqual([1, 'hit'])
})
