import { describe, expect, test } from 'vitest'
import { ValueMemory } from '../../coordinator/recent-values.ts'
import { Shard } from '../../coordinator/shard.ts'
import { ChangeLog } from '../../shards/protocol/change-log.ts'
import { Random } from '../differential/random.ts'
import { MemoryStore } from '../simulation/memory-store.ts'
import { driveShard, footprintOf, rowChange } from '../support/shard-driver.ts'

const HOUR_MS = 3_600_000

function open({
  id = 'shard',
  memory = undefined as ValueMemory | undefined,
  limits = undefined as never,
} = {}) {
  const random = new Random(1)
  const clock = { nowMs: 1_800_000_000_000, alarmAt: Infinity }
  const runtime = { now: () => clock.nowMs, random: () => random.next(), setTimer: () => () => {} }
  const store = new MemoryStore()
  const setAlarm = (alarmAt: number) => Object.assign(clock, { alarmAt })
  const start = () => new Shard({ id, store, runtime, memory: memory ?? new ValueMemory(), setAlarm, limits })
  const driver = driveShard(start)
  /** Lets time pass, with the alarms that fall due in it. */
  const wait = (delayMs: number) => {
    const until = clock.nowMs + delayMs
    while (clock.alarmAt <= until) {
      Object.assign(clock, { nowMs: clock.alarmAt, alarmAt: Infinity })
      driver.shard().alarm()
    }
    clock.nowMs = until
  }
  const cost = async (work: () => Promise<unknown>) => {
    Object.assign(store.usage, { rowsRead: 0, rowsWritten: 0 })
    await work()
    return { ...store.usage }
  }
  const keys = (prefix: string) => [...store.rows.keys()].filter((key) => key.startsWith(prefix))
  return { ...driver, store, wait, cost, keys }
}

describe("a shard's log", () => {
  test('forgets an entry only if its own topics were written in the part that is gone', async () => {
    const { head, write, judge, sleep, cost, keys } = open()
    await write(rowChange('Post', 1))
    const at = await head()
    await write(rowChange('User', 2))
    await write({ topic: '#news', before: [], after: [] })
    const { rowsWritten } = await cost(async () => {
      for (let id = 0; id < 10_000; id++) await write(rowChange('Comment', id))
    })
    await write(rowChange('Post', 2))
    sleep()
    const verdicts = () =>
      Promise.all(['Post', 'User', '#news', '#other'].map((topic) => judge(at, topic, 1)))
    expect((await cost(verdicts)).rowsRead).toBeLessThanOrEqual(30)
    expect(await verdicts()).toEqual(['valid', 'stale', 'stale', 'valid'])
    expect(rowsWritten / 10_000).toBeLessThan(2.1)
    expect(keys('').length).toBeLessThan(40)
  })

  test('is read in at most 50 rows, even to judge an entry against every record', async () => {
    const { head, write, judge, sleep, cost } = open()
    for (let id = 0; id < 1000; id++) await write(rowChange('Post', id))
    const at = await head()
    for (let id = 1000; id < 5087; id++) await write(rowChange('Post', id))
    sleep()
    expect(
      (await cost(async () => expect(await judge(at, 'Post', 999)).toBe('valid'))).rowsRead,
    ).toBeLessThanOrEqual(50)
    expect(await judge(at, 'Post', 1000)).toBe('stale')
  })

  test.each([1, 2, 3])(
    'agrees with a log that keeps everything, as far as it remembers (seed %i)',
    async (seed) => {
      const random = new Random(seed)
      const limits = { tailRecords: random.int(1, 5), segmentRecords: random.int(1, 9), records: 20 } as never
      const { head, write, judge, sleep } = open({ limits })
      const stamps = [await head()]
      const whole = new ChangeLog(stamps[0])
      const topic = () => random.pick(['A', 'A', 'A', 'A', 'B', 'B', `C${random.int(0, 30)}`])
      for (let step = 0; step < 600; step++) {
        const change = rowChange(topic(), random.int(0, 40))
        await write(change)
        stamps.push(await head())
        whole.append({ at: await head(), label: '', changes: [change] })
        if (random.chance(0.2)) sleep()
        const [at, watched, id] = [random.pick(stamps.slice(-60)), topic(), random.int(0, 40)]
        const since = whole.since(at)
        const mayBeForgotten = since.slice(0, -20).some(({ changes }) => changes[0].topic === watched)
        const { status } = whole.judge(at, () => JSON.parse(footprintOf(watched, id)), [])
        expect([status, mayBeForgotten && 'stale']).toContain(await judge(at, watched, id))
      }
    },
  )

  test('shares one limit on memory with the other objects of its isolate', async () => {
    const memory = new ValueMemory(undefined, 500_000)
    const shards = Array.from({ length: 12 }, (_, index) => open({ id: `shard ${index}`, memory }))
    const stamps = await Promise.all(shards.map(({ head }) => head()))
    for (const { write } of shards) for (let id = 0; id < 300; id++) await write(rowChange('Post', id))
    for (const [index, { judge }] of shards.entries()) {
      expect([await judge(stamps[index], 'Post', 0), await judge(stamps[index], 'Post', -1)]).toEqual([
        'stale',
        'valid',
      ])
      expect(memory.logs.weight).toBeLessThanOrEqual(500_000)
    }
    expect(memory.logs.size).toBeLessThan(shards.length)
  })

  test("takes a stamp that it lost for a rollback, and another coordinator's for a miss", async () => {
    const { head, write, judge, sleep, store } = open()
    for (let id = 0; id < 100; id++) await write(rowChange('User', id))
    const [kept, backup] = [await head(), new Map(store.rows)]
    const other = open({ id: 'another' })
    other.wait(1000)
    expect([await judge(await other.head(), 'Post', 1), await judge(kept, 'Post', 1)]).toEqual([
      'stale',
      'valid',
    ])

    await write(rowChange('Post', 1))
    const lost = await head()
    store.clear()
    for (const [key, value] of backup) store.put(key, value)
    sleep()
    expect([await judge(lost, 'Post', 2), await judge(kept, 'Post', 1)]).toEqual(['stale', 'stale'])
  })
})

