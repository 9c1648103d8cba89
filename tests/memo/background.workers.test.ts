/** Functions that run beside their lookups, or after their callers have gone on. */
import { describe, expect, test } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

const title = async (db, id = 1) =>
  (await db.post.findUnique({ where: { id }, select: { title: true } })).title

async function openBlog(options = {}) {
  const settings = { consistency: 'request', maxStalenessMs: 60_000, executionCtx: newExecutionCtx() }
  const app = await openCache('blog', { ...settings, ...options })
  await seedBlog(app.plain)
  /** A request in a new isolate that has waited for a miss, so that its next function starts before its lookup. */
  async function hurried(overrides = {}, miss = (db) => db.tag.count({ where: { id: 1 } })) {
    const watcher = watchCoordinator()
    const request = app.request({ learn: true, coordinator: { namespace: watcher.namespace }, ...overrides })
    await miss(request.cached)
    await request.cached.$cleanup()
    return { ...request, watcher }
  }
  return { ...app, hurried }
}

describe('a function that starts before its lookup', () => {
  test.each([
    ['its own row', 1, { value: 'new', hasRun: true }],
    ['another row', 2, { value: 'post 1', hasRun: false }],
  ])('is stored only if no write in between met it: %s', async (_, id, expected) => {
    const app = await openBlog()
    const { cached, watcher } = await app.hurried()
    const lookups = gate()
    watcher.before = lookups.pass
    expect(await cached.$memoize('title', () => title(cached))).toBe('post 1')
    await app.outcome(() => app.cached.post.update({ where: { id }, data: { title: 'new' } }))
    lookups.open()
    await cached.$cleanup()

    const next = app.request().cached
    let hasRun = false
    const value = await next.$memoize('title', () => {
      hasRun = true
      return title(next)
    })
    expect({ value, hasRun }).toEqual(expected)
  })

  test('runs once for callers that follow it closely', async () => {
    const { cached, watcher } = await (await openBlog()).hurried()
    const lookups = gate()
    watcher.before = lookups.pass
    let runs = 0
    const call = () => cached.$memoize('quick', () => ++runs)
    await call()
    const later = Promise.all([call(), call()])
    await lookups.reached
    lookups.open()
    expect([await later, runs]).toEqual([[1, 1], 1])
  })

  test('runs once more for the rest of its tick, if a write keeps it from being stored', async () => {
    const app = await openBlog()
    const { cached } = await app.hurried()
    await app.outcome(() => app.cached.post.update({ where: { id: 1 }, data: { title: 'new' } }))
    let runs = 0
    const call = () => cached.$memoize('title', () => title(cached).finally(() => runs++))
    expect([await Promise.all(Array.from({ length: 10 }, call)), runs]).toEqual([Array(10).fill('new'), 2])
  })

  test('does not keep $disconnect waiting for its body', async () => {
    const { cached } = await (await openBlog()).hurried()
    const body = gate()
    const start = (stream: ReadableStreamDefaultController) => body.pass().then(() => stream.close())
    const handler = () => new Response(new ReadableStream({ start }))
    await cached.$cacheResponse(new Request('https://a.test/'), handler)
    await cached.$disconnect()
    body.open()
    await cached.$cleanup()
    const again = await cached.$cacheResponse(new Request('https://a.test/'), handler)
    expect(again.headers.get('Cache-Status')).toBe('prisma-boost; hit')
  })

  test('does not go back in time by reading through a second client', async () => {
    const app = await openBlog()
    const { cached, watcher } = await app.hurried({}, title)
    const second = app.request({ coordinator: { namespace: watcher.namespace } }).cached
    await title(second)
    await app.outcome(() => app.cached.post.update({ where: { id: 1 }, data: { title: 'new' } }))
    expect(await title(cached.$cache(false))).toBe('new')
    expect(await cached.$memoize('title', () => title(second))).toBe('new')
  })

  test('is seen to its end, though the lookup hits first', async () => {
    const app = await openBlog()
    await app.outcome(() => app.cached.$memoize('slow', () => 'stored'))
    const { cached, reads } = await app.hurried()
    const slow = async () => {
      // A strong hit, whose lookup follows the function's.
      await cached.$cache({ consistency: 'strong' }).tag.count({ where: { id: 1 } })
      throw new Error('own')
    }
    await expect(cached.$memoize('slow', slow)).rejects.toThrow('own')
    await cached.$cleanup()
    expect(await cached.$memoize('slow', slow)).toBe('stored')
    expect(reads.at(-1)).toMatchObject({ outcome: 'hit', tier: 'isolate' })
  })
})

