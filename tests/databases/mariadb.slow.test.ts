import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import {
  connectToMariaDb,
  createMariaDatabase,
  lacksMariaDb,
  type MariaDb,
  runMariaSql,
  startMariaDb,
} from '../support/mariadb.ts'
import { migrationsOf } from '../support/migrations.ts'
import { cacheOn, localCoordinator } from '../support/node-cache.ts'
import { watchStatements } from '../support/statement-log.ts'
import { withTenantField } from '../support/tenancy.ts'

const scoreOf = (db) => db.person.findUnique({ where: { id: 1 }, select: { score: true } })
const setScore = (db, score) => db.person.update({ where: { id: 1 }, data: { score } })
const orgs = (db) => db.org.findMany()
const UNDO = new Error('undo')

/** A relay on the loopback address whose clients can be cut off while the server stays connected. */
async function startRelay(url: string) {
  const sockets: { client: Socket; server: Socket }[] = []
  const relay = createServer((client) => {
    const server = connect(Number(new URL(url).port), '127.0.0.1')
    for (const socket of [client, server]) socket.on('error', () => {})
    client.pipe(server, { end: false })
    server.pipe(client)
    sockets.push({ client, server })
  }).listen(0, '127.0.0.1')
  await once(relay, 'listening')
  onTestFinished(() => {
    relay.close()
    for (const { client, server } of sockets) for (const socket of [client, server]) socket.destroy()
  })
  return {
    url: url.replace(/:\d+/, `:${(relay.address() as AddressInfo).port}`),
    cut() {
      for (const { client } of sockets) client.destroy()
    },
  }
}

