import { PrismaD1Http } from '@prisma/adapter-d1'
import { describe, expect, test, vi } from 'vitest'
import { PrismaClient } from '../../prisma/tracker/generated/client.ts'
import { markExcluded } from '../../src/generator/exclusions.ts'
import { withCache } from '../../src/index.ts'
import { env, openCache } from '../support/cache.ts'
import { overHttp } from '../support/d1-http-api.ts'
import { watchStatements } from '../support/statement-log.ts'
import { withTenantField } from '../support/tenancy.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

const DEFAULT = 'epoch-__default__'

/** Tenants a, b and c, each with a project, an invitation and members. The user `both` is in a and b. */
async function openTracker(changeConfig = (config) => config, sharding = undefined) {
  const watcher = watchCoordinator()
  const cache = await openCache('tracker', { coordinator: { namespace: watcher.namespace, sharding } })
  const { plain, database } = cache
  const ids = ['a', 'b', 'c']
  await plain.org.createMany({ data: ids.map((id) => ({ id, slug: `slug-${id}`, name: id })) })
  await plain.user.createMany({ data: ['both', 'new'].map((id) => ({ id, email: id, name: id })) })
  await plain.membership.createMany({ data: ['a', 'b'].map((tenantId) => ({ tenantId, userId: 'both' })) })
  await plain.invitation.createMany({ data: ids.map((id) => ({ id, token: id, email: id, tenantId: id })) })
  await plain.project.createMany({ data: ids.map((id) => ({ id, key: 'K', name: id, tenantId: id })) })
  const config = changeConfig(database.config)
  const options = (tenantId) => ({ config, getPrivateContext: () => ({ tenantId }) })
  return {
    ...cache,
    watcher,
    as: (tenantId, more = {}) => cache.request({ ...options(tenantId), ...more }),
    /** In another isolate, whose calls are not watched. */
    elsewhere: (tenantId) => cache.isolate(options(tenantId)),
    objects: () => [...new Set(watcher.calls.splice(0).map((call) => call.object.split('@')[0]))].sort(),
  }
}

const bypassing = (config) => ({ ...config, contextFreeReads: 'bypass' })
const invitations = (tenantId) => (db) =>
  db.invitation.findMany({ where: { tenantId }, orderBy: { id: 'asc' } })
const members = (tenantId) => (db) => db.membership.findMany({ where: { tenantId }, include: { user: true } })
const project = (id) => (db) => db.project.findUnique({ where: { id }, select: { name: true } })
const lookups = ({ statements }) => statements.filter((sql) => sql.includes('GROUP BY')).length
const rename = { data: { name: 'x' } }
const accept = { data: { status: 'accepted' } }

async function warm({ cached, outcome }, read) {
  expect([await outcome(() => read(cached)), await outcome(() => read(cached))]).toEqual(['miss', 'hit'])
}

test.each([
  [
    'a bulk delete revokes a member everywhere',
    (db) => db.membership.findUnique({ where: { tenantId_userId: { tenantId: 'b', userId: 'both' } } }),
    (db) => db.membership.deleteMany({ where: { userId: 'both' } }),
  ],
  [
    'a bulk update finds its row by a token',
    invitations('b'),
    (db) => db.invitation.updateMany({ where: { token: 'b' }, ...accept }),
  ],
  [
    "a list spans a user's tenants",
    (db) => db.membership.findMany({ where: { userId: 'new' } }),
    (db) => db.membership.create({ data: { tenantId: 'a', userId: 'new' } }),
  ],
  [
    'a slug that was free is taken',
    (db) => db.org.findUnique({ where: { slug: 'free' } }),
    (db) => db.org.update({ where: { id: 'a' }, data: { slug: 'free' } }),
  ],
  [
    "a lookup by key found another tenant's row",
    project('a'),
    (db) => db.project.update({ where: { id: 'a' }, ...rename }),
  ],
  [
    'a row moves away, and is then changed',
    project('b'),
    async (db) => {
      await db.project.update({ where: { id: 'b' }, data: { tenantId: 'a', key: 'M' } })
      await db.project.update({ where: { id: 'b' }, ...rename })
    },
  ],
  [
    'a child with no tenant field is added',
    (db) => db.project.findMany({ where: { tenantId: 'b' }, include: { issues: true } }),
    (db) => db.issue.create({ data: { title: 't', projectId: 'b' } }),
  ],
  [
    'a row of no tenant is added',
    (db) => db.template.count({ where: { OR: [{ tenantId: 'b' }, { tenantId: null }] } }),
    (db) => db.template.create({ data: { name: 't', tenantId: null } }),
  ],
  [
    'a batch changes a row by its id',
    invitations('b'),
    (db) => db.$transaction([db.invitation.update({ where: { id: 'b' }, ...accept })]),
  ],
  [
    'a batch fails after changing a row by its id',
    invitations('b'),
    (db) =>
      db
        .$transaction([
          db.invitation.update({ where: { id: 'b' }, ...accept }),
          db.org.delete({ where: { id: 'none' } }),
        ])
        .catch(() => {}),
  ],
  ['raw SQL names a table', invitations('b'), (db) => db.$executeRaw`DELETE FROM Invitation`],
])('under one tenant, nothing of another is stale when %s', async (_, read, write) => {
  const { as, elsewhere, plain } = await openTracker()
  const reader = as('b')
  await warm(reader, read)
  const before = await read(plain)
  await write(elsewhere('a').cached)
  expect(await read(plain)).not.toEqual(before)
  expect(await read(reader.cached)).toEqual(await read(plain))
  expect(reader.errors).toEqual([])
})

test("a cached raw read hears of other tenants' writes", async () => {
  const { as, elsewhere, database } = await openTracker()
  const read = (db) =>
    db.$queryRawCached(database.Prisma.sql`SELECT id FROM Invitation`, { models: ['Invitation'] })
  const reader = as('b')
  await warm(reader, read)
  await elsewhere('a').cached.invitation.delete({ where: { id: 'a' } })
  expect(await read(reader.cached)).toHaveLength(2)
})

