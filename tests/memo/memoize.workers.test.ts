import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { Prisma } from '../../prisma/blog/generated/client.ts'
import { DEFAULT_SPACE } from '../../shards/protocol/address.ts'
import { Topology } from '../../shards/routing/topology.ts'
import { namespaceCall } from '../../shards/transport/namespace-call.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { cloudflareKVAdapter } from '../../src/adapters/index.ts'
import { markMemoryOnly } from '../../src/generator/exclusions.ts'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

async function openBlog(options = {}) {
  const app = await openCache('blog', options)
  await seedBlog(app.plain)
  return app
}

/** Calls a memoized function in a request of its own, and says whether it ran. */
function memoized(app, fn, options?: object) {
  return async (overrides = {}, from = app.request) => {
    const { cached, reads } = from(overrides)
    let hasRun = false
    const run = () => {
      hasRun = true
      return fn(cached)
    }
    const value = await cached.$memoize(['test', String(fn)], run, options)
    await cached.$cleanup()
    const { reason, detail } = reads.at(-1)
    return { value, hasRun, reason, detail }
  }
}

const title = async (db, id = 1) =>
  (await db.post.findUnique({ where: { id }, select: { title: true } })).title
const retitle = (app, id: number, text: string) =>
  app.outcome(() => app.cached.post.update({ where: { id }, data: { title: text } }))

function later(ms: number) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms })
  onTestFinished(() => void vi.useRealTimers())
}

describe.each([
  ['strong mode', {}],
  ['request mode', { consistency: 'request', maxStalenessMs: 30_000, learn: true }],
  ['session mode', { consistency: 'session' }],
  ['four shards', { coordinator: { namespace: env.EPOCH_COORDINATOR, sharding: { defaultShards: 4 } } }],
  ['KV alone', { coordinator: undefined, adapter: cloudflareKVAdapter(env.KV) }],
])('with %s, a result', (name, options) => {
  // An invocation has a limit on its calls, which several tests together would reach.
  const open = () =>
    openBlog({ ...options, ...(name === 'request mode' && { executionCtx: newExecutionCtx() }) })
  const page = async (db) => {
    const [first, count] = await Promise.all([title(db), db.comment.count({ where: { postId: 1 } })])
    const tags = await db.$memoize('tags', () => db.tag.findMany({ select: { name: true } }), {
      tags: ['menu'],
    })
    return `${first} ${count} ${tags.length}`
  }

  test.each([
    ['a read that missed', (db) => db.comment.create({ data: { postId: 1, text: '' } }), 'post 1 3 2'],
    ['a read that hit', (db) => db.post.update({ where: { id: 1 }, data: { title: 'new' } }), 'new 2 2'],
    ['a nested function that hit', (db) => db.tag.create({ data: { name: 'green' } }), 'post 1 2 3'],
    ["a nested function's tag", (db) => db.$invalidateCache({ tags: ['menu'] }), 'post 1 2 2'],
  ])('ends with %s, and survives other writes', async (_, write, value) => {
    const app = await open()
    await app.outcome(() => title(app.cached))
    await app.outcome(() =>
      app.cached.$memoize('tags', () => app.cached.tag.findMany({ select: { name: true } }), {
        tags: ['menu'],
      }),
    )
    const call = memoized(app, page)
    expect(await call()).toMatchObject({ value: 'post 1 2 2', hasRun: true })
    await app.outcome(() => app.cached.profile.updateMany({ data: { bio: 'other' } }))
    if (name !== 'KV alone') await retitle(app, 2, 'other')
    expect(await call()).toMatchObject({ value: 'post 1 2 2', hasRun: false })
    await app.outcome(() => write(app.cached))
    expect(await call()).toMatchObject({ value, hasRun: true })
  })

  test('is not served after a write that overtook its function', async () => {
    const app = await open()
    const pause = gate()
    const call = memoized(app, async (db) => {
      const read = await title(db)
      await pause.pass()
      return read
    })
    const slow = call()
    await pause.reached
    await retitle(app, 1, 'new')
    pause.open()
    expect([(await slow).value, (await call()).value]).toEqual(['post 1', 'new'])
  })
})

