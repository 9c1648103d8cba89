import { PrismaD1 } from '@prisma/adapter-d1'
import { describe, expect, test, vi } from 'vitest'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { Prisma, PrismaClient } from '../../prisma/blog/generated/client.ts'
import { QueryCompiler } from '../../prisma/blog/generated/internal/query_compiler_fast_bg.js'
import { PrismaClient as LabClient } from '../../prisma/lab/generated/client.ts'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { createCacheExtension, warmClient, withCache } from '../../src/index.ts'
import { env, openCache } from '../support/cache.ts'
import { installCapture } from '../support/database.ts'

// Before any test, since warm clients keep the `compile` that they first find.
const compile = vi.spyOn(QueryCompiler.prototype, 'compile')
const free = vi.spyOn(QueryCompiler.prototype, 'free')

const LAG_MS = 20
const afterTheLag = (lagMs = LAG_MS) => new Promise((resolve) => setTimeout(resolve, lagMs + 2))
const isPoll = (sql: string) => sql.includes('_prisma_boost')

async function openCaptured<Name extends 'blog' | 'saas'>(name: Name, options = {}) {
  const cache = await openCache(name, { capture: { maxLagMs: LAG_MS }, learn: false, ...options })
  await installCapture(cache.database)
  return cache
}

async function openBlog(name = 'blog', options = {}) {
  const cache = await openCaptured(name as 'blog', options)
  await cache.plain.user.createMany({ data: [1, 2, 3].map((id) => ({ id, email: `${id}@a.b` })) })
  await cache.plain.post.createMany({ data: [1, 2, 3].map((id) => ({ id, title: 'old', authorId: id })) })
  return cache
}

async function outcomesOf({ outcome }, reads: Record<string, () => PromiseLike<unknown>>) {
  const outcomes: Record<string, unknown> = {}
  for (const [label, read] of Object.entries(reads)) outcomes[label] = await outcome(read)
  return outcomes
}

describe.each([
  ['blog', 'session'],
  ['blog-pg', 'strong'],
])('on %s, %s', (name, consistency) => {
  test("an outside write evicts its row's readers and its old and new owner's lists, and no others", async () => {
    const cache = await openBlog(name, { consistency, maxStalenessMs: 60_000 })
    const { cached, plain, errors } = cache
    const reads = {
      title: () => cached.post.findUnique({ where: { id: 1 }, select: { title: true } }),
      row: () => cached.post.findUnique({ where: { id: 1 } }),
      oldOwner: () => cached.post.count({ where: { authorId: 1 } }),
      newOwner: () => cached.post.count({ where: { authorId: 2 } }),
      bystander: () => cached.post.findMany({ where: { authorId: 3 } }),
    }
    await outcomesOf(cache, reads)
    await plain.$executeRaw`UPDATE "Post" SET "authorId" = 2 WHERE id = 1`
    await afterTheLag()
    // Another isolate makes the poll, so this one's mirror has not heard of it.
    await cache.isolate().cached.tag.count()
    expect(await outcomesOf(cache, reads)).toEqual({
      title: 'hit',
      row: 'miss',
      oldOwner: 'miss',
      newOwner: 'miss',
      bystander: 'hit',
    })
    expect(errors).toEqual([])
  })
})

