import { describe, expect, test, vi } from 'vitest'
import {
  type CacheAdapter,
  cloudflareKVAdapter,
  createCFCacheAdapter,
  createKVAdapter,
  createMemoryAdapter,
  createTwoTierAdapter,
} from '../../src/adapters/index.ts'
import { adapterContract, bytesOf, recordingContext } from '../support/adapter-contract.ts'
import { env } from '../support/database.ts'
import { RealisticKV } from '../support/realistic-kv.ts'

const baseUrl = 'https://app.example'
const value = bytesOf('value')

let nowMs = 0
function pause() {
  nowMs += 1000
}
const strictKV = (store?: KVNamespace) => new RealisticKV({ now: () => nowMs, random: () => 0.5, store })

describe('KV', () => {
  adapterContract({ create: () => cloudflareKVAdapter(env.KV), lists: true, keepsEpochs: true })

  test('two adapters over one binding have one identity', () => {
    expect(createKVAdapter({ kv: env.KV }).identity).toBe(cloudflareKVAdapter(env.KV).identity)
  })

  test('charges for each key that KV bills', async () => {
    const adapter = cloudflareKVAdapter(env.KV)
    const context = recordingContext()
    await adapter.set('a', value, 60, context)
    await adapter.get('a', context)
    await adapter.epochs?.read(['x', 'y', 'z'], context)
    await adapter.epochs?.write('x', 'token', 60, context)
    await adapter.list?.('a', {}, context)
    await adapter.deleteMany(['a', 'b'], context)
    expect(context.charges).toEqual({ kvRead: 4, kvWrite: 2, kvList: 1, kvDelete: 2 })
  })

  test("past the request's allowance, only an invalidation reaches KV", async () => {
    const kv = strictKV()
    const adapter = cloudflareKVAdapter(kv.at('here'))
    const context = recordingContext({ kv: 0, cacheApi: 0 })
    await adapter.set('a', value, 60, context)
    await adapter.deleteMany(['a'], context)
    expect(await adapter.get('a', context)).toBeUndefined()
    await expect(adapter.epochs?.read(['x'], context)).rejects.toThrow('allowance')
    await adapter.epochs?.write('x', 'token', 60, context)
    expect(kv.counts).toMatchObject({ calls: 1, puts: 1 })
  })

  test('a 429 is nothing to an entry, and an error to an epoch', async () => {
    const kv = strictKV()
    const adapter = cloudflareKVAdapter(kv.at('here'))
    await adapter.set('a', value, 60)
    await adapter.set('a', value, 60)
    await adapter.epochs?.write('x', 'first')
    await expect(adapter.epochs?.write('x', 'second')).rejects.toThrow('429')
    expect(kv.counts.refused).toBe(2)
    kv.fault = () => 'before'
    await expect(adapter.set('b', value, 60)).rejects.toThrow('500')
  })
})

describe('KV with its real limits', () => {
  const create = () => cloudflareKVAdapter(strictKV(env.KV).at('here'))
  adapterContract({ create, lists: true, keepsEpochs: true, pause })
})

describe('memory', () => {
  adapterContract({ create: createMemoryAdapter, lists: true, keepsEpochs: true })

  test('drops the least recently used past maxBytes, and nothing for a value too large to keep', async () => {
    const adapter = createMemoryAdapter({ maxBytes: 35_000 })
    for (const key of 'abc') await adapter.set(key, new Uint8Array(10_000), 60)
    await adapter.get('a')
    await adapter.set('d', new Uint8Array(10_000), 60)
    await adapter.set('huge', new Uint8Array(40_000), 60)
    expect((await adapter.list?.(''))?.keys).toEqual(['a', 'c', 'd'])
  })

  test('forgets an entry at the end of its life', async () => {
    const adapter = createMemoryAdapter()
    await adapter.set('a', value, 5)
    using _clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 5001)
    expect(await adapter.list?.('')).toEqual({ keys: [] })
    expect(await adapter.get('a')).toBeUndefined()
  })

  test('loses its epochs all at once when there are too many', async () => {
    const { epochs } = createMemoryAdapter()
    for (let index = 0; index <= 50_000; index++) await epochs?.write(`${index}`, 'token')
    expect(await epochs?.read(['0', '40000', '50000'])).toEqual([null, null, 'token'])
  })
})

describe('Cache API', () => {
  adapterContract({ create: () => createCFCacheAdapter({ baseUrl }), lists: false, keepsEpochs: false })

  test('keeps entries out of the cache that fetch() shares', async () => {
    await createCFCacheAdapter({ baseUrl }).set('private', value, 60)
    const url = `${baseUrl}/prisma-boost/entry-private`
    expect(await caches.default.match(url)).toBeUndefined()
    expect(await (await (await caches.open('prisma-boost')).match(url))?.text()).toBe('value')
  })

  test("acts as a miss past the request's allowance", async () => {
    const adapter = createCFCacheAdapter({ baseUrl })
    const context = recordingContext({ kv: 0, cacheApi: 1 })
    await adapter.set('allowed', value, 60, context)
    await adapter.set('skipped', value, 60, context)
    expect(await adapter.get('allowed', context)).toBeUndefined()
    expect([await adapter.get('allowed'), await adapter.get('skipped')].map(Boolean)).toEqual([true, false])
  })
})

