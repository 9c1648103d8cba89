import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { openPages, SETUPS } from './pages.ts'

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())

const ALL = [0, 1, 2, 3, 4, 5]
const HITS = ALL.map(() => 'hit')

describe.each(Object.entries(SETUPS))('a page of six dependent queries, with %s', (name, setup) => {
  async function seen(options = {}) {
    const app = await openPages({ ...setup, ...options })
    const here = app.newIsolate()
    await app.request(here)
    return { ...app, here }
  }

  test('all hits take one round trip and one request to each object, and two trips in a new isolate', async () => {
    const { request, here, newIsolate } = await seen()
    const warm = await request(here)
    expect(warm).toMatchObject({ trips: 1, statements: 0, outcomes: HITS })
    const objects = warm.calls.map(({ object }) => object)
    expect(objects).toEqual([...new Set(objects)])
    const hasSeveral = name === 'four shards' || name === 'tenants'
    expect(objects.length > 1).toBe(hasSeveral)

    const there = newIsolate()
    expect(await request(there)).toMatchObject({
      trips: name === 'one shard' || name === 'the front' ? 1 : 2,
      statements: 0,
      outcomes: HITS,
    })
    expect(await request(there)).toMatchObject({ trips: 1, statements: 0 })
  })

  test('one miss takes two more than its query alone, and another isolate then runs no SQL', async () => {
    const { request, here, newIsolate, evict, plainTrips, page, lockstep } = await seen()
    const there = newIsolate()
    await request(there)
    for (const index of ALL) {
      lockstep.first = index % 2 ? 'calls' : 'statements'
      const alone = await plainTrips(page.queries[index])
      await evict(index)
      const { trips, statements, outcomes } = await request(here)
      expect({ index, statements, outcomes }).toEqual({
        index,
        statements: alone,
        outcomes: HITS.with(index, 'miss'),
      })
      expect(trips - alone, `query ${index}`).toBeLessThanOrEqual(2)
      expect(await request(there), `query ${index}`).toMatchObject({ statements: 0, outcomes: HITS })
    }
  })

  test.each(['request', 'strong', 'session'])(
    "all misses in %s mode take plain's, plus one",
    async (consistency) => {
      const { request, here, evict, plainTrips, lockstep } = await seen({ consistency })
      const plain = await plainTrips()
      for (const first of ['calls', 'statements']) {
        lockstep.first = first
        await evict(...ALL)
        vi.setSystemTime(Date.now() + 1000)
        const { trips, statements } = await request(here)
        expect(trips).toBe(plain + 1)
        // A query that begins before its shard has been heard from is run again in the background, to be stored.
        if (first === 'calls') expect(statements).toBe(plain)
        expect(await request(here)).toMatchObject({ statements: 0, outcomes: HITS })
      }
    },
  )

  test("a write and a read of it take plain's plus one, and the read is stored", async () => {
    const { request, here, plainTrips, page } = await seen()
    const edit = (text) => async (db) => [await page.writes[4](db, text), await page.queries[4](db)]
    const { trips, statements, result } = await request(here, edit('new'), true)
    expect(JSON.stringify(result[1])).toContain('new')
    expect(await request(here)).toMatchObject({ statements: 0, outcomes: HITS })
    const plain = await plainTrips(edit('newer'))
    expect({ trips, statements }).toEqual({ trips: plain + 1, statements: plain })
  })

  test('sixty requests in twelve isolates run each evicted query once', async () => {
    const { here, newIsolate, evict, plainTrips, client, whole, lockstep, plain } = await seen()
    const once = await plainTrips()
    await evict(...ALL)
    const isolates = [here, ...Array.from({ length: 11 }, newIsolate)]
    const clients = Array.from({ length: 60 }, (_, index) => client(isolates[index % 12], index).cached)
    const { result } = await lockstep.count(() => Promise.all(clients.map(whole)))
    await Promise.all(clients.map((cached) => cached.$cleanup()))
    expect(lockstep.statements).toBe(once)
    expect(result).toEqual(Array(60).fill(await whole(plain)))
  })
})

test('with capture, a page that finds a poll due waits for it once, and its hits stay hits', async () => {
  const { request, newIsolate } = await openPages({ ...SETUPS.capture, capture: true })
  const here = newIsolate()
  await request(here)
  vi.setSystemTime(Date.now() + 1001)
  const { trips, statements, outcomes } = await request(here)
  // One for the poll's lease, one for each of its statements, and the page's own.
  expect({ trips, outcomes }).toEqual({ trips: 1 + statements + 1, outcomes: HITS })
  expect(statements).toBeLessThanOrEqual(2)
  expect(await request(here)).toMatchObject({ trips: 1, statements: 0, outcomes: HITS })
})
