/** Capture under what operators do to PostgreSQL: deploys, dumps, replication, pooling and restarts. */
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { PrismaPg } from '@prisma/adapter-pg'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { installStatements } from '../../src/capture/install/statements.ts'
import { databaseOf } from '../../src/extension/prisma/driver-adapter.ts'
import { freePort } from '../support/free-port.ts'
import { createDatabase, runSql } from '../support/migrate-postgres.ts'
import { type Postgres, postgresProgram, startPostgres } from '../support/postgres.ts'
import { project } from '../support/prisma-project.ts'
import { findProgram } from '../support/programs.ts'
import { config, connect, createBlog, INSTALL, openApp, retitle, TABLES, warmApp } from './postgres-app.ts'

const run = promisify(execFile)
const INSTALL_0_2 = readFileSync(join(import.meta.dirname, '../fixtures/v2/capture/blog-pg.sql'), 'utf8')
const WAIT = { timeout: 30_000 }

let postgres: Postgres
/** Stands in for Neon, which is known by this setting, and whose wake is like recovery from a crash. */
let neon: Postgres
beforeAll(async () => {
  ;[postgres, neon] = await Promise.all([
    startPostgres(['wal_level=logical']),
    startPostgres(['wal_level=logical', 'neon.timeline_id=1', 'synchronous_commit=on']),
  ])
})
afterAll(() => Promise.all([postgres.stop(), neon.stop()]))

describe('installing', () => {
  test('locks nothing and evicts nothing where nothing has changed', async () => {
    const url = await createBlog(postgres, INSTALL)
    const app = await warmApp(url)
    const sql = await connect(url)
    await sql(`BEGIN; ${INSTALL}`)
    const locks = await sql(`SELECT relname, mode FROM pg_locks JOIN pg_class ON pg_class.oid = relation
      WHERE pid = pg_backend_pid() AND relnamespace <> 'pg_catalog'::regnamespace AND mode <> 'AccessShareLock'`)
    await sql('COMMIT')
    expect([locks, await app.outcomes()]).toEqual([[], 'hit hit hit'])
  })

  test('50 times under traffic, with every trigger replaced, costs no transaction', async () => {
    const url = await createBlog(postgres, INSTALL_0_2)
    const app = await warmApp(url)
    const models = config.models.map((model) => ({ ...model, fields: model.fields.toReversed() }))
    const scripts = [installStatements({ ...config, models }).join(';\n'), INSTALL]
    const failures: string[] = []
    let [committed, isOver] = [0, false]
    // Each has rows of its own, and takes the tables in another order.
    const write = async (id: number) => {
      const sql = await connect(url)
      await sql(`INSERT INTO "User" (id, email) VALUES (${id}, '${id}'); INSERT INTO "Tag" VALUES (${id}, '${id}');
        INSERT INTO "Post" (id, title, "updatedAt", "authorId") VALUES (${id}, '', now(), ${id})`)
      const steps = [
        `"User" SET name = random()`,
        `"Post" SET views = views + 1`,
        `"Tag" SET name = random()`,
      ]
      while (!isOver) {
        try {
          await sql('BEGIN')
          for (const step of id % 2 ? steps : steps.toReversed())
            await sql(`UPDATE ${step} WHERE id = ${id}; SELECT pg_sleep(0.003)`)
          await sql('COMMIT')
          committed++
        } catch (error) {
          failures.push(error.message)
          await sql('ROLLBACK')
        }
        await sleep(20)
      }
    }
    const writers = [11, 12, 13, 14].map(write)
    try {
      for (let round = 0; round < 50; round++) {
        const before = committed
        await expect.poll(() => committed, { ...WAIT, interval: 10 }).toBeGreaterThan(before + 1)
        await runSql(url, scripts[round % 2])
      }
    } finally {
      isOver = true
      await Promise.all(writers)
    }
    expect(failures).toEqual([])
    expect([await app.outcomes(), await app.outcomes()]).toEqual(['miss miss miss', 'hit hit hit'])
  })

  test('gives way to a transaction that needs a table which it has locked', async () => {
    const url = await createBlog(postgres)
    const [app, watcher] = [await connect(url), await connect(url)]
    await app(`BEGIN; UPDATE "Tag" SET name = 'b'`)
    const installed = runSql(url, INSTALL)
    await expect
      .poll(() => watcher('SELECT FROM pg_locks WHERE NOT granted'), { ...WAIT, interval: 5 })
      .not.toEqual([])
    await Promise.all([installed, app(`UPDATE "User" SET name = 'b'; ${retitle('new')}; COMMIT`)])
    await warmApp(url)
  })
})