test("a result is not made of a spread model's read that its shard has since ended", async () => {
  const app = await openBlog({ consistency: 'request', maxStalenessMs: 30_000 })
  const { namespace } = app.options
  const topology = new Topology({
    call: namespaceCall(env.EPOCH_COORDINATOR),
    runtime: systemRuntime,
    namespace,
  })
  await topology.rebalance(DEFAULT_SPACE, 4)
  const layout = await topology.refresh(DEFAULT_SPACE)
  const overrides = ['User', 'Profile', 'Comment', 'Tag', '_PostToTag'].map((topic) => [topic, 0] as const)
  await topology.change(DEFAULT_SPACE, { ...layout, spread: ['Post'], overrides })
  // Each read goes to the shard that its key picks, and only one of the four has the other models.
  const titles = (db) => Promise.all([1, 2, 3, 4].map((id) => title(db, id)))
  await app.outcome(() => titles(app.cached))
  const { cached, outcome } = app.request()
  await outcome(() => titles(cached))
  const writer = app.isolate()
  await writer.outcome(() => writer.cached.post.updateMany({ data: { title: 'new' } }))
  await outcome(() => cached.$memoize('titles', () => titles(cached)))
  const next = app.isolate().cached
  expect(await next.$memoize('titles', () => titles(next))).toEqual(['new', 'new', 'new', 'new'])
})

test.each([
  ['session', 'strong'],
  ['session', 'request'],
  ['request', 'strong'],
])('in %s mode, a function does not weaken a read that asks for %s mode', async (consistency, stricter) => {
  const app = await openBlog({ consistency, maxStalenessMs: 30_000 })
  const writer = app.isolate()
  const call = (db, options?: object) =>
    db.$memoize('title', () => title(db.$cache({ consistency: stricter })), options)
  for (const _ of [1, 2]) await app.outcome(() => call(app.cached, { consistency: stricter }))
  expect(app.reads.at(-1).outcome).toBe('hit')
  for (const _ of [1, 2]) await app.outcome(() => call(app.cached))
  const refusal = app.reads.at(-1)
  await writer.outcome(() => writer.cached.post.update({ where: { id: 1 }, data: { title: 'new' } }))
  expect(await call(stricter === 'strong' ? app.cached : app.request().cached)).toBe('new')
  expect(refusal).toMatchObject({ reason: 'unfollowed-read', detail: `Post: ${stricter} mode` })
})

test.each([
  ['at once', () => ({})],
  ['later', () => scheduler.wait(5).then(() => ({}))],
])(
  'a write that the function does not wait for counts, with a context that comes %s',
  async (_, getPrivateContext) => {
    const app = await openBlog({ getPrivateContext })
    const writes: Promise<unknown>[] = []
    const call = memoized(app, (db) =>
      writes.push(Promise.resolve(db.comment.create({ data: { postId: 4, text: '' } }))),
    )
    for (const _ of [1, 2]) {
      expect(await call()).toMatchObject({ hasRun: true, reason: 'wrote' })
      await Promise.all(writes)
    }
  },
)

test('a hit is one call in a warm and in a new isolate, with no statement', async () => {
  const options = { consistency: 'request', executionCtx: newExecutionCtx(), learn: true }
  const [warm, cold] = [watchCoordinator(), watchCoordinator()]
  const app = await openBlog({ ...options, coordinator: { namespace: warm.namespace } })
  const call = memoized(app, async (db) => [await title(db, 1), await title(db, 2)])
  await call()
  for (const watcher of [warm, cold]) {
    watcher.take()
    expect(await call({ coordinator: { namespace: watcher.namespace } })).toMatchObject({ hasRun: false })
    expect(watcher.take()).toEqual(['read'])
  }
})

