import { describe, expect, test, vi } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

const title = async (db, select = {}) =>
  (await db.post.findUnique({ where: { id: 1 }, select: { title: true, ...select } })).title
const retitle = (db, to) => db.post.update({ where: { id: 1 }, data: { title: to } })

/** Two isolates, of which `here` has the title cached. Nothing goes stale by age unless a test asks. */
async function openSessions(options = {}) {
  const watcher = watchCoordinator()
  const coordinator = { namespace: watcher.namespace }
  const here = await openCache('blog', {
    coordinator,
    consistency: 'session',
    maxStalenessMs: 600_000,
    executionCtx: newExecutionCtx(),
    ...options,
  })
  await seedBlog(here.plain)
  await here.outcome(() => title(here.cached))
  watcher.take()
  return { here, there: here.isolate(), watcher }
}

describe('with a bookmark', () => {
  test('a warm hit does no I/O, and the bookmark fits a cookie', async () => {
    const { here, watcher } = await openSessions()
    let bookmark = here.cached.$cacheBookmark()
    for (let request = 0; request < 3; request++) {
      const { cached, statements } = here.request({ bookmark, getPrivateContext: () => ({ sessionId: 's' }) })
      expect(await title(cached)).toBe('post 1')
      expect([watcher.take(), statements]).toEqual([[], []])
      bookmark = cached.$cacheBookmark()
      expect(bookmark).toMatch(/^[0-9a-z.]{10,80}$/)
    }
  })

  test("another isolate's bookmark needs no call when the mirror has come as far", async () => {
    const { here, there, watcher } = await openSessions()
    await there.outcome(() => title(there.cached))
    await title(here.request({ bookmark: there.cached.$cacheBookmark() }).cached)
    expect(watcher.take()).toEqual([])
  })

  test('a session sees its own write in another isolate, while others may lag', async () => {
    const { here, there } = await openSessions()
    await retitle(there.cached, 'new')
    const bookmark = there.cached.$cacheBookmark()
    expect(await title(here.request().cached)).toBe('post 1')
    expect(await title(here.request({ bookmark }).cached)).toBe('new')
  })

  test("a session that has seen another's write does not go back", async () => {
    const { here, there } = await openSessions()
    await retitle(here.isolate().cached, 'new')
    expect(await title(there.cached, { views: true })).toBe('new')
    expect(await title(here.request({ bookmark: there.cached.$cacheBookmark() }).cached)).toBe('new')
  })

  test.each([
    ['garbled', (bookmark) => `${bookmark.slice(0, 6)}!${bookmark.slice(7)}`],
    ['empty', () => ''],
    ['huge', () => 'c1.'.repeat(100_000)],
    ['not text', () => ({ tick: 1 })],
    ['from a later format', (bookmark) => bookmark.replace('c1', 'c9')],
    ['from another namespace', (_, here) => here.isolate({ namespace: 'other' }).cached.$cacheBookmark()],
  ])('one that is %s gives a strong read', async (_, spoil) => {
    const { here, there } = await openSessions()
    const bookmark = spoil(here.cached.$cacheBookmark(), here)
    for (const to of ['new', 'newer']) {
      await retitle(there.cached, to)
      const { cached, errors } = here.request({ bookmark })
      expect(await title(cached)).toBe(to)
      expect(errors).toEqual([])
      await cached.$cleanup()
    }
  })
})

test('a request does not go back after a query has shown it a write that began later', async () => {
  const { here, there } = await openSessions()
  const { cached, hooks } = here.request()
  const pause = gate()
  hooks.before = () => pause.pass()
  const slow = title(cached, { views: true })
  await pause.reached
  await retitle(there.cached, 'new')
  pause.open()
  expect([await slow, await title(cached)]).toEqual(['new', 'new'])
})

test("other sessions' writes show within maxStalenessMs, and at once to a strong query", async () => {
  const { here, there } = await openSessions()
  await retitle(there.cached, 'new')
  await scheduler.wait(30)
  expect(await title(here.request({ maxStalenessMs: 20 }).cached)).toBe('new')
  await retitle(there.cached, 'newer')
  const strong = here
    .request()
    .cached.post.findUnique({ where: { id: 1 }, select: { title: true }, cache: { consistency: 'strong' } })
  expect(await strong).toEqual({ title: 'newer' })
})

describe.each(['sessionId', 'userId'])('named by %s', (name) => {
  const getPrivateContext = () => ({ [name]: 'ann' })

  test('a session sees its own writes, for one call a request', async () => {
    const { here, there, watcher } = await openSessions({ getPrivateContext })
    const readAll = async (db) => [await title(db), await db.user.count(), await db.tag.count()]
    await retitle(there.cached, 'new')
    await there.cached.$cleanup()
    const first = here.request().cached
    expect(await readAll(first)).toEqual(['new', 3, 2])
    await first.$cleanup()
    watcher.take()
    expect(await readAll(here.request().cached)).toEqual(['new', 3, 2])
    expect(watcher.take()).toEqual(['read'])
  })
})

test("an idle session's watermark spares the calls to other shards, unless the app has tenants", async () => {
  const watcher = watchCoordinator()
  let sessionId = 'warm-up'
  const open = (schema, tenantId, sharding?) =>
    openCache(schema, {
      coordinator: { namespace: watcher.namespace, sharding },
      consistency: 'session',
      maxStalenessMs: 1500,
      getPrivateContext: () => ({ tenantId, sessionId }),
    })
  const request = async (app, read) => {
    const { cached } = app.request()
    watcher.take()
    const counts = await read(cached)
    await cached.$cleanup()
    return { counts, calls: watcher.take().length }
  }
  const blog = await open('blog-pg', undefined, { defaultShards: 8 })
  const saas = await open('saas', 'a')
  const blogPage = () =>
    request(blog, async (db) => [await db.user.count(), await db.post.count(), await db.tag.count()])
  const saasPage = () =>
    request(saas, async (db) => [await db.project.count({ where: { tenantId: 'a' } }), await db.plan.count()])
  await Promise.all([blogPage(), saasPage()])
  // An object that has just started cannot tell who was active before it.
  await scheduler.wait(6600)

  await blogPage()
  sessionId = 'ann'
  const [idle, active] = [await blogPage(), await blogPage()]
  expect(idle.calls).toBeLessThan(active.calls)
  await blog.isolate().cached.tag.create({ data: { name: 'new' } })
  expect(await blogPage()).toMatchObject({ counts: [0, 0, 1] })

  await saasPage()
  sessionId = 'bob'
  const withNoTenant = saas.isolate({ getPrivateContext: () => ({ sessionId }) })
  await withNoTenant.cached.plan.create({ data: { name: 'gold' } })
  expect((await saasPage()).counts).toEqual([0, 1])
})

test("a client that is kept for further requests sees its session's writes from elsewhere", async () => {
  const { here, there } = await openSessions({ getPrivateContext: () => ({ sessionId: 's' }) })
  using _clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 31_000)
  await here.outcome(() => title(here.cached))
  await retitle(there.request().cached, 'new')
  expect(await title(here.cached)).toBe('new')
})
