import { PrismaPg } from '@prisma/adapter-pg'
import { afterAll, beforeAll, expect, test } from 'vitest'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog-pg/node/generated/client.ts'
import { runCli } from '../../src/cli/main.ts'
import { createCacheExtension } from '../../src/index.ts'
import { createDatabase } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'
import { BIN, project, run } from '../support/prisma-project.ts'
import { startWorkers } from '../support/workers.ts'

const CLIENT_TOKEN = 'client-0123456789'
const ADMIN_TOKEN = 'admin-0123456789'
const cwd = project({})

let postgres: Postgres
let plain: PrismaClient
let workers: Awaited<ReturnType<typeof startWorkers<'front'>>>

beforeAll(async () => {
  postgres = await startPostgres()
  const connectionString = await createDatabase(postgres.url, migrationsOf('blog-pg'))
  plain = new PrismaClient({ adapter: new PrismaPg({ connectionString }) })
  await plain.user.create({ data: { email: 'a@example.com' } })
  const bindings = { CLIENT_TOKEN, ADMIN_TOKEN }
  workers = await startWorkers({ front: { entry: 'coordinator/worker.ts', options: { bindings } } })
})
afterAll(async () => {
  await workers?.stop()
  await plain?.$disconnect()
  await postgres?.stop()
})

/** An app and the CLI, on objects of their own. */
function setUp(token = ADMIN_TOKEN, analytics = undefined) {
  const namespace = crypto.randomUUID()
  const url = workers.urls.front.href
  const env = { PRISMA_BOOST_URL: url, PRISMA_BOOST_ADMIN_TOKEN: token }
  const cli = (...args: string[]) => runCli([...args, '--namespace', namespace], { cwd, env })
  const json = async (...args: string[]) => JSON.parse((await cli(...args, '--json')).stdout)

  async function read(tenantId?: string) {
    let outcome: string | undefined
    const prisma = plain.$extends(
      createCacheExtension({
        config,
        namespace,
        analytics,
        operationTimeout: 30_000,
        coordinator: { url, token: CLIENT_TOKEN },
        getPrivateContext: () => (tenantId ? { tenantId } : undefined),
        onRead(event) {
          outcome = event.outcome
        },
      }),
    )
    const user = await prisma.user.findUnique({ where: { id: 1 }, cache: { tags: ['the user'] } })
    await prisma.$cleanup()
    return { name: user?.name, outcome }
  }
  return { env, cli, json, read }
}

test.each([[['--model', 'user']], [['--tag', 'the user']], [['--all']]])(
  'invalidate %j shows a write made behind the cache',
  async (args) => {
    const { cli, read } = setUp()
    await read()
    const name = args.join(' ')
    await plain.user.update({ where: { id: 1 }, data: { name } })
    expect((await cli('invalidate', '--model', 'Post', '--tag', 'other')).exitCode).toBe(0)
    expect((await read()).outcome).toBe('hit')

    expect(await cli('invalidate', ...args)).toMatchObject({
      exitCode: 0,
      stdout: expect.stringContaining('Invalidated'),
    })
    expect(await read()).toEqual({ name, outcome: 'miss' })
  },
)

test('invalidate --tenant spares the other tenants', async () => {
  const { json, read } = setUp()
  await Promise.all([read('a'), read('b')])
  expect(await json('invalidate', '--all', '--tenant', 'a')).toEqual({
    ok: true,
    invalidated: { everything: true, tenantId: 'a' },
  })
  expect([(await read('a')).outcome, (await read('b')).outcome]).toEqual(['miss', 'hit'])
})

test('invalidate fails for a namespace or a tenant that no app uses, however often it is asked', async () => {
  const { cli, json, read } = setUp()
  for (const _attempt of [1, 2]) {
    expect(await cli('invalidate', '--all')).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining('no app has used the namespace'),
    })
  }
  await read('acme')
  for (const _attempt of [1, 2]) {
    expect(await json('invalidate', '--all', '--tenant', 'amce')).toMatchObject({
      ok: false,
      error: { code: 'UNUSED', message: expect.stringContaining('the tenant "amce"') },
    })
  }
  expect((await cli('invalidate', '--all', '--tenant', 'acme')).exitCode).toBe(0)
  expect((await cli('invalidate', '--all')).exitCode).toBe(0)
})

test('one long tenant id does not widen the rows of the others', async () => {
  const { cli, read } = setUp()
  await Promise.all([read('short'), read('x'.repeat(2000))])
  expect((await cli('hot-tenants', '--all')).stdout).toMatch(/^short {3}\d/m)
})

test('a value that the front refuses is wrong usage', async () => {
  expect((await setUp().cli('invalidate', '--tag', 'x'.repeat(300))).exitCode).toBe(2)
})

test('hot-tenants and stats report real traffic, and print ids as plain text', async () => {
  const { cli, json, read } = setUp()
  const busy = 'busy\u001b[2J'
  expect((await cli('hot-tenants')).stdout).toBe('No hot tenants.\n')
  await read('quiet')
  for (let count = 0; count < 60; count++) await read(busy)

  const names = async (...args: string[]) =>
    (await json('hot-tenants', ...args)).tenants.map(({ tenantId }) => tenantId)
  expect(await names()).toEqual([busy])
  expect(await names('--all')).toEqual([busy, 'quiet'])
  expect((await cli('hot-tenants')).stdout).toMatch(
    /^Tenant +Requests\/s.*\nbusy\\u001b\[2J +\d+\.\d +1 +\d+\n$/,
  )

  const { shardRequests, models } = await json('stats', '--tenant', busy, '--window', '600')
  expect(shardRequests[0]).toBeGreaterThanOrEqual(60)
  expect(models).toMatchObject([{ model: 'User', writes: 0 }])
  expect((await cli('stats', '--tenant', busy)).stdout).toMatch(/\nUser +\d+ +0\n/)
  expect((await cli('stats', '--shared')).stdout).toContain('No recent queries.')
})

test('report and stats show how the reads of a deployed app were served', async () => {
  const { cli, json, read } = setUp(ADMIN_TOKEN, { dashboard: true })
  expect((await cli('report')).stdout).toMatch(
    /^No reads have been reported in this period. Check the spelling/,
  )
  for (let count = 0; count < 3; count++) await read()
  expect((await json('report')).queries).toMatchObject([
    {
      query: 'User.findUnique({ where: { id } })',
      hits: 2,
      misses: 1,
      reasons: [{ reason: 'cold', reads: 1 }],
    },
  ])
  expect((await cli('stats')).stdout).toMatch(/Model +Hits +Misses +Bypasses\nUser +2 +1 +0\n/)
})

test.each([[['hot-tenants']], [['stats']], [['report']], [['invalidate', '--all']]])(
  '%j fails with the client token, and never prints it',
  async (args) => {
    const { exitCode, stdout } = await setUp(CLIENT_TOKEN).cli(...args, '--json')
    expect([exitCode, JSON.parse(stdout)]).toMatchObject([1, { ok: false, error: { code: 'UNAUTHORIZED' } }])
    expect(stdout).not.toContain(CLIENT_TOKEN)
  },
)

test('the executable calls the front and then exits', async () => {
  const result = await run(process.execPath, [BIN, 'hot-tenants', '--namespace', 'unused'], cwd, setUp().env)
  expect(result).toMatchObject({ exitCode: 0, output: 'No hot tenants.\n' })
})