test("the client's own write evicts once, and hides no outside write to the same field", async () => {
  const cache = await openBlog()
  const { cached, plain, outcome } = cache
  const read = () => cached.post.findUnique({ where: { id: 1 } })
  const retitle = (client, title: string) => client.post.update({ where: { id: 1 }, data: { title } })
  // It goes by the last poll, however old, and so fills between the write and the next one.
  const patient = cache.request({ capture: { maxLagMs: 600_000 } })
  const writeAndFill = async (title: string) => {
    await retitle(cached, title)
    await cached.$cleanup()
    expect(await patient.outcome(() => patient.cached.post.findUnique({ where: { id: 1 } }))).toBe('miss')
  }
  await outcome(read)
  await writeAndFill('own')
  await afterTheLag()
  expect(await outcome(read)).toBe('hit')

  await writeAndFill('own again')
  await retitle(plain, 'outside')
  await afterTheLag()
  expect(await read()).toMatchObject({ title: 'outside' })

  // A restore takes the write and its entry away before any poll has seen them.
  await writeAndFill('undone')
  const [{ id, sql }] = await plain.$queryRaw<{ id: number; sql: string }[]>`
    SELECT (SELECT max(id) FROM _prisma_boost_log) AS id, sql FROM sqlite_master WHERE name = '_prisma_boost_cleared'`
  await retitle(plain, 'outside')
  const restore = [
    'DROP TRIGGER _prisma_boost_cleared',
    `DELETE FROM _prisma_boost_log WHERE id >= ${id}`,
    sql,
  ]
  await env.DB.batch(restore.map((statement) => env.DB.prepare(statement)))
  await afterTheLag()
  expect(await read()).toMatchObject({ title: 'outside' })
})

test.each([
  ['id', 'id', 2],
  ['userId', 'id, "userId"', 1],
])(
  "the client's update that moves a row to another partition by %s hides no outside write",
  async (column, key, id) => {
    const cache = await openCache('blog-pg', { capture: { maxLagMs: 600_000 } })
    const { cached, plain, outcome } = cache
    await plain.$executeRawUnsafe(`DROP TABLE "Profile";
    CREATE TABLE "Profile" (id integer, bio text NOT NULL, "userId" integer NOT NULL, PRIMARY KEY (${key})) PARTITION BY LIST ("${column}");
    CREATE TABLE first PARTITION OF "Profile" FOR VALUES IN (1);
    CREATE TABLE others PARTITION OF "Profile" DEFAULT;
    INSERT INTO "Profile" VALUES (1, 'old', 1)`)
    await installCapture(cache.database)
    const read = (client) => client.profile.findUnique({ where: { id } })
    await outcome(() => read(cached))
    await cached.profile.update({ where: { id: 1 }, data: { [column]: 2, bio: 'own' } })
    expect(await outcome(() => read(cached))).toBe('miss')
    await plain.profile.update({ where: { id }, data: { bio: 'outside' } })
    await afterTheLag()
    expect(await read(cache.request({ capture: { maxLagMs: LAG_MS } }).cached)).toMatchObject({
      bio: 'outside',
    })
  },
)

describe.each(['blog', 'blog-pg'])('on %s, before an outside write to its row is polled', (name) => {
  const where = { id: 1 }
  const data = { title: 'own', views: 7 }
  test.each([
    ['update', (post) => post.update({ where, data })],
    ['upsert', (post) => post.upsert({ where, update: data, create: { ...data, authorId: 1 } })],
    ['updateManyAndReturn', (post) => post.updateManyAndReturn({ where, data })],
    ['updateMany', (post) => post.updateMany({ where, data })],
    ['delete', (post) => post.delete({ where })],
    ['updateMany by a new value', (post) => post.updateMany({ where: { ...where, published: true }, data })],
    ['deleteMany by a new value', (post) => post.deleteMany({ where: { ...where, authorId: 2 } })],
    [
      'update under its new parent',
      (_, user) => user.update({ where: { id: 2 }, data: { posts: { update: { where, data } } } }),
    ],
  ])("the client's %s ends the entries that hold the row as it was", async (_, write) => {
    const cache = await openBlog(name, { capture: { maxLagMs: 600_000 } })
    const reads = (client) =>
      Promise.all([
        client.post.findUnique({ where }),
        client.post.findMany({ where: { published: false }, orderBy: { id: 'asc' } }),
        client.user.findUnique({ where, include: { posts: true } }),
        client.post.aggregate({ where: { authorId: 2 }, _sum: { views: true } }),
      ])
    const bystander = () => cache.cached.post.findUnique({ where: { id: 3 } })
    const count = () => cache.cached.post.count({ where: { authorId: 3 } })
    await cache.outcome(count)
    await cache.outcome(bystander)
    await reads(cache.cached)
    await cache.cached.$cleanup()
    await cache.plain.post.update({ where, data: { published: true, authorId: 2 } })
    await write(cache.cached.post, cache.cached.user)
    expect(await reads(cache.cached)).toEqual(await reads(cache.plain))
    expect([await cache.outcome(bystander), await cache.outcome(count)]).toEqual(['hit', 'hit'])
  })
})