test('what is declared under one tenant evicts under another', async () => {
  const { as } = await openTracker()
  const { cached, outcome } = as('b')
  const read = () => cached.project.count({ where: { tenantId: 'b' }, cache: { tags: ['t'] } })
  await outcome(read)
  const outcomes = []
  for (const target of [
    [],
    ['Project'],
    ['Project', { id: 'b' }],
    [{ tags: ['t'] }],
    ['Project', { tenantId: 'a' }],
  ]) {
    await as('a').cached.$invalidateCache(...target)
    outcomes.push(await outcome(read))
  }
  expect(outcomes).toEqual(['miss', 'miss', 'miss', 'miss', 'hit'])
})

test("reads that are shown to be the tenant's call only its object, on a miss as on a hit", async () => {
  const { as, objects } = await openTracker()
  const reader = as('b')
  await warm(reader, invitations('b'))
  objects()
  for (const read of [
    project('b'),
    (db) => db.project.count({ where: { org: { id: 'b' } } }),
    (db) =>
      db.org.findUnique({
        where: { slug: 'slug-b' },
        include: { projects: { include: { milestones: true } } },
      }),
    (db) => db.invitation.findMany({ where: { token: { in: ['b'] } }, include: { org: true } }),
  ])
    await warm(reader, read)
  expect(objects()).toEqual(['epoch-b'])
})

test('a lookup that its row does not prove takes a second query once in an isolate, and is counted at its tenant', async () => {
  const { as, watcher } = await openTracker()
  const reader = as('b')
  await warm(reader, project('none'))
  expect(reader.statements).toHaveLength(2)
  await warm(reader, project('a'))
  expect(reader.statements).toHaveLength(3)
  const homes = watcher.calls.filter(({ request }) => request.lookups?.some(({ home }) => home))
  expect(new Set(homes.map(({ object }) => object.split('@')[0]))).toEqual(new Set(['epoch-b']))
})

test('a write that comes between a lookup and its late stamp is not missed', async () => {
  const { as, elsewhere } = await openTracker()
  const reader = as('b')
  await warm(reader, project('c'))
  reader.hooks.after = async () => {
    reader.hooks.after = undefined
    await elsewhere('a').cached.project.update({ where: { id: 'a' }, ...rename })
    // This brings the isolate's mirror of the default space past that write.
    await as('b').cached.issue.count()
  }
  expect(await project('a')(reader.cached)).toEqual({ name: 'a' })
  expect(await project('a')(reader.cached)).toEqual({ name: 'x' })
})

test("with contextFreeReads = 'bypass', only what is proven is stored", async () => {
  const { cached, reads } = (await openTracker(bypassing)).as('b')
  for (const read of [project('b'), project('a'), project('none'), (db) => db.issue.count()])
    await read(cached)
  expect(reads.map(({ reason }) => reason)).toEqual(['cold', ...Array(3).fill('other-tenant')])
})

test('an entry that was filled under trust is not served as proven', async () => {
  const { as } = await openTracker()
  const trusting = as('b', { trustTenantContext: true }).cached
  expect(await trusting.issue.count()).toBe(0)
  await as('a').cached.issue.create({ data: { title: 't', projectId: 'a' } })
  expect([await trusting.issue.count(), await as('b').cached.issue.count()]).toEqual([0, 1])
})

test("`verify` evicts a stale entry that is not proven, and spares other tenants' entries", async () => {
  const { as, plain } = await openTracker()
  const [checked, other] = [as('b', { verify: 1 }), as('c')]
  const comments = (db) => db.comment.count()
  await warm(other, comments)
  await checked.outcome(() => project('a')(checked.cached))
  await plain.project.update({ where: { id: 'a' }, ...rename })
  await checked.outcome(() => project('a')(checked.cached))
  expect(checked.errors).toMatchObject([{ code: 'STALE_ENTRY' }])
  expect(await project('a')(checked.cached)).toEqual({ name: 'x' })
  expect(await other.outcome(() => comments(other.cached))).toBe('hit')
})

