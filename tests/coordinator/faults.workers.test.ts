import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from 'cloudflare:test'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { createCacheExtension } from '../../src/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'
import { forever, gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

async function openBlog(options = {}) {
  const watcher = watchCoordinator()
  const cache = await openCache('blog', { coordinator: { namespace: watcher.namespace }, ...options })
  await seedBlog(cache.plain)
  const stub = () => env.EPOCH_COORDINATOR.getByName(`epoch-__default__@${cache.options.namespace}`)
  return { ...cache, watcher, stub }
}

const views = async (db, id = 1) => (await db.post.findUnique({ where: { id } })).views
const bump = (db) => db.post.update({ where: { id: 1 }, data: { views: { increment: 1 } } })
const failing =
  (flags = {}) =>
  () =>
    Promise.reject(Object.assign(new Error('down'), flags))

/** Moves the clock of the Worker and of its objects, which share this isolate. */
function skip(ms: number) {
  const now = Date.now() + ms
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true, now })
}

afterEach(() => void vi.useRealTimers())

describe('the object', () => {
  test('keeps its epochs and holds through an eviction', async () => {
    const { cached, outcome, stub, isolate } = await openBlog()
    await Promise.all([views(cached), views(cached, 2)])
    const writer = isolate()
    const pause = gate()
    writer.hooks.after = () => pause.pass()
    const write = Promise.resolve(bump(writer.cached))
    await pause.reached
    await evictDurableObject(stub())
    expect(await views(cached)).toBe(11)
    pause.open()
    await write
    await evictDurableObject(stub())
    expect([await outcome(() => views(cached)), await outcome(() => views(cached, 2))]).toEqual([
      'miss',
      'hit',
    ])
  })

  test('revives nothing after losing its storage', async () => {
    const { cached, stub, isolate } = await openBlog()
    await views(cached)
    await bump(isolate().cached)
    await runInDurableObject(stub(), (_, state) => state.storage.deleteAll())
    await evictDurableObject(stub())
    expect(await views(cached)).toBe(11)
  })

  test('can be evicted and aborted under load with no read going wrong', async () => {
    const { cached, isolate, stub, reads } = await openBlog({ onCoordinatorDown: 'reject-writes' })
    let acknowledged = 10
    let isDone = false
    const read = async (db) => {
      while (!isDone) {
        const floor = acknowledged
        expect(await views(db)).toBeGreaterThanOrEqual(floor)
        // An eviction waits for a moment with no call in flight.
        await scheduler.wait(5)
      }
    }
    const readers = [cached, isolate().cached].map(read)
    const writer = isolate().cached
    for (let round = 0; round < 8; round++) {
      const write = bump(writer).then(
        (post) => {
          acknowledged = post.views
        },
        (error) => expect(error.code).toBe('COORDINATOR_UNAVAILABLE'),
      )
      await Promise.all([
        write,
        round % 2
          ? runInDurableObject(stub(), (_, state) => state.abort()).catch(() => {})
          : evictDurableObject(stub()).catch(() => {}),
      ])
    }
    isDone = true
    await Promise.all(readers)
    expect(acknowledged).toBeGreaterThan(10)
    expect(reads.length).toBeGreaterThan(0)
  })

  test("turns a dead writer's hold into its changes", async () => {
    const { cached, outcome, isolate } = await openBlog()
    await views(cached)
    const dying = watchCoordinator()
    dying.before = ({ method }) => method === 'publish' && Promise.reject(new Error('dead'))
    const writer = isolate({ executionCtx: newExecutionCtx() }).request({
      coordinator: { namespace: dying.namespace },
    })
    await bump(writer.cached)
    expect(await views(cached)).toBe(11)
    expect(await outcome(() => views(cached))).toBe('bypass')
    skip(31_000)
    expect(await outcome(() => views(cached))).toBe('bypass')
    skip(151_000)
    expect([await outcome(() => views(cached)), await outcome(() => views(cached))]).toEqual(['miss', 'hit'])
  })

  test('deletes its storage and its alarm after a day of disuse', async () => {
    const { cached, stub } = await openBlog()
    await bump(cached)
    await runDurableObjectAlarm(stub())
    skip(25 * 3_600_000)
    expect(await runDurableObjectAlarm(stub())).toBe(true)
    const left = await runInDurableObject(stub(), async (_, { storage }) => [
      await storage.getAlarm(),
      storage.sql.exec("SELECT name FROM sqlite_master WHERE name LIKE 'rows%'").toArray(),
    ])
    expect(left).toEqual([null, []])
    expect(await views(cached)).toBe(11)
  })
})

