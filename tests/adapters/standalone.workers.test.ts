import { describe, expect, test } from 'vitest'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { openCache } from '../support/cache.ts'
import { openStandalone, pauseStatement, type Setup } from '../support/standalone.ts'

type Client = Awaited<ReturnType<typeof openStandalone>>['here']

const title = async ({ cached }: Client, id = 1) => {
  const post = await cached.post.findUnique({ where: { id } })
  await cached.$cleanup()
  return post?.title
}
const retitle = ({ cached }: Client, text: string, id = 1) =>
  cached.post.update({ where: { id }, data: { title: text } })
const served = async (client: Client, id = 1) => [await title(client, id), client.reads.at(-1)?.outcome]
const isEpoch = (key: string) => key.startsWith('pb-epoch:')

describe.each<Setup>([
  { accountTier: 'free', store: 'KV' },
  { accountTier: 'pro', store: 'KV' },
  { accountTier: 'free', store: 'two tiers' },
  { accountTier: 'pro', store: 'two tiers' },
])('$accountTier on $store', (setup) => {
  test('misses, hits, and is fresh after a write', async () => {
    const { here } = await openStandalone(setup)
    expect([await served(here), await served(here)]).toEqual([
      ['old', 'miss'],
      ['old', 'hit'],
    ])
    await retitle(here, 'new')
    expect([await served(here), await served(here)]).toEqual([
      ['new', 'miss'],
      ['new', 'hit'],
    ])
    expect(here.errors).toEqual([])
  })

  test('a cold isolate is served from the nearest store', async () => {
    const { here, isolateAt } = await openStandalone(setup)
    await title(here)
    const [near, far] = [isolateAt('here'), isolateAt('there')]
    await title(near)
    await title(far)
    expect([...near.reads, ...far.reads]).toMatchObject([
      { outcome: 'hit', tier: setup.store === 'KV' ? 'kv' : 'cache-api' },
      { outcome: 'hit', tier: 'kv' },
    ])
  })

  test('another location is stale for as long as KV lags, and no longer', async () => {
    const { here, isolateAt, pass } = await openStandalone(setup)
    const there = isolateAt('there')
    await title(there)
    await retitle(here, 'new')
    expect(await title(there)).toBe('old')
    pass(60)
    expect(await title(there)).toBe('new')
  })

  test('an isolate sees its own writes, and hits again, while KV shows it none of them', async () => {
    const { here, pass } = await openStandalone({ ...setup, seesOwnWrites: 0 })
    await title(here)
    for (const text of ['second', 'third']) {
      await retitle(here.request(), text)
      expect([await served(here), await served(here)]).toEqual([
        [text, 'miss'],
        [text, 'hit'],
      ])
      pass(2)
    }
    pass(400)
    expect(await served(here)).toEqual(['third', 'hit'])
  })

  test('a bookmark carries a write to a location that lags, which then hits again', async () => {
    const { here, isolateAt } = await openStandalone(setup)
    const there = isolateAt('there')
    await title(there)
    await there.outcome(() => there.cached.tag.findMany())
    await retitle(here, 'new')
    const bookmark = here.cached.$cacheBookmark()
    expect(bookmark).toMatch(/^[\w.]{1,90}$/)
    expect(await served(isolateAt('there', { bookmark }))).toEqual(['new', 'miss'])
    expect(await served(there.request({ bookmark }))).toEqual(['new', 'miss'])
    const next = there.request({ bookmark })
    expect(await served(next)).toEqual(['new', 'hit'])
    expect(await next.outcome(() => next.cached.tag.findMany())).toBe('hit')
  })
})