describe('a write that names no tenant', () => {
  const upsert = (db, id, email) =>
    db.invitation.upsert({ where: { id }, update: { email }, create: { token: 'n', email, tenantId: 'a' } })

  test('looks up no owners of excluded rows', async () => {
    const { as } = await openTracker((config) => ({
      ...config,
      models: markExcluded(config.models, ['Invitation']),
    }))
    const { cached, statements } = as('a')
    await cached.invitation.update({ where: { id: 'b' }, ...accept })
    await cached.invitation.delete({ where: { id: 'c' } })
    expect(statements).toHaveLength(2)
  })

  test('counts its lookups on D1 as subrequests, and does without them once few are left', async () => {
    const { as, plain } = await openTracker()
    const [reader, job] = [as('b'), as('a', { subrequestLimit: 50 })]
    await warm(reader, invitations('b'))
    for (let index = 0; index < 12; index++) await upsert(job.cached, 'a', String(index))
    await upsert(job.cached, 'b', 'last')
    expect(lookups(job)).toBe(7)
    expect(await invitations('b')(reader.cached)).toEqual(await invitations('b')(plain))
    expect(job.errors).toEqual([])
  })

  test.each([
    ["by the id of the caller's row", 1, (db) => db.invitation.update({ where: { id: 'a' }, ...accept })],
    [
      'that sets the tenant field too',
      1,
      (db) => db.invitation.update({ where: { id: 'a' }, data: { tenantId: 'a' } }),
    ],
    [
      'in bulk, by a key',
      2,
      (db) => db.invitation.updateMany({ where: { token: 'a', email: 'a' }, ...accept }),
    ],
    [
      'by upsert',
      2,
      (db) =>
        db.invitation.upsert({
          where: { id: 'a' },
          update: accept.data,
          create: { id: 'a', token: 'a', email: 'a', tenantId: 'a' },
        }),
    ],
    ['that finds no row', 3, (db) => db.invitation.delete({ where: { id: 'none' } }).catch(() => {})],
  ])('%s leaves the other tenants alone, in %i statements', async (_, count, write) => {
    const { as, objects } = await openTracker()
    const reader = as('b')
    await warm(reader, invitations('b'))
    objects()
    const writer = as('a')
    await write(writer.cached)
    expect(objects()).toEqual([DEFAULT, 'epoch-a'])
    expect(writer.statements).toHaveLength(count)
    expect(await reader.outcome(() => invitations('b')(reader.cached))).toBe('hit')
  })

  test.each([
    ['by id', (db) => db.invitation.update({ where: { id: 'b' }, ...accept })],
    ['in bulk, by a key', (db) => db.invitation.updateMany({ where: { token: 'b' }, ...accept })],
    ['in bulk', (db) => db.invitation.updateMany({ where: { email: 'b' }, ...accept })],
    [
      'by upsert',
      (db) =>
        db.invitation.upsert({
          where: { id: 'b' },
          update: accept.data,
          create: { token: 'n', email: 'n', tenantId: 'a' },
        }),
    ],
    [
      'through a slug',
      (db) =>
        db.invitation.create({ data: { token: 'n', email: 'n', org: { connect: { slug: 'slug-b' } } } }),
    ],
    ['by a cascade', (db) => db.org.deleteMany({ where: { slug: 'slug-b' } })],
  ])("is held at the row's owner before it commits: %s", async (_, write) => {
    const { as, elsewhere, plain } = await openTracker()
    const reader = as('b')
    const expectFresh = async () =>
      expect(await invitations('b')(reader.cached)).toEqual(await invitations('b')(plain))
    await warm(reader, invitations('b'))
    const writer = elsewhere('a')
    writer.hooks.after = expectFresh
    await write(writer.cached)
    await expectFresh()
    expect(reader.reads.map(({ reason }) => reason)).toContain('write-in-progress')
  })

  test('reaches a tenant whose row entered the filter just before its statement', async () => {
    const { as, elsewhere } = await openTracker()
    const writer = elsewhere('a')
    const pause = gate()
    writer.hooks.before = (sql) => (sql.startsWith('DELETE') ? pause.pass() : undefined)
    const write = Promise.resolve(writer.cached.membership.deleteMany({ where: { userId: 'both' } }))
    await pause.reached
    const late = as('c')
    await late.cached.membership.create({ data: { tenantId: 'c', userId: 'both' } })
    expect(await late.outcome(() => members('c')(late.cached))).toBe('bypass')
    pause.open()
    expect(await write).toEqual({ count: 3 })
    expect(await members('c')(late.cached)).toEqual([])
  })

  test("evicts nothing of other tenants if it finds no row, also under contextFreeReads = 'bypass'", async () => {
    const { as } = await openTracker(bypassing)
    const [writer, reader] = [as('a'), as('b')]
    await warm(reader, invitations('b'))
    await expect(writer.cached.invitation.update({ where: { id: 'none' }, ...accept })).rejects.toThrow()
    await writer.cached.$cleanup()
    expect(await reader.outcome(() => invitations('b')(reader.cached))).toBe('hit')
  })

  test("does not take the caller's tenant for a key that the app left undefined", async () => {
    const { as, plain } = await openTracker()
    await expect(as('a').cached.org.update({ where: { slug: undefined }, ...rename })).rejects.toThrow(
      /needs at least one/,
    )
    expect(await plain.org.count({ where: rename.data })).toBe(0)
  })
})

test.each([
  [
    'from the user',
    (db) =>
      db.user.create({
        data: {
          email: 'n',
          name: 'n',
          memberships: {
            create: {
              org: {
                create: {
                  slug: 'n',
                  name: 'n',
                  projects: { create: { key: 'K', name: 'n', issues: { create: { title: 'n' } } } },
                },
              },
            },
          },
        },
      }),
  ],
  [
    'from the org',
    (db) => db.org.create({ data: { slug: 'n', name: 'n', memberships: { create: { userId: 'new' } } } }),
  ],
])('a signup %s calls no other tenant and evicts none of their proven reads', async (_, signUp) => {
  const { as, objects, watcher } = await openTracker()
  const reader = as('b')
  const reads = [members('b'), (db) => db.project.findMany({ where: { tenantId: 'b' } })]
  const isFree = (db) => db.org.count({ where: { slug: 'n' } })
  for (const read of [...reads, isFree]) await warm(reader, read)
  objects()
  await signUp(as(undefined).cached)
  expect(watcher.calls.length).toBeLessThanOrEqual(4)
  expect(objects().filter((name) => /^epoch-([abc]|__relay__)$/.test(name))).toEqual([])
  for (const read of reads) expect(await reader.outcome(() => read(reader.cached))).toBe('hit')
  expect(await isFree(reader.cached)).toBe(1)
})

test('a signup whose tenant id is not known to be random tells every tenant', async () => {
  const plainIds = (model) => ({
    ...model,
    fields: model.fields.map((field) => ({ ...field, random: false })),
  })
  const { as } = await openTracker((config) => ({ ...config, models: config.models.map(plainIds) }))
  const reader = as('b')
  await warm(reader, members('b'))
  const memberships = { create: { org: { create: { slug: 'n', name: 'n' } } } }
  await as(undefined).cached.user.create({ data: { email: 'n', name: 'n', memberships } })
  expect(await reader.outcome(() => members('b')(reader.cached))).toBe('miss')
})

async function openLab(tenantField = 'orgId', schema = 'lab-pg') {
  const { plain, database, request } = await openCache(schema)
  const config = withTenantField(database.config, tenantField)
  for (const id of [1, 2, 3])
    await plain.org.create({
      data: { id, code: `s${id}`, teams: { create: { number: id, name: `t${id}` } } },
    })
  return (tenantId, more = {}) => request({ config, getPrivateContext: () => ({ tenantId }), ...more })
}

