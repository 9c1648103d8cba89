import { describe, expect, test } from 'vitest'
import { openCache } from '../support/cache.ts'
import { gate, watchCoordinator } from '../support/watched-coordinator.ts'

async function openSaas(sharding?: object) {
  const watcher = watchCoordinator()
  const cache = await openCache('saas', { coordinator: { namespace: watcher.namespace, sharding } })
  const { plain } = cache
  await plain.plan.create({ data: { id: 1, name: 'gold' } })
  for (const [index, tenantId] of ['a', 'b'].entries()) {
    await plain.tenant.create({ data: { id: tenantId, name: tenantId, planId: 1 } })
    await plain.project.create({
      data: { id: index + 1, name: 'first', tenantId, tasks: { create: { id: index + 1, title: 'todo' } } },
    })
  }
  const as = (context, options = {}) => cache.request({ getPrivateContext: () => context, ...options })
  const objects = () => [...new Set(watcher.calls.splice(0).map((call) => call.object.split('@')[0]))].sort()
  return { ...cache, as, objects, watcher }
}

const projects = (tenantId) => (db) =>
  db.project.findMany({ where: { tenantId }, include: { tasks: true }, orderBy: { id: 'asc' } })
const withPlan = (db) => db.tenant.findUnique({ where: { id: 'b' }, include: { plan: true } })
const TRUST = { trustTenantContext: true }
const [A, B] = [{ tenantId: 'a' }, { tenantId: 'b' }]

describe.each([
  ['one shard each', undefined],
  ['several shards', { defaultShards: 3, publicShards: 2, tenantShards: { b: 4 } }],
])('with %s', (_, sharding) => {
  test.each([
    [
      'a tenant writes a shared model',
      A,
      (db) => db.plan.update({ where: { id: 1 }, data: { price: 9 } }),
      B,
      withPlan,
    ],
    [
      "a shared row's delete reaches into other tenants",
      A,
      (db) => db.plan.delete({ where: { id: 1 } }),
      B,
      (db) => db.tenant.findUnique({ where: { id: 'b' } }),
    ],
    [
      'a nested write leads from a shared row into other tenants',
      A,
      (db) =>
        db.plan.update({
          where: { id: 1 },
          data: { tenants: { updateMany: { where: {}, data: { name: 'x' } } } },
        }),
      B,
      (db) => db.tenant.findUnique({ where: { id: 'b' } }),
    ],
    [
      'a writer with no context names the row',
      undefined,
      (db) => db.project.update({ where: { id: 2 }, data: { name: 'x' } }),
      B,
      projects('b'),
    ],
    [
      'a writer with no context names no tenant at all',
      undefined,
      (db) => db.task.updateMany({ data: { done: true } }),
      B,
      projects('b'),
    ],
    [
      'a writer with no context runs raw SQL',
      undefined,
      (db) => db.$executeRaw`DELETE FROM Task`,
      B,
      projects('b'),
    ],
    [
      'a tenant writes what a reader with no context has read',
      A,
      (db) => db.task.deleteMany({ where: { projectId: 1 } }),
      undefined,
      (db) => db.task.count(),
    ],
    [
      "a write names another tenant's id",
      A,
      (db) => db.project.create({ data: { name: 'x', tenantId: 'b' } }),
      B,
      projects('b'),
    ],
    [
      "a write names another tenant's row",
      A,
      (db) => db.project.update({ where: { id: 2 }, data: { name: 'x' }, select: { id: true } }),
      B,
      projects('b'),
    ],
    [
      'a write moves a row to another tenant',
      A,
      (db) => db.project.update({ where: { id: 1 }, data: { tenant: { connect: { id: 'b' } } } }),
      B,
      projects('b'),
    ],
    [
      'a write takes a row from another tenant',
      A,
      (db) => db.project.update({ where: { id: 2 }, data: { tenantId: 'a' } }),
      B,
      projects('b'),
    ],
  ])('nothing is stale when %s', async (_, writer, write, reader, read) => {
    const { as, plain, isolate } = await openSaas(sharding)
    const { cached, outcome, errors } = as(reader)
    expect([await outcome(() => read(cached)), await outcome(() => read(cached))]).toEqual(['miss', 'hit'])
    const before = await read(plain)
    await write(isolate({ getPrivateContext: () => writer }).cached)
    expect(await read(plain)).not.toEqual(before)
    expect(await read(cached)).toEqual(await read(plain))
    expect(errors).toEqual([])
  })

  test.each([[['Project']], [[{ tags: ['t'] }]], [[]]])(
    '$invalidateCache(%j) with no context reaches tenants',
    async (target) => {
      const { as, cached } = await openSaas(sharding)
      const tenant = as(B)
      const read = () => tenant.cached.project.count({ cache: { tags: ['t'] } })
      await tenant.outcome(read)
      await cached.$invalidateCache(...target)
      expect(await tenant.outcome(read)).toBe('miss')
    },
  )
})