const withTitleRenamed = (model) => ({
  ...model,
  fields: model.fields.map((field) =>
    field.name === 'title' ? { ...field, name: 'headline', column: 'title' } : field,
  ),
})

test.each([
  [
    'renames a field',
    { config: { ...config, schemaHash: 'next', models: config.models.map(withTitleRenamed) } },
  ],
  ['ignores a field', { fieldTracking: { Post: { neverInvalidateOn: ['title'] } } }],
  [
    'follows few rows',
    { maxBulkRows: 1, invalidationPolicy: { fallback: 'allow-incomplete', allowIncomplete: true } },
  ],
])('the poll of a deployment that %s hides no write from another', async (_, options) => {
  const { cached, plain, outcome, isolate } = await openBlog()
  const read = () => cached.post.findUnique({ where: { id: 3 }, select: { title: true } })
  const other = isolate(options)
  await other.outcome(() => other.cached.tag.count())
  await outcome(read)
  await plain.$executeRaw`UPDATE Post SET title = 'new'`
  await afterTheLag()
  await other.outcome(() => other.cached.tag.count())
  expect(await read()).toEqual({ title: 'new' })
  expect(other.errors).toEqual([])
})

test('a write to a column that the schema leaves out evicts raw reads, whatever fields are tracked', async () => {
  const fieldTracking = { Post: { neverInvalidateOn: ['views'] } }
  const { cached, plain, outcome } = await openBlog('blog', { fieldTracking })
  await plain.$executeRaw`ALTER TABLE Post ADD COLUMN note TEXT`
  const read = () => cached.$queryRawCached(Prisma.sql`SELECT note FROM Post LIMIT 1`, { models: ['Post'] })
  expect([await outcome(read), await outcome(read)]).toEqual(['miss', 'hit'])
  await plain.$executeRaw`UPDATE Post SET note = 'new'`
  await afterTheLag()
  expect(await read()).toEqual([{ note: 'new' }])
})

test.each([
  ['a key that a JSON function made', `INSERT INTO Tag (name) VALUES (json_quote('a'))`],
  ['a row that is displaced through its rowid', 'UPDATE OR REPLACE Post SET rowid = 2 WHERE id = 1'],
])('an outside write on D1 shows with %s', async (_, sql) => {
  const { cached, plain, outcome } = await openBlog()
  const reads = (client) =>
    Promise.all([client.tag.count({ where: { name: '"a"' } }), client.post.findUnique({ where: { id: 2 } })])
  await outcome(() => reads(cached))
  await plain.$executeRawUnsafe(sql)
  await afterTheLag()
  expect(await reads(cached)).toEqual(await reads(plain))
})

