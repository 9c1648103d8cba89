import { describe, expect, test } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { gate, watchCoordinator } from '../support/watched-coordinator.ts'

async function openBlog(options = {}, schema = 'blog') {
  const results = []
  const onInvalidate = (model, result) => results.push({ model, ...result })
  const cache = await openCache(schema, { onInvalidate, ...options })
  await seedBlog(cache.plain)
  /** Fills the reads, runs the write, and says which reads were evicted. */
  async function evicted(reads, write) {
    for (const read of Object.values(reads)) await read(cache.cached)
    await write(cache.cached)
    const names = []
    for (const [name, read] of Object.entries(reads)) {
      if ((await cache.outcome(() => read(cache.cached))) !== 'hit') names.push(name)
    }
    return names
  }
  return { ...cache, results, evicted }
}

describe('$invalidateCache', () => {
  const reads = {
    one: (db) => db.post.findUnique({ where: { id: 1 }, cache: { tags: ['front page'] } }),
    two: (db) => db.post.findUnique({ where: { id: 2 }, cacheStrategy: { tags: ['other'] } }),
    count: (db) => db.post.count({ where: { published: true } }),
    tags: (db) => db.tag.findMany(),
  }

  test.each([
    [['post'], ['one', 'two', 'count']],
    [
      ['Post', { id: 2 }],
      ['two', 'count'],
    ],
    [[{ tags: ['front page'] }], ['one']],
    [[{ tags: ['other', 'unused'] }], ['two']],
    [[], ['one', 'two', 'count', 'tags']],
  ])('%j evicts %j', async (target, names) => {
    const { evicted } = await openBlog()
    expect(await evicted(reads, (db) => db.$invalidateCache(...target))).toEqual(names)
  })

  test.each([
    [['Pots'], /"Pots", which is not a model/],
    [['Post', { idd: 1 }], /filter on fields of Post/],
    [['Post', 42], /such as \{ id: 42 \}/],
    [[{ tag: 'a' }], /tag` is not an option/],
  ])('%j is refused', async (target, message) => {
    const { cached } = await openBlog()
    await expect(cached.$invalidateCache(...target)).rejects.toThrow(message)
  })
})

describe('bulk writes', () => {
  const reads = {
    owner: (db) => db.post.count({ where: { authorId: 1 } }),
    otherOwner: (db) => db.post.count({ where: { authorId: 2 } }),
    early: (db) => db.post.findUnique({ where: { id: 100 } }),
    late: (db) => db.post.findUnique({ where: { id: 119 } }),
    unused: (db) => db.post.findUnique({ where: { id: 500 } }),
  }
  const data = Array.from({ length: 20 }, (_, index) => ({ id: 100 + index, title: 'bulk', authorId: 1 }))

  test.each([
    [undefined, 20, ['owner', 'early', 'late'], { deleted: 20, incomplete: false }],
    ['epoch-model', 10, Object.keys(reads), { deleted: 20, incomplete: false }],
    ['epoch-prefix', 10, ['owner', 'early', 'late', 'unused'], { deleted: 20, incomplete: false }],
    ['allow-incomplete', 10, ['owner', 'early'], { deleted: 10, incomplete: true }],
  ])('with fallback %s and a cap of %i rows', async (fallback, maxBulkRows, names, result) => {
    const invalidationPolicy = { strategy: 'epoch', allowIncomplete: true, fallback }
    const { evicted, results } = await openBlog({ maxBulkRows, invalidationPolicy })
    expect(await evicted(reads, (db) => db.post.createMany({ data }))).toEqual(names)
    const details = fallback && {
      details: { fallbackReason: `20 rows of Post exceed the cap of 10; used ${fallback}` },
    }
    expect(results).toEqual([{ model: 'Post', costEstimate: expect.any(Number), ...result, ...details }])
    expect(results[0].costEstimate).toBeGreaterThan(0)
  })

  test.each([
    ['pro', 600],
    ['free', 150],
  ])('the %s tier follows %i rows', async (accountTier, rows) => {
    const { cached, results } = await openBlog({ accountTier }, 'blog-pg')
    for (const length of [rows, rows + 1]) {
      await cached.post.createManyAndReturn({
        data: Array.from({ length }, () => ({ title: 'bulk', authorId: 1 })),
      })
    }
    expect(results.map((result) => result.details !== undefined)).toEqual([false, true])
  })

  test('100,000 rows make a message of a few hundred bytes', async () => {
    const watcher = watchCoordinator()
    const { cached, plain, evicted } = await openBlog(
      { coordinator: { namespace: watcher.namespace } },
      'blog-pg',
    )
    await plain.$executeRaw`INSERT INTO "Tag" (name) SELECT 'tag ' || n FROM generate_series(1, 100000) n`
    const count = (db) => db.tag.count({ where: { id: { lt: 0 } } })
    const write = (db) => db.tag.updateManyAndReturn({ data: { id: { multiply: -1 } }, select: { id: true } })
    expect(await evicted({ count }, write)).toEqual(['count'])
    expect(await count(cached)).toBe(100_002)
    const sizes = watcher.calls.filter(({ method }) => method === 'hold' || method === 'publish')
    expect(Math.max(...sizes.map(({ request }) => JSON.stringify(request).length))).toBeLessThan(1000)
  })
})

test('hooks that throw or reject break nothing', async () => {
  const fail = () => {
    throw new Error('hook')
  }
  const { cached, errors } = await openBlog({ onRead: fail, onInvalidate: fail, onError: fail })
  await cached.post.update({ where: { id: 1 }, data: { title: 'new' } })
  expect(await cached.post.findUnique({ where: { id: 1 } })).toMatchObject({ title: 'new' })
  expect(errors.map(String)).toEqual(['Error: hook', 'Error: hook'])
})

test('$cacheStats counts what this client did', async () => {
  const { cached } = await openBlog()
  for (const cache of [true, true, false]) await cached.post.count({ cache })
  await cached.tag.deleteMany()
  expect(cached.$cacheStats()).toMatchObject({ hits: 1, misses: 1, bypasses: 1, writes: 1, invalidations: 1 })
})

test("a row that moves between a nested write's lookup and its update is still evicted", async () => {
  const { cached, hooks, isolate } = await openBlog()
  const other = isolate().cached
  const read = () => other.post.findUnique({ where: { id: 1 } })
  const pause = gate()
  // Prisma finds the children of user 1, and only then updates them by id.
  hooks.before = (sql) => sql.startsWith('UPDATE') && pause.pass()
  const data = { posts: { update: { where: { id: 1 }, data: { title: 'nested' } } } }
  const nested = Promise.resolve(cached.user.update({ where: { id: 1 }, data }))
  await pause.reached
  await other.post.update({ where: { id: 1 }, data: { authorId: 3 } })
  expect(await read()).toMatchObject({ authorId: 3, title: 'post 1' })
  pause.open()
  await nested
  expect(await read()).toMatchObject({ authorId: 3, title: 'nested' })
})

test('a nested write that passes a cap is booked to the model that it was on', async () => {
  const points = []
  const invalidationDataset = { writeDataPoint: (point) => void points.push(point) }
  const { cached, results } = await openBlog({
    maxBulkRows: 5,
    analytics: { enabled: true, dataset: { writeDataPoint() {} }, invalidationDataset },
  })
  const data = Array.from({ length: 20 }, () => ({ text: 'x' }))
  await cached.post.update({ where: { id: 1 }, data: { comments: { createMany: { data } } } })
  await cached.$cleanup()
  const booked = points.filter(({ blobs }) => blobs.includes('invalidation'))
  expect(booked.map(({ indexes, doubles }) => [indexes[0], doubles[2], doubles[3]])).toEqual([
    ['Post', 1, 0],
    ['Comment', 20, 1],
  ])
  expect(results[0].details.fallbackReason).toMatch('20 rows of Comment')
})
