/** What release 0.2.0 stored, which every later one must open. Add fixtures; never regenerate these. */
import { runInDurableObject } from 'cloudflare:test'
import { expect, test, vi } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { parseBookmark } from '../../src/cache/coordinated/session/bookmark.ts'
import * as postgresConfig from '../fixtures/v2/blog-pg-cache-config.ts'
import * as config from '../fixtures/v2/cache-config.ts'
import sqliteTriggers from '../fixtures/v2/capture/blog.sql?raw'
import sqliteLog from '../fixtures/v2/capture/blog-log.sql?raw'
import postgresTriggers from '../fixtures/v2/capture/blog-pg.sql?raw'
import stored from '../fixtures/v2/stored.json'
import { env, openCache } from '../support/cache.ts'
import { coldBinding } from '../support/cold-binding.ts'
import { splitStatements } from '../support/migrate-d1.ts'
import { restoreBeforeAll } from './restore.ts'

restoreBeforeAll(stored)

// Until a test says otherwise the database is empty, so any row can only have come from a stored entry.
const open = (options = {}) => openCache('blog', { config, namespace: 'v2', defaultTTL: 3600, ...options })
const inKv = () => ({ adapter: createKVAdapter({ kv: coldBinding(env.KV) }) })
const object = (name: string) => env.EPOCH_COORDINATOR.getByName(`epoch-${name}@v2`)
const page = (db, id) => db.post.findUnique({ where: { id }, include: { author: true } })
const title = (db, id) => db.post.findUnique({ where: { id }, select: { title: true } })
const advance = (ms) => vi.setSystemTime(Date.now() + ms)

test("the coordinator's values are served, or evicted by a write in the archived log", async () => {
  const { cached, reads } = await open()
  expect(await page(cached, 1)).toMatchObject({ createdAt: expect.any(Date), author: { name: 'ann' } })
  expect((await page(cached, 4)).content).toBe('long '.repeat(12_000))
  expect(await page(cached, 2)).toBeNull()
  expect(reads.map(({ outcome }) => outcome)).toEqual(['hit', 'hit', 'miss'])
})

test('an entry in KV is served', async () => {
  const { cached, reads } = await open(inKv())
  expect(await page(cached, 3)).toMatchObject({ title: 'post 3' })
  expect(reads).toMatchObject([{ outcome: 'hit', tier: 'kv' }])
})

test('the directory, tenants and the ledger are as they were', async () => {
  expect((await object('__default__').tenants()).tenants.sort()).toEqual([...'abcdef'])
  const { cached } = await open({ getPrivateContext: () => ({ tenantId: 'a' }) })
  expect(await cached.tag.count()).toBe(2)
  const overview = await object('__ledger__').overview({ windowMs: 24 * 3_600_000 })
  expect(overview.spentUsd).toBeGreaterThan(0)
  // The miss was in an earlier hour, which has a row of its own.
  const reads = overview.steps.flatMap((step) => step.reads).filter(([model]) => model === 'Profile')
  expect(reads.map((row) => row.slice(1, 3))).toEqual([
    [0, 1],
    [1, 0],
  ])
})

test('a relay finishes the publish that a tenant had not had', async () => {
  const { cached, outcome } = await open({ getPrivateContext: () => ({ tenantId: 'b' }) })
  expect(await outcome(() => cached.comment.count())).toBe('bypass')
  advance(10_000)
  await runInDurableObject(object('__relay__'), (relay) => relay.alarm())
  expect(await outcome(() => cached.comment.count())).toBe('miss')
})

test('with no coordinator, entries and epochs in KV still count', async () => {
  const { cached } = await open({
    ...inKv(),
    coordinator: undefined,
    bookmark: stored.bookmarkWithNoCoordinator,
  })
  // An unreadable bookmark would count as a write to every model.
  expect([await cached.user.count(), await cached.comment.count()]).toEqual([3, 0])
})

test('a bookmark is read whole', () => {
  expect(parseBookmark(stored.bookmark, 'v2')).toMatchObject({ isolate: 'ccf4krzt8x', moment: 245 })
})

test("on SQLite, capture goes on from the stored cursor in the release's log, under its triggers", async () => {
  const { cached, plain, reads, errors } = await open({ namespace: 'v2-capture', capture: { maxLagMs: 20 } })
  const posts = { create: [1, 2].map((id) => ({ id, title: 'in the database' })) }
  await plain.user.create({ data: { email: 'a', posts } })
  // The log begins with an entry of its own, which the release's takes the place of.
  const statements = splitStatements(sqliteTriggers + sqliteLog.replaceAll('INSERT', 'INSERT OR REPLACE'))
  await env.DB.batch(statements.map((sql) => env.DB.prepare(sql)))
  expect([await title(cached, 1), await title(cached, 2)]).toEqual([
    { title: 'post 1' },
    { title: 'in the database' },
  ])
  await plain.post.update({ where: { id: 1 }, data: { title: 'outside' } })
  advance(1000)
  expect(await title(cached, 1)).toEqual({ title: 'outside' })
  expect([reads.map(({ outcome }) => outcome), errors]).toEqual([['hit', 'miss', 'miss'], []])
})

test("on PostgreSQL, the release's triggers and poll evict what an outside write changed, and no more", async () => {
  const { cached, plain, outcome, errors } = await openCache('blog-pg', {
    config: postgresConfig,
    capture: { maxLagMs: 20 },
  })
  await plain.$executeRawUnsafe(postgresTriggers)
  await plain.user.create({
    data: { email: 'a', posts: { create: [1, 2].map((id) => ({ id, title: 'old' })) } },
  })
  const outcomes = async () => [await outcome(() => title(cached, 1)), await outcome(() => title(cached, 2))]
  await outcomes()
  await plain.post.update({ where: { id: 2 }, data: { title: 'outside' } })
  advance(1000)
  expect([await outcomes(), errors]).toEqual([['hit', 'miss'], []])
})
