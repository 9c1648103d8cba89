import { PrismaPg } from '@prisma/adapter-pg'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog-pg/node/generated/client.ts'
import { DEFAULT_SPACE } from '../../shards/protocol/address.ts'
import { createFrontCall } from '../../src/client/front-call.ts'
import { createFrontClient } from '../../src/client/index.ts'
import { createCacheExtension } from '../../src/index.ts'
import { createDatabase } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'
import { startWorkers } from '../support/workers.ts'

const CLIENT_TOKEN = 'client-0123456789'
const ADMIN_TOKEN = 'admin-0123456789'
const where = { id: 1 }

let postgres: Postgres
let plain: PrismaClient
let workers: Awaited<ReturnType<typeof startWorkers<'front' | 'app'>>>

beforeAll(async () => {
  postgres = await startPostgres()
  const postgresUrl = await createDatabase(postgres.url, migrationsOf('blog-pg'))
  plain = new PrismaClient({ adapter: new PrismaPg({ connectionString: postgresUrl }) })
  await plain.user.create({ data: { email: 'a@example.com', name: 'first' } })
  workers = await startWorkers(
    {
      front: { entry: 'coordinator/worker.ts', options: { bindings: { CLIENT_TOKEN, ADMIN_TOKEN } } },
      app: { entry: 'tests/support/apps/blog-pg-app.ts' },
    },
    { postgresUrl },
  )
})
afterAll(async () => {
  await workers?.stop()
  await plain?.$disconnect()
  await postgres?.stop()
})

function setUp(transport: 'http' | 'websocket' = 'http') {
  const namespace = crypto.randomUUID()
  const url = workers.urls.front.href
  const admin = createFrontClient({ url, token: ADMIN_TOKEN, namespace, transport, WebSocket })
  onTestFinished(admin.close)

  const node = (tenantId?: string, token = CLIENT_TOKEN) => {
    const errors: unknown[] = []
    let outcome: string | undefined
    const prisma = plain.$extends(
      createCacheExtension({
        config,
        namespace,
        coordinator: { url, token },
        analytics: { enabled: true, dashboard: true },
        // This database is nearer than the front, so a client that learns would answer from it.
        learn: false,
        operationTimeout: 30_000,
        getPrivateContext: () => (tenantId ? { tenantId } : undefined),
        onError: (error) => void errors.push(error),
        onRead(event) {
          outcome = event.outcome
        },
      }),
    )
    onTestFinished(() => prisma.$cleanup())
    const read = async () => {
      const user = await prisma.user.findUnique({ where, cache: { tags: ['the user'] } })
      await prisma.$cleanup()
      return { name: user?.name, outcome }
    }
    /** Leaves the read cached, and shows that it is. */
    const warm = async () => {
      await read()
      expect((await read()).outcome).toBe('hit')
      expect(errors).toEqual([])
    }
    return { prisma, read, warm, errors }
  }
  const worker = async (body: { tenantId?: string; name?: string }) => {
    const init = { method: 'POST', body: JSON.stringify({ namespace, ...body }) }
    return (await (await workers.fetch('app', '/', init)).json()) as { name: string; outcome?: string }
  }
  return { admin, node, worker }
}

async function writeOutsidePrisma() {
  const name = crypto.randomUUID()
  await plain.$executeRaw`UPDATE "User" SET name = ${name}`
  return name
}

