/** An app with three planted causes and no option for the report, under a real `wrangler dev`. */
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { startLocalWorker } from '../../src/dev/wrangler-dev.ts'
import { browserPath, checkLayout, launchBrowser, openPage } from '../support/browser.ts'
import {
  BIN,
  generatorBlock,
  linkDependencies,
  prismaGenerate,
  project,
  ROOT,
  run,
} from '../support/prisma-project.ts'

const SCHEMA = `
datasource db {
  provider = "sqlite"
}
generator client {
  provider = "prisma-client"
  output   = "./generated"
  runtime  = "workerd"
}
${generatorBlock('exclude = ["User.password"]')}
model User {
  id       Int    @id
  name     String
  password String
  posts    Post[]
}
model Post {
  id       Int    @id
  slug     String @unique
  body     String
  views    Int
  authorId Int
  author   User   @relation(fields: [authorId], references: [id])
}`

const WORKER = `
import { PrismaD1 } from '@prisma/adapter-d1'
import { withCache } from 'prisma-boost'
import * as config from './generated/cacheConfig'
import { PrismaClient } from './generated/client'

export { EpochCoordinator } from 'prisma-boost/coordinator'

const SEED = [
  'CREATE TABLE User (id INTEGER PRIMARY KEY, name TEXT, password TEXT)',
  'CREATE TABLE Post (id INTEGER PRIMARY KEY, slug TEXT UNIQUE, body TEXT, views INTEGER, authorId INTEGER)',
  "INSERT INTO User VALUES (1, 'private-name', 'private-password')",
  "INSERT INTO Post VALUES (1, 'private-slug', 'private-body', 0, 1), (2, 'long', hex(zeroblob(100000)), 0, 1)",
]
const where = { slug: 'private-slug' }
const PAGES = {
  '/seed': (_, env) => env.DB.exec(SEED.join('\\n')),
  '/': (prisma) => prisma.user.count(),
  '/authors': (prisma) => prisma.post.findMany({ where, select: { id: true, author: true } }),
  '/archive': (prisma) => prisma.post.findMany({ select: { body: true } }),
  async '/post'(prisma) {
    await prisma.post.update({ where, data: { views: { increment: 1 } } })
    return prisma.post.findUnique({ where })
  },
}

export default {
  async fetch(request, env, executionCtx) {
    const prisma = withCache(new PrismaClient({ adapter: new PrismaD1(env.DB) }), {
      config,
      coordinator: { namespace: env.EPOCH_COORDINATOR },
      executionCtx,
      consistency: 'request',
      // So that a busy machine is not taken for a cause.
      operationTimeout: 30_000,
    })
    return Response.json(await PAGES[new URL(request.url).pathname](prisma, env))
  },
}`

const cwd = project({
  'schema.prisma': SCHEMA,
  'worker.ts': WORKER,
  'wrangler.json': JSON.stringify({
    name: 'blog',
    main: 'worker.ts',
    compatibility_date: '2026-08-01',
    alias: {
      'prisma-boost': join(ROOT, 'dist/src/index.js'),
      'prisma-boost/coordinator': join(ROOT, 'dist/coordinator/index.js'),
    },
    d1_databases: [{ binding: 'DB', database_id: 'local' }],
    durable_objects: { bindings: [{ name: 'EPOCH_COORDINATOR', class_name: 'EpochCoordinator' }] },
    migrations: [{ tag: 'v1', new_sqlite_classes: ['EpochCoordinator'] }],
  }),
})
const registry = { WRANGLER_REGISTRY_PATH: join(cwd, 'registry') }
// As in a developer's shell. The test runner has set NODE_ENV, which Wrangler would pass on.
const env = { ...process.env, ...registry, NODE_ENV: undefined }

/** Each query, with what its row must say. The counts that depend on what the cache learns are left open. */
const CAUSES = {
  'Post.findMany({ where: { slug }, select: { id, author } })':
    /0 of 4.*4 excluded.*Leave out .?User\.password/s,
  'Post.findMany({ select: { body } })': /0 of 4.*too-large.*Raise .?maxValueBytes/s,
  'Post.findUnique({ where: { slug } })':
    /\d invalidated.*Post\.update.? changed .?Post\.views.*Leave out .?views/s,
}

beforeAll(async () => {
  linkDependencies(cwd)
  expect(await prismaGenerate(cwd)).toMatchObject({ exitCode: 0 })
  const config = join(cwd, 'wrangler.json')
  const app = startLocalWorker({ root: cwd, config, stateFolder: join(cwd, '.wrangler/state'), env })
  try {
    for (const path of ['/seed', ...Array(4).fill(['/', '/authors', '/archive', '/post']).flat()]) {
      const response = await fetch(`${await app.url}${path}`)
      expect(response.status, await response.text()).toBe(200)
      // Lets what follows a response finish, as it does between a person's clicks.
      await sleep(250)
    }
  } catch (error) {
    await app.stop()
    throw error
  }
  return app.stop
}, 180_000)

test('in a terminal, the report names all three causes and no value', async () => {
  const { exitCode, output } = await run(process.execPath, [BIN, 'report'], cwd, registry)
  expect([exitCode, output]).toEqual([0, expect.stringMatching(/^Hits in the running dev server: \d of 16 /)])
  const rows = output.split('\n\n')
  for (const [query, cause] of Object.entries(CAUSES))
    expect(rows.find((row) => row.includes(query))).toMatch(cause)
  expect(rows.find((row) => row.includes('User.count()'))).not.toMatch(/Evicted|excluded|too-large/)
  expect(output).not.toContain('private-')
})

test.skipIf(!browserPath)('in a browser too, and as JSON once the dashboard is closed', async () => {
  const cli = spawn(process.execPath, [BIN, 'report', '--serve', '--json'], { cwd, env })
  const closed = once(cli, 'close')
  onTestFinished(() => void cli.kill())
  const json = cli.stdout.toArray()
  const [notice] = await once(cli.stderr, 'data')
  const link = new URL(/http\S+/.exec(String(notice))[0])

  const browser = await launchBrowser()
  onTestFinished(() => browser.close())
  const page = await openPage(browser, link.origin)
  await page.goto(link.href)
  for (const [query, cause] of Object.entries(CAUSES))
    expect(await page.locator('#queries tr', { hasText: query }).innerText()).toMatch(cause)
  expect(await page.content()).not.toContain('private-')
  await checkLayout(page, 'report')

  cli.kill('SIGINT')
  expect(await closed).toEqual([0, null])
  const { queries } = JSON.parse(Buffer.concat(await json).toString())
  expect(queries.map(({ query }) => query).sort()).toEqual([...Object.keys(CAUSES), 'User.count()'].sort())
  const times = queries.map(({ databaseMs }) => databaseMs)
  expect(times).toEqual(times.toSorted((left, right) => right - left))
})