describe.skipIf(lacksMariaDb())('on MariaDB', () => {
  let server: MariaDb
  beforeAll(async () => {
    server = await startMariaDb()
  })
  afterAll(() => server?.stop())

  describe.each(['lab-mysql', 'lab-mysql-emulated'])('%s', (schema) => {
    let url: string
    beforeAll(async () => {
      url = await createMariaDatabase(server.url, migrationsOf(schema))
    })

    async function open(address: ConstructorParameters<typeof PrismaMariaDb>[0] = url, options = {}) {
      const tables = ['Alias', 'Account', 'Seat', 'Team', 'Sample', 'Desk', 'people', 'Org']
      await runMariaSql(
        url,
        `SET foreign_key_checks = 0; ${tables.map((table) => `TRUNCATE ${table};`).join('')}
        INSERT INTO people (id, email, updatedAt) VALUES (1, 'a', NOW()), (2, 'b', NOW()), (3, 'c', NOW())`,
      )
      const { PrismaClient, Prisma } = await import(`../../prisma/${schema}/generated/client.ts`)
      const config = await import(`../../prisma/${schema}/generated/cacheConfig.ts`)
      const plain = new PrismaClient({ adapter: new PrismaMariaDb(address) })
      const rig = cacheOn(plain, { config, ...options })
      /** Caches a read, writes, and requires the plain client's new answer. */
      async function expectFresh(read, write) {
        await rig.serve(read)
        const [before, outcome] = await rig.serve(read)
        expect(outcome).toBe('hit')
        await write(rig.cached)
        const after = await read(plain)
        expect(after).not.toEqual(before)
        expect(await read(rig.cached)).toEqual(after)
      }
      return { ...rig, Prisma, expectFresh }
    }

    describe('transactions', () => {
      test('a commit evicts what it changed, and nothing else', async () => {
        const { expectFresh, serve } = await open()
        await serve(orgs)
        await expectFresh(scoreOf, (db) => db.$transaction((tx) => setScore(tx, 1)))
        await expectFresh(scoreOf, (db) => db.$transaction([setScore(db, 2), setScore(db, 3)]))
        expect(await serve(orgs)).toEqual([[], 'hit'])
      })

      test('a transaction sees its own writes, and others neither see nor store them', async () => {
        const { cached, serve } = await open()
        await serve(scoreOf)
        await cached.$transaction(async (tx) => {
          await setScore(tx, 1)
          expect(await scoreOf(tx)).toEqual({ score: 1 })
          expect(await serve(scoreOf)).toEqual([{ score: 0 }, 'bypass'])
        })
        expect(await serve(scoreOf)).toEqual([{ score: 1 }, 'miss'])
      })

      test('a rollback and a failed batch leave the old rows, which are cached again', async () => {
        const { cached, serve } = await open()
        const undone = cached.$transaction((tx) => setScore(tx, 1).then(() => Promise.reject(UNDO)))
        await expect(undone).rejects.toBe(UNDO)
        const clash = cached.person.create({ data: { email: 'a' } })
        await expect(cached.$transaction([setScore(cached, 2), clash])).rejects.toMatchObject({
          code: 'P2002',
        })
        await serve(scoreOf)
        expect(await serve(scoreOf)).toEqual([{ score: 0 }, 'hit'])
      })

      test('what survives a rollback to a savepoint is evicted', async () => {
        const { expectFresh } = await open()
        await expectFresh(scoreOf, (db) =>
          db.$transaction(async (tx) => {
            await setScore(tx, 1)
            const inner = tx.$transaction((nested) => setScore(nested, 2).then(() => Promise.reject(UNDO)))
            await expect(inner).rejects.toBe(UNDO)
          }),
        )
      })

      test('a write that an implicit commit saved from the rollback is evicted', async () => {
        const { expectFresh } = await open()
        const write = async (tx) => {
          await setScore(tx, 1)
          await tx.$queryRaw`ANALYZE TABLE Org`
          throw UNDO
        }
        await expectFresh(scoreOf, (db) => expect(db.$transaction(write)).rejects.toBe(UNDO))
      })

      test("a deadlock's victim releases its hold", async () => {
        const { cached, plain, serve } = await open()
        const locks = [Promise.withResolvers<void>(), Promise.withResolvers<void>()]
        const cross = (own: number) =>
          cached.$transaction(async (tx) => {
            await tx.person.update({ where: { id: own + 1 }, data: { score: own + 1 } })
            locks[own].resolve()
            await locks[1 - own].promise
            await tx.person.update({ where: { id: 2 - own }, data: { score: own + 1 } })
          })
        const ends = await Promise.allSettled([cross(0), cross(1)])
        expect(ends.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected'])
        await serve(scoreOf)
        expect(await serve(scoreOf)).toEqual([await scoreOf(plain), 'hit'])
      })

      test('a cascade in a transaction is evicted', async () => {
        const { cached, expectFresh } = await open()
        await cached.org.create({ data: { code: 'a', teams: { create: { number: 1, name: 'a' } } } })
        await expectFresh(
          (db) => db.team.findMany({ where: { name: 'a' } }),
          (db) => db.$transaction((tx) => tx.org.delete({ where: { code: 'a' } })),
        )
      })

      const ownedByOne = { ownerId: 1 }
      const throughOwner = (samples) => (tx) => tx.person.update({ where: { id: 1 }, data: { samples } })
      test.each([
        ['a nested updateMany', throughOwner({ updateMany: { where: {}, data: { int: 1 } } })],
        ['a nested update', throughOwner({ update: { where: { id: 1 }, data: { int: 1 } } })],
        ['a nested deleteMany', throughOwner({ deleteMany: {} })],
        ['a nested disconnect', throughOwner({ set: [] })],
        ['an update', (tx) => tx.sample.update({ where: { id: 1, ...ownedByOne }, data: { int: 1 } })],
        [
          'an upsert',
          (tx) => tx.sample.upsert({ where: { id: 1, ...ownedByOne }, update: { int: 1 }, create: {} }),
        ],
        ['a delete', (tx) => tx.sample.delete({ where: { id: 1, ...ownedByOne } })],
        [
          'a limited updateMany',
          (tx) => tx.sample.updateMany({ where: ownedByOne, data: { int: 1 }, limit: 1 }),
        ],
        ['a limited deleteMany', (tx) => tx.sample.deleteMany({ where: ownedByOne, limit: 1 })],
        ['a cascade', (tx) => tx.person.delete({ where: { id: 1 } })],
      ])("%s finds a row in an old snapshot, after it has moved to another's list", async (_, write) => {
        const { cached, plain, serve } = await open()
        const list = (db) => db.sample.findMany({ where: { ownerId: 2 }, select: { int: true } })
        await cached.sample.create({ data: { id: 1, ...ownedByOne } })
        await cached.$transaction(async (tx) => {
          await tx.sample.count()
          await cached.sample.update({ where: { id: 1 }, data: { ownerId: 2 } })
          await serve(list)
          expect(await serve(list)).toEqual([[{ int: null }], 'hit'])
          await write(tx)
        })
        expect(await list(cached)).toEqual(await list(plain))
      })
    })

    describe('a row that has just moved to another tenant', () => {
      const desks = (db) => db.desk.findMany({ where: { floor: 2 } })

      /** Each floor is a tenant. `move` takes the desk from the first to the second, whose reader then stores it. */
      async function openFloors(clientSchema = schema) {
        const { plain } = await open()
        await plain.desk.create({ data: { id: 1, floor: 1 } })
        const { PrismaClient } = await import(`../../prisma/${clientSchema}/generated/client.ts`)
        const generated = await import(`../../prisma/${clientSchema}/generated/cacheConfig.ts`)
        const config = withTenantField(generated, 'floor')
        const coordinator = localCoordinator()
        const as = (tenantId, hooks = {}) =>
          cacheOn(new PrismaClient({ adapter: watchStatements(new PrismaMariaDb(url), hooks) }), {
            config,
            coordinator,
            getPrivateContext: () => ({ tenantId }),
          })
        const reader = as(2)
        async function move() {
          await reader.cached.desk.updateMany({ where: { floor: 1 }, data: { floor: 2 } })
          await reader.serve(desks)
        }
        return { plain, as, reader, move }
      }

      test('is evicted there by a bulk update', async () => {
        const { plain, as, reader, move } = await openFloors()
        const writer = as(1, { before: (sql) => (sql.startsWith('UPDATE') ? move() : undefined) })
        await writer.cached.desk.updateMany({ where: { floor: 1 }, data: { ownerEmail: 'a' } })
        expect(await desks(reader.cached)).toEqual(await desks(plain))
      })

      test('is evicted there by a delete whose snapshot is from before', async () => {
        const { as, reader, move } = await openFloors()
        await as(1).cached.$transaction(async (tx) => {
          await orgs(tx)
          await move()
          await tx.desk.delete({ where: { id: 1 } })
        })
        expect(await desks(reader.cached)).toEqual([])
      })

      const assignDesk = (tx) => tx.desk.update({ where: { id: 1 }, data: { ownerEmail: 'a' } })

      // A table with a foreign key cannot become MyISAM, so the database is the one that has none.
      test.runIf(schema.endsWith('emulated'))('is held there before MyISAM commits a statement', async () => {
        const { as, reader, move } = await openFloors('lab-mysql')
        await runMariaSql(url, 'ALTER TABLE Desk ENGINE = MyISAM')
        onTestFinished(() => runMariaSql(url, 'ALTER TABLE Desk ENGINE = InnoDB'))
        await move()
        const seen = []
        const after = async (sql) => sql.startsWith('UPDATE') && seen.push(await desks(reader.cached))
        await as(1, { after }).cached.$transaction(assignDesk)
        expect(seen).toEqual([[{ id: 1, floor: 2, ownerEmail: 'a' }]])
      })

      test.each([
        ['the first finds no row', { where: { id: 9 } }, {}],
        [
          'the last has bad data',
          { where: { id: 2 }, data: { ownerEmail: 'b' } },
          { data: { ownerEmail: 5 } },
        ],
        ['the last has a bad key', { where: { id: 2 }, data: { ownerEmail: 'b' } }, { where: { id: 'x' } }],
      ])(
        "fares as on the plain client among a transaction's parallel writes, where %s",
        async (_, ...changes) => {
          const outcomes = []
          for (const client of ['plain', 'cached']) {
            const { plain, as, move } = await openFloors()
            await move()
            await plain.desk.create({ data: { id: 2, floor: 1 } })
            const update = (tx, change) =>
              tx.desk.update({ where: { id: 1 }, data: { ownerEmail: 'a' }, ...change })
            const settled = await as(1)[client].$transaction((tx) =>
              Promise.allSettled(changes.map((change) => update(tx, change))),
            )
            const answers = settled.map(({ value, reason }) => reason?.message.split('\n').at(-1) ?? value)
            outcomes.push({ answers, rows: await plain.desk.findMany() })
          }
          expect(outcomes[1]).toEqual(outcomes[0])
        },
      )

      test('is left alone by a transaction that a deadlock ends while it looks the owner up', async () => {
        const { plain, as, move } = await openFloors()
        await move()
        const other = await connectToMariaDb(url)
        onTestFinished(() => other.end())
        // The server rolls back the transaction that has done less.
        await other.query('BEGIN; UPDATE Desk SET floor = 3; UPDATE people SET score = 5 WHERE id > 1')
        const write = as(1).cached.$transaction(
          async (tx) => {
            await scoreOf(tx)
            const closing = other.query('UPDATE people SET score = 5 WHERE id = 1; ROLLBACK')
            await assignDesk(tx).finally(() => closing)
          },
          { isolationLevel: 'Serializable', timeout: 30_000 },
        )
        await expect(write).rejects.toMatchObject({ code: 'P2034' })
        expect(await desks(plain)).toEqual([{ id: 1, floor: 2, ownerEmail: null }])
      })
    })

    describe('errors', () => {
      test.each([
        ['drops', '', 45009],
        ['times out', '?socketTimeout=1500', 45026],
      ])('a write that waits on a lock while its socket %s keeps its hold', async (_, settings, errno) => {
        const relay = await startRelay(url)
        const { cached, plain, serve } = await open(relay.url + settings)
        const other = await connectToMariaDb(url)
        onTestFinished(() => other.end())
        await other.query('BEGIN; SELECT * FROM people WHERE id = 1 FOR UPDATE')
        const failure = cached.$executeRaw`UPDATE people SET score = 1 WHERE id = 1`.catch((error) => error)
        const waiting = "SELECT 1 FROM information_schema.processlist WHERE info LIKE 'UPDATE people%'"
        await vi.waitFor(async () => expect(await other.query(waiting)).toHaveLength(1), 10_000)
        if (!settings) relay.cut()
        expect((await failure).meta.driverAdapterError.cause.code).toBe(errno)

        expect(await vi.waitFor(() => serve(scoreOf), 10_000)).toEqual([{ score: 0 }, 'bypass'])
        await other.query('COMMIT')
        await vi.waitFor(async () => expect(await scoreOf(plain)).toEqual({ score: 1 }), 10_000)
        expect(await scoreOf(cached)).toEqual({ score: 1 })
      })

      test.runIf(schema.endsWith('emulated')).each([
        ['fails', (write) => write],
        ['goes on', (write) => write.catch(() => {})],
      ])('so does one on MyISAM, in a transaction that then %s', async (_, handle) => {
        await runMariaSql(url, 'ALTER TABLE people ENGINE = MyISAM')
        onTestFinished(() => runMariaSql(url, 'ALTER TABLE people ENGINE = InnoDB'))
        const relay = await startRelay(url)
        const { cached, plain, serve } = await open(relay.url)
        const other = await connectToMariaDb(url)
        onTestFinished(() => other.end())
        await other.query('LOCK TABLES people READ')
        const write = (tx) => handle(tx.person.updateMany({ where: { id: 1 }, data: { score: 1 } }))
        const failed = expect(cached.$transaction(write, { timeout: 60_000 })).rejects.toThrow()
        const waiting = "SELECT 1 FROM information_schema.processlist WHERE state LIKE 'Waiting for table%'"
        await vi.waitFor(async () => expect(await other.query(waiting)).toHaveLength(1), 10_000)
        relay.cut()
        await failed
        await other.query('UNLOCK TABLES')
        await vi.waitFor(async () => expect(await scoreOf(plain)).toEqual({ score: 1 }), 10_000)
        expect(await serve(scoreOf)).toEqual([{ score: 1 }, 'bypass'])
      })

      test.each([
        ['a duplicate', (db) => db.person.update({ where: { id: 1 }, data: { email: 'b', score: 1 } })],
        ['a number out of range', (db) => db.$executeRaw`UPDATE people SET score = 1e20`],
        ['a bad value', (db) => db.$executeRaw`UPDATE people SET score = 'x'`],
        ['bad syntax', (db) => db.$executeRaw`UPDATE people SET`],
      ])('%s ends the hold at once', async (_, write) => {
        const { cached, serve } = await open()
        await expect(write(cached)).rejects.toThrow()
        expect(await serve(scoreOf)).toEqual([{ score: 0 }, 'miss'])
      })
    })

    describe('values that are stored as something else', () => {
      const lenient = (mode: string) => {
        const { port, pathname } = new URL(url)
        return {
          host: '127.0.0.1',
          port: Number(port),
          user: 'root',
          database: pathname.slice(1),
          initSql: `SET sql_mode = '${mode}'`,
        }
      }
      const accounts = (where) => (db) => db.account.findMany({ where })

      test.each([
        ['0 for an auto-increment', { id: 0, handle: 'a' }, { id: 1 }],
        ['overlong text', { handle: 'abcdef' }, { handle: 'abcd' }],
        ['a negative unsigned number', { handle: 'a', rank: -1 }, { rank: 0 }],
        ['a number past its type', { handle: 'a', rank: 300 }, { rank: { lte: 255 } }],
      ])('%s, under skipDuplicates', async (_, data, where) => {
        const { expectFresh } = await open()
        await expectFresh(accounts(where), (db) =>
          db.account.createMany({ data: [data], skipDuplicates: true }),
        )
      })

      test.each([
        ['overlong text', '', { code: 'abcdef' }, { code: 'abc' }],
        ['a number past its type', '', { rank: { set: 300 } }, { rank: 255 }],
        ['empty text', 'EMPTY_STRING_IS_NULL', { code: '' }, { code: null }],
      ])('%s, in an update outside strict mode', async (_, mode, data, where) => {
        const { cached, expectFresh } = await open(lenient(mode))
        await cached.account.create({ data: { handle: 'a', code: 'x' } })
        await expectFresh(accounts(where), (db) => db.account.update({ where: { handle: 'a' }, data }))
      })

      test('a value that fits evicts only its own readers', async () => {
        const { cached, serve } = await open()
        const reads = [accounts({ handle: 'abcd' }), accounts({ rank: 0 }), accounts({ id: 1 })]
        for (const read of reads) await serve(read)
        await cached.account.createMany({
          data: [{ id: 2, handle: 'wxyz', rank: 255 }],
          skipDuplicates: true,
        })
        for (const read of reads) expect(await serve(read)).toEqual([[], 'hit'])
      })
    })

    describe.runIf(schema === 'lab-mysql')('the sideEffects that doctor suggests', () => {
      test('cover a column that is set on update', async () => {
        const { cached, expectFresh } = await open(url, { sideEffects: { Account: ['Account.seenAt'] } })
        await runMariaSql(
          url,
          'ALTER TABLE Account MODIFY seenAt TIMESTAMP(0) NULL ON UPDATE CURRENT_TIMESTAMP',
        )
        await cached.account.create({ data: { handle: 'a' } })
        await expectFresh(
          (db) => db.account.findMany({ select: { seenAt: true } }),
          (db) => db.account.updateMany({ data: { rank: 1 } }),
        )
      })

      test('cover a link that was waiting for its row', async () => {
        const { expectFresh } = await open(url, { sideEffects: { Person: ['Person'] } })
        await runMariaSql(url, 'SET foreign_key_checks = 0; INSERT INTO _follows VALUES (1, 7), (7, 1)')
        await expectFresh(
          (db) => db.person.findUnique({ where: { id: 1 }, select: { following: { select: { id: true } } } }),
          (db) => db.person.create({ data: { id: 7, email: 'g' } }),
        )
      })
    })

    describe('raw SQL', () => {
      test.each([
        'SET STATEMENT max_statement_time = 10 FOR UPDATE people SET score = 1',
        '/*M! UPDATE people SET score = 1 */',
        '/*!50000 UPDATE people SET score = 1 */',
        'ANALYZE UPDATE people SET score = 1',
        "INSERT INTO people (email, updatedAt) VALUES ('a', NOW()) ON DUPLICATE KEY UPDATE score = 1",
        'UPDATE people AS Desk SET Desk.score = 1',
      ])('%s is a write', async (sql) => {
        const { expectFresh } = await open()
        await expectFresh(scoreOf, (db) => db.$executeRawUnsafe(sql))
      })

      test('built-in functions evict nothing, and a write to one table spares the others', async () => {
        const { cached, serve, errors } = await open()
        await serve(scoreOf)
        await cached.$queryRaw`SELECT DATE_FORMAT(CONVERT_TZ(NOW(), '+00:00', '+01:00'), '%Y'), GET_LOCK('a', 0)`
        await cached.$executeRaw`UPDATE Desk SET floor = 1`
        expect(await serve(scoreOf)).toEqual([{ score: 0 }, 'hit'])
        expect(errors).toEqual([])
      })

      test.each(['SELECT UUID()', "SELECT GET_LOCK('a', 0)", 'SELECT id FROM people LOCK IN SHARE MODE'])(
        '$queryRawCached refuses %s',
        async (sql) => {
          const { cached, Prisma } = await open()
          await expect(cached.$queryRawCached(Prisma.raw(sql), { models: ['Person'] })).rejects.toMatchObject(
            {
              code: 'INVALID_ARGUMENT',
            },
          )
        },
      )
    })
  })
})
