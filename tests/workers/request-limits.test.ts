import { expect, test } from 'vitest'
import { createCFCacheAdapter, createMemoryAdapter } from '../../src/adapters/index.ts'
import { openCache } from '../support/cache.ts'
import { gate, newExecutionCtx } from '../support/watched-coordinator.ts'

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

test('a write keeps its request alive from before its statement runs', async () => {
  const held = []
  const { cached, hooks } = await openCache('blog', {
    executionCtx: { waitUntil: (work) => held.push(work) },
  })
  const pause = gate()
  hooks.before = () => pause.pass()
  const write = Promise.resolve(cached.tag.create({ data: { name: 'a' } }))
  await pause.reached
  const alive = Promise.all(held).then(() => 'ended')
  expect(await Promise.race([alive, scheduler.wait(5).then(() => 'alive')])).toBe('alive')
  pause.open()
  await write
  expect(await alive).toBe('ended')
})