describe('in a PostgreSQL transaction', () => {
  const teams = (orgId) => (db) => db.team.findMany({ where: { orgId }, select: { name: true } })

  test('a batch looks its owner up in an isolate that only writes', async () => {
    const { cached, plain, statements } = (await openLab('payerId'))(1)
    await plain.ticket.create({ data: { id: 1, title: 't', payerId: 1 } })
    const write = () =>
      cached.$transaction([cached.ticket.update({ where: { id: 1 }, data: { title: 'x' } })])
    // On a busy machine, the first may give up waiting to hear of row-level security.
    await write().then(() => cached.$cleanup())
    await write()
    expect(lookups({ statements })).toBeGreaterThan(0)
  })

  test('a bulk write reaches the rows that the statements before it brought into its filter', async () => {
    const as = await openLab()
    const owner = as(2)
    await warm(owner, teams(2))
    await as(1).cached.$transaction(async (tx) => {
      await tx.org.update({ where: { id: 2 }, data: { name: 'chosen' } })
      await tx.team.updateMany({ where: { org: { name: 'chosen' } }, ...rename })
    })
    expect(await teams(2)(owner.cached)).toEqual([{ name: 'x' }])
  })

  test('a write is not stale if Prisma skips a statement for another that failed in its tick', async () => {
    const as = await openLab()
    const owner = as(2)
    // The read is held back, and so comes in the same tick as the write.
    const delays = [300]
    const getPrivateContext = () =>
      new Promise((resolve) => setTimeout(resolve, delays.shift(), { tenantId: 1 }))
    const writer = as(1, { getPrivateContext })
    const both = (tx) =>
      Promise.allSettled([
        tx.org.findFirstOrThrow({ where: { id: 9 } }),
        tx.org.updateMany({ where: { code: 's2' }, ...rename }),
      ])
    const org = (db) => db.org.findUnique({ where: { id: 2 } })
    await warm(owner, org)
    await writer.cached.$transaction(both, { timeout: 60_000 })
    expect(await org(owner.cached)).toEqual(await org(owner.plain))
  })

  test("an update whose result cannot be decoded is held at its row's tenant before the commit", async () => {
    const as = await openLab('payerId')
    const [writer, owner] = [as(1), as(2)]
    await owner.plain.$executeRawUnsafe(`ALTER TYPE "Level" ADD VALUE IF NOT EXISTS 'NEWER'`)
    await owner.plain.$executeRawUnsafe(
      `INSERT INTO "Ticket" (id, title, level, "payerId") VALUES (1, 't', 'NEWER', 2)`,
    )
    const tickets = (db) => db.ticket.findMany({ where: { payerId: 2 }, select: { title: true } })
    await warm(owner, tickets)
    await writer.cached.$transaction(
      async (tx) => {
        const update = tx.ticket.update({ where: { id: 1 }, data: { title: 'x' } })
        await expect(update).rejects.toMatchObject({ code: 'P2023' })
        expect(await owner.outcome(() => tickets(owner.cached))).toBe('bypass')
      },
      { timeout: 60_000 },
    )
    expect(await tickets(owner.cached)).toEqual([{ title: 'x' }])
  })

  test.each([
    ['finds no row', { where: { id: 9 }, data: { title: 'x' } }],
    ['breaks a constraint', { where: { id: 1 }, data: { parentId: 9 } }],
  ])('an update that %s concerns no other tenant', async (_, args) => {
    const as = await openLab('payerId')
    const [writer, other] = [as(1), as(2)]
    await writer.plain.ticket.create({ data: { id: 1, title: 't', payerId: 1 } })
    const tickets = (db) => db.ticket.findMany({ where: { payerId: 2 } })
    await warm(other, tickets)
    await expect(
      writer.cached.$transaction((tx) => tx.ticket.update(args), { timeout: 60_000 }),
    ).rejects.toThrow()
    await writer.cached.$cleanup()
    expect(await other.outcome(() => tickets(other.cached))).toBe('hit')
  })

  test('a write with a limit evicts a row that left its tenant while it waited for the lock', async () => {
    const as = await openLab('payerId')
    const [writer, mover, reader] = [as(1), as(1), as(2)]
    const tickets = (db) => db.ticket.findMany({ where: { payerId: 2 }, select: { title: true } })
    await writer.plain.ticket.create({ data: { title: 't', payerId: 1 } })
    const slow = { timeout: 30_000 }
    const moved = gate()
    const move = mover.cached.$transaction(async (tx) => {
      await tx.ticket.updateMany({ where: { payerId: 1 }, data: { payerId: 2 } })
      await moved.pass()
    }, slow)
    await moved.reached
    const write = writer.cached.$transaction(async (tx) => {
      await tx.ticket.updateMany({ where: { payerId: 1 }, limit: 1, data: { title: 'x' } })
      await move
      await mover.cached.$cleanup()
      await reader.outcome(() => tickets(reader.cached))
    }, slow)
    const waiting = `SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`
    await vi.waitFor(async () => expect(await reader.plain.$queryRawUnsafe(waiting)).toHaveLength(1), 20_000)
    moved.open()
    await write
    expect(await tickets(reader.cached)).toEqual([{ title: 'x' }])
  })

  test("a filter that the database refuses gives the database's own error", async () => {
    const { cached, plain } = (await openLab())(1)
    const codeOf = (db) =>
      db
        .$transaction((tx) => tx.team.updateMany({ where: { number: 2 ** 40 }, ...rename }))
        .catch(({ code }) => code)
    expect([await codeOf(cached), await codeOf(plain)]).toEqual(['P2020', 'P2020'])
  })
})

