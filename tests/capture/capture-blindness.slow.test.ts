/** On PostgreSQL, what capture cannot see bypasses and is reported, and the rest goes on hitting. */
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { CAPTURE_SPACE } from '../../shards/protocol/capture-wire.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { installStatements, removeStatements } from '../../src/capture/install/statements.ts'
import { MemoryStore } from '../simulation/memory-store.ts'
import { createDatabase, runSql } from '../support/migrate-postgres.ts'
import { localCoordinator } from '../support/node-cache.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'
import { checkOutRelease } from '../support/release.ts'
import {
  config,
  connect,
  createBlog,
  INSTALL,
  openApp,
  ROWS,
  retitle,
  TABLES,
  warmApp,
} from './postgres-app.ts'

const INSTALL_0_2 = readFileSync(join(import.meta.dirname, '../fixtures/v2/capture/blog-pg.sql'), 'utf8')
const AS_REPLICA = 'SET session_replication_role = replica'

let postgres: Postgres
beforeAll(async () => {
  postgres = await startPostgres()
})
afterAll(() => postgres.stop())

describe.each([
  ["today's", INSTALL],
  ["0.2's", INSTALL_0_2],
])('with %s triggers', (_, install) => {
  test('a table whose triggers were disabled and enabled bypasses, until they are installed again', async () => {
    const url = await createBlog(postgres, install)
    const app = await warmApp(url)
    await runSql(url, 'ALTER TABLE "Post" DISABLE TRIGGER ALL; ALTER TABLE "Post" ENABLE TRIGGER ALL')
    await app.outcomes()
    await runSql(url, `${AS_REPLICA}; ${retitle('unseen')}`)
    expect(await app.outcomes()).toBe('bypass bypass hit')
    expect(app.messages()).toEqual([expect.stringMatching(/Post.*prisma-boost capture --write/)])
    await runSql(url, INSTALL)
    expect(await app.outcomes()).toMatch(/^miss miss/)
    await runSql(url, `${AS_REPLICA}; ${retitle('seen')}`)
    expect(await app.outcomes()).toBe('miss hit hit')
  })

  test('a table that another inherits bypasses, for as long as it does', async () => {
    const url = await createBlog(postgres, install)
    const app = await warmApp(url)
    await runSql(url, 'CREATE TABLE old_tags () INHERITS ("Tag")')
    for (const write of [
      `INSERT INTO old_tags VALUES (2, 'b')`,
      `UPDATE "Tag" SET name = 'c' WHERE id = 2`,
    ]) {
      await runSql(url, write)
      expect(await app.outcomes()).toBe('hit hit bypass')
    }
    expect(app.messages()).toEqual([expect.stringContaining('Tag')])
    await runSql(url, 'DROP TABLE old_tags')
    expect([await app.outcomes(), await app.outcomes()]).toEqual(['hit hit miss', 'hit hit hit'])
  })

  const ENUM = `CREATE TYPE letter AS ENUM ('a', 'b'); ALTER TABLE "Tag" ALTER name TYPE letter USING name::letter`
  // None of these fires a trigger, or replaces the table's row of `pg_class`.
  test.each([
    [
      "a column takes another's name",
      `ALTER TABLE "Tag" ADD label text DEFAULT 'b'`,
      'ALTER TABLE "Tag" DROP name; ALTER TABLE "Tag" RENAME label TO name',
    ],
    ['a value of its enum is renamed', ENUM, `ALTER TYPE letter RENAME VALUE 'a' TO 'c'`],
    [
      'it is written through a parent that it then leaves',
      'CREATE TABLE whole (id integer, name text)',
      `ALTER TABLE "Tag" INHERIT whole; UPDATE whole SET name = 'b'; ALTER TABLE "Tag" NO INHERIT whole`,
    ],
  ])('a table is evicted when %s', async (_, before, change) => {
    const url = await createBlog(postgres, install, before)
    const app = await warmApp(url)
    await runSql(url, change)
    expect([await app.outcomes(), await app.outcomes()]).toEqual(['hit hit miss', 'hit hit hit'])
  })
})

test('every isolate knows which table is unseen, and writes to it evict nothing else', async () => {
  const url = await createBlog(postgres, INSTALL, 'ALTER TABLE "Tag" DISABLE TRIGGER USER')
  const { namespace } = localCoordinator()
  const isolate = (maxLagMs: number) =>
    openApp(url, { coordinator: { namespace: { ...namespace } }, capture: { maxLagMs } })
  const [poller, other] = [isolate(20), isolate(600_000)]
  expect(await poller.outcomes()).toBe('miss miss bypass')
  expect(await other.outcomes()).toBe('hit hit bypass')
  expect(other.messages()).toEqual(poller.messages())
  await poller.cached.tag.create({ data: { id: 2, name: 'b' } })
  expect(await poller.outcomes()).toBe('hit hit bypass')
})

