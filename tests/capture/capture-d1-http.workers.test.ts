import { PrismaD1Http } from '@prisma/adapter-d1'
import { describe, expect, test } from 'vitest'
import { PrismaClient } from '../../prisma/blog/generated/client.ts'
import { warmClient, withCache } from '../../src/index.ts'
import { env, openCache } from '../support/cache.ts'
import { overHttp } from '../support/d1-http-api.ts'
import { installCapture } from '../support/database.ts'
import { gate } from '../support/watched-coordinator.ts'

/** What the write returns or throws, and the rows that it leaves. */
async function outcomeOf(write, { capture, Client }) {
  const { plain, options, database } = await openCache('blog', { capture: true })
  await plain.user.createMany({ data: [1, 2].map((id) => ({ id, email: `${id}@a.b` })) })
  await plain.post.createMany({ data: [1, 2, 3].map((id) => ({ id, title: 'old', authorId: 1 })) })
  if (capture) await installCapture(database)
  const bare = new Client({ adapter: overHttp(env.DB) })
  const client = capture ? withCache(bare, options) : bare
  const result = await write(client).catch((error) => ({ failed: error.message }))
  await client.$disconnect()
  const select = { id: true, title: true, views: true, authorId: true }
  return { result, posts: await plain.post.findMany({ select, orderBy: { id: 'asc' } }) }
}

const raw = (sql: string) => (db) => db.$executeRawUnsafe(sql)
const lock = (db) => db.post.updateMany({ where: { id: 1, views: 0 }, data: { views: 1 } })
const connect = (db) =>
  db.user.update({ where: { id: 2 }, data: { posts: { connect: { id: 1 } } }, select: { id: true } })

describe.each([
  ['plain', PrismaClient],
  ['warm', warmClient(PrismaClient)],
])("over D1's HTTP API, a %s client with capture answers as one without", (_, Client) => {
  test.each([
    ['a lock', lock, { count: 1 }],
    ['a lock in a batch', (db) => db.$transaction([lock(db), lock(db)]), [{ count: 1 }, { count: 0 }]],
    ['a nested connect', connect, { id: 2 }],
    ['createMany', (db) => db.tag.createMany({ data: [{ name: 'a' }, { name: 'b' }] }), { count: 2 }],
    ['deleteMany', (db) => db.post.deleteMany({ where: { id: { gt: 1 } } }), { count: 2 }],
    ['bound values', (db) => db.$executeRaw`UPDATE Post SET views = ${1} ORDER BY id LIMIT ${2}`, 2],
    ['a parameter named like a clause', (db) => db.$executeRawUnsafe('UPDATE Post SET views = :limit', 5), 3],
    ...[
      ['; UPDATE Post SET views = 1', 3],
      ['UPDATE Post SET views = 1 RETURNING id', 3],
      ['UPDATE Post SET views = 1 -- without returning', 3],
      ["/* it's */ UPDATE Post SET title = 'returning; limit'", 3],
      ['UPDATE Post SET views = 1; ', 3],
      ['UPDATE Post AS [returning] SET views = 1', 3],
      ['UPDATE Post SET views = 1 /* never closed', 3],
      ['DELETE FROM Post LIMIT 2', 2],
      ["REPLACE INTO Tag (name) VALUES ('a'), ('b')", 2],
      ['DELETE FROM Post WHERE id IN (SELECT id FROM Post ORDER BY id LIMIT 1)', 1],
      ['INSERT INTO Tag (name) SELECT id FROM Post ORDER BY id LIMIT 2', 2],
      ['WITH a (n) AS (SELECT 1), b AS (SELECT 2) DELETE FROM Post WHERE id IN a', 1],
      ["WITH replace AS (SELECT 1) SELECT replace('a', 'a', 'b') FROM replace", 0],
    ].map(([sql, count]) => [sql, raw(sql), count]),
    [
      'a broken constraint',
      raw('UPDATE Post SET id = 1'),
      { failed: expect.stringContaining('UniqueConstraintViolation') },
    ],
    ['bad SQL', raw('UPDATE Post SET'), { failed: expect.stringContaining('incomplete input') }],
    [
      'a full-text table',
      async (db) => {
        await db.$executeRaw`CREATE VIRTUAL TABLE search USING fts5(body, content='', contentless_delete=1)`
        try {
          await db.$executeRaw`INSERT INTO search (rowid, body) VALUES (1, 'a')`
          await db.$executeRaw`DELETE FROM search WHERE rowid = 1`
          return await db.$queryRaw`SELECT rowid FROM search`
        } finally {
          await db.$executeRaw`DROP TABLE search`
        }
      },
      [],
    ],
  ])('%s', async (_label, write, result) => {
    const expected = await outcomeOf(write, { capture: false, Client })
    expect(expected.result).toEqual(result)
    expect(await outcomeOf(write, { capture: true, Client })).toEqual(expected)
  })

  describe('having connected before it got the cache', () => {
    async function open() {
      const { plain, options, database } = await openCache('blog', { capture: true })
      await plain.user.create({ data: { email: 'a@a.b', posts: { create: { id: 1, title: 'old' } } } })
      await installCapture(database)
      const bare = new Client({ adapter: overHttp(env.DB, PrismaD1Http) })
      await bare.user.count()
      return { bare, addCache: () => withCache(bare, options) }
    }
    const lockTwice = async (tx) => [await lock(tx), await lock(tx)]

    test.each([
      ['a transaction', (cached) => cached.$transaction(lockTwice)],
      ['a nested transaction', (cached) => cached.$transaction((tx) => tx.$transaction(lockTwice))],
      ["its parent's transaction", (_, bare) => bare.$transaction(lockTwice)],
    ])('%s', async (_label, write) => {
      const { bare, addCache } = await open()
      expect(await write(addCache(), bare)).toEqual([{ count: 1 }, { count: 0 }])
    })

    test('a batch that was still connecting', async () => {
      const { options } = await openCache('blog', { capture: true })
      const [real, connecting] = [overHttp(env.DB), gate()]
      const connect = () => connecting.pass().then(() => real.connect())
      const bare = new Client({
        adapter: { provider: real.provider, adapterName: real.adapterName, connect },
      })
      const counts = bare.$transaction([bare.tag.count(), bare.post.count()])
      await connecting.reached
      withCache(bare, options)
      connecting.open()
      expect(await counts).toEqual([0, 0])
    })

    test('a transaction that was open by then', async () => {
      const { bare, addCache } = await open()
      const counts = bare.$transaction(async (tx) => [await addCache().post.count(), await tx.post.count()])
      expect(await counts).toEqual([1, 1])
    })
  })
})

test("over D1's HTTP API, reads hit until an outside write is polled", async () => {
  const maxLagMs = 20
  const { plain, options, database } = await openCache('blog', { capture: { maxLagMs } })
  await installCapture(database)
  const outcomes = []
  const bare = new PrismaClient({ adapter: overHttp(env.DB) })
  const client = withCache(bare, { ...options, onRead: (event) => outcomes.push(event.outcome) })
  const count = () => client.tag.count().finally(() => client.$cleanup())
  const counts = [await count(), await count()]
  await plain.$executeRaw`INSERT INTO Tag (name) VALUES ('a')`
  await new Promise((resolve) => setTimeout(resolve, maxLagMs + 2))
  expect([...counts, await count()]).toEqual([0, 0, 1])
  expect(outcomes).toEqual(['miss', 'hit', 'miss'])
})