test.each([
  ['one statement of 200 rows', 'UPDATE "Tag" SET name = name || chr(120)'],
  ['200 statements', Array.from({ length: 200 }, (_, id) => `DELETE FROM "Tag" WHERE id = ${id}`).join(';')],
  ["200 rows in a replica's session", 'SET LOCAL session_replication_role = replica; DELETE FROM "Tag"'],
])('the triggers of %s write in no subtransaction', async (_, write) => {
  const tags = 'INSERT INTO "Tag" SELECT i, i FROM generate_series(2, 200) AS i'
  const sql = await connect(await createBlog(postgres, tags, INSTALL))
  await sql(`BEGIN; ${write}`)
  // A subtransaction that has written leaves its own id on its rows.
  const log = (
    await sql(`SELECT relname FROM pg_class WHERE relname ~ '^_prisma_boost_log' AND relkind = 'r'`)
  )[0]
  const ids = await sql(
    `SELECT DISTINCT xmin::text = txid::text AS is_own FROM _prisma_boost.${log.relname} WHERE txid = pg_current_xact_id()`,
  )
  expect(ids).toEqual([{ is_own: true }])
})

describe('pg_dump and pg_restore', () => {
  async function dump(url: string, ...flags: string[]) {
    const file = join(project({}), 'dump')
    await run(postgresProgram('pg_dump'), ['-Fc', '-f', file, ...flags, url])
    return (into: string, ...more: string[]) =>
      run(postgresProgram('pg_restore'), ['--exit-on-error', '-d', into, ...more, file])
  }
  const EMPTY = 'TRUNCATE "User", "Tag" CASCADE'

  test('a whole dump restores on another server, and over its own database', async () => {
    const url = await createBlog(postgres, INSTALL, retitle('dumped'))
    const restore = await dump(url)
    const copy = await createDatabase(neon.url, [])
    await restore(copy)
    const copied = await warmApp(copy)
    // The dump's entries may be of transactions that this server has yet to reach, and then vouch for nothing.
    await runSql(copy, retitle('first'))
    await copied.outcomes()
    await runSql(copy, retitle('second'))
    expect(await copied.outcomes()).toBe('miss hit hit')

    await runSql(url, retitle('later'))
    const app = await warmApp(url)
    await restore(url, '--clean')
    expect([await app.outcomes(), await app.outcomes()]).toEqual(['miss miss miss', 'hit hit hit'])
  })

  test.each([
    ['the schema `public`', ['-n', 'public'], 'bypass bypass bypass'],
    ['the definitions', ['--schema-only'], 'miss miss miss'],
  ])('a dump of %s alone restores, and takes writes', async (_, flags, outcomes) => {
    const restore = await dump(await createBlog(postgres, INSTALL), ...flags)
    const url = await createDatabase(postgres.url, [])
    await restore(url, '--clean', '--if-exists')
    const app = openApp(url)
    await runSql(url, `INSERT INTO "Tag" VALUES (2, 'b')`)
    expect(await app.outcomes()).toBe(outcomes)
    await runSql(url, INSTALL)
    await app.outcomes()
    await runSql(url, `INSERT INTO "Tag" VALUES (3, 'c')`)
    expect(await app.outcomes()).toBe('hit hit miss')
  })

  test('data alone restores twice, and with --disable-triggers bypasses until capture is installed again', async () => {
    const url = await createBlog(postgres, INSTALL, retitle('dumped'))
    const restore = await dump(url, '--data-only')
    const app = await warmApp(url)
    for (const [flags, outcomes] of [
      [[], 'miss miss miss'],
      [['--disable-triggers'], 'bypass bypass bypass'],
    ] as const) {
      await runSql(url, EMPTY)
      await app.outcomes()
      await restore(url, ...flags)
      expect(await app.outcomes()).toBe(outcomes)
    }
    await runSql(url, INSTALL)
    expect([await app.outcomes(), await app.outcomes()]).toEqual(['miss miss miss', 'hit hit hit'])
  })
})

describe('logical replication of all tables', () => {
  async function subscribe(from: string, to: string) {
    const name = `to_${new URL(to).pathname.slice(1)}`
    await runSql(from, 'CREATE PUBLICATION everything FOR ALL TABLES')
    await runSql(to, `CREATE SUBSCRIPTION ${name} CONNECTION '${from}' PUBLICATION everything`)
    onTestFinished(() => runSql(to, `DROP SUBSCRIPTION ${name}`))
    const sql = await connect(to)
    await expect
      .poll(() => sql(`SELECT FROM pg_subscription_rel WHERE srsubstate NOT IN ('r', 's')`), WAIT)
      .toEqual([])
    return async (title: string) => {
      await runSql(from, retitle(title))
      await expect.poll(() => sql('SELECT title FROM "Post" WHERE id = 1'), WAIT).toEqual([{ title }])
    }
  }

  test('reaches a subscriber with capture of its own, which sees each row', async () => {
    const from = await createBlog(postgres, INSTALL, retitle('first'))
    const to = await createDatabase(neon.url, [TABLES, INSTALL])
    const replicate = await subscribe(from, to)
    const app = await warmApp(to)
    await replicate('second')
    expect(await app.outcomes()).toBe('miss hit hit')
  })

  test('goes on when capture is installed on the publisher alone', async () => {
    const from = await createBlog(neon)
    const replicate = await subscribe(from, await createDatabase(postgres.url, [TABLES]))
    await runSql(from, INSTALL)
    const app = await warmApp(from)
    await replicate('new')
    expect(await app.outcomes()).toBe('miss hit hit')
  })

  test('carries a log that was made before the publication, on Neon, with its deletions', async () => {
    const from = await createBlog(neon, INSTALL, retitle('first'))
    const to = await createDatabase(postgres.url, [TABLES, INSTALL])
    const replicate = await subscribe(from, to)
    const app = await warmApp(to)
    await runSql(from, 'DELETE FROM _prisma_boost._prisma_boost_log_v2')
    await replicate('second')
    expect(await app.outcomes()).toMatch(/^miss/)
  })
})