describe('calls', () => {
  test.each([
    [{ retryable: true }, 2],
    [{ retryable: true, overloaded: true }, 1],
    [{}, 1],
  ])('that fail with %j are made %i times, each on a new stub', async (flags, calls) => {
    const { cached, watcher, reads, errors } = await openBlog()
    watcher.before = failing(flags)
    expect(await views(cached)).toBe(10)
    expect([watcher.calls.length, watcher.stubs]).toEqual([calls, calls])
    expect([reads[0].reason, errors.length]).toEqual(['unavailable', 1])
  })

  test('to a hanging coordinator open a breaker, behind which later requests wait for nothing', async () => {
    const { watcher, request } = await openBlog()
    watcher.before = forever
    for (let round = 0; round < 3; round++)
      expect(await views(request({ operationTimeout: 20 }).cached)).toBe(10)
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() })
    const probe = gate()
    watcher.before = () => probe.pass()
    // With this timeout, a read that waited for the coordinator would fail the test.
    const patient = request({ operationTimeout: 30_000, executionCtx: newExecutionCtx() })
    watcher.take()
    expect(await views(patient.cached)).toBe(10)
    expect(watcher.take()).toEqual([])
    skip(2000)
    expect(await views(patient.cached)).toBe(10)
    expect(patient.reads.map((read) => read.reason)).toEqual(['unavailable', 'unavailable'])
    probe.open()
    expect([
      await patient.outcome(() => views(patient.cached)),
      await patient.outcome(() => views(patient.cached)),
    ]).toEqual(['miss', 'hit'])
  })

  test('that keep failing are warned of once, with where to look, when there is no onError', async () => {
    const { watcher, plain, options } = await openBlog()
    using warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    watcher.before = failing()
    const db = plain.$extends(createCacheExtension(options))
    for (let read = 0; read < 5; read++) expect(await views(db)).toBe(10)
    expect(warn.mock.calls).toEqual([[expect.stringContaining('prisma-boost doctor')]])
  })

  test('to a throwing KV fail no read, reach onError, and stop', async () => {
    const kv = {
      get: vi.fn(failing()),
      getWithMetadata: vi.fn(failing()),
      put: vi.fn(failing()),
      delete: failing(),
      list: failing(),
    }
    const { request } = await openBlog({ adapter: createKVAdapter({ kv }) })
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() })
    const errors = []
    for (const id of [1, 2, 3, 4]) {
      const { cached, outcome } = request({ onError: (_, operation) => errors.push(operation) })
      expect(await views(cached, id)).toBe(id * 10)
      expect(await outcome(() => views(cached, id))).toBe('hit')
    }
    expect(errors).toEqual(['get', 'set', 'set', 'set'])
    expect(kv.get.mock.calls.length + kv.getWithMetadata.mock.calls.length + kv.put.mock.calls.length).toBe(4)
  })
})

describe('while the coordinator is down', () => {
  test("'reject-writes' fails before touching the database", async () => {
    const { cached, watcher, statements } = await openBlog({ onCoordinatorDown: 'reject-writes' })
    watcher.before = failing()
    await expect(bump(cached)).rejects.toMatchObject({
      code: 'COORDINATOR_UNAVAILABLE',
      cause: { message: 'down' },
    })
    await expect(cached.$transaction([bump(cached), cached.tag.deleteMany()])).rejects.toThrow(/was not run/)
    expect(statements).toEqual([])
  })

  test("'write-through' writes, reports, keeps this isolate off the cache, and delivers later", async () => {
    const { cached, watcher, errors, isolate, request } = await openBlog({
      consistency: 'session',
      maxStalenessMs: 600_000,
    })
    const other = isolate({ consistency: 'strong' })
    await Promise.all([views(cached), views(other.cached)])
    watcher.before = failing()
    expect(await bump(cached)).toMatchObject({ views: 11 })
    expect(errors).toMatchObject([{ code: 'INVALIDATION_UNDELIVERED' }])
    const next = request()
    expect(await views(next.cached)).toBe(11)
    expect(next.reads).toMatchObject([{ reason: 'undelivered-invalidation' }])
    watcher.before = undefined
    await vi.waitFor(async () => expect(await views(other.cached)).toBe(11), {
      timeout: 30_000,
      interval: 100,
    })
  })
})

test('a waiter whose leader never returns goes on by itself', async () => {
  const { cached, isolate, reads } = await openBlog()
  const leader = isolate()
  const pause = gate()
  leader.hooks.before = () => pause.pass()
  const stuck = views(leader.cached)
  await pause.reached
  expect(await views(cached)).toBe(10)
  expect(reads).toMatchObject([{ outcome: 'miss' }])
  pause.open()
  await stuck
})

test('a slow fill does not revive old data, for its waiters or anyone after', async () => {
  const { cached, isolate } = await openBlog()
  const slow = isolate()
  const pause = gate()
  slow.hooks.after = () => pause.pass()
  const old = views(slow.cached)
  await pause.reached
  await bump(cached)
  const waiter = views(isolate().cached)
  pause.open()
  expect([await old, await waiter]).toEqual([10, 11])
  expect([await views(slow.cached), await views(cached)]).toEqual([11, 11])
})

describe("a held write's publish", () => {
  test('follows the response, also under fake timers, while the hold keeps readers right', async () => {
    const background: Promise<unknown>[] = []
    const executionCtx = { waitUntil: (work: Promise<unknown>) => void background.push(work) }
    const cache = await openBlog({ executionCtx })
    const other = cache.isolate()
    await other.outcome(() => views(other.cached))
    const publish = gate()
    cache.watcher.before = ({ method }) => (method === 'publish' ? publish.pass() : undefined)
    vi.useFakeTimers({ toFake: ['setTimeout'] })
    const written = await bump(cache.cached)
    vi.useRealTimers()
    expect(cache.watcher.take()).toEqual(['hold'])
    await publish.reached
    expect(await views(other.cached)).toBe(written.views)
    publish.open()
    await Promise.all(background)
    expect(await other.outcome(() => views(other.cached))).toBe('miss')
  })

  test("goes before the client's next operation", async () => {
    const { cached, watcher } = await openBlog({ executionCtx: newExecutionCtx() })
    await bump(cached)
    await bump(cached)
    await views(cached)
    expect(watcher.take().slice(0, 5)).toEqual(['hold', 'publish', 'hold', 'publish', 'read'])
  })
})
