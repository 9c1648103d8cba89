import { expect, onTestFinished, test } from 'vitest'
import { withCache } from '../../src/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'

async function openBlog(schema = 'blog', clientOptions = {}) {
  const { plain, database, options } = await openCache(schema)
  await seedBlog(plain)
  const reads = []
  const onRead = (event) => reads.push(event.reason === 'disabled' ? 'off' : event.outcome)
  const prisma = withCache(database.connect(clientOptions).plain, { ...options, onRead })
  onTestFinished(() => prisma.$cleanup())
  return { plain, prisma, reads, options }
}

test('the client caches, evicts and still has `$on`', async () => {
  const { plain, prisma, reads } = await openBlog('blog', { log: [{ emit: 'event', level: 'query' }] })
  const logged = []
  expect(prisma.$on('query', (event) => logged.push(event.query))).toBe(prisma)
  expect([await prisma.post.count(), await prisma.post.count()]).toEqual([4, 4])
  expect(logged).toHaveLength(1)
  await prisma.post.delete({ where: { id: 1 } })
  expect(await prisma.post.count()).toBe(3)
  expect(reads).toEqual(['miss', 'hit', 'miss'])
  expect(Object.keys(prisma)).toEqual(expect.arrayContaining(['post', 'user', '$cache']))
  expect('$cacheStats' in plain).toBe(false)
})

test('`$cache` reaches fluent calls, methods, redirects and later extensions, and not its source', async () => {
  const { plain, prisma, reads } = await openBlog()
  const other = (client) =>
    client.$extends({
      model: {
        post: {
          total() {
            return this.count()
          },
        },
      },
      client: { $tags: () => client.tag.count() },
      query: { user: { findUniqueOrThrow: ({ args }) => client.user.findFirstOrThrow({ ...args }) } },
    })
  const where = { id: 1 }
  for (const db of [prisma.$cache(false).$extends(other), prisma.$extends(other).$cache(false)]) {
    expect(await db.post.findUnique({ where }).author()).toEqual(await plain.user.findUnique({ where }))
    expect(await db.post.total()).toBe(4)
    expect(await db.user.findUniqueOrThrow({ where })).toMatchObject(where)
  }
  expect(await prisma.$cache(false).$extends(other).$tags()).toBe(2)
  expect(reads).toEqual(Array(7).fill('off'))
  await prisma.post.count()
  expect(reads.at(-1)).toBe('miss')
})

test('later options override earlier ones, and tags add up', async () => {
  const { prisma, reads } = await openBlog()
  const tagged = prisma.$cache({ tags: ['a'], scope: 'public' }).$cache({ tags: ['b'] })
  const { inputs } = await prisma.$explainCache(tagged.post.findMany({ cache: { scope: 'tenant' } }))
  expect(inputs).toMatchObject({ tags: ['a', 'b'], scope: 'tenant' })
  await tagged.post.count()
  await tagged.post.count()
  await tagged.$invalidateCache({ tags: ['a'] })
  await tagged.post.count()
  await tagged.$cache(false).post.count()
  await tagged.$cache(false).$cache({}).post.count()
  expect(reads).toEqual(['miss', 'hit', 'miss', 'off', 'hit'])
})

test("a hook's options are defaults, but it can turn the cache off", async () => {
  const { prisma, reads } = await openBlog()
  const adding = (cache) =>
    prisma.$extends({ query: { post: { count: ({ args, query }) => query({ ...args, cache }) } } })
  await adding({ ttl: 0 }).post.count()
  await adding({ ttl: 0 }).$cache({ ttl: 5 }).post.count()
  await adding({ ttl: 5 }).post.count({ cache: false })
  await adding(false).$cache({ ttl: 5 }).post.count()
  expect(reads).toEqual(['off', 'miss', 'off', 'off'])
})

test('writes and transactions through `$cache` evict', async () => {
  const { prisma, reads } = await openBlog('blog-pg')
  const db = prisma.$cache({ ttl: 60 })
  expect(await db.post.count()).toBe(4)
  const inside = await db.$transaction(async (tx) => {
    await tx.$cache(false).post.delete({ where: { id: 1 } })
    return tx.$cache({ ttl: 5 }).post.count()
  })
  expect([inside, await db.post.count()]).toEqual([3, 3])
  const [, batched] = await db.$transaction([db.post.delete({ where: { id: 2 } }), db.post.count()])
  expect([batched, await db.post.count(), await db.post.count()]).toEqual([2, 2, 2])
  expect(reads).toEqual(['miss', 'bypass', 'miss', 'bypass', 'miss', 'hit'])
})

test('bad input is refused by name', async () => {
  const { prisma, options } = await openBlog()
  expect(() => prisma.$cache({ tll: 5 })).toThrow(/tll/)
  expect(() => prisma.$cache()).toThrow(/takes options/)
  expect(() => withCache(prisma, options)).toThrow(/already has the cache/)
  expect(() => withCache(undefined, options)).toThrow(/not a Prisma/)
})
