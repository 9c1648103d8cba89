import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { installCapture } from '../support/database.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

// The clock moves only when a test moves it, so what is learned does not depend on the machine.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())
const pass = (ms: number) => void vi.setSystemTime(Date.now() + ms)

async function open(options = {}) {
  const watcher = watchCoordinator()
  const coordinator = { namespace: watcher.namespace }
  const rig = await openCache('blog', {
    coordinator,
    learn: true,
    subrequestLimit: 100_000,
    executionCtx: newExecutionCtx(),
    ...options,
  })
  await seedBlog(rig.plain)
  const post = (id: number) => rig.cached.post.findUnique({ where: { id } })
  return { ...rig, watcher, post }
}

describe('a shape that the cache cannot help', () => {
  test('with a new value in each filter stops calling, says why, and is cached again once it repeats', async () => {
    const { cached, outcome, watcher, reads } = await open()
    const due = () => cached.post.count({ where: { createdAt: { not: new Date() } } })
    const run = async (count: number) => {
      for (let index = 0; index < count; index++, pass(1)) await outcome(due)
    }
    await run(130)
    watcher.take()
    await run(100)
    expect(watcher.take().length).toBeLessThanOrEqual(10)
    expect(reads.at(-1)).toMatchObject({ outcome: 'bypass', reason: 'never-repeats' })
    expect((await cached.$explainCache(due())).bypass?.reason).toBe('never-repeats')
    const other = () => cached.post.count({ where: { views: 10 } })
    expect([await outcome(other), await outcome(other)]).toEqual(['miss', 'hit'])
    expect([await outcome(due), await outcome(due), await outcome(due)]).toEqual(['bypass', 'miss', 'hit'])
    expect((await cached.$explainCache(due())).cacheable).toBe(true)
  })

  test('whose row is written between all reads stops calling, and comes back when the writes end', async () => {
    const { cached, outcome, watcher, reads, post } = await open()
    for (let views = 0; views < 40; views++) {
      await cached.post.update({ where: { id: 1 }, data: { views } })
      await outcome(async () => expect((await post(1)).views).toBe(views))
    }
    expect(reads.at(-1)).toMatchObject({ outcome: 'bypass', reason: 'always-evicted' })
    watcher.take()
    for (let index = 0; index < 50; index++) await outcome(() => post(1))
    expect(watcher.take()).toEqual([])
    for (let index = 0; index < 35; index++) await outcome(() => post(1))
    expect(reads.at(-1)?.outcome).toBe('hit')
  })

  test.each([
    [true, 'always-too-large'],
    [false, 'too-large'],
  ])('whose answers are too large, with learn: %s, bypasses as %s', async (learn, reason) => {
    const { cached, outcome, reads } = await open({ maxValueBytes: 20, learn })
    for (let index = 0; index < 34; index++) await outcome(() => cached.post.findMany())
    expect(reads.at(-1)?.reason).toBe(reason)
  })
})