test('through PgBouncer in transaction mode it installs, logs and polls', async () => {
  const direct = new URL(await createBlog(postgres))
  const port = await freePort()
  const folder = project({
    users: '"postgres" "unused"',
    'pgbouncer.ini': `[databases]\n* = host=127.0.0.1 port=${direct.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1
listen_port = ${port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction
default_pool_size = 2\nserver_round_robin = 1\n`,
  })
  chmodSync(folder, 0o755)
  const program = findProgram('pgbouncer', ['/usr/sbin'])
  if (!program)
    throw new Error('This test needs PgBouncer: `apt-get install pgbouncer` or `brew install pgbouncer`.')
  const asUser = process.getuid?.() === 0 ? ['-u', 'nobody'] : []
  const pooler = spawn(program, [...asUser, 'pgbouncer.ini'], { cwd: folder, stdio: 'ignore' })
  const exited = once(pooler, 'exit')
  onTestFinished(async () => void (pooler.kill('SIGQUIT') && (await exited)))
  const url = Object.assign(direct, { port: String(port) }).href
  await expect.poll(() => runSql(url, 'SELECT').then(() => true), WAIT).toBe(true)

  await runSql(url, INSTALL)
  const app = await warmApp(url)
  const slow = await connect(url)
  await slow(`BEGIN; UPDATE "Tag" SET name = 'b'`)
  await runSql(url, retitle('new'))
  expect(await app.outcomes()).toBe('miss hit hit')
  await slow('COMMIT')
  expect(await app.outcomes()).toBe('hit hit miss')
  // The count of rows that a transaction keeps must not pass to the connection's next user.
  const many = `SET LOCAL session_replication_role = replica; INSERT INTO "User" SELECT i, i FROM generate_series(2, 700) AS i`
  await runSql(url, `${many}; UPDATE "Post" SET views = 1`)
  for (const title of ['one', 'two']) {
    await runSql(url, `SET LOCAL session_replication_role = replica; ${retitle(title)}`)
    expect(await app.outcomes()).toBe('miss hit hit')
  }
  expect([app.errors, await slow('SHOW lock_timeout')]).toEqual([[], [{ lock_timeout: '0' }]])
})

describe('after a restart', () => {
  test.each([
    ['a clean one', () => postgres, 'SIGINT'],
    ["Neon's wake", () => neon, 'SIGQUIT'],
  ] as const)('such as %s, entries survive and no write is lost', async (_, server, signal) => {
    const url = await createBlog(server(), INSTALL)
    const app = await warmApp(url)
    await runSql(url, retitle('unread'))
    await server().restart(signal)
    await runSql(url, `UPDATE "Tag" SET name = 'b'`)
    expect(await app.outcomes()).toBe('miss hit miss')
  })

  test('that empties the log, everything is evicted, each time', async () => {
    const url = await createBlog(postgres, INSTALL)
    const app = await warmApp(url)
    for (const title of ['first', 'second']) {
      await runSql(url, `SET synchronous_commit = on; ${retitle(title)}`)
      await postgres.restart('SIGQUIT')
      expect(await app.outcomes()).toBe('miss miss miss')
    }
  })

  test('from an older copy of its files, everything is evicted, also once it has caught up', async () => {
    const url = await createBlog(neon, INSTALL)
    await neon.restart('SIGINT', (data) => run('cp', ['-a', data, `${data}.old`]))
    await runSql(url, retitle('undone'))
    const app = await warmApp(url)
    await neon.restart('SIGQUIT', (data) => run('sh', ['-c', 'mv "$0" "$0.new" && mv "$0.old" "$0"', data]))
    for (let round = 0; round < 5; round++) await runSql(url, `UPDATE "User" SET name = '${round}'`)
    expect(await app.outcomes()).toBe('miss miss miss')
  })
})

test.each([
  ['host', '0a1b.hyperdrive.local', '9f8e.hyperdrive.local'],
  ['ip', '240.0.12.7', '240.0.201.33'],
])("isolates that Hyperdrive gives another %s share their database's entries and log", (_, one, other) => {
  const idOf = (settings) => databaseOf({ _engineConfig: { adapter: new PrismaPg(settings) } })
  const byUrl = (host: string, name = 'app') =>
    idOf({ connectionString: `postgresql://${host.at(-1)}:b@${host}/${name}` })
  expect(byUrl(one)).toBe(byUrl(other))
  expect(idOf({ host: one, database: 'app' })).toBe(idOf({ host: other, database: 'app' }))
  expect(byUrl(one)).not.toBe(byUrl(one, 'another'))
  expect(byUrl('10.0.0.1')).not.toBe(byUrl('10.0.1.1'))
})