const generatedName = (kind) => `label TEXT, name TEXT UNIQUE GENERATED ALWAYS AS (lower(label)) ${kind}`
test.each([
  ['a stored key', generatedName('STORED'), 'label', "UPDATE OR REPLACE Tag SET label = 'B' WHERE id = 1"],
  ['a virtual key', generatedName('VIRTUAL'), 'label', "UPDATE OR REPLACE Tag SET label = 'B' WHERE id = 1"],
  ["a column's collation", 'name TEXT UNIQUE COLLATE NOCASE', 'name', "REPLACE INTO Tag (name) VALUES ('B')"],
  [
    'an inserted default',
    "name TEXT NOT NULL UNIQUE DEFAULT 'b'",
    'name',
    'REPLACE INTO Tag (name) VALUES (NULL)',
  ],
  [
    'an updated default',
    "name TEXT NOT NULL UNIQUE DEFAULT 'b'",
    'name',
    'UPDATE OR REPLACE Tag SET name = NULL WHERE id = 1',
  ],
])('a row that OR REPLACE displaces through %s is evicted', async (_, columns, written, sql) => {
  const { cached, plain, outcome, database } = await openCache('blog', { capture: { maxLagMs: LAG_MS } })
  await plain.$executeRawUnsafe(`DROP TABLE Tag; CREATE TABLE Tag (id INTEGER PRIMARY KEY, ${columns});
    INSERT INTO Tag (id, ${written}) VALUES (1, 'a'), (2, 'b')`)
  await installCapture(database)
  const read = () => cached.tag.findUnique({ where: { id: 2 } })
  expect([await outcome(read), await outcome(read)]).toEqual(['miss', 'hit'])
  await plain.$executeRawUnsafe(sql)
  await afterTheLag()
  expect(await read()).toBeNull()
})

test('counts on D1 are those without capture, cascades included, also under concurrency', async () => {
  const countsOf = async (client) => {
    const data = [1, 2, 3].map((id) => ({ id, email: `${id}@a.b` }))
    const counts = [await client.user.createMany({ data })]
    counts.push(
      await client.post.createMany({ data: data.map(({ id }) => ({ id, title: '', authorId: 1 })) }),
    )
    const lock = () => client.post.updateMany({ where: { id: 1, views: 0 }, data: { views: 1 } })
    const many = `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 11000)
      INSERT INTO Tag (name) SELECT i FROM n`
    const raced = await Promise.all([
      lock(),
      client.$executeRawUnsafe(many),
      lock(),
      client.$executeRaw`INSERT OR REPLACE INTO User (id, email) VALUES (${3}, 'new')`,
      client.$transaction([client.user.updateMany({ data: { name: 'a' } })]),
    ])
    return [
      ...counts,
      ...raced
        .flat()
        .map((each) => each.count ?? each)
        .sort(),
      await client.$executeRawUnsafe('PRAGMA defer_foreign_keys = on; UPDATE Post SET views = 2'),
      await client.user.deleteMany(),
    ]
  }
  const expected = await countsOf((await openCache('blog', { capture: true })).cached)
  expect(expected).toEqual([{ count: 3 }, { count: 3 }, 0, 1, 1, 11_000, 3, 3, { count: 6 }])
  const { cached, database } = await openCaptured('blog')
  expect(await countsOf(cached)).toEqual(expected)

  const { plain } = database.connect()
  expect(await plain.tag.deleteMany({ where: { id: 1 } })).toEqual({ count: 2 })
  const late = plain.$extends(createCacheExtension({ config, capture: true, enabled: false }))
  expect(await late.tag.deleteMany({ where: { id: 2 } })).toEqual({ count: 1 })
  // Prisma compares the count with the number of rows that it meant to connect.
  await late.user.create({ data: { email: 'a', posts: { create: { id: 9, title: '' } } } })
  const heir = await late.user.create({
    data: { email: 'b', posts: { connect: { id: 9 } } },
    include: { posts: true },
  })
  expect(heir.posts).toHaveLength(1)
})

test("a statement on D1 that only mentions the log's name counts its own rows", async () => {
  const { cached } = await openBlog()
  expect(await cached.$executeRaw`UPDATE Post SET title = 'On _prisma_boost_log'`).toBe(3)
  expect(await cached.$executeRaw`UPDATE Post SET views = 1 -- it's in _prisma_boost_log`).toBe(3)
})

test.each(['', '\n  -- nothing\n'])(
  'the empty statement %j on D1 fails as it does without capture',
  async (sql) => {
    const { cached, plain } = await openCaptured('blog')
    const metaOf = (client) =>
      client.$executeRawUnsafe(sql).catch(({ meta }) => String(meta.driverAdapterError))
    expect(await metaOf(cached)).toBe(await metaOf(plain))
  },
)

