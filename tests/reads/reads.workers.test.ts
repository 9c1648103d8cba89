import { describe, expect, test } from 'vitest'
import { createKVAdapter, createMemoryAdapter } from '../../src/adapters/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

async function openBlog(options = {}, schema = 'blog') {
  const cache = await openCache(schema, options)
  await seedBlog(cache.plain)
  return cache
}

const first = (db, extra = {}) => db.post.findUnique({ where: { id: 1 }, ...extra })

test.each(
  Object.entries({
    findUniqueOrThrow: (db) => db.post.findUniqueOrThrow({ where: { id: 1 }, select: { title: true } }),
    findFirst: (db) => db.post.findFirst({ orderBy: { views: 'desc' }, omit: { id: true, views: true } }),
    findFirstOrThrow: (db) => db.user.findFirstOrThrow({ select: { posts: { select: { title: true } } } }),
    count: (db) => db.post.count({ select: { _all: true, title: true } }),
    aggregate: (db) => db.post.aggregate({ _count: true, _avg: { views: true }, _max: { createdAt: true } }),
    groupBy: (db) => db.post.groupBy({ by: 'authorId', _count: true, orderBy: { authorId: 'asc' } }),
    'a fluent list': (db) => first(db).comments({ select: { text: true } }),
    'a fluent call on no row': (db) =>
      db.post
        .findUnique({ where: { id: 99 } })
        .author()
        .posts(),
  }),
)('%s is served with no SQL, exactly as Prisma returns it', async (_, read) => {
  const { cached, plain, statements } = await openBlog()
  const expected = await read(plain)
  expect(JSON.stringify(await read(cached))).toBe(JSON.stringify(expected))
  statements.length = 0
  const hit = await read(cached)
  expect(hit).toStrictEqual(expected)
  expect(JSON.stringify(hit)).toBe(JSON.stringify(expected))
  expect(statements).toEqual([])
})

test.each(['lab', 'lab-pg'])(
  'every scalar type comes back from another isolate intact on %s',
  async (schema) => {
    const { cached, plain, database, isolate, outcome } = await openCache(schema)
    const json = JSON.parse('{"__proto__":{"a":1},"constructor":2,"toJSON":3,"list":[null,1.5,"é"]}')
    const data = {
      big: 2n ** 52n,
      decimal: '1.5',
      at: new Date(-5),
      bytes: new Uint8Array([0, 255]),
      float: 0.1,
    }
    await plain.sample.create({ data })
    await plain.$executeRawUnsafe(`UPDATE "Sample" SET json = '${JSON.stringify(json)}'`)
    await outcome(() => cached.sample.findFirst())
    const other = isolate()
    const hit = await other.cached.sample.findFirst()
    const expected = await plain.sample.findFirst()
    expect(other.reads).toMatchObject([{ outcome: 'hit', tier: 'coordinator' }])
    expect({ ...hit, json: JSON.stringify(hit.json) }).toStrictEqual({
      ...expected,
      json: JSON.stringify(expected.json),
    })
    expect(Object.keys(hit.json)).toContain('__proto__')
    expect(hit.decimal).toBeInstanceOf(database.Prisma.Decimal)
  },
)

test('each caller gets objects of its own', async () => {
  const { cached, plain } = await openBlog()
  const read = (db) => first(db, { include: { author: true } })
  for (const post of [...(await Promise.all([read(cached), read(cached)])), await read(cached)]) {
    expect(post).toStrictEqual(await read(plain))
    post.author.name = 'changed'
    post.createdAt.setTime(0)
  }
  expect(await read(cached)).toStrictEqual(await read(plain))
})

test('errors are those of the plain client, and are not cached', async () => {
  const { cached, plain, statements } = await openBlog()
  const failure = (query) =>
    query.then(expect.unreachable, ({ name, code, message }) => ({ name, code, message }))
  await cached.post.findMany({ select: { title: true } })
  for (const query of [
    (db) => db.post.findUniqueOrThrow({ where: { id: 99 } }),
    (db) => db.post.findMany({ where: { id: 'one' }, select: { title: true } }),
    (db) => db.post.findMany({ select: {} }),
    (db) => db.post.findMany({ select: { title: true, id: null } }),
    (db) => db.post.findMany({ select: { title: true, nope: undefined } }),
    (db) => db.post.findMany({ where: { missing: 1 } }),
    (db) => db.post.update({ where: { id: 1 }, data: { views: 'many' }, select: { title: true } }),
  ]) {
    expect(await failure(query(cached))).toEqual(await failure(query(plain)))
  }
  await plain.post.create({ data: { id: 99, title: 'late', authorId: 1 } })
  statements.length = 0
  expect(await cached.post.findUniqueOrThrow({ where: { id: 99 } })).toMatchObject({ title: 'late' })
  expect(statements).toHaveLength(1)
})

