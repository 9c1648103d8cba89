import { describe, expect, it } from 'vitest'
import { TrafficCounter } from '../../shards/traffic/traffic-counter.ts'
import { hash32 } from '../../shards/util/hash.ts'

const START = 1_800_000_000_000
const HOUR = 3_600_000
const chance = (draw: number) => hash32(String(draw)) / 2 ** 32

/** Two hours of arrivals at random, at a rate that changes every seven minutes. */
function arrivals() {
  const times: number[] = []
  for (let time = 0; time < 2 * HOUR; ) {
    const perSecond = [80, 5, 200, 30][Math.floor(time / 420_000) % 4] as number
    time += (-Math.log(1 - chance(times.length)) * 1000) / perSecond
    times.push(START + Math.floor(time))
  }
  return times
}

describe('TrafficCounter', () => {
  it('remembers that an app has used the shard after the counts have faded', () => {
    const counter = new TrafficCounter()
    const nextDay = () => new TrafficCounter(counter.save()).report(START + 23 * HOUR, HOUR)
    counter.count(START, 1)
    expect(nextDay().unused).toBe(true)
    counter.record(START, 'read', 'Post')
    expect(nextDay()).toEqual({ requests: 0, operations: 0, spanMs: HOUR, shapes: [] })
  })

  it('is within 5% for windows up to an hour as the rate jumps, and saves to a few kilobytes', () => {
    const counter = new TrafficCounter()
    const times = arrivals()
    for (const time of times) counter.record(time, 'read', 'Post')
    const now = times.at(-1) as number
    for (const windowMs of [2500, 10_000, 60_000, 200_000, 900_000, HOUR]) {
      const exact = times.filter((time) => time >= now - windowMs).length
      const { operations, spanMs } = counter.report(now, windowMs)
      expect(spanMs).toBe(windowMs)
      expect(Math.abs(operations - exact), `${windowMs} ms`).toBeLessThanOrEqual(exact * 0.05)
    }
    expect(counter.save().length).toBeLessThan(16_000)
  })

  it('measures one second of steady traffic to within 2%', () => {
    const counter = new TrafficCounter()
    for (let time = 0; time <= 5013; time++) counter.count(START + time, 3)
    expect(Math.abs(counter.report(START + 5013, 1000).requests - 3000)).toBeLessThan(60)
  })

  it('cuts the window short to when counting began, and forgets what has left it', () => {
    const counter = new TrafficCounter()
    expect(counter.report(START, 60_000)).toEqual({
      requests: 0,
      operations: 0,
      spanMs: 0,
      shapes: [],
      unused: true,
    })
    counter.count(START, 7)
    expect(counter.report(START + 2000, 60_000)).toMatchObject({ requests: 7, spanMs: 2000 })
    expect(counter.report(START + 61_000, 60_000)).toMatchObject({ requests: 0, spanMs: 60_000 })
  })

  it('loses nothing when the clock steps back', () => {
    const counter = new TrafficCounter()
    for (const offset of [0, 5000, 1000, 2000, 6000]) counter.record(START + offset, 'read', 'Post')
    const { operations, shapes } = counter.report(START + 6000, 60_000)
    expect(operations).toBe(5)
    expect(shapes[0]?.weight).toBeLessThanOrEqual(5)
  })

  it('halves the weight of a shape every ten minutes, until it is gone', () => {
    const counter = new TrafficCounter()
    for (let index = 0; index < 100; index++) counter.record(START, 'write', 'Post Comment')
    expect(counter.report(START + 600_000, 1000).shapes).toEqual([
      { kind: 'write', topics: ['Post', 'Comment'], weight: 50 },
    ])
    expect(counter.report(START + 3 * HOUR, 1000).shapes).toEqual([])
  })

  it('keeps a frequent shape through a flood of rare and oversized ones', () => {
    const counter = new TrafficCounter()
    for (let index = 0; index < 50_000; index++) {
      counter.record(START, 'read', index % 20 ? `Model${index}`.padEnd(index % 2000, 'x') : 'Post User')
    }
    const { shapes, operations } = counter.report(START, 1000)
    expect(operations).toBe(50_000)
    expect(shapes.length).toBeLessThanOrEqual(128)
    expect(shapes).toContainEqual({ kind: 'read', topics: ['Post', 'User'], weight: 2500 })
  })

  it('reports the same after being saved and restored', () => {
    const counter = new TrafficCounter()
    for (let time = 0; time < 100_000; time += 70) {
      counter.count(START + time, 2)
      counter.record(START + time, time % 3 ? 'read' : 'write', 'Post User')
    }
    const restored = new TrafficCounter(counter.save())
    expect(restored.report(START + 120_000, 60_000)).toEqual(counter.report(START + 120_000, 60_000))
  })

  it('opens version 1 of its stored form', () => {
    const saved =
      '{"version":1,"beganMs":1000,"decayedMs":3000,"requests":[[1000,1020,9]],"operations":[[1000,1020,4]],"read":[["Post User",4]],"write":[]}'
    expect(new TrafficCounter(saved).report(3000, 60_000)).toEqual({
      requests: 9,
      operations: 4,
      spanMs: 2000,
      shapes: [{ kind: 'read', topics: ['Post', 'User'], weight: 4 }],
    })
  })

  it.each(['', 'null', '{', '{"version":2}', '{"version":1,"requests":[1]}'])(
    'starts afresh from %j',
    (saved) => {
      const counter = new TrafficCounter(saved)
      counter.count(START, 1)
      expect(counter.report(START, 1000).requests).toBe(1)
    },
  )
})
