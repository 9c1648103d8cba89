import { describe, expect, test } from 'vitest'
import { createCacheExtension } from '../../src/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'

async function openBlog(schema = 'blog') {
  const { plain, database, options } = await openCache(schema)
  await seedBlog(plain)
  const reads = []
  const cache = () => createCacheExtension({ ...options, onRead: (event) => reads.push(event.outcome) })
  return { plain, database, cache, reads }
}

const computed = (needs) => ({
  result: { user: { label: { needs, compute: (user) => Object.values(user).join() } } },
})

describe.each([
  ['before', (client, other, cache) => client.$extends(other).$extends(cache)],
  ['after', (client, other, cache) => client.$extends(cache).$extends(other)],
])('with another extension %s the cache', (_, compose) => {
  test('computed fields work, and clients that need different fields share nothing', async () => {
    const { plain, cache, reads } = await openBlog()
    const read = async (db) =>
      JSON.stringify(await db.post.findUnique({ where: { id: 1 } }).author({ select: { label: true } }))
    for (const needs of [{ name: true }, { id: true, email: true }, { name: true }]) {
      expect(await read(compose(plain, computed(needs), cache()))).toContain('ann')
      const label = (db) =>
        db.user.findMany({ select: { label: true } }).then((users) => users.map(Object.keys))
      expect(await label(compose(plain, computed(needs), cache()))).toEqual(
        await label(plain.$extends(computed(needs))),
      )
    }
    expect(reads).toEqual(['miss', 'miss', 'miss', 'miss', 'hit', 'hit'])
  })

  test('a computed field is evicted by a write to what it needs', async () => {
    const { plain, cache } = await openBlog()
    const db = compose(
      plain,
      { result: { user: { loud: { needs: { name: true }, compute: (user) => `${user.name}!` } } } },
      cache(),
    )
    const read = async () => ({ ...(await db.user.findUnique({ where: { id: 1 }, select: { loud: true } })) })
    expect(await read()).toMatchObject({ loud: 'ann!' })
    await db.user.update({ where: { id: 1 }, data: { name: 'amy' } })
    expect(await read()).toMatchObject({ loud: 'amy!' })
  })

  test('a query extension that adds a filter keeps its clients apart', async () => {
    const { plain, cache, reads } = await openBlog()
    const as = (authorId) => {
      const $allOperations = ({ args, query }) => query({ ...args, where: { ...args.where, authorId } })
      return compose(plain, (client) => client.$extends({ query: { post: { $allOperations } } }), cache())
    }
    const ids = async (db) => (await db.post.findMany({ orderBy: { id: 'asc' } })).map((post) => post.id)
    expect([await ids(as(1)), await ids(as(2)), await ids(as(1))]).toEqual([
      [1, 2],
      [3, 4],
      [1, 2],
    ])
    await as(2).post.deleteMany()
    expect([await ids(as(1)), await ids(as(2))]).toEqual([[1, 2], []])
    expect(reads).toEqual(['miss', 'miss', 'hit', 'hit', 'miss'])
  })

  test('a soft delete that writes through its own client evicts', async () => {
    const { plain, cache } = await openBlog()
    const softDelete = (client) =>
      client.$extends({
        query: {
          post: { delete: ({ args }) => client.post.update({ ...args, data: { published: false } }) },
        },
      })
    const db = compose(plain, softDelete, cache())
    expect(await db.post.count({ where: { published: true } })).toBe(2)
    await db.post.delete({ where: { id: 1 } })
    expect(await db.post.count({ where: { published: true } })).toBe(1)
  })

  test('a write that a hook sends through the plain client evicts, with its nested writes', async () => {
    const { plain, cache } = await openBlog()
    const db = compose(plain, { query: { post: { create: ({ args }) => plain.post.create(args) } } }, cache())
    expect(await db.tag.count()).toBe(2)
    await db.post.create({ data: { title: 'x', authorId: 1, tags: { create: { name: 'new' } } } })
    expect(await db.tag.count()).toBe(3)
  })

  test("a field that is overridden does not bring what it needs into others' results", async () => {
    const { plain, cache } = await openBlog()
    const email = { needs: { email: true, name: true }, compute: (user) => user.name + user.email }
    const db = compose(plain, { result: { user: { email } } }, cache())
    const select = { id: true }
    expect({ ...(await db.user.update({ where: { id: 1 }, data: { email: 'x' }, select })) }).toEqual({
      id: 1,
    })
    expect(JSON.stringify(await db.user.findFirst({ orderBy: { email: 'desc' }, select }))).toBe('{"id":1}')
  })

  test('model and client methods read and write through the cache', async () => {
    const { plain, cache, reads } = await openBlog()
    const methods = {
      model: {
        post: {
          total() {
            return this.count()
          },
        },
      },
      client: {
        clear() {
          return this.post.deleteMany()
        },
      },
    }
    const db = compose(plain, methods, cache())
    expect([await db.post.total(), await db.post.total()]).toEqual([4, 4])
    await db.clear()
    expect(await db.post.total()).toBe(0)
    expect(reads).toEqual(['miss', 'hit', 'miss'])
  })

  test('row-level security by a batch around each query is never cached, and its writes evict', async () => {
    const { plain, cache, reads } = await openBlog('blog-pg')
    const $allOperations = async ({ args, query }) =>
      (
        await plain.$transaction([plain.$executeRaw`SELECT set_config('app.user', '1', true)`, query(args)])
      )[1]
    const secured = compose(plain, { query: { $allModels: { $allOperations } } }, cache())
    const open = plain.$extends(cache())
    expect([await open.post.count(), await secured.post.count()]).toEqual([4, 4])
    await secured.post.delete({ where: { id: 2 } })
    expect(await open.post.count()).toBe(3)
    expect(reads).toEqual(['miss', 'bypass', 'miss'])
  })

  test("a `$transaction` override that uses its parent's client still evicts", async () => {
    const { plain, cache } = await openBlog('blog-pg')
    const override = (client) =>
      client.$extends({ client: { $transaction: (work) => client.$transaction(work) } })
    const db = compose(plain, override, cache())
    expect(await db.post.count()).toBe(4)
    await db.$transaction((tx) => tx.post.delete({ where: { id: 2 } }))
    expect(await db.post.count()).toBe(3)
  })
})

test('global `omit` keeps clients apart, and omitted keys still evict', async () => {
  const { plain, database, cache } = await openBlog()
  const hiding = database.connect({ omit: { user: { id: true, email: true } } }).plain.$extends(cache())
  const read = (db) => db.user.findMany({ where: { name: 'ann' } })
  expect(await read(plain.$extends(cache()))).toEqual([{ id: 1, email: 'ann@example.com', name: 'ann' }])
  expect([await read(hiding), await read(hiding)]).toStrictEqual([[{ name: 'ann' }], [{ name: 'ann' }]])
  expect(
    await hiding.user.update({ where: { email: 'ann@example.com' }, data: { name: 'amy' } }),
  ).toStrictEqual({ name: 'amy' })
  expect(await read(hiding)).toEqual([])
})

test('adding the cache twice is refused', async () => {
  const { plain, cache } = await openBlog()
  expect(() => plain.$extends(cache()).$extends(cache())).toThrow(/already has the cache/)
})
