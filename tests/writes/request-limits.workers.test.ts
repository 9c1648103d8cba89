import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { createCFCacheAdapter, createMemoryAdapter } from '../../src/adapters/index.ts'
import { Semaphore } from '../../src/cache/read/semaphore.ts'
import { openCache } from '../support/cache.ts'
import { forever, gate, newExecutionCtx } from '../support/watched-coordinator.ts'

const readMany = (db, count) =>
  Promise.all(Array.from({ length: count }, (_, id) => db.post.findUnique({ where: { id } })))

test.each([
  ['one client with no executionCtx', 1, undefined],
  ['several clients of one invocation', 3, newExecutionCtx()],
])('%s stay within the allowance of Cache API calls', async (_, clients, executionCtx) => {
  const real = createCFCacheAdapter({ baseUrl: 'https://example.com' })
  let calls = 0
  const counting = (context) => ({ allow: (quota) => context.allow(quota) && ++calls > 0 })
  const adapter = {
    ...real,
    get: (key, context) => real.get(key, counting(context)),
    set: (key, bytes, ttl, context) => real.set(key, bytes, ttl, counting(context)),
  }
  const { request } = await openCache('blog', { adapter, executionCtx })
  for (let client = 0; client < clients; client++) {
    const { cached, errors } = request({ version: String(client) })
    await readMany(cached, 30)
    await cached.$cleanup()
    expect(errors).toEqual([])
  }
  expect(calls).toBe(24)
})

describe('the allowance is not used up for good', () => {
  afterEach(() => void vi.useRealTimers())

  /** Each read that reaches the adapter asks for more Cache API calls than a request may make. */
  async function openGreedy(executionCtx) {
    const granted = []
    const get = async (_, context) =>
      void granted.push(Array.from({ length: 30 }).filter(() => context.allow('cacheApi')).length)
    const adapter = { ...createMemoryAdapter(), get }
    return { granted, ...(await openCache('blog', { adapter, executionCtx, coordinator: undefined })) }
  }

  test('by requests that share one object with `waitUntil`', async () => {
    const { granted, request } = await openGreedy({ waitUntil() {} })
    await request().cached.post.count()
    await request().cached.tag.count()
    expect(granted).toEqual([24, 24])
  })

  test('by a client that is kept', async () => {
    const { granted, cached } = await openGreedy(undefined)
    await cached.post.count()
    await cached.tag.count()
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 31_000 })
    await cached.user.count()
    expect(granted).toEqual([24, 0, 24])
  })
})

test('a slot that is never given back is given to the next in line', async () => {
  const slots = new Semaphore(systemRuntime, 1, 20)
  await slots.take()
  expect(await slots.take()).toBeTypeOf('function')
})

test('an adapter whose reads hang is left alone after three, though its writes work', async () => {
  const get = vi.fn(forever)
  const adapter = { ...createMemoryAdapter(), selfGuarded: false, get }
  const { cached, outcome } = await openCache('blog', {
    adapter,
    coordinator: undefined,
    operationTimeout: 20,
  })
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() })
  onTestFinished(() => void vi.useRealTimers())
  for (let id = 0; id < 6; id++) await outcome(() => cached.post.findUnique({ where: { id } }))
  expect(get).toHaveBeenCalledTimes(3)
})

test('no more adapter calls are open than a Worker has connections', async () => {
  let [open, most] = [0, 0]
  const slow = async () => {
    most = Math.max(most, ++open)
    await scheduler.wait(1)
    open--
  }
  const { cached, statements } = await openCache('blog', {
    adapter: { ...createMemoryAdapter(), get: slow, set: slow },
  })
  await readMany(cached, 50)
  expect([most, statements.length]).toEqual([6, 1])
})

test('the clients of one invocation share its limit on analytics points', async () => {
  let points = 0
  const analytics = { enabled: true, dataset: { writeDataPoint: () => points++ } }
  const { request } = await openCache('blog', {
    analytics,
    executionCtx: newExecutionCtx(),
    consistency: 'session',
  })
  for (let client = 0; client < 260; client++) {
    const { cached } = request()
    await cached.post.count()
    await cached.$cleanup()
  }
  expect(points).toBe(200)
})

test.each([
  ['a write', (db) => db.tag.create({ data: { name: 'a' } }), { id: 1, name: 'a' }],
  ['a miss, on which others may wait,', (db) => db.tag.count(), 0],
])('%s keeps its request alive from before its statement runs', async (_, operation, result) => {
  const held = []
  const { cached, hooks } = await openCache('blog', {
    executionCtx: { waitUntil: (work) => held.push(work) },
  })
  const pause = gate()
  hooks.before = () => pause.pass()
  const running = Promise.resolve(operation(cached))
  await pause.reached
  const alive = Promise.all(held).then(() => 'ended')
  expect(await Promise.race([alive, scheduler.wait(5).then(() => 'alive')])).toBe('alive')
  pause.open()
  expect([await running, await alive]).toEqual([result, 'ended'])
})