describe("a write to another tenant's row is held there before it commits", () => {
  /** What the reader is told after the writer's statement has committed, while the write has not returned. */
  async function expectFreshMeanwhile(writer, reader, write, read) {
    await warm(reader, read)
    const before = await read(reader.plain)
    let seen = before
    writer.hooks.after = async (sql) => {
      if (/^(INSERT|UPDATE|DELETE)/.test(sql)) seen = await read(reader.cached)
    }
    await write(writer.cached)
    expect(seen).not.toEqual(before)
    expect(seen).toEqual(await read(reader.plain))
  }
  const update = (id) => (db) => db.invitation.update({ where: { id }, ...accept })
  const invite = { id: 'n', token: 'n', email: 'n', org: { connect: { slug: 'slug-b' } } }
  const upsert = {
    where: { id: 'b' },
    update: accept.data,
    create: { ...invite, org: undefined, tenantId: 'a' },
  }

  const transactions = [
    ['an update', [update('b')]],
    ['a delete', [(db) => db.invitation.delete({ where: { token: 'b' } })]],
    ['an upsert', [(db) => db.invitation.upsert(upsert)]],
    ['a create that connects by slug', [(db) => db.invitation.create({ data: invite })]],
    ['the last of many', [...Array(150).fill(update('a')), update('b')]],
    [
      'one among reads and other models',
      [project('a'), (db) => db.project.update({ where: { id: 'a' }, ...rename }), update('b')],
    ],
  ]

  test.each(transactions)('in a batch: %s', async (_, members) => {
    const { as, elsewhere } = await openTracker()
    const write = (db) =>
      db.$transaction(
        members.map((member) => member(db)),
        { timeout: 60_000 },
      )
    await expectFreshMeanwhile(elsewhere('a'), as('b'), write, invitations('b'))
  })

  test.each(transactions)("in a transaction over D1's HTTP API, which has none: %s", async (_, steps) => {
    const { as, elsewhere } = await openTracker()
    const hooks = {}
    const client = new PrismaClient({ adapter: watchStatements(overHttp(env.DB, PrismaD1Http), hooks) })
    const cached = withCache(client, elsewhere('a').options)
    const inTurn = async (tx) => {
      for (const step of steps) await step(tx)
    }
    const write = (db) => db.$transaction(inTurn, { timeout: 60_000 })
    await expectFreshMeanwhile({ cached, hooks }, as('b'), write, invitations('b'))
    await cached.$cleanup()
  })

  test('a batch looks its owners up together, and calls no tenant but theirs', async () => {
    const { as, objects } = await openTracker()
    await warm(as('c'), invitations('c'))
    objects()
    const { cached, statements } = as('a')
    await cached.$transaction(['a', 'b', 'a', 'b'].map((id) => update(id)(cached)))
    await cached.$cleanup()
    expect(lookups({ statements })).toBe(1)
    expect(objects()).toEqual([DEFAULT, 'epoch-a', 'epoch-b'])
  })

  test('a batch whose lookup fails still commits, and is held at every tenant', async () => {
    const { as, elsewhere } = await openTracker()
    const writer = elsewhere('a')
    let failures = 0
    writer.hooks.before = (sql) => {
      if (sql.includes('GROUP BY')) throw new Error(`lookup ${++failures}`)
    }
    await expectFreshMeanwhile(writer, as('b'), (db) => db.$transaction([update('b')(db)]), invitations('b'))
    expect(failures).toBe(1)
  })

  test("in a batch where an earlier member makes a later one's filter true", async () => {
    const { as, elsewhere, plain } = await openTracker()
    await plain.issue.create({ data: { id: 1, title: 't', projectId: 'b' } })
    const write = (db) =>
      db.$transaction([
        db.issue.update({ where: { id: 1 }, data: { status: 'closed' } }),
        db.project.update({ where: { id: 'b', issues: { none: { status: 'open' } } }, ...rename }),
      ])
    await expectFreshMeanwhile(elsewhere('a'), as('b'), write, project('b'))
  })

  test('a batch looks nothing up after raw SQL, which may have changed the rows that it sees', async () => {
    const { as, elsewhere } = await openTracker()
    const writer = elsewhere('a')
    const write = (db) => db.$transaction([db.$queryRaw`SELECT 1`, update('b')(db)])
    await expectFreshMeanwhile(writer, as('b'), write, invitations('b'))
    expect(lookups(writer)).toBe(0)
  })

  test('a batch whose members arrive one by one stops looking up after 8 statements', async () => {
    const { as } = await openTracker()
    let arrivals = 0
    const getPrivateContext = async () => {
      const earlier = Math.min(arrivals++, 8)
      await vi.waitUntil(() => lookups(writer) >= earlier, { timeout: 20_000, interval: 5 })
      return { tenantId: 'a' }
    }
    const writer = as('a', { getPrivateContext })
    const write = (db) => db.$transaction([...'aaaaaaaaaab'].map((id) => update(id)(db)))
    await expectFreshMeanwhile(writer, as('b'), write, invitations('b'))
    expect(lookups(writer)).toBe(8)
  })

  test('a batch does not wait for a lookup that gets no connection', async () => {
    const { as, elsewhere } = await openTracker()
    const writer = elsewhere('a')
    const connection = gate()
    writer.hooks.before = (sql) => sql.includes('GROUP BY') && connection.pass()
    await expectFreshMeanwhile(writer, as('b'), (db) => db.$transaction([update('b')(db)]), invitations('b'))
    connection.open()
    await writer.cached.$cleanup()
    expect(lookups(writer)).toBe(1)
    expect(writer.errors).toEqual([])
  })

  describe.each([
    ['alone', (write) => write],
    ['in a batch', (write) => (db) => db.$transaction([write(db)])],
  ])('where its filter names the old tenant, %s', (_, sent) => {
    test('an upsert that connects it to another', async () => {
      const { as, elsewhere } = await openTracker()
      const move = { ...upsert, where: { id: 'a', tenantId: 'a' }, update: { org: invite.org } }
      const write = sent((db) => db.invitation.upsert(move))
      await expectFreshMeanwhile(elsewhere('a'), as('b'), write, invitations('b'))
    })

    test('an update that computes the new one', async () => {
      const as = await openLab('payerId', 'lab')
      const writer = as(1)
      await writer.plain.ticket.create({ data: { id: 1, title: 't', payerId: 1 } })
      const move = { where: { id: 1, payerId: 1 }, data: { payerId: { increment: 1 } } }
      const tickets = (db) => db.ticket.count({ where: { payerId: 2 } })
      await expectFreshMeanwhile(
        writer,
        as(2),
        sent((db) => db.ticket.update(move)),
        tickets,
      )
    })
  })

  const create = (db) => db.ticket.create({ data: { title: 't' } })
  test.each([
    ['alone', create],
    ['in a batch', (db) => db.$transaction([create(db)])],
  ])("where the tenant is left to the column's default: %s", async (_, write) => {
    const as = await openLab('payerId', 'lab')
    const tickets = (db) => db.ticket.count({ where: { payerId: 1 } })
    const bystander = as(3)
    const own = (db) => db.ticket.count({ where: { payerId: 3 } })
    await warm(bystander, own)
    const writer = as(2)
    await expectFreshMeanwhile(writer, as(1), write, tickets)
    await writer.cached.$cleanup()
    expect(await bystander.outcome(() => own(bystander.cached))).toBe('hit')
  })
})

