import { describe, expect, it } from 'vitest'
import type { Accepted, Method } from '../../shards/protocol/wire.ts'
import { stage } from '../simulation/stage.ts'

const MINUTE_MS = 60_000
const HOUR_MS = 60 * MINUTE_MS

const lookup = (count: number) => ({
  layout: 0,
  caller: 'caller',
  lookups: Array.from({ length: count }, (_, number) => ({ key: `key-${number}` })),
})

/** An object that has made its first save and gone to sleep. */
async function quietObject() {
  const { clock, root } = stage()
  await root.call('read', lookup(1))
  await clock.run(clock.sleep(MINUTE_MS))
  root.restart()
  const wait = (delayMs: number) => clock.run(clock.sleep(delayMs))
  /** Whether the call made the object write anything, then or in the next minute. */
  const writes = async (method: Method, request: object) => {
    const before = JSON.stringify([...root.store.rows])
    await root.call(method, request)
    await wait(MINUTE_MS)
    return JSON.stringify([...root.store.rows]) !== before
  }
  return { root, wait, writes }
}

describe("a coordinator's upkeep", () => {
  it('writes nothing for a few reads, and saves the counts of many', async () => {
    const { writes } = await quietObject()
    expect(await writes('read', lookup(19))).toBe(false)
    expect(await writes('read', lookup(1))).toBe(true)
  })

  it('writes nothing for a dashboard, and is not kept alive by one', async () => {
    const { root, wait, writes } = await quietObject()
    for (const method of ['traffic', 'tenants', 'layout'] as const) {
      expect(await writes(method, { windowMs: 1000 })).toBe(false)
    }
    for (let hour = 0; hour < 23; hour++) {
      await wait(HOUR_MS)
      await root.call('traffic', { windowMs: 1000 })
    }
    await wait(2 * HOUR_MS)
    expect(root.store.rows.size).toBe(0)
  })

  it('cleans up an object that only a dashboard has ever woken', async () => {
    const { clock, root } = stage()
    await root.call('traffic', { windowMs: 1000 })
    await clock.run(clock.sleep(26 * HOUR_MS))
    expect([root.store.rows.size, clock.pendingTimers]).toEqual([0, 0])
  })

  it('keeps the history of an object that hibernates between rare reads', async () => {
    const { root, wait } = await quietObject()
    const head = async () => ((await root.call('read', lookup(1))) as Accepted).sync.from
    const first = await head()
    for (let reads = 0; reads < 100; reads++) {
      await wait(10_000)
      root.restart()
      await wait(40 * MINUTE_MS)
      expect(await head()).toEqual(first)
    }
  })

  it('tells the next caller what it has cost, once', async () => {
    const { root, wait } = await quietObject()
    const cost = async () => ((await root.call('read', lookup(1))) as Accepted).upkeep
    expect(await cost()).toEqual({ alarms: 0, rowsRead: 2, rowsWritten: 0 })
    expect(await cost()).toBeUndefined()
    for (let hour = 0; hour < 5; hour++) {
      root.restart()
      await wait(HOUR_MS)
    }
    root.restart()
    // Five sweeps of two rows, the save that this call brings on, and six wakings.
    expect(await cost()).toEqual({ alarms: 6, rowsRead: 12, rowsWritten: 13 })
  })
})
