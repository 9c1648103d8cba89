import { PrismaPg } from '@prisma/adapter-pg'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import * as config from '../../prisma/lab-pg/generated/cacheConfig.ts'
import { Prisma, PrismaClient } from '../../prisma/lab-pg/node/generated/client.ts'
import { createDatabase, runSql } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { cacheOn, localCoordinator } from '../support/node-cache.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'

const SCHEMA = migrationsOf('lab-pg').join('\n')
const seed = (name: string) => `INSERT INTO "Org" (code, name) VALUES ('a', '${name}');`
const names = (db) => db.org.findMany({ select: { name: true } })

let server: Postgres
let url: string
beforeAll(async () => {
  server = await startPostgres()
  url = await createDatabase(server.url, [
    SCHEMA + seed('first'),
    `CREATE SEQUENCE numbers; CREATE FUNCTION json_audit() RETURNS int LANGUAGE sql AS 'SELECT 1'`,
  ])
})
afterAll(() => server?.stop())

const open = (options = {}, ...adapter: Partial<ConstructorParameters<typeof PrismaPg>>) =>
  cacheOn(new PrismaClient({ adapter: new PrismaPg(adapter[0] ?? url, adapter[1]) }), {
    config,
    sideEffects: { Entry: ['AuditLog'] },
    ...options,
  })

describe('raw SQL', () => {
  test.each([
    "SELECT pg_advisory_xact_lock(hashtext('job'))",
    "SELECT pg_notify('jobs', $$it's$$)",
    'LOCK TABLE "Org" IN SHARE MODE',
    "SELECT make_timestamptz(2000, 1, 1, 0, 0, 0), regr_slope(1, 2), 'a' LIKE 'b' ESCAPE '\\'",
  ])('%s evicts nothing', async (sql) => {
    const { cached, serve, errors } = open()
    await serve(names)
    await cached.$transaction((tx) => tx.$executeRawUnsafe(sql))
    expect((await serve(names))[1]).toBe('hit')
    expect(errors).toEqual([])
  })

  test('an unknown function evicts everything, and is reported once by name', async () => {
    const coordinator = localCoordinator()
    const requests = [open({ coordinator }), open({ coordinator })]
    for (const { cached, serve } of requests) {
      await serve(names)
      await cached.$queryRaw`SELECT json_audit(), lower('a')`
      expect((await serve(names))[1]).toBe('miss')
    }
    expect(requests.flatMap(({ errors }) => errors)).toMatchObject([
      { code: 'UNKNOWN_FUNCTION', message: expect.stringContaining('"json_audit"') },
    ])
  })

  test.each([
    ["SELECT nextval('numbers')", 'nextval()'],
    ['SELECT pg_try_advisory_lock(1)', 'pg_try_advisory_lock()'],
    ["SELECT set_config('app.user', 'a', false)", 'set_config()'],
    ['SELECT id FROM "Org" FOR UPDATE', 'FOR UPDATE'],
    ['SELECT json_audit()', '"json_audit"'],
  ])('$queryRawCached refuses %s', async (sql, cause) => {
    const { cached } = open()
    await expect(cached.$queryRawCached(Prisma.raw(sql), { models: ['Org'] })).rejects.toThrow(cause)
  })

  test.each(['UPDATE "Org" SET name = 1 / 0', 'UPDATE "Org" SET', 'UPDATE "Org" SET name = NULL'])(
    'the refusal of %s ends its hold at once',
    async (sql) => {
      const { cached, serve } = open()
      await expect(cached.$executeRawUnsafe(sql)).rejects.toThrow()
      expect((await serve(names))[1]).toBe('miss')
    },
  )

  test('a write that the driver gave up on keeps its hold', async () => {
    const { cached, serve } = open({}, { connectionString: url, query_timeout: 1000 })
    await expect(cached.$executeRaw`UPDATE "Org" SET name = name FROM pg_sleep(2)`).rejects.toThrow('timeout')
    expect((await serve(names))[1]).toBe('bypass')
  })
})

test('clients of other schemas and databases keep their own rows, with no option to say so', async () => {
  await runSql(
    url,
    `CREATE SCHEMA other; SET search_path = other, public; ${SCHEMA} ${seed('in another schema')}`,
  )
  const otherUrl = await createDatabase(server.url, [SCHEMA + seed('in another database')])
  const options = { coordinator: localCoordinator() }
  const raw = (db) => db.$queryRawCached(Prisma.sql`SELECT name FROM "Org"`, { models: ['Org'] })
  for (const read of [names, raw]) {
    expect(await open(options).serve(read)).toEqual([[{ name: 'first' }], 'miss'])
    expect(await open(options, otherUrl).serve(read)).toEqual([[{ name: 'in another database' }], 'miss'])
    const rotated = url.replace(':unused@', ':rotated@')
    expect(await open(options, rotated).serve(read)).toEqual([[{ name: 'first' }], 'hit'])
  }
  const inOther = [[{ name: 'in another schema' }], 'miss']
  expect(await open(options, url, { schema: 'other' }).serve(names)).toEqual(inOther)
  expect(await open(options, { connectionString: url, options: '-c search_path=other' }).serve(raw)).toEqual(
    inOther,
  )
})

test("a time that the server's clock skips is found under the time that it became", async () => {
  const zoned = await createDatabase(server.url, [
    SCHEMA,
    'ALTER TABLE "Sample" ALTER "at" TYPE timestamptz(3)',
  ])
  const models = config.models.map((model) => ({
    ...model,
    fields: model.fields.map((field) =>
      field.name === 'at' ? { ...field, nativeType: ['Timestamptz', '3'] } : field,
    ),
  }))
  const adapter = { connectionString: zoned, options: '-c timezone=Europe/Berlin' }
  const { cached, plain, serve } = open({ config: { ...config, models } }, adapter)
  const count = (db) => db.sample.count({ where: { at: new Date('2024-03-31T03:30:00Z') } })
  await serve(count)
  await cached.sample.createMany({ data: { at: new Date('2024-03-31T02:30:00Z') } })
  expect([await count(cached), await count(plain)]).toEqual([1, 1])
})

describe('a view that the schema has as a model', () => {
  const VIEW = 'DROP TABLE "Passport"; CREATE VIEW "Passport" AS SELECT id, name AS country FROM "Org"'
  const countries = (db) => db.passport.findMany({ select: { country: true } })
  const openView = async (view) =>
    open({ views: { Passport: view } }, await createDatabase(server.url, [SCHEMA + seed('first'), VIEW]))

  test('is evicted by writes to its tables, and they by writes through it', async () => {
    const { cached, serve } = await openView(['Org'])
    await serve(countries)
    expect(await serve(countries)).toEqual([[{ country: 'first' }], 'hit'])
    await cached.org.updateMany({ data: { name: 'second' } })
    expect(await serve(countries)).toEqual([[{ country: 'second' }], 'miss'])
    await serve(names)
    await cached.passport.updateMany({ data: { country: 'third' } })
    expect(await serve(names)).toEqual([[{ name: 'third' }], 'miss'])
  })

  test("can have a TTL of its own, which caps a query's", async () => {
    const { serve } = await openView({ models: ['Org'], ttl: 20 })
    const reads = [names, (db) => db.passport.count({ cache: { ttl: 600 } })]
    const outcomes = async () => [(await serve(reads[0]))[1], (await serve(reads[1]))[1]]
    await outcomes()
    expect(await outcomes()).toEqual(['hit', 'hit'])
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 21_000 })
    onTestFinished(() => void vi.useRealTimers())
    expect(await outcomes()).toEqual(['hit', 'miss'])
  })
})
