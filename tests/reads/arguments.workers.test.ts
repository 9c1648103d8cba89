import { makeTypedQueryFactory } from '@prisma/client/runtime/wasm-compiler-edge'
import { describe, expect, test } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { watchCoordinator } from '../support/watched-coordinator.ts'

class Json {
  hidden = 'secret'
  readonly #value
  constructor(value) {
    this.#value = value
  }
  toJSON() {
    return this.#value
  }
}

describe.each(['lab', 'lab-pg'])('on %s, a value with toJSON', (schema) => {
  test.each([
    ['at the top', new Json({ name: 'ann' })],
    ['deep inside', { list: [new Json(5), new URL('https://example.com/a')] }],
    [
      'holding what JSON lacks',
      new Json({ big: 5n, bytes: new Uint8Array([1]), gone() {}, holes: [undefined] }),
    ],
    ['returning another', new Json(new Json(1))],
    ['holding what JSON drops or unwraps', new Json([Symbol(), new Date(Number.NaN), Object('ab')])],
    ['in a cycle', ((entity) => Object.assign(entity, { self: entity }))(new Json(1))],
    ['holding another, and a date', new Json({ inner: new Json('x'), at: new Date(0) })],
  ])('is stored and found as Prisma does it: %s', async (_, json) => {
    const { cached, plain } = await openCache(schema)
    const create = (db) => db.sample.create({ data: { json }, select: { json: true } })
    expect(await create(cached)).toStrictEqual(await create(plain))
    const count = (db) => db.sample.count({ where: { json: { equals: json } } })
    expect(await count(cached)).toBe(await count(plain))
  })
})

test('an object with toJSON may be the whole of `data`, and evicts what it writes', async () => {
  const { cached, plain } = await openCache('blog')
  await seedBlog(plain)
  const read = (db) => db.post.findUnique({ where: { id: 1 }, select: { title: true, createdAt: true } })
  await read(cached)
  const data = new Json({ title: 'new', createdAt: new Json(new Date(0).toISOString()) })
  await cached.post.update({ where: { id: 1 }, data })
  expect(await read(cached)).toEqual({ title: 'new', createdAt: new Date(0) })
})

test.each([[[1, 2]], [[{ where: { id: 1 } }]], [null]])(
  '%j is refused as arguments, and deletes nothing',
  async (args) => {
    const { cached, plain } = await openCache('blog')
    await seedBlog(plain)
    for (const db of [plain, cached]) {
      await expect(db.comment.deleteMany(args)).rejects.toThrow()
      await expect(db.comment.findMany(args)).rejects.toThrow()
    }
    expect(await plain.comment.count()).toBe(3)
  },
)

test('bytes reach the database in every form that Prisma takes', async () => {
  const { cached, plain } = await openCache('lab-pg')
  const { buffer } = new Uint8Array([1, 2, 3])
  const send = async (db) => [
    await db.$queryRawUnsafe('SELECT $1::bytea AS bytes', buffer),
    await db.sample.create({ data: { bytes: new DataView(buffer) }, select: { bytes: true } }),
  ]
  expect(await send(cached)).toEqual(await send(plain))
})

test("another extension's hook gets the values that it would get without the cache", async () => {
  const { cached, plain } = await openCache('lab-pg')
  const create = ({ args: { data }, query }) =>
    query({
      data: { json: [data.json.bytes.toString('hex'), [...data.json.vector], data.json.entity.hidden] },
      select: { json: true },
    })
  const json = { bytes: Buffer.from('hi'), vector: new Float32Array([0.5]), entity: new Json(1) }
  for (const db of [plain, cached]) {
    expect(await db.$extends({ query: { sample: { create } } }).sample.create({ data: { json } })).toEqual({
      json: ['6869', [0.5], 'secret'],
    })
  }
})

test('a subclass of Prisma.Sql runs as it is', async () => {
  const { cached, database } = await openCache('blog-pg')
  class Echo extends database.Prisma.Sql {
    constructor(text) {
      super(['SELECT ', '::text AS text'], [text])
    }
  }
  expect(await cached.$queryRaw(new Echo('a'))).toEqual([{ text: 'a' }])
})

describe('arguments that change once a query has started', () => {
  test('are written as they were', async () => {
    const { cached, plain } = await openCache('blog-pg')
    const data = [{ name: 'a' }]
    const names = ['b']
    const writes = [
      cached.tag.createMany({ data }).then(() => {}),
      cached.$executeRaw`INSERT INTO "Tag" (name) SELECT unnest(${names}::text[])`.then(() => {}),
    ]
    data.length = 0
    names.length = 0
    await Promise.all(writes)
    expect(await plain.tag.count()).toBe(2)
  })

  test.each([
    ['a model', (db, _, bytes) => db.sample.findMany({ where: { bytes }, select: { id: true } })],
    [
      'raw SQL',
      (db, { sql }, bytes) =>
        db.$queryRawCached(sql`SELECT id FROM "Sample" WHERE bytes = ${bytes}`, { models: ['Sample'] }),
    ],
  ])('leave no entry under the old key: %s', async (_, read) => {
    const watcher = watchCoordinator()
    const { cached, plain, database } = await openCache('lab-pg', {
      coordinator: { namespace: watcher.namespace },
    })
    await plain.sample.createMany({ data: [1, 2].map((id) => ({ id, bytes: Buffer.from([id]) })) })
    const bytes = Buffer.from([1])
    watcher.before = () => bytes.fill(2)
    await read(cached, database.Prisma, bytes)
    expect(await read(cached, database.Prisma, Buffer.from([1]))).toEqual([{ id: 1 }])
  })
})