describe('a valid entry runs no SQL', () => {
  /** Fills eight entries, which times the database and the objects, and gives the outcomes of reading them again. */
  async function reread(rig, read, overrides = {}) {
    const outcomes = []
    for (let turn = 0; turn < 24; turn++) {
      const { cached, outcome, hooks, statements } = rig.request(overrides)
      hooks.before = rig.hooks.before
      const served = await outcome(() => read(cached, turn % 8))
      if (turn >= 8) outcomes.push([served, statements.filter((sql) => !isPoll(sql)).length])
    }
    return outcomes
  }
  const isPoll = (sql: string) => sql.includes('_prisma_boost')
  const post = (db, id: number) => db.post.findUnique({ where: { id } })
  const HITS = Array(16).fill(['hit', 0])

  test.each(['strong', 'request'])(
    'in %s mode, where the coordinator is as near as the database',
    async (consistency) => {
      const rig = await open({ consistency })
      // Like a real network's, its times scatter around the database's.
      let calls = 0
      rig.watcher.before = () => pass([34, 46, 40][calls++ % 3])
      rig.hooks.before = () => pass(40)
      expect(await reread(rig, post)).toEqual(HITS)
    },
  )

  test("where capture's poll is slow", async () => {
    const rig = await open({ capture: { maxLagMs: 5000 } })
    await installCapture(rig.database)
    rig.watcher.before = () => pass(10)
    rig.hooks.before = (sql) => pass(isPoll(sql) ? 400 : 10)
    const afterAPause = (db, id: number) => {
      pass(6000)
      return post(db, id)
    }
    expect(await reread(rig, afterAPause)).toEqual(HITS)
  })

  test("where its own object is near, though another tenant's is far", async () => {
    const rig = await open()
    rig.watcher.before = ({ object }) => pass(object.includes('faraway') ? 200 : 10)
    rig.hooks.before = () => pass(10)
    const as = (tenantId: string) => ({ getPrivateContext: () => ({ tenantId }) })
    // These time the far object, and run no query beside a lookup, which the one clock would count as part of it.
    const far = rig.request({ ...as('faraway'), learn: false })
    const afterAFarRead = async (db, id: number) => {
      for (let count = 0; count < 3; count++) await far.outcome(() => post(far.cached, id))
      return post(db, id)
    }
    expect(await reread(rig, afterAFarRead, as('near'))).toEqual(HITS)
    const raced = rig.request(as('faraway'))
    await raced.outcome(() => post(raced.cached, 1))
    expect(raced.statements).toHaveLength(1)
  })
})