test('with no triggers reads bypass, and onError says once what to run, until they are installed', async () => {
  const cache = await openCache('blog', { capture: { maxLagMs: LAG_MS }, learn: false })
  const reads = { first: () => cache.cached.post.count(), second: () => cache.cached.post.count() }
  expect(await outcomesOf(cache, reads)).toEqual({ first: 'bypass', second: 'bypass' })
  expect(cache.errors).toMatchObject([
    { code: 'CAPTURE_UNAVAILABLE', message: expect.stringContaining('prisma-boost capture --write') },
  ])
  await installCapture(cache.database)
  await afterTheLag()
  expect(await outcomesOf(cache, reads)).toEqual({ first: 'miss', second: 'hit' })
})

test("tenants and isolates share one poll, and a row that moves reaches both of its tenants' shards", async () => {
  const coordinator = { namespace: env.EPOCH_COORDINATOR, sharding: { tenantShards: { b: 2 } } }
  const cache = await openCaptured('saas', { coordinator, capture: { maxLagMs: 600_000 } })
  const tenants = ['a', 'b', 'c']
  await cache.plain.tenant.createMany({ data: tenants.map((id) => ({ id, name: id })) })
  await cache.plain.project.create({ data: { name: 'moves', tenantId: 'a' } })
  const isolates = tenants.map((tenantId) => cache.isolate({ getPrivateContext: () => ({ tenantId }) }))
  const list = (index: number, { outcome, cached } = isolates[index]) =>
    outcome(() => cached.project.findMany({ where: { tenantId: tenants[index] } }))
  for (const index of tenants.keys()) await list(index)
  expect(isolates.flatMap(({ statements }) => statements.filter(isPoll))).toHaveLength(1)

  await cache.plain.project.updateMany({ data: { tenantId: 'b' } })
  await afterTheLag()
  const outcomes = []
  for (const index of [2, 1, 0])
    outcomes.push(await list(index, isolates[index].request({ capture: { maxLagMs: LAG_MS } })))
  expect(outcomes).toEqual(['hit', 'miss', 'miss'])
})

test('a coordinator from before capture makes reads bypass, and onError says to deploy it again', async () => {
  const get = () => ({
    poll: () => Promise.reject(new TypeError('The RPC receiver does not implement "poll".')),
  })
  const { cached, outcome, errors } = await openCaptured('blog', {
    coordinator: { namespace: { idFromName: String, get } },
  })
  expect(await outcome(() => cached.post.count())).toBe('bypass')
  expect(errors).toMatchObject([
    { code: 'CAPTURE_UNAVAILABLE', message: expect.stringContaining('deploy it again') },
  ])
})

test('a read polls early without waiting, and $disconnect waits for that poll', async () => {
  const cache = await openCaptured('blog')
  // The first calls load the objects' modules, which would leave the poll much older than `polledAt`.
  await cache.outcome(() => cache.cached.tag.count())
  await afterTheLag()
  await cache.outcome(() => cache.cached.tag.count())
  const polledAt = Date.now()
  await afterTheLag(700)
  const capture = { maxLagMs: 2 * (Date.now() - polledAt) }
  const { cached, hooks, reads } = cache.request({ capture, executionCtx: { waitUntil() {} } })
  const events: string[] = []
  const answered = Promise.withResolvers<void>()
  hooks.before = () => answered.promise
  hooks.after = () => void events.push('polled')
  await cached.tag.count()
  answered.resolve()
  await cached.$disconnect()
  expect([reads[0]?.outcome, ...new Set(events)]).toEqual(['hit', 'polled'])
})