test('long text keeps a leading byte-order mark', async () => {
  const { cached, plain } = await openBlog()
  const content = `\ufeff${'é'.repeat(100)}`
  await plain.post.update({ where: { id: 1 }, data: { content } })
  expect([(await first(cached)).content, (await first(cached)).content]).toEqual([content, content])
})

describe('round trips', () => {
  test.each([undefined, 'kv'])(
    '50 parallel findUnique misses are one lookup and one statement (adapter: %s)',
    async (kv) => {
      const watcher = watchCoordinator()
      const adapter = kv && createKVAdapter({ kv: env.KV })
      const { cached, statements } = await openBlog({
        coordinator: { namespace: watcher.namespace },
        adapter,
      })
      const readAll = () =>
        Promise.all(Array.from({ length: 50 }, (_, id) => cached.post.findUnique({ where: { id } })))
      const posts = await readAll()
      expect(posts.flatMap((post) => post?.id ?? [])).toEqual([1, 2, 3, 4])
      expect(statements).toHaveLength(1)
      expect(watcher.take()).toEqual(['read', 'fill'])
      expect(await readAll()).toStrictEqual(posts)
      expect(statements).toHaveLength(1)
      expect(watcher.take()).toEqual(['read'])
    },
  )

  test.each(['blog', 'blog-pg'])('a single-row write adds no statement on %s', async (schema) => {
    const { cached, database, statements } = await openBlog({}, schema)
    const writes = async (db, id) => {
      await db.post.create({ data: { id, title: 'a', authorId: 1 }, select: { title: true } })
      await db.post.update({ where: { id }, data: { authorId: 2 }, select: { title: true } })
      await db.post.upsert({ where: { id }, update: { views: 1 }, create: { id, title: 'a', authorId: 1 } })
      return db.post.delete({ where: { id }, select: { title: true } })
    }
    database.statements.length = 0
    expect(await writes(cached, 50)).toStrictEqual(await writes(database.plain, 51))
    expect(statements).toHaveLength(database.statements.length)
  })

  test('a write waits for its hold and not for its publish', async () => {
    const watcher = watchCoordinator()
    const { cached, isolate, outcome } = await openBlog({
      coordinator: { namespace: watcher.namespace },
      executionCtx: newExecutionCtx(),
    })
    await outcome(() => first(cached))
    const publish = gate()
    watcher.before = ({ method }) => method === 'publish' && publish.pass()
    await cached.post.update({ where: { id: 1 }, data: { title: 'new' } })
    const other = isolate()
    expect(await first(other.cached)).toMatchObject({ title: 'new' })
    expect(other.reads).toMatchObject([{ outcome: 'bypass', reason: 'write-in-progress' }])
    publish.open()
  })
})

describe('keys', () => {
  test('the order of filter keys, `undefined` and Prisma.skip make no difference', async () => {
    const { cached, outcome, database } = await openBlog()
    await cached.post.findMany({ where: { authorId: 1, published: true }, take: 5 })
    const where = { title: undefined, published: true, authorId: 1, views: database.Prisma.skip }
    expect(await outcome(() => cached.post.findMany({ take: 5, where }))).toBe('hit')
  })

  test('the three kinds of null are three queries', async () => {
    const { cached, plain, database } = await openCache('lab-pg')
    const { DbNull, JsonNull, AnyNull } = database.Prisma
    await plain.sample.createMany({ data: [{ json: DbNull }, { json: JsonNull }, { json: JsonNull }] })
    for (const [equals, count] of [
      [DbNull, 1],
      [JsonNull, 2],
      [AnyNull, 3],
      ['DbNull', 0],
      [{}, 0],
    ]) {
      expect(await cached.sample.count({ where: { json: { equals } } })).toBe(count)
    }
  })

  test('a new version starts empty, and writes from either version evict both', async () => {
    const { cached, isolate, outcome } = await openBlog({ version: 'a' })
    await first(cached)
    const next = isolate({ version: 'b' })
    expect(await next.outcome(() => first(next.cached))).toBe('miss')
    await cached.post.update({ where: { id: 1 }, data: { title: 'new' } })
    expect(await first(next.cached)).toMatchObject({ title: 'new' })
    expect(await outcome(() => first(cached))).toBe('miss')
  })

  test("an adapter that returns another key's entry, or a damaged one, gives a miss", async () => {
    const memory = createMemoryAdapter()
    let last: Uint8Array
    let damage = (bytes) => bytes
    const adapter = {
      ...memory,
      deleteMany: async () => {},
      set: async (_, bytes) => {
        last = bytes
      },
      get: async () => last && { bytes: damage(last.slice()), tier: 'memory' },
    }
    const { cached, outcome, isolate } = await openBlog({ adapter })
    await outcome(() => first(cached))
    expect(await cached.post.findUnique({ where: { id: 2 } })).toMatchObject({ id: 2 })
    for (const [id, harm] of [
      [3, (bytes) => bytes.subarray(0, 3)],
      [4, (bytes) => bytes.fill(7, -9)],
    ]) {
      damage = harm
      const other = isolate()
      expect(await other.cached.post.findUnique({ where: { id } })).toMatchObject({ id })
      expect(other.reads).toMatchObject([{ outcome: 'miss', reason: 'corrupt' }])
    }
  })
})