test("with 0.2's coordinator, an isolate that hears of an unseen table bypasses every read", async () => {
  const release = checkOutRelease('233abd3')
  onTestFinished(release.remove)
  const { PollLeases } = await import(join(release.root, 'coordinator/poll-leases.ts'))
  const leases = new PollLeases(new MemoryStore(), systemRuntime)
  const { namespace } = localCoordinator()
  const get = (id: string) => (id.includes(CAPTURE_SPACE) ? leases : namespace.get(id))
  const url = await createBlog(postgres, INSTALL, 'ALTER TABLE "Tag" DISABLE TRIGGER USER')
  const isolate = (maxLagMs: number) =>
    openApp(url, { coordinator: { namespace: { ...namespace, get } }, capture: { maxLagMs } })
  expect(await isolate(20).outcomes()).toBe('miss miss bypass')
  expect(await isolate(600_000).outcomes()).toBe('bypass bypass bypass')
})

test.each([
  ['an heir', 'CREATE TABLE whole (id integer, name text); ALTER TABLE "Tag" INHERIT whole'],
  [
    'a partition',
    'CREATE TABLE whole (LIKE "Tag") PARTITION BY LIST (id); ALTER TABLE whole ATTACH PARTITION "Tag" DEFAULT',
  ],
])(
  'a table that becomes %s bypasses, and once installed again is seen through its parent',
  async (_, sql) => {
    const url = await createBlog(postgres, INSTALL)
    const app = await warmApp(url)
    await runSql(url, `${sql}; UPDATE whole SET name = 'b'`)
    expect(await app.outcomes()).toBe('hit hit bypass')
    await runSql(url, INSTALL)
    expect([await app.outcomes(), await app.outcomes()]).toEqual(['hit hit miss', 'hit hit hit'])
    await runSql(url, `UPDATE whole SET name = 'c'`)
    expect(await app.outcomes()).toBe('hit hit miss')
  },
)

test('a partition that is attached, truncated or detached evicts its table', async () => {
  const partitioned = `DROP TABLE "Tag" CASCADE; CREATE TABLE "Tag" (id integer, name text) PARTITION BY LIST (id);
    CREATE TABLE two AS SELECT 2 AS id, 'b' AS name`
  const url = await createBlog(postgres, partitioned, INSTALL)
  const app = await warmApp(url)
  for (const sql of [
    'ALTER TABLE "Tag" ATTACH PARTITION two DEFAULT',
    'TRUNCATE two',
    `INSERT INTO two VALUES (3, 'c')`,
    'ALTER TABLE "Tag" DETACH PARTITION two',
  ]) {
    await runSql(url, sql)
    expect([sql, await app.outcomes()]).toEqual([sql, 'hit hit miss'])
  }
})

describe('a declared view', () => {
  const models = config.models.map((model) => (model.name === 'Tag' ? { ...model, view: true } : model))
  const options = { config: { ...config, models }, views: { Tag: ['Post'] } }
  const materialized = (name: string) =>
    `CREATE MATERIALIZED VIEW ${name} AS SELECT id, title AS name FROM "Post"; CREATE UNIQUE INDEX ON ${name} (id)`
  const withView = (sql: string) =>
    createBlog(postgres, 'DROP TABLE "Tag" CASCADE', sql, installStatements(options.config).join(';\n'))

  test.each([
    ['refreshed', materialized('"Tag"'), 'REFRESH MATERIALIZED VIEW "Tag"'],
    ['refreshed concurrently', materialized('"Tag"'), 'REFRESH MATERIALIZED VIEW CONCURRENTLY "Tag"'],
    [
      'built on one that is refreshed',
      `${materialized('beneath')}; CREATE VIEW "Tag" AS TABLE beneath`,
      'REFRESH MATERIALIZED VIEW CONCURRENTLY beneath',
    ],
    [
      'replaced',
      'CREATE VIEW "Tag" AS SELECT id, title AS name FROM "Post"',
      'CREATE OR REPLACE VIEW "Tag" AS SELECT id, content AS name FROM "Post"',
    ],
  ])('is evicted when it is %s', async (_, view, change) => {
    const url = await withView(view)
    const app = await warmApp(url, options)
    await runSql(url, retitle('new'))
    await app.outcomes()
    await runSql(url, change)
    expect([await app.outcomes(), await app.outcomes()]).toEqual(['hit hit miss', 'hit hit hit'])
  })

  test('bypasses if it reads a foreign table', async () => {
    const url = await withView(`CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
      CREATE FOREIGN TABLE far (id integer, name text) SERVER files OPTIONS (filename '/dev/null');
      CREATE VIEW "Tag" AS TABLE far`)
    const app = openApp(url, options)
    expect([await app.outcomes(), app.messages()]).toEqual([
      'miss miss bypass',
      [expect.stringContaining('The rows of Tag are on another server')],
    ])
  })
})