describe('a write to a row that Prisma selects first, and that is then moved to another tenant', () => {
  const where = { id: 'a' }
  const remove = (db) => db.invitation.delete({ where, include: { org: true } })

  test.each([
    ['alone', remove],
    ['in a batch', (db) => db.$transaction([remove(db)])],
  ])('deletes it, and evicts it there: %s', async (_, write) => {
    const { as, elsewhere, plain } = await openTracker()
    const [writer, reader] = [elsewhere('a'), as('b')]
    writer.hooks.before = async (sql) => {
      if (!sql.startsWith('DELETE')) return
      const { cached } = elsewhere('a')
      await cached.invitation.update({ where, data: { tenantId: 'b' } })
      await cached.$cleanup()
      await reader.outcome(() => invitations('b')(reader.cached))
    }
    await write(writer.cached)
    expect(await invitations('b')(plain)).toMatchObject([{ id: 'b' }])
    expect(await invitations('b')(reader.cached)).toMatchObject([{ id: 'b' }])
  })

  test.each([{ provider: 'mysql' }, { relationMode: 'prisma' }])(
    "is not limited to the caller's tenant with %o",
    async (setting) => {
      const { cached, statements } = (await openTracker((config) => ({ ...config, ...setting }))).as('a')
      await cached.invitation.update({ where, ...accept })
      expect(statements.filter((sql) => sql.startsWith('UPDATE'))).toEqual([
        expect.not.stringContaining('`tenantId` = ?'),
      ])
    },
  )
})

describe.each([
  ['one shard', undefined],
  ['four shards', { defaultShards: 4 }],
])('a write whose owner was looked up, with %s in the default space,', (_, sharding) => {
  const fields = { token: 'n', email: 'n' }
  const upsert = (where) => (db) =>
    db.invitation.upsert({ where, update: accept.data, create: { ...fields, ...where, tenantId: 'a' } })
  const batched = (write) => (db) => db.$transaction([write(db)])
  const create = (data) => (db) => db.invitation.create({ data: { ...fields, tenantId: 'b', ...data } })
  const labels = (db) => db.label.findMany({ where: { tenantId: 'b' } })

  /** Runs `other` between the lookup and the statement, and reads under tenant b before the write returns. */
  async function race(write, other, read = invitations('b')) {
    const { as, elsewhere, plain, objects } = await openTracker(undefined, sharding)
    const [writer, reader, rival] = [as('a'), elsewhere('b'), elsewhere('b')]
    await warm(reader, read)
    await warm(elsewhere('c'), invitations('c'))
    const isWrite = (sql) => /^(INSERT|UPDATE|DELETE)/.test(sql)
    const seen = []
    writer.hooks.after = async (sql) => {
      if (isWrite(sql)) seen.push(await read(reader.cached))
      if (!sql.includes('GROUP BY')) return
      await other(rival.cached)
      await rival.cached.$cleanup()
      await reader.outcome(() => read(reader.cached))
      seen.push(await read(plain))
    }
    await write(writer.cached)
    await writer.cached.$cleanup()
    const rows = await read(plain)
    expect(seen).toEqual([seen[0], rows])
    expect(await read(reader.cached)).toEqual(rows)
    expect(await reader.outcome(() => read(reader.cached))).toBe('hit')
    return { before: seen[0], rows, objects: objects() }
  }

  test.each([
    ['creates a row with its key', upsert({ id: 'n' }), create({ id: 'n' })],
    [
      'moves its row',
      batched((db) => db.invitation.update({ where: { id: 'a' }, ...accept })),
      (db) => db.invitation.update({ where: { id: 'a' }, data: { tenantId: 'b' } }),
    ],
    [
      'gives another row its key',
      (db) => db.invitation.deleteMany({ where: { token: 'n' } }),
      (db) => db.invitation.update({ where: { id: 'b' }, data: { token: 'n' } }),
    ],
    [
      'deletes its row and makes it anew',
      batched((db) => db.invitation.update({ where: { id: 'a' }, ...accept })),
      (db) =>
        db.$transaction([
          db.invitation.delete({ where: { id: 'a', tenantId: 'a' } }),
          create({ id: 'a' })(db),
        ]),
    ],
    [
      'inserts it by raw SQL',
      upsert({ id: 'n' }),
      (db) => db.$executeRaw`INSERT INTO Invitation (id, token, email, tenantId) VALUES ('n', 'n', 'n', 'b')`,
    ],
    [
      'is given the serial id that it found no row for',
      (db) => db.label.updateMany({ where: { id: 1 }, ...rename }),
      (db) => db.label.create({ data: { name: 'n', tenantId: 'b' } }),
      labels,
    ],
    [
      'takes the slug that it connects to',
      (db) => db.label.create({ data: { name: 'n', org: { connect: { slug: 'free' } } } }),
      (db) => db.org.update({ where: { id: 'b' }, data: { slug: 'free' } }),
      labels,
    ],
  ])('is held at a tenant that meanwhile %s', async (_, write, other, read?) => {
    const { before, rows } = await race(write, other, read)
    expect(rows).not.toEqual(before)
  })

  test.each([
    ['inserts another row', create({})],
    ['changes the same row', (db) => db.invitation.update({ where: { id: 'a', tenantId: 'a' }, ...accept })],
  ])('calls no further tenant when another write meanwhile %s', async (_, other) => {
    const { objects } = await race(upsert({ id: 'a' }), other)
    expect(objects.filter((name) => /^epoch-[abc]$/.test(name))).toEqual(['epoch-a'])
  })
})