test("under trust, a read of owned models calls only that tenant's object, and other tenants' writes leave it be", async () => {
  const { as, objects, isolate } = await openSaas()
  await projects('a')(as(A, TRUST).cached)
  objects()
  const { cached, outcome } = as(A, TRUST)
  await cached.task.count()
  expect(await outcome(() => projects('a')(cached))).toBe('hit')
  expect(objects()).toEqual(['epoch-a'])
  await isolate({ getPrivateContext: () => B, ...TRUST }).cached.task.deleteMany({ where: { projectId: 2 } })
  expect(await outcome(() => cached.task.count())).toBe('hit')
  // The same query, where nothing is trusted.
  expect(await as(A).cached.task.count()).toBe(1)
})

test('a tenant that turns up during a write with no context caches nothing until it ends', async () => {
  const { as, isolate } = await openSaas()
  const cron = isolate()
  const pause = gate()
  cron.hooks.before = () => pause.pass()
  const write = Promise.resolve(cron.cached.task.updateMany({ data: { done: true } }))
  await pause.reached
  const { cached, reads } = as(B)
  const done = () => cached.task.count({ where: { done: true, projectId: 2 } })
  expect(await done()).toBe(0)
  pause.open()
  await write
  expect([await done(), await done()]).toEqual([1, 1])
  expect(reads.map((read) => read.outcome)).toEqual(['bypass', 'miss', 'hit'])
})

test("under trust, a read of another tenant's rows is not cached", async () => {
  const { cached, reads } = (await openSaas()).as(A, TRUST)
  await projects('b')(cached)
  await cached.project.findUnique({ where: { id: 2 }, select: { name: true } })
  await cached.project.count({ where: { tenantId: { not: 'a' } } })
  expect(reads.map((read) => read.reason)).toEqual(['other-tenant', 'other-tenant', 'other-tenant'])
})

test("under trust, a read from a shared row into tenants' rows is cached only if it names its tenant there", async () => {
  const { cached, reads } = (await openSaas()).as(A, TRUST)
  for (const where of [undefined, { tenantId: 'a' }]) {
    await cached.country.findMany({ include: { members: { where } } })
    await cached.country.findMany({ select: { _count: { select: { projects: { where } } } } })
    await cached.country.count({ where: { members: { some: where ?? {} } } })
  }
  await cached.country.findMany({ orderBy: { members: { _count: 'asc' } } })
  await cached.country.findMany({
    include: { members: { where: { OR: [{ tenantId: 'a' }, { name: 'z' }] } } },
  })
  expect(reads.map((read) => read.reason)).toEqual([
    ...Array(3).fill('other-tenant'),
    ...Array(3).fill('cold'),
    ...Array(2).fill('other-tenant'),
  ])
})

test("with contextFreeReads = 'bypass', a tenant's write calls no global object", async () => {
  const { as, objects, database } = await openSaas()
  const config = { ...database.config, contextFreeReads: 'bypass' }
  await as(A, { config }).cached.task.update({ where: { id: 1 }, data: { done: true } })
  expect(objects()).toEqual(['epoch-a'])
  const nobody = as(undefined, { config })
  await nobody.cached.task.count()
  await nobody.cached.plan.count()
  expect(nobody.reads.map((read) => read.reason)).toEqual(['no-tenant', 'cold'])
})

