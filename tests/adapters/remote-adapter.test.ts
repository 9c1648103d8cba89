import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import {
  createCFCacheAdapter,
  createRemoteCloudflareAdapter,
  type RemoteCloudflareAdapterOptions,
} from '../../src/adapters/index.ts'
import { Throttle } from '../../src/adapters/rest/throttle.ts'
import { adapterContract, bytesOf, listAll } from '../support/adapter-contract.ts'
import { startKVRestServer } from '../support/kv-rest-server.ts'

let server: Awaited<ReturnType<typeof startKVRestServer>>
beforeEach(async () => {
  server = await startKVRestServer()
})
afterEach(() => {
  vi.useRealTimers()
  return server.close()
})

const value = bytesOf('value')
const connect = (options: Partial<RemoteCloudflareAdapterOptions> = {}) =>
  createRemoteCloudflareAdapter({ ...server.options, ...options })
const freezeClock = () => vi.useFakeTimers({ toFake: ['Date'] })
const failOnce = (fault: ReturnType<typeof server.fault>) => {
  server.fault = vi.fn().mockReturnValueOnce(fault)
}

describe.each([undefined, 'my app'])('with namespace %s', (namespace) => {
  adapterContract({ create: () => connect({ namespace }), lists: true, keepsEpochs: true })
})

test('a namespace separates entries and not epochs', async () => {
  const [shop, blog] = [connect({ namespace: 'shop' }), connect({ namespace: 'blog' })]
  await shop.set('a', value, 60)
  await shop.epochs?.write('x', 'token')
  expect([await blog.get('a'), await blog.list?.('')]).toEqual([undefined, { keys: [] }])
  expect(await blog.epochs?.read(['x'])).toEqual(['token'])
})

test('a wrong namespace id is an error, though it is a 404 like a miss', async () => {
  await expect(connect({ namespaceId: 'other' }).get('a')).rejects.toThrow(
    /404, code 10013.*Check `namespaceId`/,
  )
})

test('a refused token is not retried, and is kept out of the error', async () => {
  const body = JSON.stringify({ errors: [{ code: 1, message: `bad token ${server.options.apiToken}` }] })
  server.fault = () => ({ status: 403, body })
  await expect(connect().get('a')).rejects.toThrow(
    '(bad token [token]). Check `accountId`, and that `apiToken`',
  )
  expect(server.calls).toHaveLength(1)
})

test("a proxy's page with status 200 passes for neither absent epochs nor a delivered one", async () => {
  server.fault = () => ({ status: 200, body: '<html>' })
  await expect(connect().epochs?.read(['x'])).rejects.toThrow('answered 200')
  await expect(connect().epochs?.write('x', 'token')).rejects.toThrow('answered 200')
})

describe('paging and bulk calls', () => {
  test('goes on past a page of expired keys', async () => {
    for (let index = 0; index < 20; index++)
      server.values.set(`a${index}`, { bytes: Buffer.of(), expiration: 1 })
    await connect().set('b', value, 60)
    expect(await listAll(connect(), '', 10)).toEqual([[], [], ['b']])
  })

  test('deleting each small page as it comes skips no key', async () => {
    const adapter = connect()
    for (let index = 0; index < 25; index++) server.values.set(`a${index}`, { bytes: Buffer.of() })
    let cursor: string | undefined
    do {
      const page = await adapter.list?.('', { limit: 4, cursor })
      await adapter.deleteMany(page?.keys ?? [])
      cursor = page?.cursor
    } while (cursor)
    expect(server.values.size).toBe(0)
  })

  test('deletes 10,001 keys in two calls, and retries those left undone', async () => {
    const keys = Array.from({ length: 10_001 }, (_, index) => `k${index}`)
    for (const key of keys) server.values.set(key, { bytes: Buffer.of() })
    server.refuses = (key) => key === 'k7' && server.calls.length === 1
    await connect().deleteMany(keys)
    expect([server.values.size, server.calls.length]).toEqual([0, 3])
  })

  test('says so when a key cannot be deleted', async () => {
    server.refuses = (key) => key === 'b'
    await expect(connect().deleteMany(['a', 'b'])).rejects.toThrow('would not delete 1 of the keys')
  })

  test('the epochs of one write go in one call, and only the refused one fails', async () => {
    const { epochs } = connect()
    server.refuses = (key) => key.endsWith(':y')
    const results = await Promise.allSettled([...'xyz'].map((key) => epochs?.write(key, 'token', 600)))
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled'])
    expect(server.calls).toHaveLength(1)
  })
})

