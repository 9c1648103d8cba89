/** Who waits for what, on a clock that the test owns. */
import { describe, expect, test } from 'vitest'
import { stage } from '../simulation/stage.ts'

const executionCtx = () => ({ waitUntil() {}, passThroughOnException() {} })

describe.each(['strong', 'request'] as const)('in %s mode', (consistency) => {
  const options = () => ({ consistency, executionCtx: executionCtx() })

  test.each([4000, 20_000])('thirty readers of a query that takes %i ms cost one statement', (queryMs) => {
    const { clock, isolate, database, play } = stage()
    database.queryMs = queryMs
    return play(async () => {
      await Promise.all(Array.from({ length: 30 }, () => isolate().request(options()).read()))
      expect(database.queries).toBe(1)
      expect(clock.now).toBeLessThan(queryMs + 50)
    })
  })

  test('once the caller of a slow query has died, its waiters go on within three seconds', () => {
    const { clock, isolate, database, play } = stage()
    database.queryMs = 8000
    return play(async () => {
      const leader = isolate().request(options())
      void leader.read()
      await clock.sleep(10)
      const waiting = Promise.all(Array.from({ length: 5 }, () => isolate().request(options()).read()))
      await clock.sleep(4000)
      database.queryMs = 0
      leader.process.kill()
      await waiting
      expect([clock.now < 7000, database.queries]).toEqual([true, 2])
    })
  })

  test.each([
    { lookupMs: 40, queryMs: 40, isRaced: false },
    { lookupMs: 2, queryMs: 0, isRaced: false },
    { lookupMs: 40, queryMs: 5, isRaced: true },
  ])('a valid entry runs SQL only where that is clearly faster: %j', ({ lookupMs, queryMs, isRaced }) => {
    const { clock, isolate, database, play } = stage()
    database.queryMs = queryMs
    const isolates = [isolate(), isolate()]
    for (const { link } of isolates) Object.assign(link, { requestMs: lookupMs / 2, replyMs: lookupMs / 2 })
    return play(async () => {
      let needless = 0
      // Each isolate in turn refills the row, and the other must then fetch it from the coordinator.
      for (let rev = 1; rev <= 40; rev++) {
        const [filler, other] = rev % 2 ? isolates : isolates.toReversed()
        await filler.request(options()).write(rev)
        await clock.sleep(200)
        await filler.request(options()).read()
        await clock.sleep(200)
        const before = database.queries
        for (const each of [other, other, filler]) {
          expect(await each.request(options()).read()).toBe(rev)
          await clock.sleep(200)
        }
        needless += database.queries - before
      }
      expect(needless > 0).toBe(isRaced)
    })
  })
})