describe('privacy', () => {
  test('awkward ids never share an entry or an object', async () => {
    const { as, watcher } = await openSaas()
    const long = 'x'.repeat(5000)
    const ids = [
      'a',
      'A',
      'a#1',
      'a%00231',
      'a","b',
      'é',
      'e\u0301',
      '\ud800',
      '\ud801',
      `${long}1`,
      `${long}2`,
      '__proto',
      'constructor',
    ]
    const contexts = [
      ...ids.map((tenantId) => ({ tenantId })),
      { tenantId: 'a', userId: 'b' },
      { userId: 'a' },
      { userId: '' },
      undefined,
    ]
    for (const expected of ['miss', 'hit']) {
      for (const context of contexts) {
        const { cached, outcome } = as(context)
        expect([context, await outcome(() => cached.task.count())]).toEqual([context, expected])
      }
    }
    expect(new Set(watcher.calls.map((call) => call.object)).size).toBe(ids.length + 1)
  })

  test.each([
    ['user', ['miss', 'miss', 'miss']],
    ['tenant', ['miss', 'hit', 'miss']],
    ['public', ['miss', 'hit', 'hit']],
  ])(
    "scope '%s' shares as far as it says, and is evicted by any tenant that can write it",
    async (scope, expected) => {
      const { as } = await openSaas()
      const clients = [
        { ...A, userId: 1 },
        { ...A, userId: 2 },
        { ...B, userId: 1 },
      ].map((context) => as(context))
      const outcomes = []
      for (const { cached, outcome } of clients)
        outcomes.push(await outcome(() => cached.task.count({ cache: { scope } })))
      expect(outcomes).toEqual(expected)
      await as(B).cached.task.delete({ where: { id: 2 } })
      expect(await clients[2].cached.task.count({ cache: { scope } })).toBe(1)
    },
  )

  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', async () => JSON.parse('{')],
    ['returns an object for an id', () => ({ userId: { id: 1 } })],
  ])('when the hook %s, reads bypass and writes reach every tenant', async (_, getPrivateContext) => {
    const { as, request, cached } = await openSaas()
    const tenant = as(B).cached
    await Promise.all([cached.task.count(), tenant.task.count()])
    const broken = request({ getPrivateContext })
    expect(await broken.outcome(() => broken.cached.task.count())).toBe('bypass')
    await broken.cached.task.deleteMany()
    expect(await tenant.task.count()).toBe(0)
    expect(broken.errors).toHaveLength(2)
  })

  test.each(['', '__public__', 'x'.repeat(20_000)])(
    'an unusable tenant id (%#) is refused before any SQL',
    async (tenantId) => {
      const { cached, statements } = (await openSaas()).as({ tenantId })
      await expect(cached.task.count()).rejects.toMatchObject({ code: 'INVALID_TENANT' })
      await expect(cached.task.deleteMany()).rejects.toMatchObject({ code: 'INVALID_TENANT' })
      expect(statements).toEqual([])
    },
  )
})

test('old and new Workers with different shard counts lose no invalidation, even to a write in progress', async () => {
  const { request, plain } = await openSaas()
  const worker = (defaultShards) =>
    request({ coordinator: { namespace: watchCoordinator().namespace, sharding: { defaultShards } } })
  const read = (db) => db.project.findMany({ include: { tasks: true, tenant: true }, orderBy: { id: 'asc' } })
  const [old, fresh] = [worker(2), worker(5)]
  await read(old.cached)
  const pause = gate()
  old.hooks.before = () => pause.pass()
  const write = Promise.resolve(old.cached.task.updateMany({ data: { done: true } }))
  await pause.reached
  expect(await fresh.outcome(() => read(fresh.cached))).toBe('bypass')
  pause.open()
  await write
  for (const [writer, reader] of [
    [old, fresh],
    [fresh, old],
    [worker(undefined), fresh],
  ]) {
    expect(await read(reader.cached)).toEqual(await read(plain))
    expect(await reader.outcome(() => read(reader.cached))).toBe('hit')
    await writer.cached.project.updateMany({ data: { budget: { increment: 1 } } })
    expect(await read(reader.cached)).toEqual(await read(plain))
  }
})

test('a context hook that waits for a query on the cached client is given up on', async () => {
  const { as, request } = await openSaas()
  const other = as(B)
  await other.outcome(() => projects('b')(other.cached))
  let signedIn: Promise<unknown> | undefined
  const { cached, reads, errors } = request({
    operationTimeout: 200,
    getPrivateContext() {
      signedIn ??= cached.tenant.findFirst({ orderBy: { id: 'asc' } }).then(({ id }) => ({ tenantId: id }))
      return signedIn
    },
  })
  await cached.project.update({ where: { id: 2 }, data: { name: 'new' } })
  expect(await signedIn).toEqual(A)
  expect(reads).toMatchObject([{ reason: 'context-error' }])
  expect(errors[0]).toMatchObject({ code: 'TIMEOUT', message: expect.stringContaining('getPrivateContext') })
  expect(await projects('b')(other.cached)).toMatchObject([{ name: 'new' }])
})

test("a write under a tenant may use all of D1's parameters", async () => {
  const { as, plain } = await openSaas()
  const rename = (db, count) => {
    const notIn = Array.from({ length: count }, (_, index) => `name ${index}`)
    return db.project.update({ where: { id: 1, name: { notIn } }, data: { name: 'new' } })
  }
  await expect(rename(plain, 97)).rejects.toMatchObject({ code: 'P2029' })
  expect(await rename(as(A).cached, 96)).toMatchObject({ name: 'new' })
})
