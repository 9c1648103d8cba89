import { expect, test } from 'vitest'
import type { AdapterContext, Billable, CacheAdapter } from '../../src/adapters/index.ts'

export const bytesOf = (text: string) => new TextEncoder().encode(text)

/** A request's context that records what an adapter does with it. */
export function recordingContext(allowance = { kv: Infinity, cacheApi: Infinity }) {
  const deferred: Promise<unknown>[] = []
  const errors: unknown[] = []
  const charges: Partial<Record<Billable, number>> = {}
  const context: AdapterContext = {
    defer: (work) => void deferred.push(work.catch((error) => errors.push(error))),
    charge(kind, count) {
      charges[kind] = (charges[kind] ?? 0) + count
    },
    allow: (quota) => allowance[quota]-- > 0,
  }
  async function settle() {
    while (deferred.length > 0) await deferred.shift()
  }
  return { ...context, charges, errors, settle }
}

export async function listAll(adapter: CacheAdapter, prefix: string, limit?: number) {
  const pages: string[][] = []
  let cursor: string | undefined
  do {
    const page = await adapter.list?.(prefix, { limit, cursor })
    pages.push(page?.keys ?? [])
    cursor = page?.cursor
  } while (cursor !== undefined)
  return pages
}

interface Subject {
  create(): CacheAdapter | Promise<CacheAdapter>
  lists: boolean
  keepsEpochs: boolean
  /** Moves past the store's limit on writes to one key. */
  pause?(): void
}

/** What every adapter must do. Call it inside a `describe`. */
export function adapterContract({ create, lists, keepsEpochs, pause }: Subject) {
  const open = async () => ({ adapter: await create(), key: `${crypto.randomUUID()}:` })

  test('an absent key is a miss', async () => {
    const { adapter, key } = await open()
    expect(await adapter.get(key)).toBeUndefined()
  })

  test.each([
    ['every byte value', Uint8Array.from({ length: 256 }, (_, byte) => byte)],
    ['a view into a larger buffer', new Uint8Array([9, 9, 1, 2, 3, 9]).subarray(2, 5)],
    ['128 KB', Uint8Array.from({ length: 131_072 }, (_, index) => index % 251)],
    ['nothing', new Uint8Array()],
  ])('gives back %s exactly', async (_, bytes) => {
    const { adapter, key } = await open()
    await adapter.set(key, bytes, 300)
    expect((await adapter.get(key))?.bytes.join()).toBe(bytes.join())
  })

  test('changing the bytes given or got leaves the stored value alone', async () => {
    const { adapter, key } = await open()
    const bytes = bytesOf('abc')
    await adapter.set(key, bytes, 300)
    bytes.fill(0)
    ;(await adapter.get(key))?.bytes.fill(0)
    expect((await adapter.get(key))?.bytes).toEqual(bytesOf('abc'))
  })

  test('a later value replaces an earlier one', async () => {
    const { adapter, key } = await open()
    await adapter.set(key, bytesOf('old'), 300)
    pause?.()
    await adapter.set(key, bytesOf('new'), 300)
    expect((await adapter.get(key))?.bytes).toEqual(bytesOf('new'))
  })

  test.each([30.5, 86_400])('accepts a life of %d seconds', async (ttlSeconds) => {
    const { adapter, key } = await open()
    await adapter.set(key, bytesOf('value'), ttlSeconds)
    expect((await adapter.get(key))?.bytes).toEqual(bytesOf('value'))
  })

  test('keys that a URL would confuse stay apart', async () => {
    const { adapter, key } = await open()
    const names = ['a', 'A', 'a/b', 'a%2Fb', 'x/../a', 'a?b', 'a#b', 'a+b', 'a&b=c']
    for (const name of names) await adapter.set(key + name, bytesOf(name), 300)
    for (const name of names) expect((await adapter.get(key + name))?.bytes).toEqual(bytesOf(name))
  })

  test('deleteMany removes the keys named, present or not, and no others', async () => {
    const { adapter, key } = await open()
    for (const name of 'abc') await adapter.set(key + name, bytesOf(name), 300)
    pause?.()
    await adapter.deleteMany([])
    await adapter.deleteMany([`${key}a`, `${key}c`, `${key}absent`])
    const found = await Promise.all([...'abc'].map(async (name) => Boolean(await adapter.get(key + name))))
    expect(found).toEqual([false, true, false])
  })

  test('offers listing and epochs only where the store can', async () => {
    const { adapter } = await open()
    expect([Boolean(adapter.list), Boolean(adapter.epochs)]).toEqual([lists, keepsEpochs])
  })

  if (lists) {
    test('pages through a prefix, and deleteMany takes the keys listed', async () => {
      const { adapter, key } = await open()
      const keys = Array.from({ length: 23 }, (_, index) => `${key}in:${index}`)
      for (const each of [...keys, `${key}out`]) await adapter.set(each, bytesOf('value'), 300)
      for (const limit of [3, 10, 5000]) {
        const pages = await listAll(adapter, `${key}in:`, limit)
        expect(pages.flat()).toEqual(keys.toSorted())
        expect(Math.max(...pages.map((page) => page.length))).toBeLessThanOrEqual(limit)
      }
      pause?.()
      await adapter.deleteMany((await listAll(adapter, `${key}in:`)).flat())
      expect((await listAll(adapter, key, 10)).flat()).toEqual([`${key}out`])
    })

    test.each([0, -1, 1.5, Number.NaN])('refuses a page of %d keys', async (limit) => {
      const { adapter } = await open()
      await expect(adapter.list?.('', { limit })).rejects.toThrow('`limit` must be a whole number')
    })
  }

  if (keepsEpochs) {
    test('reads any number of epochs in order, with null for the absent', async () => {
      const { adapter, key } = await open()
      const keys = Array.from({ length: 205 }, (_, index) => key + index)
      await Promise.all([
        adapter.epochs?.write(`${key}3`, 'three', 1),
        adapter.epochs?.write(`${key}204`, 'last'),
      ])
      const expected = keys.map((_, index) => ({ 3: 'three', 204: 'last' })[index] ?? null)
      expect(await adapter.epochs?.read(keys)).toEqual(expected)
      expect(await adapter.epochs?.read([])).toEqual([])
    })

    test('clearing everything that is listed leaves the epochs', async () => {
      const { adapter, key } = await open()
      await adapter.epochs?.write(key, 'token')
      pause?.()
      await adapter.deleteMany((await listAll(adapter, '')).flat())
      expect(await adapter.epochs?.read([key])).toEqual(['token'])
    })
  }
}
