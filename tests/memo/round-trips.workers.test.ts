import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { openPages, SETUPS } from '../sessions/pages.ts'

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())

const ALL = [0, 1, 2, 3, 4, 5]
/** An isolate has by then forgotten which reads the function made. */
const HITS_BETWEEN = 8

/** Also for the plain client, which is the oracle. The stopped clock's dates could not be stored. */
function memoize(db, key, fn) {
  const run = async () => JSON.stringify(await fn())
  return db.$memoize ? db.$memoize(key, run) : run()
}

const WAYS = {
  'as a whole': (app) => (db) => memoize(db, 'page', () => app.whole(db)),
  'query by query': (app) => async (db) => {
    const parts = []
    for (const [index, query] of app.page.queries.entries())
      parts.push(await memoize(db, [index], () => query(db)))
    return parts
  },
}

describe.each(Object.entries(WAYS))('a page of six queries, memoized %s', (_, wayOf) => {
  async function seen(setup) {
    const app = await openPages(setup)
    const [here, work] = [app.newIsolate(), wayOf(app)]
    const visit = () => app.request(here, work)
    const settle = async () => {
      for (let count = 0; count < HITS_BETWEEN; count++) await visit()
    }
    await settle()
    return { ...app, visit, settle }
  }

  test.each(['one shard', 'tenants'])(
    "takes plain's round trips plus one if all miss, with %s",
    async (name) => {
      const { visit, evict, plainTrips } = await seen(SETUPS[name])
      const plain = await plainTrips()
      await evict(...ALL)
      expect(await visit()).toMatchObject({ trips: plain + 1, statements: plain })
      expect(await visit()).toMatchObject({ trips: 1, statements: 0 })
    },
  )

  test('takes no more round trips for one miss than it would without', async () => {
    const { visit, settle, evict, plainTrips, page } = await seen(SETUPS['one shard'])
    for (const index of [0, 3, 5]) {
      await evict(index)
      const alone = await plainTrips(page.queries[index])
      // The first check, the query, and a new check if any read follows it.
      const trips = 1 + alone + (index === ALL.at(-1) ? 0 : 1)
      expect({ index, ...(await visit()) }).toMatchObject({ index, trips, statements: alone })
      expect(await visit()).toMatchObject({ trips: 1, statements: 0 })
      await settle()
    }
  })
})

test("a new isolate is sent a response's queries only if the response is missing", async () => {
  const { newIsolate, client, whole, lockstep, evict } = await openPages(SETUPS['one shard'])
  const visit = async (isolate) => {
    const { cached } = client(isolate)
    const handler = async () => Response.json(await whole(cached))
    const { result } = await lockstep.count(() =>
      cached.$cacheResponse(new Request('https://a.test/'), handler),
    )
    const sent = lockstep.calls[0].reply.hinted?.followers.flat().filter(({ bytes }) => bytes)
    await cached.$cleanup()
    return [result.headers.get('Cache-Status'), sent?.length]
  }
  const first = newIsolate()
  for (const _ of [1, 2]) await visit(first)
  expect(await visit(newIsolate())).toEqual(['prisma-boost; hit', 0])
  await evict(5)
  expect(await visit(newIsolate())).toEqual(['prisma-boost; fwd=miss', 5])
})
