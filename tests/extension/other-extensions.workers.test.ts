import { readReplicas } from '@prisma/extension-read-replicas'
import { Kysely, PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from 'kysely'
import kyselyExtension from 'prisma-extension-kysely'
import { pagination } from 'prisma-extension-pagination'
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { createCacheExtension, withCache } from '../../src/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { openDatabase } from '../support/database.ts'

const SLOW = { maxWait: 30_000, timeout: 30_000 }
const first = { where: { id: 1 } }
const title = async (db, options = {}) => (await db.post.findUnique({ ...first, ...options })).title
const kysely = kyselyExtension({
  kysely: (driver) =>
    new Kysely({
      dialect: {
        createDriver: () => driver,
        createAdapter: () => new PostgresAdapter(),
        createIntrospector: (db) => new PostgresIntrospector(db),
        createQueryCompiler: () => new PostgresQueryCompiler(),
      },
    }),
})
const retitle = (db, text) =>
  db.$kysely.updateTable('Post').set({ title: text }).where('id', '=', 1).execute()

let blog: Awaited<ReturnType<typeof openCache>>
beforeEach(async () => {
  blog = await openCache('blog-pg')
  await seedBlog(blog.plain)
})

describe.each([
  ['before', (client, other, options) => withCache(client.$extends(other), options)],
  ['after', (client, other, options) => client.$extends(createCacheExtension(options)).$extends(other)],
])('added %s the cache', (_, compose) => {
  function open(other) {
    const reads = []
    const onRead = ({ outcome, reason }) => reads.push(outcome === 'bypass' ? reason : outcome)
    const primary = blog.database.connect()
    const db = compose(primary.plain, other, { ...blog.options, onRead })
    onTestFinished(() => db.$cleanup())
    return { db, reads, primary }
  }

  /** Another database, which never catches up. */
  async function laggingReplica(options = {}) {
    const replica = await openDatabase('blog')
    await seedBlog(replica.plain)
    await replica.plain.post.updateMany({ data: { title: 'lagging' } })
    return replica.connect(options).plain
  }

  test('read replicas: entries are filled from the primary, and uncached reads still go to a replica', async () => {
    const { db, reads } = open(readReplicas({ replicas: [await laggingReplica()] }))
    expect([await title(db), await title(db, { cache: { ttl: 5 } })]).toEqual(['post 1', 'post 1'])
    await db.$primary().post.update({ ...first, data: { title: 'new' } })
    expect([await title(db), await title(db.$primary())]).toEqual(['new', 'new'])
    expect([await title(db, { cache: false }), await title(db.$cache(false))]).toEqual(['lagging', 'lagging'])
    expect(await title(db.$cache(false).$primary())).toBe('new')
    expect(await title(db.$replica(), { cache: false })).toBe('lagging')
    expect(await db.$transaction((tx) => title(tx, { cache: false }), SLOW)).toBe('new')
    expect(reads).toEqual(['miss', 'hit', 'miss', 'hit', 'disabled', 'disabled', 'disabled', 'transaction'])
  })

  test('read replicas: one that answers differently from the primary is left to answer', async () => {
    const { db, reads } = open(
      readReplicas({ replicas: [await laggingReplica({ omit: { user: { email: true } } })] }),
    )
    expect(await db.user.findUnique({ ...first, cache: { ttl: 5 } })).toEqual({ id: 1, name: 'ann' })
    expect(reads).toEqual(['diverted'])
  })

  test('a read that a hook sends elsewhere takes no options along, and is reported', async () => {
    const other = await laggingReplica()
    const { db, reads } = open({ query: { post: { findUnique: ({ args }) => other.post.findUnique(args) } } })
    expect([await title(db, { cache: false }), await title(db.$cache({ ttl: 5 }))]).toEqual([
      'lagging',
      'lagging',
    ])
    expect(reads).toEqual(['diverted', 'diverted'])
  })

  test('Kysely: its writes evict, in transactions too, and only their tables', async () => {
    const { db, reads } = open(kysely)
    await Promise.all([title(db), db.tag.count()])
    await retitle(db, 'kysely')
    expect(await title(db)).toBe('kysely')
    await db.$cache({ ttl: 5 }).$transaction(async (tx) => {
      await retitle(tx, 'committed')
      expect([await title(tx, { cache: false }), await title(db)]).toEqual(['committed', 'kysely'])
    }, SLOW)
    const undone = db.$transaction(
      (tx) => retitle(tx, 'undone').then(() => Promise.reject(new Error('undo'))),
      SLOW,
    )
    await expect(undone).rejects.toThrow('undo')
    await db.$cleanup()
    expect([await title(db), await title(db), await db.tag.count()]).toEqual(['committed', 'committed', 2])
    expect(reads.slice(-3)).toEqual(['miss', 'hit', 'hit'])
    await db.$transaction((tx) => tx.$invalidateCache('Tag'), SLOW)
    await db.tag.count()
    expect(reads.at(-1)).toBe('miss')
  })

  test('pagination: pages hit, take `$cache`, and are evicted', async () => {
    const { db, reads } = open(pagination())
    const page = (client) =>
      client.post.paginate({ orderBy: { id: 'asc' } }).withPages({ limit: 3, includePageCount: true })
    const expected = () => page(blog.plain.$extends(pagination()))
    for (const client of [db, db, db.$cache(false)]) expect(await page(client)).toEqual(await expected())
    await db.post.delete(first)
    expect(await page(db)).toEqual(await expected())
    expect(reads).toEqual(['miss', 'hit', 'disabled', 'miss'].flatMap((outcome) => [outcome, outcome]))
  })

  test('whatever an extension writes through the client that it kept evicts', async () => {
    const set = (client, text) => client.post.update({ ...first, data: { title: text } })
    const { db, reads } = open((client) =>
      client.$extends({
        client: {
          $repository: { posts: { set: async (text) => void (await set(client, text)) } },
          $atomically: (text) => client.$transaction((tx) => set(tx, text), SLOW),
          $batched: (text) => client.$transaction([set(client, text), client.post.count()]),
        },
        model: { post: { lazily: (text) => set(client, text) } },
        query: {
          tag: { count: ({ args, query }) => set(client, 'hook').then(() => query(args)) },
          user: { findUnique: ({ args }) => client.user.findFirst(args) },
        },
      }),
    )
    const writes = {
      object: (text) => db.$repository.posts.set(text),
      transaction: (text) => db.$atomically(text),
      batch: (text) => db.$batched(text),
      lazy: (text) => db.post.lazily(text),
      member: (text) => db.$transaction([db.post.lazily(text), db.tag.deleteMany()]),
      hook: () => db.tag.count(),
    }
    await title(db)
    for (const [text, write] of Object.entries(writes)) {
      await write(text)
      await db.$cleanup()
      expect([await title(db), await title(db), ...reads.slice(-2)]).toEqual([text, text, 'miss', 'hit'])
    }
    expect(await db.user.findUnique({ ...first, cache: false })).toMatchObject({ id: 1 })
  })
})

test('the client beneath the cache is left alone once the extension returns', async () => {
  const base = blog.database.connect().plain.$extends(kysely)
  const invalidated = []
  const db = withCache(base, { ...blog.options, onInvalidate: (model) => invalidated.push(model) })
  await retitle(db, 'seen')
  await retitle(base, 'unseen')
  await db.$cleanup()
  expect(invalidated).toEqual(['$raw'])
})

test('a member that cannot be watched gets one warning, which names the order', () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const data = { $since: new Date(), $visitor: { roles: ['admin'], seen: { at: new Date() } } }
  expect(withCache(blog.plain.$extends({ client: data }), blog.options).$visitor).toBe(data.$visitor)
  const base = blog.plain.$extends({ client: { $orm: new (class Orm {})() } })
  withCache(base, blog.options)
  withCache(base, blog.options)
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/`\$orm`.*Add the cache first/)]])
})
