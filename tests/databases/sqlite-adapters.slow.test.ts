import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'
import { PrismaBetterSqlite3 } from '@prisma/adapter-better-sqlite3'
import { PrismaLibSql } from '@prisma/adapter-libsql'
import { describe, expect, onTestFinished, test } from 'vitest'
import * as config from '../../prisma/lab/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/lab/node/generated/client.ts'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { installStatements } from '../../src/capture/install/statements.ts'
import { databaseOf } from '../../src/extension/prisma/driver-adapter.ts'
import { warmClient } from '../../src/index.ts'
import { migrationsOf } from '../support/migrations.ts'
import { cacheOn, localCoordinator } from '../support/node-cache.ts'
import { withTenantField } from '../support/tenancy.ts'

/** The URL of a new database with one organisation in it. */
function createFile(name = 'first'): string {
  const folder = mkdtempSync(join(tmpdir(), 'prisma-boost-sqlite-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const database = new DatabaseSync(join(folder, 'lab.db'))
  database.exec(
    `BEGIN; ${migrationsOf('lab').join('\n')}; INSERT INTO Org VALUES (1, 'a', '${name}'); COMMIT`,
  )
  database.close()
  return `file:${join(folder, 'lab.db')}`
}

const nameOf = (db) => db.org.findUnique({ where: { id: 1 }, select: { name: true } })
const rename = (db) => db.org.update({ where: { id: 1 }, data: { name: 'second' } })
const UNDO = new Error('undo')

describe.each([
  ['a coordinator', () => ({ coordinator: localCoordinator() })],
  ['no coordinator', () => ({ coordinator: undefined, adapter: createMemoryAdapter() })],
])("on better-sqlite3's one connection, with %s", (_, backend) => {
  /** Two requests, each with its own extension of one client. */
  function open() {
    const plain = new PrismaClient({ adapter: new PrismaBetterSqlite3({ url: createFile() }) })
    const options = { config, namespace: crypto.randomUUID(), ...backend() }
    return [cacheOn(plain, options), cacheOn(plain, options)]
  }

  test("a write that another request's rollback undid is not served", async () => {
    const [one, other] = open()
    const undone = one.cached.$transaction(async () => {
      await rename(other.cached)
      expect((await other.serve(nameOf))[0]).toEqual({ name: 'second' })
      throw UNDO
    })
    await expect(undone).rejects.toBe(UNDO)
    expect(await nameOf(other.plain)).toEqual({ name: 'first' })
    expect(await nameOf(other.cached)).toEqual({ name: 'first' })
    await expect.poll(() => other.serve(nameOf)).toEqual([{ name: 'first' }, 'hit'])
  })

  test('nor is one that a rollback to a savepoint undid', async () => {
    const [one, other] = open()
    await one.cached.$transaction(async (tx) => {
      const inner = tx.$transaction(async () => {
        await rename(other.cached)
        await other.serve(nameOf)
        throw UNDO
      })
      await expect(inner).rejects.toBe(UNDO)
      expect(await nameOf(other.cached)).toEqual({ name: 'first' })
    })
    expect(await nameOf(other.cached)).toEqual({ name: 'first' })
  })

  test('a rollback evicts nothing that no write touched', async () => {
    const [one, other] = open()
    await other.serve(nameOf)
    const undone = one.cached.$transaction(async () => {
      await other.cached.desk.create({ data: { floor: 1 } })
      throw UNDO
    })
    await expect(undone).rejects.toBe(UNDO)
    expect(await other.serve(nameOf)).toEqual([{ name: 'first' }, 'hit'])
  })

  test('a refused write ends its hold at once', async () => {
    const [{ cached, serve }] = open()
    await expect(cached.$executeRaw`UPDATE Org SET name = nonsense(1)`).rejects.toThrow()
    await expect(cached.$executeRaw`UPDATE Org SET name = NULL`).rejects.toThrow()
    expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'miss'])
  })
})

const ROLLING_BACK = "INSERT OR ROLLBACK INTO Org VALUES (1, 'a', 'again')"
const LAG_MS = 200
const afterTheLag = () => new Promise((resolve) => setTimeout(resolve, LAG_MS + 2))

/** Two clients with capture, each with its own connection to one database. */
function openCaptured(Adapter, Client = PrismaClient, extra = {}, migration = '') {
  const url = createFile()
  const database = new DatabaseSync(url.slice('file:'.length))
  database.exec(`BEGIN; ${migration}; ${installStatements(config).join(';\n')}; COMMIT`)
  database.close()
  const options = { config, coordinator: localCoordinator(), capture: { maxLagMs: LAG_MS }, ...extra }
  const connect = () => new Client({ adapter: new Adapter({ url }) })
  return Object.assign([cacheOn(connect(), options), cacheOn(connect(), options)], { options, connect })
}

