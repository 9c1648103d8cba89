import { describe, expect, test } from 'vitest'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { spellDigest } from '../../src/analysis/schema/tokens.ts'
import { markExcluded } from '../../src/generator/exclusions.ts'
import { readLine } from '../../src/telemetry/debug-lines.ts'
import { openCache } from '../support/cache.ts'
import { watchCoordinator } from '../support/watched-coordinator.ts'

const SECRET = 'hunter2@example.com'

async function open(hasCoordinator: boolean) {
  const watcher = watchCoordinator()
  const memory = createMemoryAdapter()
  const stored: unknown[] = []
  const set = memory.set.bind(memory)
  const adapter = Object.assign(memory, {
    set(...args) {
      stored.push(args)
      return set(...args)
    },
  })
  const coordinator = hasCoordinator ? { namespace: watcher.namespace } : undefined
  const { database, plain, request } = await openCache('tracker', { coordinator, adapter })
  await plain.org.create({ data: { id: 'a', slug: 'a', name: 'a' } })
  await plain.user.create({
    data: { id: 'u', email: SECRET, name: 'u', memberships: { create: { tenantId: 'a' } } },
  })
  await plain.invitation.create({ data: { id: 'i', token: SECRET, email: 'e', tenantId: 'a' } })
  const models = markExcluded(database.config.models, ['Invitation', 'User.email'])
  const client = request({
    config: { ...database.config, models },
    getPrivateContext: () => ({ tenantId: 'a' }),
  })
  return { ...client, watcher, stored, sql: database.Prisma.sql }
}

describe.each([
  ['a coordinator', true],
  ['an adapter alone', false],
])('with %s', (_, hasCoordinator) => {
  test('nothing that returns or filters on excluded data is stored', async () => {
    const { cached, plain, reads, watcher, stored, sql } = await open(hasCoordinator)
    const id = { select: { id: true } }
    const queries = [
      (db) => db.invitation.count(),
      (db) => db.org.findMany({ include: { invitations: true } }),
      (db) => db.org.findUnique({ where: { id: 'a' } }).invitations(),
      (db) => db.org.findMany({ include: { _count: true } }),
      (db) => db.org.count({ where: { invitations: { some: { token: SECRET } } } }),
      (db) => db.user.findMany(),
      (db) => db.membership.findMany({ include: { user: true } }),
      (db) => db.user.findUnique({ where: { email: SECRET }, ...id }),
      (db) => db.user.findMany({ where: { id: { in: [] }, NOT: { email: SECRET } }, ...id }),
      (db) => db.user.findMany({ cursor: { email: SECRET }, ...id }),
      (db) => db.membership.count({ where: { user: { email: { contains: SECRET } } } }),
      (db) => db.user.aggregate({ _max: { email: true } }),
      (db) => db.user.groupBy({ by: ['email'] }),
      (db) => db.user.groupBy({ by: ['name'], having: { email: { _max: { equals: SECRET } } } }),
    ]
    for (const query of queries) expect(await query(cached)).toEqual(await query(plain))
    await cached.$queryRawCached(sql`SELECT * FROM User`, { models: ['User'] })
    await cached.$queryRawCached(sql`SELECT token FROM Org JOIN "Invitation"`, { models: ['Org'] })
    expect(reads.map(({ reason }) => reason)).toEqual(Array(queries.length + 2).fill('excluded'))
    expect([watcher.calls, stored]).toEqual([[], []])
  })

  test('the event, the debug line and the explanation name what is excluded', async () => {
    const { cached, reads } = await open(hasCoordinator)
    await cached.org.findMany({ include: { invitations: true } })
    const query = () => cached.membership.findMany({ include: { user: true } })
    await query()
    expect(reads.map(({ detail }) => detail)).toEqual(['Invitation', 'User.email'])
    expect(readLine(reads[1])).toContain('Membership.findMany bypass (excluded: User.email)')
    expect((await cached.$explainCache(query())).bypass).toMatchObject({
      reason: 'excluded',
      detail: 'User.email',
      fix: expect.stringContaining('`User.email` with `omit`'),
    })
  })

  test("the model's other fields are cached, and a write by the secret evicts them without sending it", async () => {
    const { cached, outcome, watcher, stored } = await open(hasCoordinator)
    const read = () => cached.user.findUnique({ where: { id: 'u' }, omit: { email: true } })
    expect([await outcome(read), await outcome(read), stored.length]).toEqual(['miss', 'hit', 1])
    await cached.user.update({ where: { email: SECRET }, data: { name: 'x', email: SECRET } })
    await cached.org.update({
      where: { id: 'a' },
      data: { name: 'x', invitations: { deleteMany: { token: SECRET } } },
    })
    expect(await read()).toEqual({ id: 'u', name: 'x' })
    expect(JSON.stringify(watcher.calls)).not.toContain(spellDigest(SECRET))
  })
})

test.each(['strong', 'session'])(
  'a write to excluded models alone calls no coordinator: %s',
  async (consistency) => {
    const { request, watcher } = await open(true)
    const { cached } = request({ consistency, getPrivateContext: () => ({ tenantId: 'a', userId: 'u' }) })
    await cached.invitation.create({ data: { token: 't', email: 'e', org: { connect: { id: 'a' } } } })
    await cached.$transaction([cached.invitation.updateMany({ data: { status: 'x' } })])
    await cached.$executeRaw`DELETE FROM Invitation WHERE id = 'i'`
    await cached.invitation.deleteMany()
    await cached.$cleanup()
    expect(watcher.calls).toEqual([])
  },
)
