/**
 * Two thousand active tenants, each with an object of its own, in workerd. One in fifty reads through Prisma, and
 * the rest are only enrolled. With READING_TENANTS=2000 they all read, which takes three times as long.
 */
import { afterAll, beforeAll, expect, test } from 'vitest'
import { wideChange } from '../../shards/protocol/matching.ts'
import { relayCall } from '../../shards/routing/relay-call.ts'
import { createFrontCall } from '../../src/client/front-call.ts'
import { createFrontClient } from '../../src/client/index.ts'
import { migrationsOf } from '../support/migrations.ts'
import { startWorkers } from '../support/workers.ts'

const TENANTS = Array.from({ length: 2000 }, (_, number) => `t${number}`)
const SAMPLE = TENANTS.filter(
  (_, number) => number % (2000 / Number(process.env.READING_TENANTS ?? 40)) === 0,
)
const TOKENS = { CLIENT_TOKEN: 'client-0123456789', ADMIN_TOKEN: 'admin-0123456789' }

let workers: Awaited<ReturnType<typeof startWorkers<'app' | 'front'>>>

async function visit(body: object) {
  const response = await workers.fetch('app', '/', { method: 'POST', body: JSON.stringify(body) })
  expect(response.status, await response.clone().text()).toBe(200)
  const reply = await response.json()
  expect(reply.errors).toEqual([])
  return reply
}

/** The distinct member lists of the tenants, and the distinct ways in which they were served. */
async function readAll(tenants: string[]) {
  // On D1, a request of many more statements is taken for a job, and stops using the cache.
  const requests = Array.from({ length: Math.ceil(tenants.length / 10) }, (_, index) =>
    tenants.slice(index * 10, (index + 1) * 10),
  )
  const replies = []
  while (requests.length > 0)
    replies.push(...(await Promise.all(requests.splice(0, 4).map((tenants) => visit({ tenants })))))
  const distinct = (name: string) => [...new Set(replies.flatMap((reply) => reply[name]))]
  return { answers: distinct('answers'), outcomes: distinct('outcomes') }
}

beforeAll(async () => {
  workers = await startWorkers(
    {
      app: { entry: 'tests/support/apps/crowded-app.ts' },
      front: { entry: 'tests/support/apps/limited-front.ts', options: { bindings: TOKENS } },
    },
    { migrations: migrationsOf('tracker') },
  )
  const db = await workers.miniflare.getD1Database('DB')
  await db.batch([
    db.prepare('INSERT INTO Org SELECT value, value, value FROM json_each(?)').bind(JSON.stringify(TENANTS)),
    db.prepare("INSERT INTO User VALUES ('ann', 'ann', 'ann'), ('bob', 'bob', 'bob')"),
    db.prepare('INSERT INTO Membership (tenantId, userId) SELECT Org.id, User.id FROM Org, User'),
  ])
  for (let start = 0; start < TENANTS.length; start += 200)
    await visit({ enrol: TENANTS.slice(start, start + 200) })
  expect(await readAll(SAMPLE)).toEqual({ answers: ['ann,bob'], outcomes: ['miss'] })
})
afterAll(() => workers?.stop())

test('a signup costs at most 10 calls, and evicts no other tenant', async () => {
  const memberships = { create: { org: { create: { slug: 'new', name: 'new' } } } }
  const args = { data: { email: 'new', name: 'new', memberships } }
  const { calls } = await visit({ write: { model: 'user', operation: 'create', args } })
  expect(calls).toBeLessThanOrEqual(10)
  expect(await readAll(SAMPLE)).toEqual({ answers: ['ann,bob'], outcomes: ['hit'] })
})

test('deleting a user who is in every tenant costs at most 10 calls, and leaves none stale', async () => {
  const { calls } = await visit({
    write: { model: 'user', operation: 'delete', args: { where: { id: 'bob' } } },
  })
  expect(calls).toBeLessThanOrEqual(10)
  expect(await readAll(SAMPLE)).toEqual({ answers: ['ann'], outcomes: ['miss'] })
})

test("the front's calls over all tenants fit in 50 calls each", async () => {
  const url = workers.urls.front.href
  const admin = createFrontClient({ url, token: TOKENS.ADMIN_TOKEN })
  // An object that sleeps forgets its last few requests, so only these tenants are sure to show a rate.
  await readAll(SAMPLE)
  const stats = await admin.tenantStats(3_600_000)
  const busy = stats.filter(({ requestsPerSecond }) => requestsPerSecond > 0)
  expect(busy.map(({ tenantId }) => tenantId)).toEqual(expect.arrayContaining(SAMPLE))
  expect(stats.map(({ tenantId }) => tenantId).sort()).toEqual(TENANTS.toSorted())
  await admin.invalidate({ models: ['Membership'] })
  expect((await readAll(SAMPLE)).outcomes).toEqual(['miss'])
})

test('a client of the front reaches tenants through the relay, and cannot ask it for their traffic', async () => {
  const call = createFrontCall({ url: workers.urls.front.href, token: TOKENS.CLIENT_TOKEN })
  const relay = relayCall(call as never, '', 10_000)
  const groups = [{ tenants: SAMPLE, changes: [wideChange('Membership')], isHeld: false }]
  await readAll(SAMPLE)
  expect(await relay({ kind: 'traffic', windowMs: 1000 }, groups)).toBeUndefined()
  expect(await relay({ kind: 'publish', id: 'w', label: 'w', holds: 0 }, groups)).toMatchObject({
    missed: [],
  })
  expect((await readAll(SAMPLE)).outcomes).toEqual(['miss'])
})