describe.each<Setup>([{ accountTier: 'free' }, { accountTier: 'pro' }])('$accountTier', (setup) => {
  describe('races', () => {
    test('a read bypasses while a write to its row runs', async () => {
      const { here } = await openStandalone(setup)
      await title(here)
      const writer = here.request()
      const { reached, release } = pauseStatement(writer, 'after')
      const writing = retitle(writer, 'new').then()
      await reached
      expect(await title(here)).toBe('new')
      expect(here.reads.at(-1)).toMatchObject({ outcome: 'bypass', reason: 'write-in-progress' })
      release()
      await writing
    })

    test.each(['the same', 'another'])(
      'a slow fill does not outlive a write from %s isolate',
      async (which) => {
        const { here, isolateAt, pass } = await openStandalone(setup)
        const byAuthor = async () => (await here.cached.post.findFirst({ where: { authorId: 1 } }))?.title
        const { reached, release } = pauseStatement(here, 'after')
        const slow = byAuthor()
        await reached
        await retitle(which === 'another' ? isolateAt('there') : here.request(), 'new')
        release()
        expect(await slow).toBe('old')
        await here.cached.$cleanup()
        if (which === 'another') pass(60)
        expect(await byAuthor()).toBe('new')
      },
    )

    test('a write that throws still evicts what it had changed', async () => {
      const { here, isolateAt, pass, plain } = await openStandalone(setup)
      const there = isolateAt('there')
      await title(there)
      here.hooks.after = (sql) => (sql.startsWith('UPDATE') ? Promise.reject(new Error('broken')) : undefined)
      await expect(retitle(here, 'half')).rejects.toThrow()
      pass(60)
      expect([await title(there), (await plain.post.findFirst())?.title]).toEqual(['half', 'half'])
    })

    test('a later request publishes for a writer that died after its commit', async () => {
      const { here, isolateAt, pass } = await openStandalone(setup)
      const there = isolateAt('there')
      await title(there)
      const writer = here.request()
      const { reached } = pauseStatement(writer, 'after')
      void retitle(writer, 'new').then()
      await reached
      pass(61)
      await here.outcome(() => here.cached.tag.findMany())
      pass(60)
      expect(await title(there)).toBe('new')
    })
  })

  describe('dedup', () => {
    test('identical cold reads in 20 requests make one query', async () => {
      const { here } = await openStandalone(setup)
      const requests = Array.from({ length: 20 }, () => here.request())
      expect(await Promise.all(requests.map((request) => title(request)))).toEqual(Array(20).fill('old'))
      expect(requests.flatMap(({ statements }) => statements)).toHaveLength(1)
      expect(requests.flatMap(({ errors }) => errors)).toEqual([])
    })

    test('a waiter whose leader never returns goes on by itself', async () => {
      const { here, pass } = await openStandalone(setup)
      const leader = here.request()
      const { reached } = pauseStatement(leader, 'before')
      void title(leader)
      await reached
      const waiting = served(here)
      await scheduler.wait(50)
      expect(here.statements).toEqual([])
      pass(30)
      expect(await waiting).toEqual(['old', 'miss'])
    })

    test('a waiter that began after a write is not given the answer from before it', async () => {
      const { here } = await openStandalone(setup)
      const leader = here.request()
      const { reached, release } = pauseStatement(leader, 'after')
      const leading = title(leader)
      await reached
      await retitle(here, 'new')
      const waiting = title(here)
      release()
      expect([await leading, await waiting]).toEqual(['old', 'new'])
    })

    test('50 findUnique misses stay one statement, and as hits take one KV call', async () => {
      const { here, kv } = await openStandalone(setup)
      const readAll = () =>
        Promise.all(Array.from({ length: 50 }, (_, id) => here.cached.post.findUnique({ where: { id } })))
      await here.outcome(readAll)
      expect(here.statements).toHaveLength(1)
      kv.takeCounts()
      expect(await here.outcome(readAll)).toBe('hit')
      expect([here.statements.length, kv.counts.calls]).toEqual([1, 1])
    })
  })

  describe('faults', () => {
    test('an invalidation refused with 429 is reported, covered here, and retried', async () => {
      const { here, isolateAt, kv, pass } = await openStandalone(setup)
      const there = isolateAt('there')
      const writer = here.request({ executionCtx: { waitUntil() {} } })
      await retitle(writer, 'second')
      await title(there)
      await title(here)
      // Back to the instant of the first write, however slow this machine is.
      pass(-10)
      await retitle(writer, 'third')
      expect(kv.counts.refused).toBeGreaterThan(0)
      expect(writer.errors).toMatchObject([{ code: 'INVALIDATION_UNDELIVERED' }])
      expect(await title(here)).toBe('third')
      expect(here.reads.at(-1)?.reason).toBe('undelivered-invalidation')
      expect(await here.outcome(() => here.cached.tag.findMany())).toBe('miss')
      pass(11)
      await writer.cached.$cleanup()
      pass(60)
      expect(await title(there)).toBe('third')
    })

    test('retrying an invalidation that had landed after all does not undo a later one', async () => {
      const { here, isolateAt, kv, pass } = await openStandalone(setup)
      const [reader, other] = [isolateAt('there'), isolateAt('third')]
      await retitle(other, 'first')
      await title(reader)
      pass(60)
      const writer = here.request({ executionCtx: { waitUntil() {} } })
      kv.fault = (operation, _, location) =>
        operation === 'put' && location === 'here' ? 'after' : undefined
      await retitle(writer, 'second')
      kv.fault = (_, __, location) => (location === 'here' ? 'before' : undefined)
      pass(60)
      expect(await title(reader)).toBe('second')
      await retitle(other, 'third')
      pass(60)
      kv.fault = () => undefined
      await writer.cached.$cleanup()
      await here.outcome(() => here.cached.tag.findMany())
      pass(60)
      expect(await title(reader)).toBe('third')
    })

    test('a write that commits after its connection was lost is published again', async () => {
      const { here, isolateAt, plain, pass } = await openStandalone(setup)
      const there = isolateAt('there')
      here.hooks.before = () => Promise.reject(new Error('Connection lost'))
      await expect(retitle(here, 'late')).rejects.toThrow()
      here.hooks.before = undefined
      await title(there)
      await plain.post.update({ where: { id: 1 }, data: { title: 'late' } })
      expect(await title(here)).toBe('late')
      pass(61)
      await title(here)
      pass(60)
      expect(await title(there)).toBe('late')
    })

    test('reads go to the database while KV is down, and stop asking it; writes keep asking', async () => {
      const { here, kv, plain, pass } = await openStandalone(setup)
      await title(here)
      await plain.post.update({ where: { id: 1 }, data: { title: 'unseen' } })
      kv.fault = (operation) => (operation === 'get' ? 'before' : undefined)
      kv.takeCounts()
      const reading = (count: number) =>
        Promise.all(Array.from({ length: count }, () => served(here.request())))
      expect(await reading(3)).toEqual(Array(3).fill(['unseen', 'bypass']))
      await reading(10)
      expect(kv.counts.gets).toBeLessThan(8)
      await retitle(here, 'new')
      expect(kv.counts.puts).toBe(1)
      kv.fault = () => undefined
      pass(31)
      await title(here)
      expect([await served(here), await served(here)]).toEqual([
        ['new', 'miss'],
        ['new', 'hit'],
      ])
    })

    test('a read is answered when KV hangs', async () => {
      const { here, kv } = await openStandalone(setup, { operationTimeout: 20 })
      kv.fault = () => 'hang'
      expect(await served(here)).toEqual(['old', 'bypass'])
    })

    test('nothing is cached while the root cannot be created', async () => {
      const { here, kv } = await openStandalone(setup)
      kv.fault = (operation) => (operation === 'put' ? 'before' : undefined)
      expect([await served(here), await served(here)]).toEqual(Array(2).fill(['old', 'bypass']))
    })

    test('the expiry of epoch keys revives no entry', async () => {
      const { here, isolateAt, kv, pass } = await openStandalone(setup, { defaultTTL: 86_400 })
      const there = isolateAt('there')
      await title(there)
      await retitle(here, 'new')
      const written = kv.keys().filter(isEpoch).length
      pass(86_399)
      expect(kv.keys().filter(isEpoch)).toHaveLength(written)
      pass(7 * 86_400)
      expect(kv.keys().filter(isEpoch).length).toBeLessThan(written)
      expect(await title(there)).toBe('new')
    })

    test('losing every epoch revives no entry', async () => {
      const { here, isolateAt, kv, pass } = await openStandalone(setup)
      const there = isolateAt('there')
      await title(there)
      await title(there)
      await retitle(here, 'new')
      kv.lose(isEpoch)
      pass(60)
      expect(await title(there)).toBe('new')
    })
  })

  describe('bookmarks', () => {
    test('one that is garbled, foreign or from the future gives no error and no old data', async () => {
      const { here, isolateAt, pass } = await openStandalone(setup)
      const there = isolateAt('there')
      await title(there)
      const foreign = here.request({ namespace: 'other' }).cached.$cacheBookmark()
      const early = here.request()
      pass(3600)
      await early.cached.$invalidateCache({ tags: ['unrelated'] })
      pass(-3600)
      const empty = here.cached.$cacheBookmark()
      const bookmarks = [
        '',
        'junk',
        'x'.repeat(100_000),
        empty.replace('s1.0', 's1.1'),
        foreign,
        early.cached.$cacheBookmark(),
      ]
      for (const [index, bookmark] of [...bookmarks, 'junk'].entries()) {
        pass(1)
        await retitle(here, `version ${index}`)
        const request = there.request({ bookmark })
        expect([await title(request), request.errors]).toEqual([`version ${index}`, []])
      }
      expect(await served(there.request({ bookmark: empty }))).toEqual(['version 6', 'hit'])
    })

    test("one keeps the session's earlier writes, and lapses once KV has them", async () => {
      const { here, isolateAt, pass } = await openStandalone(setup)
      const [there, third] = [isolateAt('there'), isolateAt('third')]
      await title(third)
      await retitle(here, 'new')
      const second = there.request({ bookmark: here.cached.$cacheBookmark() })
      await second.cached.tag.create({ data: { name: 'later' } })
      const bookmark = second.cached.$cacheBookmark()
      expect(await title(third.request({ bookmark }))).toBe('new')
      pass(601)
      await title(third)
      expect(await served(isolateAt('fourth', { bookmark }))).toEqual(['new', 'hit'])
    })
  })

  test('session mode hits with no KV call until maxStalenessMs has passed or the isolate writes', async () => {
    const { here, kv, pass } = await openStandalone(setup, { consistency: 'session', maxStalenessMs: 30_000 })
    await title(here)
    await title(here)
    kv.takeCounts()
    expect([await served(here), kv.counts.calls]).toEqual([['old', 'hit'], 0])
    pass(30)
    expect([await served(here), kv.counts.calls]).toEqual([['old', 'hit'], 1])
    await retitle(here.request(), 'new')
    expect(await title(here)).toBe('new')
  })

  test.each([
    ['a model', (client: Client) => client.cached.$invalidateCache('Post')],
    ['a row', (client: Client) => client.cached.$invalidateCache('Post', { id: 1 })],
    ['a tag', (client: Client) => client.cached.$invalidateCache({ tags: ['front'] })],
    ['everything', (client: Client) => client.cached.$invalidateCache()],
  ])('$invalidateCache of %s reaches other isolates', async (_, invalidate) => {
    const { here, isolateAt, pass } = await openStandalone(setup)
    const there = isolateAt('there')
    const read = () => there.outcome(() => there.cached.post.findMany({ cache: { tags: ['front'] } }))
    expect([await read(), await read()]).toEqual(['miss', 'hit'])
    pass(1)
    await invalidate(here)
    pass(60)
    expect([await read(), await read()]).toEqual(['miss', 'hit'])
  })

  test('writes cross tiers, versions and tenants, and not namespaces', async () => {
    const { here, isolateAt, pass } = await openStandalone(setup)
    await title(here)
    await retitle(isolateAt('there', { namespace: 'other' }), 'unseen')
    pass(60)
    expect(await served(here)).toEqual(['old', 'hit'])
    const accountTier = setup.accountTier === 'pro' ? 'free' : 'pro'
    const getPrivateContext = () => ({ tenantId: 'tenant-a' })
    await retitle(isolateAt('there', { accountTier, version: 'next', getPrivateContext }), 'new')
    pass(60)
    expect(await title(here)).toBe('new')
  })

  test('the memory adapter needs no coordinator', async () => {
    const client = await openCache('blog', {
      ...setup,
      coordinator: undefined,
      adapter: createMemoryAdapter(),
    })
    const count = () => client.cached.tag.count()
    expect([await client.outcome(count), await client.outcome(count)]).toEqual(['miss', 'hit'])
    await client.cached.tag.create({ data: { name: 'first' } })
    expect(await count()).toBe(1)
  })
})