test.each([
  ['better-sqlite3', PrismaBetterSqlite3],
  ['libSQL', PrismaLibSql],
])("capture reads its log with %s's version of SQLite", async (_, Adapter) => {
  const [{ serve, errors }, other] = openCaptured(Adapter)
  await serve(nameOf)
  expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'hit'])
  await rename(other.plain)
  await afterTheLag()
  expect(await serve(nameOf)).toEqual([{ name: 'second' }, 'miss'])
  expect(errors).toEqual([])
})

describe.each([
  ['plain', PrismaClient],
  ['warm', warmClient(PrismaClient)],
])("with capture on better-sqlite3's one connection, an uncached transaction of a %s client", (_, Client) => {
  const desks = (db) => db.desk.count()

  test('shows once it commits, although a poll ran inside it', async () => {
    const [one, other] = openCaptured(PrismaBetterSqlite3, Client)
    await one.serve(desks)
    await one.plain.$transaction(async (tx) => {
      await rename(tx)
      await afterTheLag()
      await one.serve(desks)
      expect(await other.serve(nameOf)).toEqual([{ name: 'first' }, 'miss'])
    })
    await afterTheLag()
    expect(await nameOf(other.cached)).toEqual({ name: 'second' })
    expect((await one.serve(desks))[1]).toBe('hit')
  })

  test.each([
    ['is rolled back', {}, () => Promise.reject(UNDO)],
    ['times out', { timeout: LAG_MS }, afterTheLag],
  ])('leaves no row in the cache when it %s', async (_, options, finish) => {
    const [one, other] = openCaptured(PrismaBetterSqlite3, Client)
    await nameOf(one.plain)
    await one.serve(desks)
    const undone = one.plain.$transaction(async (tx) => {
      await rename(tx)
      await one.serve(nameOf)
      await finish()
    }, options)
    await expect(undone).rejects.toThrow()
    await afterTheLag()
    expect(await nameOf(other.cached)).toEqual({ name: 'first' })
  })

  test('leaves none while its callback outlasts its timeout', async () => {
    const [one, other] = openCaptured(PrismaBetterSqlite3, Client)
    await one.serve(desks)
    let seen: unknown
    const outlast = async (tx) => {
      await rename(tx)
      await one.serve(nameOf)
      for (const _ of [1, 2, 3]) await afterTheLag()
      seen = await nameOf(other.cached)
    }
    await expect(one.plain.$transaction(outlast, { timeout: LAG_MS })).rejects.toThrow()
    expect(seen).toEqual({ name: 'first' })
  })

  test("leaves none although another's commit failed meanwhile", async () => {
    const [one, other] = openCaptured(PrismaBetterSqlite3, Client)
    await one.serve(desks)
    const finish = Promise.withResolvers<void>()
    const late = one.plain.$transaction(() => finish.promise, { timeout: 20 })
    await afterTheLag()
    const undone = one.plain.$transaction(async (tx) => {
      finish.resolve()
      await expect(late).rejects.toThrow()
      await one.serve(desks)
      await rename(tx)
      await one.serve(nameOf)
      throw UNDO
    })
    await expect(undone).rejects.toBe(UNDO)
    await afterTheLag()
    expect(await nameOf(other.cached)).toEqual({ name: 'first' })
  })

  test('leaves none when it is older than the cache', async () => {
    const clients = openCaptured(PrismaBetterSqlite3, Client, { capture: { maxLagMs: 600_000 } })
    const [[other], plain] = [clients, clients.connect()]
    await other.serve(desks)
    const undone = plain.$transaction(async (tx) => {
      await rename(tx)
      await cacheOn(plain, clients.options).serve(nameOf)
      throw UNDO
    })
    await expect(undone).rejects.toBe(UNDO)
    expect(await nameOf(other.cached)).toEqual({ name: 'first' })
  })

  test('does not stop the cache once SQLite has rolled it back by itself', async () => {
    const [{ plain, serve }] = openCaptured(PrismaBetterSqlite3, Client)
    await expect(
      plain.$transaction((tx) => tx.$executeRawUnsafe(ROLLING_BACK).catch(() => {})),
    ).rejects.toThrow()
    expect([(await serve(nameOf))[1], (await serve(nameOf))[1]]).toEqual(['miss', 'hit'])
  })

  const deferredKey = `CREATE TABLE Badge (personId INTEGER REFERENCES people (id) DEFERRABLE INITIALLY DEFERRED);
    INSERT INTO people (id, email, updatedAt, orgCode) VALUES (1, 'a', 0, 'a'); INSERT INTO Badge VALUES (1)`
  const dismiss = (db) =>
    db.org.update({ where: { id: 1 }, data: { name: 'second', people: { delete: { id: 1 } } } })
  test.each([
    ['interactive', (db) => db.$transaction(dismiss)],
    ['a batch', (db) => db.$transaction([dismiss(db)])],
    ['a nested write', dismiss],
  ])('leaves none after a deferred key has refused its commit: %s', async (_, write) => {
    const [one, other] = openCaptured(PrismaBetterSqlite3, Client, {}, deferredKey)
    await one.serve(desks)
    await expect(write(one.plain)).rejects.toThrow()
    await one.serve(nameOf)
    await one.plain.$disconnect()
    await afterTheLag()
    expect(await nameOf(other.cached)).toEqual({ name: 'first' })
    await one.serve((db) => db.org.count())
    expect(await one.serve((db) => db.org.count())).toEqual([1, 'hit'])
  })

  test('leaves none when Prisma opened it for a nested write that fails', async () => {
    const [{ plain, cached, serve }] = openCaptured(PrismaBetterSqlite3, Client)
    await plain.person.create({ data: { email: 'a', orgCode: 'a' } })
    const read = (db) => db.org.findMany({ select: { people: { select: { org: true } } } })
    const data = { name: 'second', people: { connect: { id: 99 } } }
    await serve(desks)
    // The hit and the miss are answered together, so the write's statements alternate with the read's.
    const undone = desks(cached).then(() => plain.org.update({ where: { id: 1 }, data }))
    await Promise.all([expect(undone).rejects.toMatchObject({ code: 'P2018' }), read(cached)])
    await afterTheLag()
    expect(await read(cached)).toEqual(await read(plain))
  })

  test('shows a cached write that ran inside it, once it commits', async () => {
    const [one, other] = openCaptured(PrismaBetterSqlite3, Client)
    await one.serve(desks)
    await one.plain.$transaction(async () => {
      await one.serve(rename)
      await other.serve(nameOf)
    })
    await afterTheLag()
    expect(await nameOf(other.cached)).toEqual({ name: 'second' })
  })

  test('raises no alarm when a check runs inside it', async () => {
    const [{ plain, cached, serve, errors }] = openCaptured(PrismaBetterSqlite3, Client, { verify: 1 })
    await serve(nameOf)
    const undone = plain.$transaction(async (tx) => {
      await rename(tx)
      await nameOf(cached)
      await new Promise((resolve) => setTimeout(resolve, 20))
      throw UNDO
    })
    await expect(undone).rejects.toBe(UNDO)
    await cached.$cleanup()
    expect(errors).toEqual([])
  })

  test('evicts nothing by a rollback', async () => {
    const [{ plain, serve }] = openCaptured(PrismaBetterSqlite3, Client)
    await serve(nameOf)
    await expect(plain.$transaction((tx) => rename(tx).then(() => Promise.reject(UNDO)))).rejects.toBe(UNDO)
    await expect(plain.$transaction([rename(plain), plain.$executeRaw`nonsense`])).rejects.toThrow()
    await afterTheLag()
    expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'hit'])
  })
})

