/** What release 0.1.0 stored, which every later one must open. Add fixtures; never regenerate these. */
import { expect, test } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { parseBookmark } from '../../src/cache/coordinated/session/bookmark.ts'
import * as config from '../fixtures/v1/cache-config.ts'
import stored from '../fixtures/v1/stored.json'
import { env, openCache } from '../support/cache.ts'
import { coldBinding } from '../support/cold-binding.ts'
import { restoreBeforeAll } from './restore.ts'

// The database stays empty in these tests, so any row can only have come from a stored entry.
const open = (options = {}) =>
  openCache('blog', {
    config,
    namespace: 'v1',
    adapter: createKVAdapter({ kv: coldBinding(env.KV) }),
    ...options,
  })
const object = (name: string) => env.EPOCH_COORDINATOR.getByName(`epoch-${name}@v1`)

restoreBeforeAll(stored)

test('entries are served, evicted or held as the stored log says', async () => {
  const { cached, reads } = await open()
  const page = (id) => cached.post.findUnique({ where: { id }, include: { author: true } })
  expect(await page(1)).toMatchObject({
    title: 'post 1',
    createdAt: expect.any(Date),
    author: { name: 'ann' },
  })
  expect([await page(2), await page(3)]).toEqual([null, null])
  expect(reads).toMatchObject([
    { outcome: 'hit', tier: 'kv' },
    { outcome: 'miss', evictedBy: { write: 'Post.update' } },
    { outcome: 'bypass', reason: 'write-in-progress' },
  ])
})

test('layouts, tenants, traffic and the ledger are as they were', async () => {
  expect((await object('__default__').layout({})).layout).toMatchObject({ shards: 2, tenanted: true })
  expect((await object('__default__').tenants()).tenants).toEqual(['a'])
  expect((await object('a').traffic({ windowMs: 60_000 })).shapes).toContainEqual(
    expect.objectContaining({ topics: ['Tag'] }),
  )
  expect((await object('__ledger__').overview({ windowMs: 60_000 })).spentUsd).toBeGreaterThan(0)
  const { cached } = await open({ getPrivateContext: () => ({ tenantId: 'a' }) })
  expect(await cached.tag.count()).toBe(2)
})

test('with no coordinator, entries and epochs in KV still count', async () => {
  const { cached } = await open({ coordinator: undefined, bookmark: stored.bookmarkWithNoCoordinator })
  // An unreadable bookmark would count as a write to every model.
  expect([await cached.user.count(), await cached.comment.count()]).toEqual([3, 0])
})

test('a bookmark is read whole', () => {
  const revisions = new Map([['0shard0', 36]])
  expect(parseBookmark(stored.bookmark, 'v1')).toEqual({ isolate: 'cnqctcbnh6', moment: 22, revisions })
})