describe('what is cached', () => {
  test('an oversized value is returned and not stored', async () => {
    const { cached, plain, reads } = await openBlog({ accountTier: 'free' })
    await plain.post.update({ where: { id: 1 }, data: { content: 'x'.repeat(11_000) } })
    for (let round = 0; round < 2; round++) expect((await first(cached)).content).toHaveLength(11_000)
    expect(reads.map((read) => read.reason)).toEqual(['too-large', 'too-large'])
  })

  test('`models` limits reads, while writes to any model still evict', async () => {
    const models = ['user', { model: 'Post', cacheKeyField: 'authorId' }]
    const { cached, reads, outcome } = await openBlog({ models })
    const ann = () => cached.user.findUnique({ where: { id: 1 }, include: { profile: true } })
    await cached.tag.findMany()
    await first(cached)
    await cached.post.findMany({ where: { AND: [{ authorId: 1 }] } })
    await ann()
    expect(reads.map((read) => read.reason)).toEqual(['model-not-cached', 'no-key-field', 'cold', 'cold'])
    await cached.profile.update({ where: { userId: 1 }, data: { bio: 'new' } })
    expect(await outcome(ann)).toBe('miss')
  })

  test('`cache: false` bypasses, and a TTL is the age that this reader accepts', async () => {
    const { cached, outcome, reads } = await openBlog()
    await first(cached)
    expect(await outcome(() => first(cached, { cache: false }))).toBe('bypass')
    await scheduler.wait(20)
    expect(await outcome(() => first(cached, { cacheStrategy: { ttl: 0.01, swr: 60 } }))).toBe('hit')
    expect(await outcome(() => first(cached, { cache: { ttl: 0.01 } }))).toBe('miss')
    expect(reads.at(-1)?.reason).toBe('expired')
  })

  test('`swr` never serves an invalidated entry', async () => {
    const { cached } = await openBlog()
    const read = () => first(cached, { cacheStrategy: { ttl: 60, swr: 60 } })
    await read()
    await cached.post.update({ where: { id: 1 }, data: { title: 'new' } })
    expect(await read()).toMatchObject({ title: 'new' })
  })

  test('raw reads bypass unless their models are declared', async () => {
    const { cached, outcome, database, reads } = await openBlog({}, 'blog-pg')
    const sql = (id) =>
      database.Prisma.sql`SELECT count(*), max("createdAt") FROM "Post" WHERE "authorId" = ${id}`
    const read = (id) => cached.$queryRawCached(sql(id), { models: ['Post'] })
    const expected = await cached.$queryRaw(sql(1))
    expect([await read(1), await read(1)]).toStrictEqual([expected, expected])
    expect(await read(3)).toEqual([{ count: 0n, max: null }])
    expect(reads.map((each) => each.reason ?? each.outcome)).toEqual(['raw', 'cold', 'hit', 'cold'])
    await cached.tag.create({ data: { name: 'unrelated' } })
    expect(await outcome(() => read(1))).toBe('hit')
    await cached.user.delete({ where: { id: 1 } })
    expect(await read(1)).toEqual([{ count: 0n, max: null }])
    const writing = cached.$queryRawCached(database.Prisma.sql`DELETE FROM "Tag"`, { models: ['Tag'] })
    await expect(writing).rejects.toThrow(/may write/)
  })

  test('a cached raw read finds its own tables, and bypasses with the name of one that it cannot', async () => {
    const { cached, plain, outcome, database, reads } = await openBlog({}, 'blog-pg')
    const { sql } = database.Prisma
    const statement = sql`SELECT id FROM "Post" WHERE id IN (SELECT "postId" FROM "Comment") ORDER BY id`
    for (const options of [undefined, { models: ['Post'] }]) {
      const read = () => cached.$queryRawCached(statement, options)
      await outcome(read)
      await cached.profile.updateMany({ data: { bio: 'unrelated' } })
      expect(await outcome(read)).toBe('hit')
      await cached.comment.create({ data: { postId: options ? 2 : 4, text: '' } })
      expect(await read()).toEqual(await plain.$queryRaw(statement))
    }
    await cached.$queryRawCached(sql`SELECT count(*) FROM "Post", pg_tables`, { models: ['Post'] })
    expect(reads.at(-1)).toMatchObject({ outcome: 'bypass', reason: 'unknown-table', detail: 'pg_tables' })
  })

  test("a cached raw read that calls the app's own function needs that function's models", async () => {
    const { cached, plain, outcome, database, reads } = await openBlog({ pureFunctions: ['tags'] }, 'blog-pg')
    await plain.$executeRaw`CREATE OR REPLACE FUNCTION tags() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM "Tag"'`
    const read = (options?) => cached.$queryRawCached(database.Prisma.sql`SELECT tags()`, options)
    await read()
    expect(reads.at(-1)).toMatchObject({ reason: 'unknown-table', detail: 'tags' })
    await outcome(() => read({ models: ['Tag'] }))
    expect(await outcome(() => read({ models: ['Tag'] }))).toBe('hit')
    await cached.tag.deleteMany()
    expect(await read({ models: ['Tag'] })).toEqual([{ tags: 0n }])
  })

  test('views bypass unless declared, and triggers evict what is declared for them', async () => {
    const { cached, plain, outcome, request } = await openCache('lab-pg')
    const { id: accountId } = await plain.account.create({ data: { handle: 'a' } })
    expect(await outcome(() => cached.accountTotal.findMany())).toBe('bypass')
    const told = request({
      views: { AccountTotal: ['Account', 'Entry'] },
      sideEffects: { Entry: ['AuditLog'] },
    })
    const read = (db) =>
      Promise.all([
        db.accountTotal.findMany(),
        db.auditLog.count(),
        db.entry.count({ where: { doubled: 8 } }),
      ])
    await told.cached.entry.create({ data: { id: 1, accountId, amount: 2 } })
    await read(told.cached)
    await read(told.cached)
    expect(told.reads.slice(3).map((each) => each.outcome)).toEqual(['hit', 'hit', 'hit'])
    await told.cached.entry.update({ where: { id: 1 }, data: { amount: 4 } })
    expect(await read(told.cached)).toMatchObject([[{ total: 4 }], 2, 1])
  })
})

