import { newHttpBatchRpcSession } from 'capnweb'
import { afterAll, beforeAll, expect, it } from 'vitest'
import type { FrontRpc } from '../../shards/protocol/front-wire.ts'
import { createFrontClient } from '../../src/client/index.ts'
import { migrationsOf } from '../support/migrations.ts'
import { startWorkers } from '../support/workers.ts'

const ADMIN_TOKEN = 'admin-0123456789'
const TARGET = 40
const WINDOW_MS = 3_600_000
const SEED = `
  INSERT INTO User (id, email) VALUES (1, 'a@example.com');
  WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 400)
    INSERT INTO Post (id, title, authorId, updatedAt) SELECT id, 'Post', 1, '2026-01-01T00:00:00.000+00:00' FROM ids`

const start = () =>
  startWorkers(
    {
      front: {
        entry: 'coordinator/worker.ts',
        options: { bindings: { ADMIN_TOKEN, TARGET_REQUESTS_PER_SECOND: TARGET } },
      },
      app: { entry: 'tests/support/apps/blog-load.ts' },
    },
    { migrations: [...migrationsOf('blog'), SEED] },
  )
let workers: Awaited<ReturnType<typeof start>>
beforeAll(async () => {
  workers = await start()
})
afterAll(() => workers?.stop())

async function operate(tenantId: string, from: number, count: number) {
  const body = JSON.stringify({ tenantId, from, count })
  expect(await (await workers.fetch('app', '/', { method: 'POST', body })).json()).toEqual([])
}

const skewOf = (loads: readonly number[]) =>
  (Math.max(...loads) * loads.length) / loads.reduce((sum, load) => sum + load)

it('names the hot tenant with its rate, and the recommended shards share its load evenly', async ({
  annotate,
}) => {
  const url = workers.urls.front.href
  const admin = () => newHttpBatchRpcSession<FrontRpc>(url).admin(ADMIN_TOKEN)
  const client = createFrontClient({ url, token: ADMIN_TOKEN })
  await operate('warm-up', 0, 20)
  await client.purgeTenant('warm-up')

  // Paced at 150 a second, and judged by what was really sent, so a slow machine only lowers both sides.
  const rounds = 25
  const began = Date.now()
  let firstAnswered: number | undefined
  for (let round = 0; round < rounds; round++) {
    const pace = new Promise((resolve) => setTimeout(resolve, 200))
    await Promise.all([operate('hot', round * 30, 30), pace])
    firstAnswered ??= Date.now()
    if (round % 5 === 0) for (const tenant of ['a', 'b', 'c']) await operate(tenant, round + 2, 3)
  }
  const asked = Date.now()
  const api = admin()
  const [hot, recommended] = await Promise.all([
    api.detectHotTenants(WINDOW_MS),
    api.recommendShardCount('hot', WINDOW_MS),
  ])
  // The object began counting during the first round, and was read while this call ran.
  const slowest = (rounds * 30 * 1000) / (Date.now() - began)
  const fastest = (rounds * 30 * 1000) / (asked - Number(firstAnswered))
  expect(Object.keys(hot)).toEqual(['hot'])
  expect(hot.hot).toBeGreaterThan(0.99 * slowest)
  expect(hot.hot).toBeLessThan(1.01 * fastest)
  expect(recommended).toBeGreaterThanOrEqual(Math.ceil(slowest / TARGET))
  expect(recommended).toBeLessThanOrEqual(Math.ceil(fastest / TARGET))
  expect(await admin().recommendShardCount('a', WINDOW_MS)).toBe(1)

  // One shard would be even by definition.
  const shards = Math.max(recommended, 2)
  const { layout } = await admin().setShardCount('hot', shards)
  expect(layout).toMatchObject({ shards, pinned: true, spread: expect.arrayContaining(['Post']) })
  const requests = async () => (await client.stats({ tenantId: 'hot', windowMs: WINDOW_MS })).shardRequests
  const before = await requests()
  for (let round = 0; round < 8; round++) await operate('hot', round * 100, 100)
  const loads = (await requests()).map((count, shard) => count - before[shard])
  expect(loads).toHaveLength(shards)
  expect(skewOf(loads)).toBeLessThan(1.25)
  await annotate(
    `sent ${slowest.toFixed(1)} to ${fastest.toFixed(1)}/s, counted ${hot.hot.toFixed(1)}/s; requests by shard: ${loads}`,
  )
})

it('names a tenant whose id capnweb would drop as a key', async () => {
  const client = createFrontClient({ url: workers.urls.front.href, token: ADMIN_TOKEN })
  await client.purgeTenant('hot')
  await operate('constructor', 0, 100)
  expect(Object.keys(await client.detectHotTenants())).toEqual(['constructor'])
})