describe('faults', () => {
  test.each([{ status: 503 }, { status: 408 }, 'drop' as const])(
    'a read is retried after %o',
    async (fault) => {
      await connect().set('a', value, 60)
      failOnce(fault)
      expect((await connect().get('a'))?.bytes).toEqual(value)
    },
  )

  test('retries end', async () => {
    server.fault = () => ({ status: 500 })
    await expect(connect().get('a')).rejects.toThrow('answered 500')
    expect(server.calls).toHaveLength(3)
  })

  test('an epoch that may have been written is not sent again', async () => {
    failOnce({ status: 502 })
    await expect(connect().epochs?.write('x', 'token')).rejects.toThrow('answered 502')
    expect(server.calls).toHaveLength(1)
  })

  test.each(['hang', 'stall-body'] as const)('times out on a server that does "%s"', async (fault) => {
    server.fault = () => fault
    await expect(connect({ operationTimeout: 50 }).get('a')).rejects.toMatchObject({ code: 'TIMEOUT' })
  })

  test('an open breaker stops reads and not invalidations, and a probe closes it', async () => {
    await connect().set('a', value, 60)
    freezeClock()
    server.fault = () => ({ status: 400 })
    for (let read = 0; read < 3; read++) await expect(connect().get('a')).rejects.toThrow('400')
    server.calls.length = 0
    expect(await connect().get('a')).toBeUndefined()
    await expect(connect().epochs?.read(['x'])).rejects.toThrow('is down')
    await expect(connect().epochs?.write('x', 'token')).rejects.toThrow('400')
    expect(server.calls.map(({ path }) => path)).toEqual(['/bulk'])

    server.fault = () => undefined
    vi.setSystemTime(Date.now() + 1000)
    await vi.waitFor(async () => expect((await connect().get('a'))?.bytes).toEqual(value), 20_000)
  })

  test('without the breaker every read is tried', async () => {
    server.fault = () => ({ status: 400 })
    const adapter = connect({ enableCircuitBreaker: false })
    for (let read = 0; read < 5; read++) await expect(adapter.get('a')).rejects.toThrow('400')
  })
})

describe('the rate limit', () => {
  test('after a 429, no adapter of the account calls until Retry-After has passed', async () => {
    await connect().set('a', value, 600)
    freezeClock()
    failOnce({ status: 429, retryAfter: '120' })
    await expect(connect().get('a')).rejects.toThrow('429')
    server.calls.length = 0
    vi.setSystemTime(Date.now() + 100_000)
    expect(await connect({ namespace: 'other' }).get('a')).toBeUndefined()
    await expect(connect().epochs?.write('x', 'token')).rejects.toThrow('rate limit')
    expect(server.calls).toEqual([])
    vi.setSystemTime(Date.now() + 20_000)
    expect((await connect().get('a'))?.bytes).toEqual(value)
  })

  test('an invalidation waits out a short Retry-After', async () => {
    failOnce({ status: 429, retryAfter: '1' })
    await connect({ operationTimeout: 30_000 }).epochs?.write('x', 'token')
    expect(await connect().epochs?.read(['x'])).toEqual(['token'])
  })

  test('a 429 on one busy key stops nothing else', async () => {
    failOnce({ status: 429 })
    await connect().set('a', value, 60)
    await connect().set('b', value, 60)
    expect([...server.values.keys()]).toEqual(['b'])
  })

  test('a flood of reads becomes misses, and leaves room for an invalidation', async () => {
    freezeClock()
    await Promise.all(Array.from({ length: 500 }, () => connect().get('a')))
    expect(server.calls).toHaveLength(70)
    await connect().epochs?.write('x', 'token')
    expect(server.calls).toHaveLength(71)
  })

  test.each([20, 1000, 1200])('no five minutes hold more than a limit of %d calls', (limit) => {
    const throttle = new Throttle()
    const taken: number[] = []
    for (let nowMs = 1e6; nowMs < 2e6; nowMs += 7)
      if (throttle.take(nowMs, limit, true) === 0) taken.push(nowMs)
    const busiest = Math.max(
      ...taken.map((from) => taken.filter((at) => at >= from && at < from + 300_000).length),
    )
    expect(busiest).toBeLessThanOrEqual(limit)
    expect(busiest).toBeGreaterThanOrEqual(limit * 0.95)
  })
})

describe('options', () => {
  test('accepts generatedConfig and a null d1Binding', () => {
    expect(connect({ generatedConfig: {}, d1Binding: null }).name).toBe('kv-rest')
  })

  test.each([
    { accountId: undefined },
    { namespaceId: 'a/b' },
    { apiToken: 'secret\n' },
    { operationTimeout: 0 },
    { enableCircuitBreaker: 'no' },
    { d1Binding: {} },
    { baseUrl: 'http://plain.example' },
    { timeout: 5 },
  ])('refuses %o by name, without quoting it', (options) => {
    expect(() => connect(options as never)).toThrow(`\`${Object.keys(options)[0]}\``)
    expect(() => connect(options as never)).not.toThrow('secret')
  })

  test('refuses a key that would name another URL', async () => {
    await expect(connect().set('..', value, 60)).rejects.toThrow('cannot be a KV key')
    expect(server.calls).toEqual([])
  })

  test('the Cache API adapter says that Node has no Cache API', () => {
    expect(() => createCFCacheAdapter({ baseUrl: 'https://app.example' })).toThrow('use createMemoryAdapter')
  })
})