describe('$explainCache', () => {
  test('gives the inputs of the key and the footprint in words, without running the query', async () => {
    const { cached, statements } = await openBlog({ version: 'v7', getPrivateContext: () => ({ userId: 4 }) })
    const query = cached.post.findMany({ where: { title: 'Hi', authorId: 1 }, select: { views: true } })
    expect(await cached.$explainCache(query)).toMatchObject({
      cacheable: true,
      key: expect.stringMatching(/^[0-9a-z]{28}$/),
      inputs: { model: 'Post', operation: 'findMany', userId: '4', version: 'v7' },
      footprint: [
        'Post rows where title = "hi" and authorId = 1: inserts; deletes; updates of title, authorId, id, views',
      ],
    })
    expect(statements).toEqual([])
  })

  test('says why a query bypasses, and refuses what is not a query', async () => {
    const { cached, plain } = await openBlog()
    expect((await cached.$explainCache(first(cached, { cache: false }))).bypass?.reason).toBe('disabled')
    expect((await cached.$explainCache(cached.post.deleteMany())).bypass?.reason).toBe('write')
    expect(await plain.post.count()).toBe(4)
    await expect(cached.$explainCache(await first(cached))).rejects.toThrow(/not awaited/)
  })

  test('a miss names the write that caused it', async () => {
    const { cached, reads } = await openBlog()
    await cached.comment.findMany({ where: { postId: 1 } })
    await cached.user.delete({ where: { id: 3 } })
    await cached.comment.findMany({ where: { postId: 1 } })
    expect(reads.at(-1)).toMatchObject({
      reason: 'invalidated',
      evictedBy: { write: 'User.delete', model: 'Comment' },
    })
  })
})