describe.each([600, 600_000])('with a lag of %i ms, verify', (maxLagMs) => {
  test.each([
    ['raises no alarm for an outside write that is within the lag', true, []],
    ['raises one for a write that never reaches the log', false, ['STALE_ENTRY']],
  ])('%s', async (_, isLogged, codes) => {
    const cache = await openBlog('blog', { verify: 1 })
    await cache.outcome(() => cache.cached.post.findMany())
    const { cached, outcome, errors } = cache.request({ capture: { maxLagMs } })
    const triggers = await cache.plain.$queryRaw<{ name: string; sql: string }[]>`
      SELECT name, sql FROM sqlite_master WHERE name = '_prisma_boost_cleared' AND NOT ${isLogged}`
    const statements = [
      ...triggers.map(({ name }) => `DROP TRIGGER "${name}"`),
      `UPDATE "Post" SET title = 'outside'`,
      `DELETE FROM _prisma_boost_log WHERE id > (SELECT max(id) - 3 FROM _prisma_boost_log) AND NOT ${isLogged}`,
      ...triggers.map(({ sql }) => sql),
    ]
    await env.DB.batch(statements.map((sql) => env.DB.prepare(sql)))
    await outcome(() => cached.post.findMany())
    expect(errors.map(({ code }) => code)).toEqual(codes)
  })
})

test.each([
  [{ capture: { maxLagMs: 0 } }, '`capture.maxLagMs` must be a whole number from 10'],
  [{ capture: 'yes' }, '`capture` must be true, false or `{ maxLagMs }`'],
  [
    { capture: true, config: { formatVersion: 1, provider: 'mysql', models: [], caps: {} } },
    'not offered for MySQL',
  ],
  [
    { capture: true, coordinator: undefined, adapter: createMemoryAdapter() },
    '`capture` needs a coordinator',
  ],
])('bad options are refused (%#)', (options, message) => {
  const all = { config, coordinator: { namespace: env.EPOCH_COORDINATOR }, ...options }
  expect(() => createCacheExtension(all as never)).toThrow(message)
})

describe.each([
  ['plain', PrismaClient, 3],
  ['warm', warmClient(PrismaClient), 1],
])('%s clients that query before they get the cache', (_, Client, compilers) => {
  const lock = (client, id: number) => client.post.updateMany({ where: { id, views: 0 }, data: { views: 1 } })

  test('count one row as one, also in concurrent requests that share an adapter', async () => {
    const { options } = await openBlog()
    const adapter = new PrismaD1(env.DB)
    const clients = [1, 2, 3].map(() => new Client({ adapter }))
    for (const client of clients) await client.user.count()
    const cached = clients.map((client) => withCache(client, options))
    const counts = []
    for (const [index, client] of cached.entries()) counts.push(await lock(client, index + 1))
    expect(counts).toEqual(Array(3).fill({ count: 1 }))
  })

  test('keep no more query compilers than they would without it', async () => {
    const { options } = await openBlog()
    const used = new Set()
    for (const id of [1, 2, 3]) {
      const client = new Client({ adapter: new PrismaD1(env.DB) })
      await client.user.count()
      const cached = withCache(client, options)
      compile.mockClear()
      expect(await cached.post.deleteMany({ where: { id } })).toEqual({ count: 1 })
      for (const compiler of compile.mock.contexts) used.add(compiler)
      await cached.$disconnect()
    }
    expect(used.size).toBe(compilers)
    // The one that warm clients share is the isolate's.
    expect([...used].filter((compiler) => !free.mock.contexts.includes(compiler))).toHaveLength(
      compilers === 1 ? 1 : 0,
    )
  })
})

test('a warm client that connected before it got the cache finds a row by a date cursor', async () => {
  const { options } = await openCaptured('lab' as 'blog')
  const client = new (warmClient(LabClient))({ adapter: new PrismaD1(env.DB) })
  const at = new Date('2024-01-01')
  await client.sample.create({ data: { at } })
  const cached = withCache(client, options)

  expect(await cached.sample.findFirst({ cursor: { at }, select: { at: true } })).toEqual({ at })
  await cached.$cleanup()
})