describe("a shard's values", () => {
  const bytesOf = (id: number, length = 100) => new Uint8Array(length).fill(id)

  test('outlive its sleep at one row each, and are still judged', async () => {
    const { fill, find, write, sleep, cost } = open()
    await fill(1, bytesOf(1))
    expect((await cost(() => fill(2, bytesOf(2)))).rowsWritten).toBe(1)
    await write(rowChange('Post', 2))
    sleep()
    expect([await find(1), await find(2), await find(3)]).toEqual([bytesOf(1), undefined, undefined])
  })

  test('are saved together when they come fast', async () => {
    const { fill, find, sleep, cost, wait } = open()
    const { rowsWritten } = await cost(async () => {
      for (let id = 0; id < 1000; id++) await fill(id, bytesOf(id))
      wait(9000)
    })
    sleep()
    expect(rowsWritten).toBeLessThan(110)
    for (const id of [0, 99, 100, 999]) expect(await find(id)).toEqual(bytesOf(id))
  })

  test('give way to later ones for the same key, in whichever row they are', async () => {
    const { fill, find, sleep } = open()
    for (const [id, bytes] of [
      [1, bytesOf(1, 70_000)],
      [1, bytesOf(2, 70_000)],
      [2, bytesOf(3, 70_000)],
      [2, bytesOf(4)],
    ] as const)
      await fill(id, bytes)
    sleep()
    expect([(await find(1))?.[0], await find(2)]).toEqual([2, bytesOf(4)])
  })

  test('take at most 8 MiB, the oldest going first', async () => {
    const { fill, find, sleep, store } = open()
    for (let id = 0; id < 40; id++) await fill(id, bytesOf(id, 300_000))
    await fill(40, bytesOf(40, 1_000_000))
    sleep()
    expect([...store.rows.values()].join('').length).toBeLessThan(8.1 * 2 ** 20)
    expect([(await find(0))?.[0], (await find(39))?.[0]]).toEqual([undefined, 39])
  })

  test('are deleted by the sweep after they expire, and at once by a purge', async () => {
    const { fill, find, sleep, wait, keys, shard } = open()
    await fill(1, bytesOf(1, 70_000), 60_000)
    await fill(2, bytesOf(2), 60_000)
    wait(61_000)
    sleep()
    expect([await find(1), await find(2), keys('values:').length]).toEqual([undefined, undefined, 2])
    wait(HOUR_MS)
    expect(keys('values:')).toEqual([])
    await fill(1, bytesOf(1, 70_000))
    await fill(2, bytesOf(2))
    await shard().purge()
    expect(keys('values:')).toEqual([])
  })
})

test('a root with thousands of tenants reads them only to tell them all', async () => {
  const { shard, sleep, cost, head, judge, wait } = open()
  const enrol = async (tenant: string) => (await shard().enrol({ tenant })).enrolment
  const first = await enrol('tenant 0')
  for (let id = 1; id < 3000; id++) await enrol(`tenant ${id}`)
  wait(9000)
  sleep()
  const { rowsRead } = await cost(async () => {
    for (let call = 0; call < 30; call++) await judge(await head(), 'Post', 1)
    expect(await enrol('tenant 0')).toBe(first)
    await enrol('newcomer')
    wait(9000)
  })
  expect(rowsRead).toBeLessThan(10)
  expect((await shard().tenants()).tenants).toHaveLength(3001)
})