describe('a Node server through the front', () => {
  it("in request mode is served another's page, and may send every hint", async () => {
    const namespace = crypto.randomUUID()
    const page = async (url: string) => {
      const options = { config, namespace, maxStalenessMs: 60_000, operationTimeout: 30_000 }
      const coordinator = { url, token: CLIENT_TOKEN }
      const prisma = plain.$extends(createCacheExtension({ ...options, coordinator, consistency: 'request' }))
      await prisma.user.count()
      await prisma.post.count()
      await prisma.tag.count()
      await prisma.$cleanup()
      return prisma.$cacheStats()
    }
    await page(workers.urls.front.href)
    // Under another spelling of the address, it is another isolate.
    expect(await page(workers.urls.front.origin)).toMatchObject({ hits: 3 })
    const lead = ['reader', 'first'] as const
    const hints = {
      fills: [{ key: 'filled' }],
      renew: ['slow'],
      ahead: [{ key: 'second', home: '' }],
      trails: [{ lead, keys: ['third'] }],
      follow: [lead],
    }
    const call = createFrontCall({ url: workers.urls.front.href, token: CLIENT_TOKEN })
    const { hinted } = await call({ namespace, space: DEFAULT_SPACE, shard: 0 }, 'read', {
      layout: 0,
      lookups: [],
      caller: '',
      hints,
    })
    expect(hinted).toEqual({ ahead: [{ status: 'lease' }], followers: [[{ key: 'third', status: 'lease' }]] })
    const last = await call({ namespace, space: DEFAULT_SPACE, shard: 0 }, 'read', {
      layout: 0,
      lookups: [],
      caller: '',
      hints: { follow: [lead], isFinal: true },
    })
    expect(last.hinted).toEqual({ ahead: [], followers: [[]] })
  })

  it.each([undefined, 'tenant-a'])(
    "and a Worker see each other's writes at once, as tenant %s",
    async (tenantId) => {
      const { admin, node, worker } = setUp()
      const server = node(tenantId)
      for (const shards of [1, 3, 2, 1]) {
        await server.warm()
        if (tenantId) await admin.setShardCount(tenantId, shards)
        await server.warm()
        await worker({ tenantId, name: `worker ${shards}` })
        expect((await server.read()).name).toBe(`worker ${shards}`)

        await expect.poll(async () => (await worker({ tenantId })).outcome, { timeout: 20_000 }).toBe('hit')
        await server.prisma.user.update({ where, data: { name: `node ${shards}` } })
        expect((await worker({ tenantId })).name).toBe(`node ${shards}`)
        await server.prisma.$cleanup()
      }
      expect(server.errors).toEqual([])
    },
  )

  it("stays within the front's limits on very large queries and writes", async () => {
    const { prisma, errors } = setUp().node('tenant-a')
    const ids = Array.from({ length: 20_000 }, (_, index) => index + 1)
    const reads = (client: PrismaClient) =>
      Promise.all([
        client.tag.findMany({ where: { id: { in: ids } }, orderBy: { id: 'asc' } }),
        client.tag.count({ where: { OR: ids.slice(0, 900).map((id) => ({ id, name: `tag ${id}` })) } }),
        ...ids.slice(0, 600).map((id) => client.tag.findUnique({ where: { id } })),
      ])
    const cached = prisma as unknown as PrismaClient
    await reads(cached)
    await prisma.tag.createMany({ data: ids.slice(0, 3000).map((id) => ({ id, name: `tag ${id}` })) })
    await prisma.$cleanup()
    const expected = await reads(plain)
    for (let round = 0; round < 2; round++) {
      expect(await reads(cached)).toEqual(expected)
      await prisma.$cleanup()
    }
    expect(errors).toEqual([])
  })

  it('reads from the database when its token is wrong, and is told why', async () => {
    const server = setUp().node(undefined, 'not-the-token')
    const name = await writeOutsidePrisma()
    expect(await server.read()).toEqual({ name, outcome: 'bypass' })
    expect(String(server.errors[0])).toMatch(/token is wrong/)
  })
})

describe('the admin client', () => {
  it.each([{ models: ['User'] }, { models: ['user'] }, { tags: ['the user'] }, { everything: true }])(
    'invalidates %j for one tenant, or for all',
    async (what) => {
      const { admin, node } = setUp()
      const readers = [node('a'), node('b'), node()]
      await admin.setShardCount('a', 3)
      for (const reader of readers) await reader.warm()
      const name = await writeOutsidePrisma()
      const areFresh = async () => {
        const reads = await Promise.all(readers.map((reader) => reader.read()))
        return reads.map((read) => read.name === name)
      }

      await admin.invalidate({ models: ['Post'], tags: ['another'] })
      expect(await areFresh()).toEqual([false, false, false])
      await admin.invalidate({ ...what, tenantId: 'a' })
      expect(await areFresh()).toEqual([true, false, true])
      await admin.invalidate(what)
      expect(await areFresh()).toEqual([true, true, true])
    },
  )

  it("reports a tenant's traffic, and purges that tenant alone", async () => {
    const { admin, node } = setUp()
    const [a, b] = [node('a'), node('b')]
    await a.prisma.user.update({ where, data: { name: 'counted' } })
    await a.prisma.$cleanup()
    for (const reader of [a, a, b]) await reader.warm()
    expect((await admin.stats({ tenantId: 'a' })).models).toEqual([{ model: 'User', reads: 4, writes: 1 }])
    const tenants = await admin.tenantStats()
    expect(tenants.toSorted((left, right) => left.tenantId.localeCompare(right.tenantId))).toMatchObject([
      { tenantId: 'a', shards: 1, recommendedShards: 1 },
      { tenantId: 'b', shards: 1, recommendedShards: 1 },
    ])
    await expect
      .poll(() => admin.modelStats(3_600_000), { timeout: 30_000 })
      .toEqual([{ model: 'User', hits: 4, misses: 2, bypasses: 0 }])

    await admin.purgeTenant('a')
    expect(await admin.stats({ tenantId: 'a' })).toMatchObject({ requestsPerSecond: 0, models: [] })
    expect([(await a.read()).outcome, (await b.read()).outcome]).toEqual(['miss', 'hit'])
  })

  it('changes a layout over a WebSocket, and only when there is something to change', async () => {
    const { admin, node } = setUp('websocket')
    expect(await admin.setShardCount('a', 4)).toMatchObject({ changed: true, layout: { shards: 4 } })
    const server = node('a')
    await server.warm()
    expect(await admin.setShardCount('a', 4)).toMatchObject({ changed: false })
    expect(await admin.rebalance({ tenantId: 'a' })).toMatchObject({ changed: false })
    expect((await server.read()).outcome).toBe('hit')
    expect(await admin.setShardCount('a', null)).toMatchObject({ layout: { shards: 1, pinned: false } })
  })
})
