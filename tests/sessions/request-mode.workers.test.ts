import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { createCacheExtension, withCache } from '../../src/index.ts'
import { env } from '../support/database.ts'
import { gate, watchCoordinator } from '../support/watched-coordinator.ts'
import { openPages, SETUPS } from './pages.ts'

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())
const pass = (ms: number) => void vi.setSystemTime(Date.now() + ms)

async function seen(options = {}, alter?) {
  const app = await openPages({ ...SETUPS['one shard'], ...options }, alter)
  const here = app.newIsolate()
  await app.request(here)
  return { ...app, here }
}

const title = async (db, options = {}) =>
  (await db.$cache(options).post.findUnique({ where: { id: 1 }, include: { tags: true } })).title

/** The entries that came with the replies, though nobody had read them yet. */
const brought = (calls) =>
  calls
    .flatMap(({ reply }) => [...(reply.hinted?.ahead ?? []), ...(reply.hinted?.followers.flat() ?? [])])
    .filter(({ bytes }) => bytes)

describe('a request that has made its check', () => {
  /** Another isolate then changes the post's title. */
  async function overtaken(options = {}) {
    const app = await seen()
    const { cached } = app.client({ ...app.here, ...options }, 1)
    await app.page.queries[0](cached)
    await app.evict(1)
    return { ...app, cached }
  }

  test('may miss a later write, which the next request sees', async () => {
    const { cached, client, here } = await overtaken()
    expect(await title(cached)).toBe('post 1')
    expect(await title(client(here).cached)).toBe('text 1')
  })

  test.each([
    ['a miss', (db) => db.post.findFirst({ where: { id: 1 } })],
    ['a bypass', (db) => db.$cache(false).post.findFirst({ where: { id: 1 } })],
    ['raw SQL', async (db) => (await db.$queryRaw`SELECT title FROM Post WHERE id = 1`)[0]],
    ['its own write', (db) => db.comment.update({ where: { id: 1 }, data: { text: 'new' } }).post()],
  ])('does not go back once %s has shown it that write', async (_, show) => {
    const { cached } = await overtaken()
    expect([(await show(cached)).title, await title(cached)]).toEqual(['text 1', 'text 1'])
  })

  test.each(['one shard', 'four shards'])(
    "does not go back after another's entry has shown it, with %s",
    async (name) => {
      const { client, here, newIsolate, page, request, plain } = await seen(SETUPS[name])
      const { cached } = client(here, 1)
      await page.queries[0](cached)
      const name1 = async (db) => (await db.user.findFirst({ where: { id: 1 } })).name
      const change = async (db) => {
        await db.tag.create({ data: { name: 'green' } })
        await db.user.update({ where: { id: 1 }, data: { name: 'new' } })
        await name1(db)
      }
      await request(newIsolate(), change, true)
      expect([await name1(cached), await cached.tag.count()]).toEqual(['new', await plain.tag.count()])
    },
  )

  test('sees it in a strong query, and once it is older than maxStalenessMs', async () => {
    const { cached, evict } = await overtaken()
    expect(await title(cached, { consistency: 'strong' })).toBe('text 1')
    await evict(1)
    pass(1000)
    expect(await title(cached)).toBe('text 2')
    await evict(1)
    expect(await title(cached)).toBe('text 3')
  })
})

describe('a client sees the writes from before it was made', () => {
  test.each([
    [
      'by an extension that made an earlier one',
      (plain, options) => {
        const extension = createCacheExtension(options)
        return () => plain.$extends(extension)
      },
    ],
    [
      'by extending a client that is kept',
      (plain, options) => {
        const kept = withCache(plain, options)
        return () => kept.$extends({})
      },
    ],
  ])('%s', async (_, maker) => {
    const { plain, options, here, evict } = await seen()
    const newClient = maker(plain, { ...options, ...here })
    expect(await title(newClient())).toBe('post 1')
    await evict(1)
    expect(await title(newClient())).toBe('text 1')
  })
})