describe('two tiers', () => {
  const near = () => createCFCacheAdapter({ baseUrl: `${baseUrl}/${crypto.randomUUID()}` })
  const create = () => createTwoTierAdapter({ l1: near(), l2: cloudflareKVAdapter(env.KV) })
  adapterContract({ create, lists: true, keepsEpochs: true })

  test.each([
    [true, 'cache-api'],
    [false, 'kv'],
  ])('with promoteOnGet %s, the second read comes from %s', async (promoteOnGet, tier) => {
    const l2 = cloudflareKVAdapter(env.KV)
    const adapter = createTwoTierAdapter({ l1: near(), l2, promoteOnGet })
    const context = recordingContext()
    await l2.set('promoted', value, 600)
    expect((await adapter.get('promoted', context))?.tier).toBe('kv')
    await context.settle()
    expect((await adapter.get('promoted', context))?.tier).toBe(tier)
  })

  test("the first tier keeps an entry for its share of the entry's life, and promotion is not waited for", async () => {
    const promotion = Promise.withResolvers<void>()
    const set = vi.fn<CacheAdapter['set']>().mockResolvedValueOnce().mockReturnValue(promotion.promise)
    const l1 = { ...createMemoryAdapter(), set }
    const adapter = createTwoTierAdapter({ l1, l2: cloudflareKVAdapter(env.KV), l1TTLRatio: 0.25 })
    await adapter.set('shared', value, 1000)
    expect((await adapter.get('shared', recordingContext()))?.bytes).toEqual(value)
    expect(set.mock.calls.map((call) => call[2])).toEqual([250, 250])
    promotion.resolve()
  })

  test.each([
    ['throws', () => Promise.reject(new Error('broken'))],
    ['hangs', () => new Promise<never>(() => {})],
  ])('a first tier that %s is reported, then left alone, and never hides the second', async (_, broken) => {
    const call = vi.fn(broken)
    const l1 = { ...near(), get: call, set: call }
    const request = () => createTwoTierAdapter({ l1, l2: cloudflareKVAdapter(env.KV), l1TimeoutMs: 5 })
    const context = recordingContext()
    const key = crypto.randomUUID()
    using _clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now())
    await request().set(key, value, 60, context)
    for (let read = 0; read < 5; read++) {
      expect((await request().get(key, context))?.bytes).toEqual(value)
      await context.settle()
    }
    // Three reads, and three writes, of which two are promotions.
    expect(call).toHaveBeenCalledTimes(6)
    expect(context.errors).toMatchObject(Array(6).fill({ code: 'ADAPTER_FAILED' }))
  })

  test("the epochs and the identity are the second tier's", () => {
    const l2 = cloudflareKVAdapter(env.KV)
    const adapter = createTwoTierAdapter({ l1: createMemoryAdapter(), l2 })
    expect(adapter.epochs).toBe(l2.epochs)
    expect(adapter.identity).toBe(l2.identity)
    expect(createTwoTierAdapter({ l1: createMemoryAdapter(), l2: near() }).epochs).toBeUndefined()
  })
})

test.each([
  [() => createKVAdapter(undefined as never), 'pass an object of options: { kv }'],
  [() => createKVAdapter(env.KV as never), '`kv` must be a KV namespace binding'],
  [() => cloudflareKVAdapter(undefined as never), 'kv_namespaces'],
  [() => cloudflareKVAdapter(env.DB as never), '`kv` must be a KV namespace binding'],
  [() => createKVAdapter({ kv: env.KV, ttl: 5 } as never), 'there is no option `ttl`'],
  [() => createMemoryAdapter({ maxBytes: Number.NaN }), '`maxBytes` must be a number of bytes'],
  [() => createCFCacheAdapter({ baseUrl: 'example.com' }), '`baseUrl` must be an http(s) URL'],
  [() => createCFCacheAdapter({ baseUrl: 'https://example.com/#a' }), '`baseUrl` must be an http(s) URL'],
  [() => createTwoTierAdapter({ l1: createMemoryAdapter(), l2: env.KV as never }), '`l2` must be an adapter'],
  [
    () => createTwoTierAdapter({ l1: createMemoryAdapter(), l2: createMemoryAdapter(), l1TTLRatio: 10 }),
    '`l1TTLRatio` must be a fraction',
  ],
])('a bad option is refused with its name (%#)', (create, message) => {
  expect(create).toThrow(
    expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(message) }),
  )
})