describe('with a coordinator that is slower than the database', () => {
  async function trained(options = {}) {
    const rig = await open(options)
    if (options.capture) await installCapture(rig.database)
    rig.watcher.before = () => pass(50)
    // Each of these waits for its lookup, so that the query is timed by itself.
    for (let id = 100; id < 104; id++) {
      const { cached, outcome } = rig.request()
      await outcome(() => cached.post.findUnique({ where: { id } }))
    }
    rig.watcher.before = undefined
    rig.statements.length = 0
    return rig
  }
  const holdLookups = ({ watcher }) => {
    const lookup = gate()
    watcher.before = ({ method }) => method === 'read' && lookup.pass()
    return lookup
  }

  test('a read is answered before its lookup, and is stored for others', async () => {
    const rig = await trained()
    const lookup = holdLookups(rig)
    const { cached, reads, statements } = rig.request()
    const where = { id: 1 }
    expect(await cached.post.findUnique({ where })).toEqual(await rig.plain.post.findUnique({ where }))
    expect(reads.at(-1)).toMatchObject({ tier: 'database', reason: 'database-faster' })
    lookup.open()
    await cached.$cleanup()
    expect(statements).toHaveLength(1)
    const other = rig.isolate()
    expect(await other.outcome(() => other.cached.post.findUnique({ where: { id: 1 } }))).toBe('hit')
  })

  test('a write between the query and its lookup leaves no old entry', async () => {
    const rig = await trained()
    const other = rig.isolate()
    const lookup = holdLookups(rig)
    expect((await rig.post(1)).title).toBe('post 1')
    await other.cached.post.update({ where: { id: 1 }, data: { title: 'new' } })
    await other.cached.$cleanup()
    lookup.open()
    await rig.cached.$cleanup()
    expect((await other.cached.post.findUnique({ where: { id: 1 } })).title).toBe('new')
  })

  test('a hit that comes first is served without waiting for the query', async () => {
    const rig = await trained()
    await rig.outcome(() => rig.post(1))
    const query = gate()
    rig.hooks.before = query.pass
    expect((await rig.post(1)).title).toBe('post 1')
    expect(rig.reads.at(-1)?.outcome).toBe('hit')
    await query.reached
    query.open()
  })

  test('a herd of requests costs one query', async () => {
    const rig = await trained()
    const query = gate()
    rig.hooks.before = query.pass
    const requests = Array.from({ length: 20 }, () => rig.request())
    const first = rig.post(1).then((post) => post)
    await query.reached
    const rest = Promise.all(requests.map(({ cached }) => cached.post.findUnique({ where: { id: 1 } })))
    await vi.waitUntil(() => rig.watcher.calls.filter(({ request }) => request.waitMs).length === 20, {
      timeout: 30_000,
      interval: 1,
    })
    query.open()
    expect(await rest).toEqual(Array(20).fill(await first))
    expect([rig, ...requests].flatMap(({ statements }) => statements)).toHaveLength(1)
  })

  test('`$disconnect()` waits for a query that is run again, which would open a new connection', async () => {
    const rig = await trained()
    const other = rig.isolate()
    const lookup = holdLookups(rig)
    await rig.post(1)
    await other.cached.post.update({ where: { id: 1 }, data: { title: 'new' } })
    await other.cached.$cleanup()
    const sentByThen = rig.cached.$disconnect().then(() => rig.statements.length)
    lookup.open()
    expect(await sentByThen).toBe(2)
  })

  test('a read that follows a write does not share an answer from before it', async () => {
    const watcher = watchCoordinator()
    const { cached, plain, database, hooks, outcome } = await openCache('saas', {
      coordinator: { namespace: watcher.namespace },
      learn: true,
      executionCtx: newExecutionCtx(),
      capture: true,
      trustTenantContext: true,
      getPrivateContext: () => ({ tenantId: 'a' }),
    })
    await installCapture(database)
    await plain.tenant.create({ data: { id: 'b', name: 'b', projects: { create: { id: 1, name: 'old' } } } })
    const project = (id: number) => cached.project.findUnique({ where: { id } }).then((row) => row?.name)
    watcher.before = () => pass(50)
    for (let id = 100; id < 112; id++) await outcome(() => project(id))
    // Both reads wait for one poll, and so are looked up together. The row is another tenant's, and is not stored.
    const [poll, answer] = [gate(), gate()]
    hooks.before = (sql) => sql.includes('_prisma_boost') && poll.pass()
    hooks.after = (sql) => sql.startsWith('SELECT `main`.`Project`') && answer.pass()
    pass(2000)
    const before = project(1)
    await Promise.all([poll.reached, answer.reached])
    await cached.$executeRaw`UPDATE Project SET name = 'new'`
    const after = project(1)
    poll.open()
    answer.open()
    expect([await before, await after]).toEqual(['old', 'new'])
  })

  test("a read that follows another isolate's write does not share an answer from before it", async () => {
    const rig = await trained({ capture: true })
    const writer = watchCoordinator()
    const other = rig.isolate({ coordinator: { namespace: writer.namespace } })
    const [poll, answer, publish] = [gate(), gate(), gate()]
    rig.hooks.after = (sql) => (sql.includes('_prisma_boost') ? poll : answer).pass()
    writer.before = ({ method }) => method === 'publish' && publish.pass()
    pass(2000)
    const title = () => rig.post(1).then((post) => post.title)
    const before = title()
    await Promise.all([poll.reached, answer.reached])
    // Acknowledged, with its hold in place and its publish on the way. The poll has read the log before it.
    const after = other.cached.post.update({ where: { id: 1 }, data: { title: 'new' } }).then(title)
    await publish.reached
    await scheduler.wait(10)
    poll.open()
    answer.open()
    const titles = [await before, await after]
    publish.open()
    expect(titles).toEqual(['post 1', 'new'])
  })

  test("a failing query fails as the plain client's does", async () => {
    const rig = await trained()
    rig.hooks.before = () => Promise.reject(new Error('down'))
    await expect(rig.post(1)).rejects.toThrow('down')
    await rig.cached.$cleanup()
    expect(rig.errors).toEqual([])
  })
})

test.each([
  [true, []],
  [false, ['read']],
])("in session mode with learn: %s, a busy isolate's reads wait for %j", async (learn, waited) => {
  const { outcome, post, watcher } = await open({ consistency: 'session', learn })
  await outcome(() => post(1))
  watcher.take()
  for (let step = 0; step < 15; step++, pass(100)) expect(await outcome(() => post(1))).toBe('hit')
  const calls = watcher.take()
  expect(calls.filter((method) => method === 'read')).toEqual(waited)
  expect(calls.length).toBeLessThanOrEqual(2)
})