test("a read that waits for capture's poll is not given the answer of a query from before it", async () => {
  const app = await openPages({ ...SETUPS.tenants, capture: { maxLagMs: 100 }, defaultTTL: 1 })
  const watcher = watchCoordinator()
  const here = { coordinator: { namespace: watcher.namespace } }
  // An isolate that knows what follows the read has nothing to ask the public shard.
  const first = app.client(here).cached
  for (const index of [1, 2]) await app.page.queries[index](first)
  await first.$cleanup()
  pass(1000)
  const { cached, hooks } = app.client(here)
  const planName = async () => (await app.page.queries[1](cached)).plan.name
  // These spend the request's credit, and leave mirrors of the tenant's shard and of the public one.
  for (const index of [0, 5]) await app.page.queries[index](cached)
  await cached.$cleanup()
  pass(200)

  const [poll, reply] = [gate(), gate()]
  watcher.before = ({ method }) => method === 'poll' && poll.pass()
  hooks.after = (sql) => (sql.includes('Plan') ? reply.pass() : undefined)
  const early = planName()
  await reply.reached
  hooks.after = undefined
  const writer = app.client(app.newIsolate(), 1).cached
  await writer.plan.update({ where: { id: 1 }, data: { name: 'new' } })
  // The writer also makes the poll, so that this isolate hears nothing from the public shard.
  await writer.plan.count()
  await writer.$cleanup()
  expect(await cached.$cache(false).plan.findFirst()).toMatchObject({ name: 'new' })
  const later = planName()
  await scheduler.wait(1)
  poll.open()
  await vi.waitFor(() => expect(watcher.calls.at(-1)?.method).toBe('read'), 30_000)
  reply.open()
  expect([await early, await later]).toEqual(['gold', 'new'])
})

describe('followers', () => {
  test.each([
    ['user', { tenantId: 'a', userId: 'bob' }],
    ['tenant', { tenantId: 'b', userId: 'ann' }],
  ])('of a read that all share are not sent to another %s', async (_, other) => {
    const { newIsolate, request, plain } = await openPages(SETUPS.tenants)
    const page = async (db) => [
      await (db === plain ? db : db.$cache({ scope: 'public' })).plan.count(),
      await db.country.findMany(),
    ]
    await request(newIsolate(), page)
    const same = await request(newIsolate(), page)
    const another = await request({ ...newIsolate(), getPrivateContext: () => other }, page)
    expect([same.outcomes, brought(same.calls).length]).toEqual([['hit', 'hit'], 1])
    expect([another.outcomes, brought(another.calls).length]).toEqual([['hit', 'miss'], 0])
  })

  test('stop at 64 KB a reply, and the rest still run no SQL', async () => {
    const { newIsolate, request, plain } = await openPages(SETUPS['one shard'])
    await plain.post.updateMany({ data: { content: 'x'.repeat(30_000) } })
    const page = async (db) => {
      for (const id of [1, 2, 3, 4]) await db.post.findUnique({ where: { id } })
    }
    await request(newIsolate(), page)
    const { calls, trips, statements } = await request(newIsolate(), page)
    expect([brought(calls.slice(0, 1)).length, trips, statements]).toEqual([2, 2, 0])
  })

  test('are not served past the age that the reader allows', async () => {
    const { newIsolate, request } = await seen()
    pass(5000)
    const { outcomes } = await request({ ...newIsolate(), defaultTTL: 2 })
    expect(outcomes).toEqual(Array(6).fill('miss'))
  })
})

test.each([
  ['KV', { adapter: createKVAdapter({ kv: env.KV }) }],
  ['capture', { capture: true }],
])('with %s, a page of hits takes one round trip, and sees the writes before it', async (_, options) => {
  const { request, here, newIsolate, evict, plain } = await seen(options)
  expect(await request(here)).toMatchObject({ trips: 1, statements: 0 })
  const { trips, statements } = await request(newIsolate())
  expect([trips <= 2, statements]).toEqual([true, 0])
  if (options.capture) {
    await plain.post.update({ where: { id: 1 }, data: { title: 'outside' } })
    pass(1001)
  } else await evict(1)
  expect((await request(here)).outcomes[1]).toBe('miss')
})

test('with a coordinator that ignores hints, every fill is stored and hits take one round trip', async () => {
  const { request, here, newIsolate, evict } = await seen({}, ({ hints: _, ...rest }) => rest)
  expect(await request(here)).toMatchObject({ trips: 1, statements: 0 })
  expect(await request(newIsolate())).toMatchObject({ trips: 6, statements: 0 })
  await evict(2)
  expect((await request(here)).outcomes[2]).toBe('miss')
})

test('a feed that mostly misses takes no more round trips than the plain client, over the mix', async () => {
  const { request, newIsolate, plainTrips } = await openPages(SETUPS['one shard'])
  const here = newIsolate()
  const feed = (gt: number) => async (db) => [
    await db.post.count({ where: { views: { gt } } }),
    await db.post.findMany({ where: { views: { gt } }, include: { author: true, tags: true } }),
  ]
  const plain = await plainTrips(feed(0))
  const trips = []
  for (let page = 0; page < 40; page++)
    trips.push((await request(here, feed(page % 8 === 7 ? 0 : -page))).trips)
  // At first they wait for their lookups, until the isolate has seen that those rarely hit.
  expect([Math.max(...trips), Math.max(...trips.slice(-16))]).toEqual([plain + 1, plain])
  expect(trips.slice(-16).reduce((sum, each) => sum + each)).toBeLessThan(16 * plain)
})