describe('a nested write whose row is moved to another tenant', () => {
  const data = { invitations: { updateMany: { where: { status: 'pending' }, ...accept } } }
  const nested = (db) => db.org.update({ where: { id: 'a' }, data })
  const batched = (db) => db.$transaction([nested(db)])
  const move = (db) => db.invitation.update({ where: { id: 'a' }, data: { tenantId: 'b' } })
  const rawMove = (db) => db.$executeRaw`UPDATE Invitation SET tenantId = 'b' WHERE id = 'a'`
  const isUpdate = (sql) => /^UPDATE .*Invitation/.test(sql)

  function pauseBefore({ hooks, cached }, write) {
    const pause = gate()
    hooks.before = (sql) => (isUpdate(sql) ? pause.pass() : undefined)
    return { ...pause, done: Promise.resolve(write(cached)).then(() => cached.$cleanup()) }
  }

  test.each([
    ['alone', nested, move],
    ['in a batch', batched, move],
    ["under contextFreeReads = 'bypass'", nested, move, bypassing],
    ['by raw SQL', batched, rawMove, bypassing],
    ['by a write that was held first', batched, move, undefined, true],
  ])('is held there before it commits: %s', async (_, write, moveRow, changeConfig?, moverIsFirst?) => {
    const { as, elsewhere, plain } = await openTracker(changeConfig)
    const [writer, reader] = [elsewhere('a'), as('b')]
    const read = () => invitations('b')(reader.cached)
    await warm(reader, invitations('b'))
    const early = moverIsFirst ? pauseBefore(elsewhere('a'), moveRow) : undefined
    await early?.reached
    const writing = pauseBefore(writer, write)
    await writing.reached
    const moving = early ?? pauseBefore(elsewhere('a'), moveRow)
    moving.open()
    await moving.done
    await reader.outcome(read)
    const seen = []
    writer.hooks.after = async (sql) => isUpdate(sql) && seen.push(await read())
    writing.open()
    await writing.done
    const rows = await invitations('b')(plain)
    expect(rows).toMatchObject([{ id: 'a', status: 'accepted' }, { id: 'b' }])
    expect(seen).toEqual([rows])
    await warm(reader, invitations('b'))
    expect(await read()).toEqual(rows)
  })

  test('is seen by a tenant whose id differs only in case', async () => {
    const { as, elsewhere } = await openTracker()
    const [writer, reader] = [elsewhere('a'), as('A')]
    await reader.cached.org.create({ data: { id: 'A', slug: 'A', name: 'A' } })
    const writing = pauseBefore(writer, nested)
    await writing.reached
    await as('a').cached.invitation.update({ where: { id: 'a', tenantId: 'a' }, data: { tenantId: 'A' } })
    await reader.outcome(() => invitations('A')(reader.cached))
    writing.open()
    await writing.done
    expect(await invitations('A')(reader.cached)).toMatchObject([{ id: 'a', status: 'accepted' }])
  })

  test('calls no other tenant where no row is moved', async () => {
    const { as, watcher } = await openTracker()
    await warm(as('b'), invitations('b'))
    watcher.calls.length = 0
    const { cached } = as('a')
    await batched(cached)
    await cached.$cleanup()
    const calls = watcher.calls.map(({ method, object }) => `${method} ${object.split('@')[0]}`)
    expect(calls.sort()).toEqual([`hold ${DEFAULT}`, 'hold epoch-a', `publish ${DEFAULT}`, 'publish epoch-a'])
  })
})

test.each([
  ['under the new tenant', (id) => id, undefined],
  ["under the new tenant, with contextFreeReads = 'bypass'", (id) => id, bypassing],
  ['under no tenant', () => undefined, undefined],
])('what is read half way through a signup on D1 is not kept: %s', async (_, contextOf, changeConfig) => {
  const { as, elsewhere, plain } = await openTracker(changeConfig)
  const writer = elsewhere('a')
  const pause = gate()
  writer.hooks.before = (sql) => (/^INSERT .*Project/.test(sql) ? pause.pass() : undefined)
  const org = { create: { slug: 'n', name: 'n', projects: { create: { key: 'K', name: 'n' } } } }
  const data = { email: 'n', name: 'n', memberships: { create: { org } } }
  const signup = Promise.resolve(writer.cached.user.create({ data }))
  await pause.reached
  const { id } = await plain.org.findUnique({ where: { slug: 'n' } })
  const reader = as(contextOf(id))
  const projects = (db) => db.project.count({ where: { tenantId: id } })
  await reader.outcome(async () => expect(await projects(reader.cached)).toBe(0))
  pause.open()
  await signup
  await writer.cached.$cleanup()
  await warm(reader, projects)
  expect(await projects(reader.cached)).toBe(1)
})