test('a herd in several isolates runs the function once', async () => {
  const app = await openBlog({ consistency: 'request', executionCtx: newExecutionCtx(), learn: true })
  const call = memoized(app, title)
  const herd = await Promise.all(
    Array.from({ length: 20 }, (_, index) => call({}, index % 4 ? app.request : app.isolate)),
  )
  expect(new Set(herd.map(({ value }) => value))).toEqual(new Set(['post 1']))
  expect(herd.filter(({ hasRun }) => hasRun)).toHaveLength(1)
})

test('a read counts when a queue, or another client of the request, makes it for the function', async () => {
  const app = await openBlog({ executionCtx: newExecutionCtx() })
  const other = app.request().cached
  const asked = Promise.withResolvers<void>()
  const loaded = asked.promise.then(() => title(other))
  const call = memoized(app, () => {
    asked.resolve()
    return loaded
  })
  expect([(await call()).hasRun, (await call()).hasRun]).toEqual([true, false])
  await retitle(app, 1, 'new')
  expect((await call()).hasRun).toBe(true)
})

test.each([
  ['a write', (db) => db.tag.updateMany({ where: { id: 9 }, data: { name: '' } }), 'wrote', 'Tag.updateMany'],
  ['raw SQL', (db) => db.$queryRaw`SELECT 1`, 'unfollowed-read', '$raw: raw'],
  ['a transaction', (db) => db.$transaction([db.tag.count()]), 'unfollowed-read', 'Tag: transaction'],
  ['an uncached read', (db) => db.$cache(false).tag.count(), 'unfollowed-read', 'Tag: disabled'],
  [
    'a read that fails',
    (db) => db.tag.findUniqueOrThrow({ where: { id: 9 } }).catch(() => 0),
    'unfollowed-read',
    'Tag: failed',
  ],
  [
    'a nested write',
    (db) => db.$memoize('inner', () => db.$invalidateCache('Tag')),
    'wrote',
    'Tag.$invalidateCache',
  ],
])('a function with %s is run each time, and says why', async (_, fn, reason, detail) => {
  const call = memoized(await openBlog(), fn)
  for (const _ of [1, 2]) expect(await call()).toMatchObject({ hasRun: true, reason, detail })
})

test('the fallback for a slow read is not stored, and a function that runs beside that read is', async () => {
  const { cached, outcome } = await openBlog()
  const impatient = (deadline: unknown) =>
    cached.$memoize('title', () => Promise.race([title(cached), deadline]))
  await outcome(() => impatient('unavailable'))
  expect(await impatient(new Promise(() => {}))).toBe('post 1')

  const started = Promise.withResolvers<void>()
  const beside = started.promise.then(() => title(cached, 2))
  const quick = () =>
    cached.$memoize('quick', () => {
      started.resolve()
      return scheduler.wait(0)
    })
  await outcome(() => Promise.all([quick(), beside]))
  expect(await outcome(quick)).toBe('hit')
})

test('an error is thrown as it is, and not stored', async () => {
  const { cached } = await openBlog()
  const error = new Error('once')
  await expect(cached.$memoize('key', () => Promise.reject(error))).rejects.toBe(error)
  expect(await cached.$memoize('key', () => 'fine')).toBe('fine')
})

test('values keep their types, and a hit is a copy', async () => {
  const app = await openBlog()
  const { Decimal } = app.database.Prisma
  const make = () => ({
    at: new Date(5),
    big: 2n ** 70n,
    price: new Decimal('1.5'),
    bytes: Uint8Array.of(1),
    none: undefined,
  })
  const call = memoized(app, make)
  ;(await call()).value.at.setTime(0)
  expect(await call()).toStrictEqual({ value: make(), hasRun: false, reason: undefined, detail: undefined })
})