describe.each([
  ['better-sqlite3', PrismaBetterSqlite3],
  ['libSQL', PrismaLibSql],
])('on %s', (_, Adapter) => {
  test.each([
    [['BEGIN'], ['ROLLBACK']],
    [['BEGIN'], [ROLLING_BACK]],
    [['/* a job */ begin immediate;', 'SAVEPOINT a', 'ROLLBACK TO a', 'RELEASE a'], ['ROLLBACK']],
    [
      ['SAVEPOINT "a"', 'SAVEPOINT b', 'RELEASE b'],
      ['ROLLBACK TO a', 'RELEASE SAVEPOINT A'],
    ],
  ])(
    'capture keeps no row of a transaction that raw SQL opens with %j and undoes',
    async (opening, undoing) => {
      const [{ plain, serve }] = openCaptured(Adapter, PrismaClient, { capture: { maxLagMs: 600_000 } })
      await serve((db) => db.desk.count())
      for (const sql of opening) await plain.$executeRawUnsafe(sql)
      await rename(plain)
      await serve(nameOf)
      for (const sql of undoing) await Promise.allSettled([plain.$executeRawUnsafe(sql)])
      expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'miss'])
      expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'hit'])
    },
  )

  test("asking whether a transaction is open leaves the database's syncing as it was", async () => {
    const [{ plain, serve }] = openCaptured(Adapter)
    await plain.$executeRaw`PRAGMA synchronous = FULL`
    await serve(nameOf)
    const [{ synchronous }] = await plain.$queryRaw`PRAGMA synchronous`
    expect(Number(synchronous)).toBe(2)
  })

  test.each(['STORED', 'VIRTUAL'])(
    'a %s key evicts the row that it displaces, and no other',
    async (kind) => {
      // Neither update sets `name`, from which the key is made.
      const migration = `DROP TABLE Org;
      CREATE TABLE Org (id INTEGER PRIMARY KEY, name TEXT NOT NULL, note TEXT, suffix TEXT,
        code TEXT NOT NULL UNIQUE GENERATED ALWAYS AS (name || coalesce(suffix, '')) ${kind});
      INSERT INTO Org (id, name, suffix) VALUES (1, 'first', 'a'), (2, 'first', 'b')`
      const [{ plain, serve }] = openCaptured(Adapter, PrismaClient, {}, migration)
      await serve(nameOf)
      await plain.$executeRaw`UPDATE Org SET note = 'new' WHERE id = 2`
      await afterTheLag()
      expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'hit'])
      await plain.$executeRaw`UPDATE OR REPLACE Org SET suffix = 'a' WHERE id = 2`
      await afterTheLag()
      expect(await serve(nameOf)).toEqual([null, 'miss'])
    },
  )
})