test('a role that cannot create schemas is told what to ask for, and a table that it does not own bypasses', async () => {
  const admin = await createDatabase(postgres.url, [
    `CREATE ROLE prisma LOGIN; ALTER SCHEMA public OWNER TO prisma; SET ROLE prisma; ${TABLES}; ${ROWS}; RESET ROLE;
     ALTER TABLE "Tag" OWNER TO postgres; GRANT ALL ON "Tag" TO prisma`,
  ])
  const url = admin.replace('postgres:', 'prisma:')
  const refusal = await runSql(url, INSTALL).catch(({ message }) => message)
  expect(refusal).toContain('run: CREATE SCHEMA _prisma_boost AUTHORIZATION prisma;')
  await runSql(admin, refusal.split('run: ')[1])
  await runSql(url, INSTALL)
  const app = openApp(url)
  await app.outcomes()
  await runSql(admin, retitle('new'))
  expect(await app.outcomes()).toBe('miss hit bypass')
  expect(app.messages()).toEqual([expect.stringMatching(/does not own Tag.*`exclude`/)])

  await runSql(url, removeStatements(config).join(';\n'))
  const left = `SELECT proname FROM pg_proc WHERE proname ~ '^_prisma' UNION SELECT relname FROM pg_class WHERE relname ~ '^_prisma'`
  expect(await (await connect(url))(left)).toEqual([])
  await runSql(url, INSTALL)
  expect(await app.outcomes()).toBe('miss miss bypass')
})

test('triggers whose new owner cannot write the log fail no write, and their tables bypass', async () => {
  const url = await createBlog(postgres, INSTALL)
  const app = await warmApp(url)
  const sql = await connect(url)
  const [{ routine }] = await sql(
    `SELECT tgfoid::regproc::text AS routine FROM pg_trigger WHERE tgrelid = '"Post"'::regclass AND NOT tgisinternal`,
  )
  await sql(`CREATE ROLE heir; ALTER FUNCTION ${routine} OWNER TO heir; ${retitle('new')}`)
  expect(await app.outcomes()).toBe('bypass bypass hit')
  await sql(INSTALL)
  expect([await app.outcomes(), await app.outcomes()]).toEqual(['miss miss hit', 'hit hit hit'])
})

test("0.2's triggers upgrade by one migration, with no stale read by either version's client", async () => {
  const release = checkOutRelease('233abd3')
  onTestFinished(release.remove)
  const { createCacheExtension } = await import(join(release.root, 'src/index.ts'))
  const url = await createBlog(postgres, INSTALL_0_2)
  const coordinator = localCoordinator()
  const [old, current] = [openApp(url, { coordinator }, createCacheExtension), openApp(url, { coordinator })]
  const both = async () => [await old.outcomes(), await current.outcomes()]
  await both()
  await both()
  expect(await both()).toEqual(['hit hit hit', 'hit hit hit'])
  await runSql(url, retitle('before'))
  expect(await both()).toEqual(Array(2).fill(expect.stringMatching(/ hit hit$/)))

  // This write's entry goes with the old log, unread.
  await runSql(url, `${retitle('during')}; ${INSTALL}`)
  expect(await both()).toEqual(['bypass bypass bypass', 'miss miss miss'])
  await runSql(url, retitle('after'))
  expect(await both()).toEqual(['bypass bypass bypass', 'miss hit hit'])
  expect([old.errors[0].code, current.errors]).toEqual(['CAPTURE_UNAVAILABLE', []])
  const left = `SELECT proname FROM pg_proc WHERE proname ~ '^_prisma' AND proname !~ '_v2'`
  expect(await (await connect(url))(left)).toEqual([])
})

test("one schema of a database upgrades while another keeps 0.2's triggers", async () => {
  const other = `CREATE SCHEMA other; SET search_path = other; ${TABLES}; ${INSTALL}`
  const url = await createBlog(postgres, INSTALL_0_2, other)
  const app = await warmApp(url)
  await runSql(url, retitle('new'))
  expect(await app.outcomes()).toBe('miss hit hit')
})

test("another schema's old triggers do not pass for those that `public` has upgraded", async () => {
  const other = `CREATE SCHEMA other; SET search_path = other; ${TABLES}; ${INSTALL_0_2}`
  const url = await createBlog(postgres, INSTALL_0_2, other)
  const app = await warmApp(url)
  await runSql(url, INSTALL)
  await app.outcomes()
  await runSql(url, retitle('new'))
  expect(await app.outcomes()).toBe('miss hit hit')
})