test.each([
  [[-0, NaN, Infinity, 2 ** 53, 0.1, -(2 ** 40)]],
  [['a cut emoji \ud83d', `${'long '.repeat(100)}\ud83d`, '\ufeffmarked', `\ufeff${'long '.repeat(100)}`]],
  [{ '\ud83d': 1, constructor: 2, 5: 3 }],
  [JSON.parse('{"__proto__": {"isAdmin": true}}')],
  [[new Date(NaN), new Date(-1), undefined, null]],
  [undefined],
])('an odd value comes back as it is: %#', async (value) => {
  const { cached, outcome } = await openBlog()
  await outcome(() => cached.$memoize('key', () => value))
  expect(await cached.$memoize('key', () => value)).toEqual(value)
})

test('rows with computed fields are stored with them', async () => {
  const { cached, outcome } = await openBlog()
  const db = cached.$extends({
    result: { tag: { loud: { needs: { name: true }, compute: ({ name }) => `${name}!` } } },
  })
  const call = () => db.$memoize('tag', () => db.tag.findFirst())
  expect([await outcome(call), await outcome(call)]).toEqual(['miss', 'hit'])
  expect(await call()).toEqual({ id: 1, name: 'red', loud: 'red!' })
})

class Money {}
const cycle: unknown[] = []
cycle.push(cycle)

test.each([
  [{ rows: [new Money()] }, 'an instance of Money'],
  [new Map(), 'an instance of Map'],
  [{ format() {} }, 'a function'],
  [Object.create(null), 'an object with no prototype'],
  [Object.assign([1], { total: 1 }), 'a hidden property, or an array with holes or properties'],
  [cycle, 'a cycle, or more than 100 levels'],
])(
  'a value that would not come back as it is is returned, and refused by name: %#',
  async (value, detail) => {
    const { cached, reads, errors } = await openBlog()
    for (const _ of [1, 2]) expect(await cached.$memoize('key', () => value)).toBe(value)
    expect(reads).toMatchObject([1, 2].map(() => ({ outcome: 'bypass', reason: 'unstorable', detail })))
    expect(errors).toMatchObject([{ code: 'UNSTORABLE_RESULT', message: expect.stringContaining(detail) }])
  },
)

test('a key must be text or plain values, and keys of other types differ', async () => {
  const { cached } = await openBlog()
  for (const key of [1, undefined, [() => {}], [new Money()], 'x'.repeat(100_000)])
    await expect(cached.$memoize(key, () => 1)).rejects.toThrow('key of `$memoize`')
  await expect(cached.$memoize('key', 1)).rejects.toThrow('a function')
  await expect(cached.$memoize('key', () => 1, { tll: 1 })).rejects.toThrow('tll')
  const keys = ['1', ['1'], [1], [1n], [new Date(1)], [{ id: 1 }], [[1]], [null], [undefined], []]
  for (const [index, key] of keys.entries()) expect(await cached.$memoize(key, () => index)).toBe(index)
})

test('a small result of a read that is too large to store is stored, as precisely', async () => {
  const app = await openBlog({ maxValueBytes: 1000, learn: true })
  await app.plain.post.updateMany({ data: { content: 'x'.repeat(2000) } })
  const call = memoized(app, async (db) => (await db.user.findUnique({ where: { id: 1 } }).posts()).length)
  for (let round = 0; round < 25; round++) {
    await retitle(app, 1, `round ${round}`)
    expect(await call()).toMatchObject({ value: 2, hasRun: true })
  }
  await retitle(app, 3, 'of another user')
  expect(await call()).toMatchObject({ value: 2, hasRun: false })
})

test('a footprint that grows too large widens, model by model', async () => {
  const app = await openBlog()
  const call = memoized(app, async (db) => {
    await Promise.all(Array.from({ length: 150 }, (_, id) => db.tag.findUnique({ where: { id } })))
    return title(db)
  })
  await call()
  await retitle(app, 2, 'other')
  expect((await call()).hasRun).toBe(false)
  await app.outcome(() => app.cached.tag.create({ data: { id: 999, name: 'far' } }))
  expect((await call()).hasRun).toBe(true)
})

