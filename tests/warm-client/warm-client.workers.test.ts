import { PrismaD1 } from '@prisma/adapter-d1'
import { PrismaPg } from '@prisma/adapter-pg'
import { afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { PrismaClient as D1Client } from '../../prisma/blog/generated/client.ts'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { Prisma, PrismaClient } from '../../prisma/blog-pg/generated/client.ts'
import { QueryCompiler } from '../../prisma/blog-pg/generated/internal/query_compiler_fast_bg.js'
import migration from '../../prisma/blog-pg/migrations/0001_init/migration.sql?raw'
import { MAX_PLANNERS } from '../../src/extension/prisma/warm-engines.ts'
import { createCacheExtension, warmClient } from '../../src/index.ts'
import { env, openDatabase } from '../support/database.ts'
import { createDatabase, EMPTY_POSTGRES, runSql } from '../support/migrate-postgres.ts'
import { watchStatements } from '../support/statement-log.ts'

let url: string

beforeAll(async () => {
  url = await createDatabase(env.HYPERDRIVE.connectionString, [migration])
})
afterEach(() => vi.restoreAllMocks())

/** A warm class that shares nothing with those of other tests. */
const freshClass = () => warmClient(new Proxy(PrismaClient, {}))

function connect(Client, { schema, ...options }: Record<string, unknown> = {}) {
  const statements: string[] = []
  const driver = new PrismaPg({ connectionString: url }, { schema })
  const adapter = watchStatements(driver, { before: (sql) => void statements.push(sql) })
  const db = new Client({ adapter, ...options })
  onTestFinished(() => db.$disconnect())
  return { db, statements }
}

const failure = ({ name, code, message, meta, batchRequestIdx }) => ({
  name,
  code,
  message,
  meta,
  batchRequestIdx,
})
const addUser = (db, name) => db.user.create({ data: { name, email: name } })
const isolation = (db) => db.$queryRaw`SELECT current_setting('transaction_isolation') AS level`

const SCRIPTS = {
  'nested writes and includes': [
    (db) =>
      db.user.create({ data: { email: 'a', profile: { create: { bio: 'b' } } }, include: { profile: true } }),
    (db) => db.user.create({ data: { email: 'b', posts: { create: { title: 't', id: null } } } }),
    (db) => db.user.createMany({ data: [{ email: 'c' }, { email: 'd' }] }),
    (db) => db.user.findUnique({ where: { id: 1 } }).profile(),
    (db) => db.user.findUniqueOrThrow({ where: { id: 99 } }),
  ],
  'lookups of one tick': [
    (db) => db.user.createMany({ data: [{ email: 'a' }, { email: 'b' }] }),
    (db) =>
      Promise.all(
        ['b', 'x', 'a'].map((email) => db.user.findUnique({ where: { email }, omit: { id: true } })),
      ),
  ],
  'batch transactions': [
    (db) => db.$transaction([addUser(db, 'a'), db.user.count(), isolation(db)]),
    (db) => db.$transaction([addUser(db, 'b'), addUser(db, 'a')]),
    (db) => db.$transaction([isolation(db), isolation(db)], { isolationLevel: 'Serializable' }),
    (db) => db.$transaction([db.user.count(), db.tag.count()], { isolationLevel: 'Snapshot' }),
    (db) => db.user.findMany(),
  ],
  'interactive transactions': [
    (db) => db.$transaction(async (tx) => [await addUser(tx, 'a'), await isolation(tx)]),
    (db) => db.$transaction((tx) => addUser(tx, 'b').then(() => addUser(tx, 'a'))),
    (db) =>
      db.$transaction((tx) => tx.$transaction((inner) => addUser(inner, 'a')).catch(() => addUser(tx, 'c'))),
    (db) => db.$transaction((tx) => Promise.all([tx.user.count(), tx.tag.count()])),
    (db) => db.$transaction(async (tx) => ({ tx })).then(({ tx }) => tx.user.count()),
    (db) => db.user.findMany(),
  ],
  'disconnecting and connecting': [
    (db) => db.$disconnect(),
    (db) => addUser(db, 'a'),
    (db) => db.$disconnect(),
    (db) => db.user.findMany(),
    (db) => db.$connect(),
  ],
}

test.each(Object.entries(SCRIPTS))(
  '%s: answers, errors, SQL and log are the plain client’s',
  async (_, steps) => {
    const play = async (Client) => {
      await runSql(url, EMPTY_POSTGRES)
      const { db, statements } = connect(Client, {
        log: ['query', 'error'].map((level) => ({ level, emit: 'event' })),
        transactionOptions: { isolationLevel: 'RepeatableRead', maxWait: 30_000, timeout: 30_000 },
        comments: [({ query }) => ({ action: query.action })],
      })
      const [answers, log] = [[], []]
      db.$on('query', ({ query, params }) => log.push([query, params]))
      db.$on('error', ({ message }) => log.push(message))
      for (const step of steps) answers.push(await step(db).catch(failure))
      return { answers, statements, log }
    }
    const expected = await play(PrismaClient)
    expect(expected.log).not.toEqual([])
    expect(await play(warmClient(PrismaClient))).toEqual(expected)
  },
)

describe('clients of one class', () => {
  beforeAll(() => runSql(url, EMPTY_POSTGRES))

  test('compile a shape once between them, and leave the plain class as it was', async () => {
    const Client = freshClass()
    const compile = vi.spyOn(QueryCompiler.prototype, 'compile')
    for (const id of [1, 2, 3]) await connect(Client).db.tag.findMany({ where: { id } })
    expect(compile).toHaveBeenCalledTimes(1)
    const { db } = connect(PrismaClient)
    for (const id of [1, 2, 3]) await db.tag.findMany({ where: { id } })
    expect(compile).toHaveBeenCalledTimes(2)
    const uncached = connect(Client, { queryPlanCacheMaxSize: 0 }).db
    for (const id of [1, 2]) await uncached.tag.findMany({ where: { id } })
    expect(compile).toHaveBeenCalledTimes(4)
  })

  test.each([
    ['whose own cache can be turned off', false],
    ['that keeps every plan, as in Prisma 7.4', true],
  ])('forget old plans once they take too much memory, with an engine %s', async (_, keepsPlans) => {
    const option = 'queryPlanCacheMaxSize'
    class Older extends PrismaClient {
      constructor(options) {
        super(options)
        const Engine = this._engine.constructor
        this._engine.constructor = class extends Engine {
          constructor(config, loader) {
            super({ ...config, [option]: undefined }, loader)
          }
        }
      }
    }
    const { db } = connect(keepsPlans ? warmClient(Older) : freshClass())
    const compile = vi.spyOn(QueryCompiler.prototype, 'compile')
    const withTerms = (length) =>
      db.tag.findMany({ where: { OR: Array.from({ length }, (_, id) => ({ id })) } })
    for (const length of [1, 1]) await withTerms(length)
    expect(compile).toHaveBeenCalledTimes(1)
    for (let length = 200; length < 260; length++) await withTerms(length)
    compile.mockClear()
    for (const length of [1, 1]) await withTerms(length)
    expect(compile).toHaveBeenCalledTimes(1)
  })

  test('keep their own omit, listeners and batches', async () => {
    const Client = warmClient(PrismaClient)
    const log = [{ level: 'query', emit: 'event' }]
    const [hiding, showing] = [
      connect(Client, { log, omit: { user: { email: true } } }),
      connect(Client, { log }),
    ]
    const { id } = await addUser(showing.db, 'own')
    const heard = vi.fn()
    hiding.db.$on('query', heard)
    const found = await Promise.all([hiding, showing].map(({ db }) => db.user.findUnique({ where: { id } })))
    expect(found).toEqual([
      { id, name: 'own' },
      { id, name: 'own', email: 'own' },
    ])
    expect([heard.mock.calls.length, hiding.statements.length, showing.statements.length]).toEqual([1, 1, 2])
  })

  test('do not end each other’s transactions by disconnecting', async () => {
    const Client = warmClient(PrismaClient)
    const [staying, leaving] = [connect(Client).db, connect(Client).db]
    const work = async (tx) => {
      await addUser(tx, 'staying')
      expect(await leaving.user.count({ where: { name: 'staying' } })).toBe(0)
      await leaving.$disconnect()
    }
    await staying.$transaction(work, { timeout: 30_000, maxWait: 30_000 })
    expect(await leaving.user.count({ where: { name: 'staying' } })).toBe(1)
  })

  test('get the time and their plans afresh where the plain client does', async () => {
    const Client = warmClient(PrismaClient)
    const { id: authorId } = await addUser(connect(Client).db, 'author')
    const post = () => connect(Client).db.post.create({ data: { title: '', authorId } })
    const first = await post()
    await scheduler.wait(5)
    const second = await post()
    expect(+second.createdAt).toBeGreaterThan(+first.createdAt)
    expect(+second.updatedAt).toBeGreaterThan(+first.updatedAt)
  })

  test('reach their own PostgreSQL schema, also with more schemas than planners', async () => {
    const Client = freshClass()
    const schemas = Array.from({ length: MAX_PLANNERS + 2 }, (_, index) => `s${index}`)
    const create = (schema) =>
      `CREATE SCHEMA ${schema}; CREATE TABLE ${schema}."Tag" AS SELECT 1 AS id, '${schema}' AS name`
    await runSql(url, schemas.map(create).join(';'))
    const free = vi.spyOn(QueryCompiler.prototype, 'free')
    const tags = await Promise.all(schemas.map((schema) => connect(Client, { schema }).db.tag.findFirst()))
    expect(tags.map(({ name }) => name)).toEqual(schemas)
    await vi.waitFor(() => expect(free).toHaveBeenCalledTimes(2))
  })

  test('outlive a panic of the compiler, which fails only the query that caused it', async () => {
    const Client = freshClass()
    const [victim, bystander] = [connect(Client).db, connect(Client).db]
    const compile = vi.spyOn(QueryCompiler.prototype, 'compile')
    await Promise.all([victim.tag.count(), bystander.tag.count()])
    compile.mockImplementationOnce(() => {
      globalThis.PRISMA_WASM_PANIC_REGISTRY.set_message('injected')
      throw new WebAssembly.RuntimeError('unreachable')
    })
    const [lost, kept] = await Promise.allSettled([victim.tag.findMany(), bystander.comment.findMany()])
    expect(lost.reason).toBeInstanceOf(Prisma.PrismaClientRustPanicError)
    expect(kept.value).toEqual([])
    expect(await victim.tag.findMany()).toEqual([])
    expect(compile.mock.contexts.at(-1)).not.toBe(compile.mock.contexts[0])
  })

  test('can be cached and subclassed', async () => {
    class Service extends warmClient(PrismaClient) {
      tags() {
        return this.tag.count()
      }
    }
    const { db, statements } = connect(Service)
    const coordinator = { namespace: env.EPOCH_COORDINATOR }
    const cached = db.$extends(createCacheExtension({ config, coordinator, operationTimeout: 30_000 }))
    expect([await cached.tag.count(), await cached.tag.count(), await db.tags()]).toEqual([0, 0, 0])
    expect(statements).toHaveLength(2)
    await cached.$cleanup()
  })
})

test('on D1, batches run and interactive transactions are refused', async () => {
  await openDatabase('blog')
  const db = new (warmClient(D1Client))({ adapter: new PrismaD1(env.DB) })
  expect(await db.$transaction([addUser(db, 'a'), db.user.count()])).toEqual([
    { id: 1, name: 'a', email: 'a' },
    1,
  ])
  expect(() => db.$transaction(async () => {})).toThrow('D1 does not support interactive transactions')
})

test('bad options and a failed connection give the plain client’s errors', async () => {
  const refusing = {
    provider: 'postgres',
    adapterName: 'refusing',
    connect: () => Promise.reject(new Error('no')),
  }
  const attempts = [
    undefined,
    {},
    { adapter: new PrismaD1(env.DB) },
    { adapter: refusing, omit: { x: {} } },
    { adapter: refusing },
  ]
  const errors = (Client) =>
    Promise.all(attempts.map((options) => (async () => new Client(options).user.count())().catch(failure)))
  expect(await errors(warmClient(PrismaClient))).toEqual(await errors(PrismaClient))
})

test('a class without the internals that it needs is returned as it is, with one warning', () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  class Other {}
  class Changed extends PrismaClient {
    constructor(options) {
      super(options)
      this._engine.request = async () => {}
    }
  }
  for (const Class of [Other, Other, Changed]) expect(warmClient(Class)).toBe(Class)
  expect(warn.mock.calls.flat()).toEqual([
    expect.stringContaining('not the PrismaClient class'),
    expect.stringContaining('is not one that it knows'),
  ])
  expect(() => warmClient(connect(PrismaClient).db)).toThrow('takes the class, not a client')
})