describe.each(['request', 'session'])('a strong function of a client in %s mode', (consistency) => {
  test.each([
    ['starts before its lookup', {}],
    ['is not cached', { ttl: 0 }],
    ['finds the coordinator down', {}],
  ])('sees an acknowledged write when it %s', async (way, options) => {
    const app = await openBlog({ consistency })
    const { cached, watcher } = await app.hurried({ learn: way === 'starts before its lookup' }, title)
    await app.outcome(() => app.cached.post.update({ where: { id: 1 }, data: { title: 'new' } }))
    if (way === 'finds the coordinator down') watcher.before = () => Promise.reject(new Error('down'))
    expect(await cached.$memoize('title', () => title(cached), { consistency: 'strong', ...options })).toBe(
      'new',
    )
  })
})

test.each([true, false])('a function inside itself is simply run; started early: %s', async (learn) => {
  const { cached } = await (await openBlog()).hurried({ learn })
  let runs = 0
  const request = new Request('https://a.test/')
  for (const _ of [1, 2]) {
    expect(await cached.$memoize('twice', () => cached.$memoize('twice', () => ++runs))).toBe(1)
    const inner = () => cached.$cacheResponse(request, () => new Response(String(++runs)))
    expect(await (await cached.$cacheResponse(request, inner)).text()).toBe('2')
    await cached.$cleanup()
  }
})

describe.each(['$disconnect', '$cleanup'])('a function that awaits %s', (method) => {
  const ending = (db) => async () => {
    const text = await title(db)
    await db[method]()
    return text
  }

  test('ends if it started before its lookup', async () => {
    const { cached } = await (await openBlog()).hurried()
    expect(await cached.$memoize('title', ending(cached))).toBe('post 1')
    await cached[method]()
  })

  test.each([{ verify: 1 }, { shadow: true }])('ends with %j', async (options) => {
    const { cached } = await openBlog(options)
    for (const _ of [1, 2, 3]) {
      expect(await cached.$memoize('title', ending(cached))).toBe('post 1')
      await cached.$cleanup()
    }
  })
})

test('verify stores none of the reads that it has a function make, since the connection may have changed hands', async () => {
  const { cached, reads, outcome } = await openBlog({ verify: 1 })
  let id = 1
  // The check is the first to read the second post.
  const call = () => cached.$memoize('any', () => title(cached, id++).then(() => 'same'))
  for (const _ of [1, 2]) await outcome(call)
  expect(reads.at(-1)).toMatchObject({ model: 'Post', outcome: 'bypass', reason: 'verify' })
  await title(cached, 2)
  expect(reads.at(-1)).toMatchObject({ outcome: 'miss' })
})

test.each([
  ['is stored', 'ann', 'miss'],
  ['is not stored once the client has served another user', 'bob', 'bypass'],
])('a read beside a function that verify is running %s', async (_, next, outcome) => {
  let userId = 'ann'
  const { cached, reads } = await openBlog({ verify: 1, getPrivateContext: () => ({ userId }) })
  const check = gate()
  await cached.$memoize('slow', () => 1)
  await cached.$cleanup()
  await cached.$memoize('slow', () => check.pass().then(() => 1))
  await check.reached
  userId = next
  await title(cached)
  check.open()
  expect(reads.at(-1)).toMatchObject({ model: 'Post', outcome })
})