describe('findUnique calls that Prisma merges', () => {
  const opened = new Date('2024-01-01T10:00:00Z')

  async function openAccounts() {
    const cache = await openCache('lab-pg')
    const data = ['ann', 'bob'].map((handle) => ({ handle, opened }))
    return { ...cache, accounts: await cache.plain.account.createManyAndReturn({ data }) }
  }

  test.each([
    ['a case-blind column', ({ handle }) => ({ handle: handle.toUpperCase() })],
    ['a rounded date', ({ id }) => ({ id, opened })],
    ['a UUID in capitals', ({ id }) => ({ id: id.toUpperCase() })],
  ])('leave no false null behind: %s', async (_, whereOf) => {
    const { cached, accounts } = await openAccounts()
    const find = (account) => cached.account.findUnique({ where: whereOf(account) })
    await Promise.all(accounts.map(find))
    expect(await find(accounts[0])).toMatchObject({ handle: 'ann' })
  })

  test('leave a null to be stored by a lone call', async () => {
    const { cached, outcome } = await openAccounts()
    const find = (handle) => cached.account.findUnique({ where: { handle } })
    await Promise.all([find('ann'), find('cy')])
    expect([await outcome(() => find('cy')), await outcome(() => find('cy'))]).toEqual(['miss', 'hit'])
  })

  test.each([
    ['findUnique', () => [{ handle: 'ANN' }, { handle: 'bob' }]],
    ['findUniqueOrThrow', () => [{ handle: 'ANN' }, { handle: 'bob' }]],
    ['findUnique', () => [{ handle: 'ann' }, { handle: 'nul\0' }]],
    ['findUnique', () => [{ handle: 'ann' }, { handle: 5 }]],
    ['findUnique', ([{ id }]) => [{ id }, { id: 'malformed' }]],
  ])('only because the cache added keys still get their own answers (%#)', async (operation, wheresOf) => {
    const { cached, plain, accounts } = await openAccounts()
    const [first, second] = wheresOf(accounts)
    const both = async (db) => {
      const settled = await Promise.allSettled([
        db.account[operation]({ where: first, select: { handle: true } }),
        db.account[operation]({ where: second, select: { id: true, handle: true } }),
      ])
      return settled.map((each) => each.value ?? each.reason?.code)
    }
    expect((await both(plain))[0]).toEqual({ handle: 'ann' })
    expect(await both(cached)).toEqual(await both(plain))
  })
})

test('a model may be listed with several key fields', async () => {
  const models = ['id', 'email'].map((cacheKeyField) => ({ model: 'User', cacheKeyField }))
  const { cached, reads } = await openCache('blog', { models })
  for (const where of [{ id: 1 }, { email: 'a' }, { name: 'a' }]) await cached.user.findFirst({ where })
  expect(reads.map((read) => read.reason)).toEqual(['cold', 'cold', 'no-key-field'])
})

test('a client method called in the wrong form says which forms it takes', async () => {
  const { cached } = await openCache('blog')
  expect(() => cached.$queryRawCached`SELECT 1`).toThrow('takes a statement and its options')
  await expect(cached.$invalidateCache(['Post', 'User'])).rejects.toThrow('once for each model')
})

test('typed SQL is run with its values, cached on request, and evicts what it writes', async () => {
  const { cached, plain, outcome } = await openCache('lab-pg')
  const add = makeTypedQueryFactory('INSERT INTO "Sample" (id) SELECT unnest($1::int[]) RETURNING id')
  const above = makeTypedQueryFactory('SELECT id FROM "Sample" WHERE id > $1 ORDER BY id')
  const read = (id) => cached.$queryRawCached(above(id))
  expect([await outcome(() => read(0)), await outcome(() => read(0)), await outcome(() => read(1))]).toEqual([
    'miss',
    'hit',
    'miss',
  ])
  expect(await cached.$queryRawTyped(add([1, 2]))).toEqual([{ id: 1 }, { id: 2 }])
  expect(await read(1)).toEqual(await plain.$queryRawTyped(above(1)))
  expect(await read(0)).toHaveLength(2)
})

test.each([0, '', Number.NaN, 0n])('what is selected with %o is returned, and so watched', async (flag) => {
  const { cached, plain, outcome } = await openCache('blog')
  await seedBlog(plain)
  for (const select of [{ title: flag }, { comments: flag }, { _count: { select: { comments: flag } } }]) {
    const read = (db) => db.post.findUnique({ where: { id: 1 }, select: { id: true, ...select } })
    expect([await outcome(() => read(cached)), await outcome(() => read(cached))]).toEqual(['miss', 'hit'])
    const title = crypto.randomUUID()
    await cached.post.update({ where: { id: 1 }, data: { title, comments: { create: { text: title } } } })
    expect(await read(cached)).toStrictEqual(await read(plain))
  }
})