test("on a libSQL file, the client's own write evicts once", async () => {
  const clients = openCaptured(PrismaLibSql)
  const patient = cacheOn(clients.connect(), { ...clients.options, capture: { maxLagMs: 600_000 } })
  await patient.serve(nameOf)
  await patient.serve(rename)
  expect(await patient.serve(nameOf)).toEqual([{ name: 'second' }, 'miss'])
  await afterTheLag()
  expect(await clients[0].serve(nameOf)).toEqual([{ name: 'second' }, 'hit'])
})

test("under a tenant, a transaction's first write waits for another process's lock", async () => {
  const url = createFile()
  const plain = new PrismaClient({ adapter: new PrismaBetterSqlite3({ url }) })
  await plain.$executeRaw`PRAGMA journal_mode = WAL`
  await plain.desk.create({ data: { id: 1, floor: 1 } })
  const tenancy = { config: withTenantField(config, 'floor'), getPrivateContext: () => ({ tenantId: 1 }) }
  const { cached } = cacheOn(plain, tenancy)
  const locking = `const database = new (require('node:sqlite').DatabaseSync)(process.argv[1])
    database.exec('BEGIN IMMEDIATE')
    console.log('locked')
    setTimeout(() => database.close(), 700)`
  const other = spawn(process.execPath, ['-e', locking, url.slice('file:'.length)])
  await once(other.stdout, 'data')
  const deleted = cached.$transaction((tx) => tx.desk.delete({ where: { id: 1 } }), { timeout: 30_000 })
  expect(await deleted).toMatchObject({ id: 1 })
})

test('libSQL databases that share a coordinator keep their own rows', async () => {
  const options = { config, coordinator: localCoordinator() }
  const [first, second] = [createFile('first'), createFile('second')]
  const serve = (url) =>
    cacheOn(new PrismaClient({ adapter: new PrismaLibSql({ url }) }), options).serve(nameOf)
  expect(await serve(first)).toEqual([{ name: 'first' }, 'miss'])
  expect(await serve(second)).toEqual([{ name: 'second' }, 'miss'])
  expect(await serve(first)).toEqual([{ name: 'first' }, 'hit'])
})

test('a libSQL adapter that keeps its connection still gets a real one', async () => {
  class Keeping extends PrismaLibSql {
    kept: ReturnType<PrismaLibSql['connect']> | undefined
    override connect() {
      this.kept ??= super.connect()
      return this.kept
    }
  }
  const { serve } = cacheOn(new PrismaClient({ adapter: new Keeping({ url: createFile() }) }), { config })
  expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'miss'])
})

test('a frozen libSQL adapter works', async () => {
  const adapter = Object.freeze(new PrismaLibSql({ url: createFile() })) as PrismaLibSql
  const { serve } = cacheOn(new PrismaClient({ adapter }), { config })
  expect(await serve(nameOf)).toEqual([{ name: 'first' }, 'miss'])
})

test('libSQL files of one name in different folders are different databases', () => {
  const ids = ['file:./a.db', 'file:../a.db', 'file:/a.db'].map((url) =>
    databaseOf({ _engineConfig: { adapter: new PrismaLibSql({ url }) } }),
  )
  expect(new Set(ids).size).toBe(3)
})

test('a query right after a `$disconnect()` that was not awaited gets a new connection', async () => {
  const plain = new PrismaClient({ adapter: new PrismaLibSql({ url: createFile() }) })
  const { cached } = cacheOn(plain, { config, enabled: false, capture: true })
  await nameOf(cached)
  const disconnected = cached.$disconnect()
  expect(await nameOf(cached)).toEqual({ name: 'first' })
  await disconnected
  expect(await nameOf(cached)).toEqual({ name: 'first' })
})
