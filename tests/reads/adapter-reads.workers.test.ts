import { evictDurableObject } from 'cloudflare:test'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { RecentValues, ValueMemory } from '../../coordinator/recent-values.ts'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { MemoryStore } from '../simulation/memory-store.ts'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'

/** Two isolates on one KV. `served` reads a post in one of them, and says from where and with how many KV reads. */
async function openPair(options = {}) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() })
  const adapter = createKVAdapter({ kv: env.KV })
  const get = vi.spyOn(adapter, 'get')
  const here = await openCache('blog', { adapter, ...options })
  await seedBlog(here.plain)
  const served = async (client, id: number) => {
    get.mockClear()
    await client.outcome(() => client.cached.post.findUnique({ where: { id } }))
    return [client.reads.at(-1).tier, get.mock.calls.length]
  }
  const restart = () =>
    evictDurableObject(env.EPOCH_COORDINATOR.getByName(`epoch-__default__@${here.options.namespace}`))
  return { here, there: here.isolate(), served, restart }
}

const wait = (seconds: number) => vi.setSystemTime(Date.now() + seconds * 1000)

afterEach(() => void vi.useRealTimers())

describe('beside a coordinator, the adapter', () => {
  test('is read by a cold isolate, and then no more while the coordinator has every entry', async () => {
    const { here, there, served } = await openPair()
    expect(await served(here, 1)).toEqual(['database', 1])
    expect(await served(here, 2)).toEqual(['database', 0])
    expect(await served(there, 1)).toEqual(['kv', 1])
    expect(await served(there, 2)).toEqual(['coordinator', 0])
  })

  test('serves what a restarted coordinator has lost, until that has expired', async () => {
    const { here, there, served, restart } = await openPair()
    await served(here, 1)
    await served(here, 2)
    await restart()
    expect([await served(there, 1), await served(there, 2)]).toEqual([
      ['kv', 1],
      ['kv', 1],
    ])
    wait(301)
    expect([await served(there, 3), await served(there, 4)]).toEqual([
      ['database', 1],
      ['database', 0],
    ])
  })

  test('is read again once the coordinator may have hibernated', async () => {
    const { here, there, served, restart } = await openPair()
    await served(there, 1)
    await served(here, 2)
    wait(11)
    await restart()
    expect(await served(there, 2)).toEqual(['kv', 1])
  })

  test('is always read where a value can be too large for the coordinator', async () => {
    const { here, served } = await openPair({ maxValueBytes: 2_000_000 })
    await served(here, 1)
    expect(await served(here, 2)).toEqual(['database', 1])
  })
})

test('a coordinator that is short of memory lacks entries until those it dropped have expired', () => {
  const values = new RecentValues(new ValueMemory(2500), 'shard', 0, new MemoryStore())
  const add = (key: string, expiresAt: number) =>
    values.set(key, { id: key, at: [1, 'run'], footprint: '[]', bytes: new Uint8Array(500), expiresAt })
  add('a', 5000)
  add('b', 9000)
  expect(values.keptMs(1000)).toBe(1000)
  add('c', 9000)
  expect([values.keptMs(4999), values.keptMs(5000)]).toEqual([0, 5000])
})