test('a result lives no longer than its shortest-lived read', async () => {
  const app = await openBlog()
  const short = (db) => title(db.$cache({ ttl: 100 }))
  await app.outcome(() => short(app.cached))
  later(60_000)
  const call = memoized(app, short)
  expect([(await call()).hasRun, (await call({}, app.isolate)).hasRun]).toEqual([true, false])
  later(41_000)
  expect((await call({}, app.isolate)).hasRun).toBe(true)
})

test("a result that rests on the time ends when the clock passes a row's date", async () => {
  const app = await openBlog()
  await app.plain.post.update({ where: { id: 1 }, data: { createdAt: new Date(Date.now() + 100_000) } })
  const call = memoized(app, (db) => db.post.count({ where: { createdAt: { lte: new Date() } } }))
  await call()
  later(30_000)
  expect(await call()).toMatchObject({ value: 3, hasRun: false })
  later(71_000)
  expect(await call()).toMatchObject({ value: 4, hasRun: true })
})

test.each([
  ['raw SQL', (db, now) => db.$queryRawCached(Prisma.sql`SELECT id FROM Post WHERE createdAt <= ${now}`)],
  ['`not`', (db, now) => db.post.findMany({ where: { createdAt: { not: { gt: now } } } })],
  [
    'text with an offset',
    (db, now) => db.post.findMany({ where: { createdAt: { lte: now.toJSON().replace('Z', '+00:00') } } }),
  ],
])("a date in %s may be the clock's, unless the function's key has it", async (_, read) => {
  const app = await openBlog()
  await app.plain.post.update({ where: { id: 1 }, data: { createdAt: new Date(Date.now() + 100_000) } })
  const count = async (db, date = new Date()) => (await read(db, date)).length
  const call = memoized(app, count)
  expect((await call()).value).toBe(3)
  later(101_000)
  expect(await call()).toMatchObject({ value: 4, reason: 'unfollowed-read' })
  const date = new Date()
  const keyed = () =>
    app.cached.$memoize([date, date.toJSON().replace('Z', '+00:00')], () => count(app.cached, date))
  expect([await app.outcome(keyed), await app.outcome(keyed)]).toEqual(['miss', 'hit'])
})

test('with the cache off, the function is simply run', async () => {
  const call = memoized(await openBlog({ enabled: false }), title)
  for (const _ of [1, 2]) expect(await call()).toMatchObject({ value: 'post 1', hasRun: true })
})

test("inside a transaction, a function sees the transaction's writes", async () => {
  const { cached, plain, outcome } = await openCache('blog-pg')
  await seedBlog(plain)
  const call = (db) => db.$memoize('title', () => title(db))
  await outcome(() => call(cached))
  await cached.$transaction(async (tx) => {
    await tx.post.update({ where: { id: 1 }, data: { title: 'new' } })
    expect(await call(tx)).toBe('new')
  })
})

test('nothing that read a memory-only value leaves the isolate, also through a nested hit', async () => {
  const watcher = watchCoordinator()
  const stored: unknown[] = []
  const kv = cloudflareKVAdapter(env.KV)
  const adapter = Object.create(kv, { set: { value: async (...args) => void stored.push(args) } })
  const app = await openBlog({ coordinator: { namespace: watcher.namespace }, adapter })
  const config = {
    ...app.database.config,
    models: markMemoryOnly(app.database.config.models, ['User.email']),
  }
  const inner = (db) => db.$memoize('email', async () => (await db.user.findFirst()).email)
  const { cached, outcome } = app.request({ config })
  await outcome(() => inner(cached))
  const call = memoized(app, inner)
  expect([(await call({ config })).hasRun, (await call({ config })).hasRun]).toEqual([true, false])
  const fills = watcher.calls.flatMap(({ request }) => request.fills ?? [])
  expect([fills.filter((fill) => fill.value), stored]).toEqual([[], []])
})

