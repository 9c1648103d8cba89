/** A Worker's clients are built only when they must be, and nothing shows the difference. */
import { PrismaD1 } from '@prisma/adapter-d1'
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog/generated/client.ts'
import { createCacheExtension, warmClient, withCache } from '../../src/index.ts'
import { env, openDatabase } from '../support/database.ts'

let built = 0
const Client = warmClient(
  new Proxy(PrismaClient, {
    construct(...args) {
      built++
      return Reflect.construct(...args)
    },
  }),
)
const warm = () => new Client({ adapter: new PrismaD1(env.DB) })

let options: Parameters<typeof withCache>[1]

function request(base = warm()) {
  const db = withCache(base, options)
  onTestFinished(() => db.$cleanup())
  return db
}

async function reset() {
  const { plain } = await openDatabase('blog')
  await plain.user.create({ data: { email: 'a', profile: { create: { bio: 'b' } } } })
  const coordinator = { namespace: env.EPOCH_COORDINATOR }
  options = { config, coordinator, namespace: crypto.randomUUID(), learn: false, operationTimeout: 30_000 }
}
beforeEach(reset)

test('a request that only hits builds no Prisma client, and a miss builds one', async () => {
  const serve = async () => {
    built = 0
    const db = await (async () => request())()
    const answers = [await db.user.findUnique({ where: { id: 1 } }), await db.user.count()]
    await db.$cleanup()
    await db.$disconnect()
    return { answers, built }
  }
  const answers = [{ id: 1, email: 'a', name: null }, 1]
  expect([await serve(), await serve()]).toEqual([
    { answers, built: 1 },
    { answers, built: 0 },
  ])
})

const rename = (db, name) => db.user.update({ where: { id: 1 }, data: { name } })
const name = (db) => db.user.findFirst({ select: { name: true } })

const USES = {
  'a write between reads': async (db) => [await name(db), await rename(db, 'x'), await name(db)],
  'a query that is never awaited': async (db) => [typeof rename(db, 'x'), await name(db)],
  'a query that is awaited twice': async (db) => {
    const adding = db.tag.create({ data: { name: 't' } })
    return [await adding, await adding.finally(() => {}), await db.tag.count()]
  },
  'a batch': async (db) => [
    await name(db),
    await db.$transaction([rename(db, 'x'), name(db)]),
    await name(db),
  ],
  'a fluent call': (db) => db.user.findUnique({ where: { id: 1 } }).profile(),
  aggregates: (db) =>
    Promise.all([
      db.user.count({ select: { name: true } }),
      db.user.aggregate({ _count: true }),
      db.user.groupBy({ by: 'email', _count: true }),
    ]),
  'arguments that change once the query has started': (db) => {
    const args = { where: { id: 1 } }
    const answer = db.user.findUnique(args).then((row) => row)
    args.where.id = 2
    return answer
  },
  'bad arguments': (db) =>
    Promise.all([{ nope: 1 }, null, 7].map((args) => db.user.findFirst(args).catch(String))),
  'a refused write': (db) =>
    db.user.create({ data: { email: 'a' } }).catch(({ code, message }) => [code, message]),
  'a later extension': (db) =>
    name(db.$extends({ query: { user: { findFirst: ({ query }) => query({ select: { id: true } }) } } })),
  'a spy on a model': (db) => {
    vi.spyOn(db.user, 'count').mockResolvedValue(7)
    return db.user.count()
  },
  'a replaced model': (db) => {
    db.user = { count: () => 7 }
    return db.user.count()
  },
  reflection: (db) => [
    new Set([db.user, db.user]).size,
    [db.User.name, db.user.fields.id.name, db.nope, db.user.nope],
    ['user' in db, 'nope' in db, Object.keys(db.user), Object.keys(name(db))],
    [db, name(db)].map((each) => Object.prototype.toString.call(each)),
  ],
}

test.each(Object.entries(USES))('%s: the same as on an extended plain client', async (_, use) => {
  const plain = () => new PrismaClient({ adapter: new PrismaD1(env.DB) })
  const extended = plain().$extends(createCacheExtension(options))
  const expected = await use(extended)
  await extended.$cleanup()
  for (const open of [() => request(), () => request(plain()), warm]) {
    await reset()
    expect(await use(open())).toEqual(expected)
  }
})

test("an unbuilt client has the plain client's members, and is its own parent", () => {
  expect(Object.keys(warm())).toEqual(Object.keys(new PrismaClient({ adapter: new PrismaD1(env.DB) })))
  const db = warm()
  expect([db.user.$parent === db, db.$extends({}).$parent === db]).toEqual([true, true])
  expect(() => request(request())).toThrow('already has the cache')
})