describe('children with no tenant field', () => {
  const issues = (tenantId) => (db) => db.issue.findMany({ where: { project: { tenantId } } })
  const comments = (tenantId) => (db) =>
    db.comment.count({ where: { issue: { project: { is: { tenantId } } } } })
  const commented = (projectId) => ({ data: { title: 't', projectId, comments: { create: { text: 't' } } } })

  test("a read through their parents survives other tenants' writes, and sees its own tenant's", async () => {
    const { as, plain } = await openTracker()
    const [reader, { cached }] = [as('b'), as('a')]
    const reads = [issues('b'), comments('b')]
    await plain.issue.create(commented('b'))
    for (const read of reads) await warm(reader, read)
    const { id } = await cached.issue.create(commented('a'))
    await cached.issue.updateMany({ where: { projectId: 'a' }, data: { title: 'x' } })
    await cached.comment.deleteMany({ where: { issueId: id } })
    for (const read of reads) expect(await reader.outcome(() => read(reader.cached))).toBe('hit')
    for (const write of [
      () => cached.project.create({ data: { id: 'n', key: 'N', name: 'n', tenantId: 'b' } }),
      () => cached.issue.create(commented('n')),
      () => cached.project.update({ where: { id: 'a' }, data: { key: 'A', tenantId: 'b' } }),
      () => cached.comment.create({ data: { text: 't', issueId: id } }),
      () => cached.issue.deleteMany({ where: { title: 't' } }),
    ]) {
      await write()
      for (const read of reads) expect(await read(reader.cached)).toEqual(await read(plain))
    }
  })

  test('a bulk write evicts for a parent whose row entered its filter meanwhile', async () => {
    const { as, elsewhere } = await openTracker()
    const [writer, reader] = [elsewhere('a'), as('b')]
    const pause = gate()
    writer.hooks.before = () => pause.pass()
    const write = Promise.resolve(writer.cached.issue.deleteMany({ where: { title: 't' } }))
    await pause.reached
    await reader.cached.issue.create(commented('b'))
    await reader.outcome(() => issues('b')(reader.cached))
    pause.open()
    await write
    expect(writer.statements).toHaveLength(1)
    expect(await issues('b')(reader.cached)).toEqual([])
  })
})

test('a tenant field that never holds the context is reported once', async () => {
  const { as } = await openTracker()
  const { cached, errors } = as('customer')
  const data = Array.from({ length: 10 }, (_, index) => ({ action: 'x', tenantId: `label-${index}` }))
  await cached.auditEvent.createMany({ data })
  await cached.auditEvent.findMany()
  expect(errors).toMatchObject([
    { code: 'TENANT_MISMATCH', message: expect.stringContaining('AuditEvent.tenantId') },
  ])
})

test('where the tenant column is blind to case, every spelling of an id hears of a write', async () => {
  const mark = ({ tenantField, fields }) =>
    fields.map((each) => ({ ...each, collated: each.name === tenantField }))
  const { as, plain } = await openTracker((config) => ({
    ...config,
    models: config.models.map((model) => ({ ...model, fields: mark(model) })),
  }))
  await plain.$executeRaw`ALTER TABLE AuditEvent DROP COLUMN tenantId`
  await plain.$executeRaw`ALTER TABLE AuditEvent ADD COLUMN tenantId TEXT COLLATE NOCASE`
  const count = (tenantId) => (db) => db.auditEvent.count({ where: { tenantId } })
  for (const id of ['acme', 'Acme']) await warm(as(id), count(id))
  await as('ACME').cached.auditEvent.create({ data: { action: 'x', tenantId: 'ACME' } })
  for (const id of ['acme', 'Acme']) expect(await count(id)(as(id).cached)).toBe(1)
})

test('a session sees its write under a tenant that was learned late, and told by the relay', async () => {
  const { as, plain, watcher } = await openTracker()
  const session = { consistency: 'session', maxStalenessMs: 600_000 }
  const [writer, other] = [as('a', session), as('b', session)]
  for (const id of ['a', 'b', 'c']) await warm(as(id), invitations(id))
  // The row passes the filter only once the owners have been looked up.
  writer.hooks.before = async (sql) => {
    if (!sql.startsWith('UPDATE')) return
    await other.cached.invitation.update({ where: { id: 'b' }, data: { email: 'a' } })
    await other.outcome(() => invitations('b')(other.cached))
  }
  // Another request brings the tenant's mirror up to date, just before the tenant is told.
  watcher.before = async ({ method }) => {
    if (method === 'relay') await other.outcome(() => project('b')(other.cached))
  }
  await writer.cached.invitation.updateMany({ where: { email: 'a' }, ...accept })
  const next = as('b', { ...session, bookmark: writer.cached.$cacheBookmark() })
  expect(await invitations('b')(next.cached)).toEqual(await invitations('b')(plain))
})

test('a session sees its write once the relay has delivered it after an outage', async () => {
  const { as, plain, watcher } = await openTracker()
  const session = { consistency: 'session', maxStalenessMs: 600_000 }
  const [writer, other] = [as('a', { ...session, executionCtx: newExecutionCtx() }), as('b', session)]
  for (const id of ['a', 'b', 'c']) await warm(as(id), invitations(id))
  watcher.before = ({ method }) => {
    if (method === 'relay') throw new Error('down')
  }
  await writer.cached.invitation.updateMany({ where: { tenantId: { in: ['a', 'b', 'c'] } }, ...accept })
  const bookmark = writer.cached.$cacheBookmark()
  // Another request brings the tenant's mirror up to date, before the tenant is told.
  await other.outcome(() => project('b')(other.cached))
  watcher.before = undefined
  const read = () => invitations('b')(as('b', { ...session, bookmark }).cached)
  const probe = as('c')
  await vi.waitFor(
    async () => expect(await probe.outcome(() => invitations('c')(probe.cached))).toBe('hit'),
    20_000,
  )
  expect(await read()).toEqual(await invitations('b')(plain))
})
