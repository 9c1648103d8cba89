/** With no coordinator, KV can show one of a write's keys before another. */
import { expect, test } from 'vitest'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { fieldKey } from '../../src/cache/standalone/keys.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'

const title = async (db) => (await db.post.findUnique({ where: { id: 1 }, select: { title: true } })).title

/** `there` is an isolate that is shown no new token for the column `Post.title` while it lags. */
async function openTwo() {
  const adapter = createMemoryAdapter()
  const here = await openCache('blog', { coordinator: undefined, adapter, accountTier: 'pro' })
  await seedBlog(here.plain)
  const lag = { isOn: false, token: null }
  const read = async (keys, context) => {
    const tokens = await adapter.epochs.read(keys, context)
    return keys.map((key, index) => {
      if (!key.endsWith(fieldKey('Post', 'title'))) return tokens[index]
      if (!lag.isOn) lag.token = tokens[index]
      return lag.token
    })
  }
  const lagging = { ...adapter, identity: {}, epochs: { ...adapter.epochs, read } }
  const there = (options = {}) => here.request({ adapter: lagging, ...options })
  const retitle = (text: string) =>
    here.outcome(() => here.cached.post.update({ where: { id: 1 }, data: { title: text } }))
  await retitle('old')
  return { here, there, lag, retitle }
}

async function memoized({ cached }) {
  const value = await cached.$memoize('title', () => title(cached))
  await cached.$cleanup()
  return value
}

test('a function that rests on a lagging hit ends when that hit does', async () => {
  const { here, there, lag, retitle } = await openTwo()
  const reader = there()
  await reader.outcome(() => title(reader.cached))
  lag.isOn = true
  await retitle('new')
  // The first run shows the isolate the write's other keys, and the second can be stamped with them.
  for (const _ of [1, 2]) expect(await memoized(there())).toBe('old')
  expect(await memoized(here)).toBe('new')
  lag.isOn = false
  expect(await memoized(there())).toBe('new')
})

test("a writer's bookmark is not served a function that rests on a hit from before its write", async () => {
  const { here, there, lag } = await openTwo()
  const reader = there()
  await reader.outcome(() => title(reader.cached))
  lag.isOn = true
  const writer = here.request({ bookmark: null })
  await writer.outcome(() => writer.cached.post.update({ where: { id: 1 }, data: { title: 'new' } }))
  const bookmark = writer.cached.$cacheBookmark()
  // The isolate meets the bookmark before the function runs for somebody else.
  there({ bookmark }).cached.$cacheBookmark()
  for (const _ of [1, 2]) expect(await memoized(there())).toBe('old')
  expect(await memoized(there({ bookmark }))).toBe('new')
})

test('a function on hits is stored, and survives a write to another row', async () => {
  const { here, there } = await openTwo()
  const reader = there()
  await reader.outcome(() => title(reader.cached))
  await memoized(there())
  await here.outcome(() => here.cached.post.update({ where: { id: 2 }, data: { views: 7 } }))
  const last = there()
  expect([await memoized(last), last.reads]).toMatchObject(['old', [{ model: '$memoize', outcome: 'hit' }]])
})
