import { AsyncLocalStorage } from 'node:async_hooks'
import { describe, expect, onTestFinished, test } from 'vitest'
import { withCache } from '../../src/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'

const SLOW = { maxWait: 30_000, timeout: 30_000 }

describe('`findUnique` calls that only the cache brings into one tick', () => {
  /** Each section lists something, and then looks rows up. On the plain client the lists end at different times. */
  const page = (db, sections) =>
    Promise.allSettled(
      sections.map(async (lookUp, index) => {
        await db.user.findMany({ take: index + 1 })
        return Promise.all(lookUp(db))
      }),
    )

  async function openStaggered(schema) {
    const blog = await openCache(schema)
    await seedBlog(blog.plain)
    await page(blog.cached, [() => [], () => []])
    await blog.cached.$cleanup()
    return blog
  }

  test.each([{}, false])("stay within D1's limit on parameters, with the options %o", async (cache) => {
    const { cached, plain, statements } = await openStaggered('blog')
    const section = (from, options) => (db) =>
      Array.from({ length: 30 }, (_, index) =>
        db.post.findUnique({ where: { id: from + index, authorId: 1 }, select: { id: true }, ...options }),
      )
    const expected = [...(await page(plain, [section(0)])), ...(await page(plain, [section(30)]))]
    statements.length = 0
    expect(await page(cached, [section(0, { cache }), section(30, { cache })])).toEqual(expected)
    expect(expected.map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled'])
    expect(statements).toHaveLength(2)
  })

  test("do not fail on one another's values", async () => {
    const { cached } = await openStaggered('blog-pg')
    const [good, bad] = await page(
      cached,
      [1, 2 ** 40].map((id) => (db) => [db.post.findUnique({ where: { id } })]),
    )
    expect([good.value?.[0].id, bad.status]).toEqual([1, 'rejected'])
  })
})

test("an error's stack has the app's frames", async () => {
  const { cached, plain } = await openCache('blog')
  await seedBlog(plain)
  const failures = [
    (db) => db.user.create({ data: { email: 'ann@example.com' } }),
    (db) => db.user.findUniqueOrThrow({ where: { id: 404 } }),
    (db) => db.user.findMany({ where: { nope: 1 } }),
    (db) => db.$queryRaw`SELECT nope`,
  ]
  async function loadAccount(query) {
    await query
  }
  async function renderPage(query) {
    await loadAccount(query)
  }
  const hooked = cached.$extends({ query: { $allOperations: ({ args, query }) => query(args) } })
  for (const db of [plain, cached, hooked.$cache({ ttl: 5 })]) {
    for (const fail of failures) {
      const { stack } = await renderPage(fail(db)).catch((error) => error)
      expect(stack.match(/loadAccount|renderPage/g)).toEqual(['loadAccount', 'renderPage'])
    }
  }
})

test('a batch inside an interactive transaction is rolled back, or not, as it is without the cache', async () => {
  const { cached, plain } = await openCache('blog-pg')
  const survives = async (db) => {
    const name = crypto.randomUUID()
    const undo = (tx) =>
      tx.$transaction([tx.tag.create({ data: { name } })]).then(() => Promise.reject(new Error('undo')))
    await db.tag.count({ where: { name } })
    await expect(db.$transaction(undo, SLOW)).rejects.toThrow('undo')
    return db.tag.count({ where: { name } })
  }
  expect(await survives(cached)).toBe(await survives(plain))
  expect(await survives(cached.$extends({}))).toBe(await survives(plain.$extends({})))
})

test("a batch's spans have the parents that they have without the cache", async () => {
  const { cached, plain } = await openCache('blog-pg')
  await Promise.all([cached.$connect(), plain.$connect()])
  const active = new AsyncLocalStorage()
  const spans = []
  const helper = {
    isEnabled: () => true,
    getTraceParent: () => '00-10-10-00',
    dispatchEngineSpans() {},
    getActiveContext: () => active.getStore(),
    runInChildSpan(options, run) {
      const name = options.attributes?.name ?? options.name ?? options
      const path = `${options.context ?? active.getStore() ?? ''}/${name}`
      spans.push(path)
      return active.run(path, () => run({ setAttribute() {}, setAttributes() {} }, path))
    },
  }
  globalThis.PRISMA_INSTRUMENTATION = { helper }
  onTestFinished(() => void delete globalThis.PRISMA_INSTRUMENTATION)
  const trace = async (db) => {
    await db.$transaction([db.tag.deleteMany(), db.post.count()])
    return spans.splice(0).filter((path) => !path.endsWith('compile'))
  }
  const expected = await trace(plain)
  expect(expected).toContain('/transaction/Tag.deleteMany/db_query')
  expect((await trace(cached)).toSorted()).toEqual(expected.toSorted())
})

describe('a client is refused at construction', () => {
  async function attempt(change) {
    const { database, options } = await openCache('blog')
    const client = database.connect().plain
    // What a class was proved to do is remembered, so this client gets a class of its own.
    const original = client._originalClient
    const members = Object.getOwnPropertyDescriptors(Object.getPrototypeOf(original))
    change(Object.setPrototypeOf(original, Object.create(Object.prototype, members)))
    return () => withCache(client, options)
  }

  test.each(['5.22.0', '6.18.0', '8.0.0', '70.0.0'])('on Prisma %s', async (version) => {
    const construct = await attempt((client) => Object.assign(client, { _clientVersion: version }))
    expect(construct).toThrow(`Prisma ${version} is not supported`)
  })

  test.each(['_globalOmit', '_previewFeatures', '_executeRequest', '_transactionWithCallback'])(
    'if it lacks %s',
    async (name) => {
      const construct = await attempt(
        (client) => delete client[name] && delete Object.getPrototypeOf(client)[name],
      )
      expect(construct).toThrow(`relies on ${name}`)
    },
  )

  test.each([
    ['the id of a transaction', '_createItxClient', (client) => client],
    [
      'the parameters of a request',
      '_transactionWithArray',
      (_, { promises }) => Promise.all(promises.map((query) => query.requestTransaction({ kind: 'list' }))),
    ],
    ['the parameters of a query hook', '_request', (client, params) => client._executeRequest(params)],
  ])('if %s has changed', async (name, method, replacement) => {
    const construct = await attempt((client) => {
      client[method] = function (params) {
        return replacement(this, params)
      }
    })
    expect(construct).toThrow(`relies on ${name}`)
  })

  test('but not if nothing has', async () => {
    expect(await (await attempt(() => {}))().post.count()).toBe(0)
  })
})