describe('with tenants', () => {
  const as = (tenantId?: string, userId?: string) => ({ getPrivateContext: () => ({ tenantId, userId }) })
  async function openSaas(options = {}) {
    const app = await openCache('saas', options)
    for (const id of ['a', 'b'])
      await app.plain.tenant.create({ data: { id, name: id, projects: { create: { name: id } } } })
    const addProject = (tenantId: string) => {
      const { cached, outcome } = app.request(as(tenantId))
      return outcome(() => cached.project.create({ data: { tenantId, name: 'new' } }))
    }
    return { ...app, addProject }
  }
  const own = (db) => db.project.count({ where: { tenantId: 'a' } })

  test('a result belongs to its tenant and user, unless its scope and its reads say otherwise', async () => {
    const app = await openSaas()
    const ran = async (call) => {
      const callers = [as('a', '1'), as('a', '1'), as('a', '2'), as('b', '1')]
      const results = []
      for (const caller of callers) results.push((await call(caller)).hasRun)
      return results
    }
    const ofTenant = (db) => db.$cache({ scope: 'tenant' }).plan.count()
    expect(await ran(memoized(app, ofTenant))).toEqual([true, false, true, true])
    expect(await ran(memoized(app, ofTenant, { scope: 'tenant' }))).toEqual([true, false, false, true])
    const tooWide = memoized(app, ofTenant, { scope: 'public' })
    expect(await ran(tooWide)).toEqual([true, true, true, true])
    expect((await tooWide(as('a'))).reason).toBe('narrower-scope')
  })

  test("a hit on proven reads calls only the tenant's objects and the shared ones", async () => {
    const watcher = watchCoordinator()
    const app = await openSaas({ coordinator: { namespace: watcher.namespace } })
    const call = memoized(app, own)
    await call(as('a'))
    await app.addProject('b')
    watcher.take()
    expect(await call(as('a'))).toMatchObject({ value: 1, hasRun: false })
    expect(watcher.calls.filter(({ object }) => object.includes('__default__'))).toEqual([])
    await app.addProject('a')
    expect((await call(as('a'))).value).toBe(2)
  })

  test.each([
    ['an unproven read before a proven one', (db) => db.project.count(), {}],
    ['a public read', (db) => db.$cache({ scope: 'public' }).project.count(), {}],
    [
      'a public read under trust',
      (db) => db.$cache({ scope: 'public' }).project.count(),
      { trustTenantContext: true },
    ],
  ])("%s ends with another tenant's write", async (_, all, options) => {
    const app = await openSaas(options)
    const call = memoized(app, async (db) => [await all(db), await own(db)])
    await call(as('a'))
    expect(await call(as('a'), app.isolate)).toMatchObject({ value: [2, 1], hasRun: false })
    await app.addProject('b')
    for (const from of [app.request, app.isolate]) expect((await call(as('a'), from)).value).toEqual([3, 1])
  })
})

describe.each([
  ['verify', { verify: 1 }],
  ['shadow', { shadow: true }],
])('%s', (name, options) => {
  test("is quiet about a right key, and catches one that misses the function's input", async () => {
    const { cached, errors, outcome } = await openBlog(options)
    await outcome(() => cached.tag.count())
    const call = (id: number) => cached.$memoize('title', () => title(cached, id))
    for (const _ of [1, 2, 3]) await outcome(() => call(1))
    expect(errors).toEqual([])
    expect(await call(2)).toBe(name === 'shadow' ? 'post 2' : 'post 1')
    await cached.$cleanup()
    expect(errors).toMatchObject([{ code: 'STALE_ENTRY', message: expect.stringContaining('key') }])
  })
})
