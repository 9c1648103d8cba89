import { describe, expect, it } from 'vitest'
import type { Placement } from '../../shards/protocol/layout.ts'
import type { Shape } from '../../shards/protocol/wire.ts'
import { confidentEdges, MAX_OVERRIDES, TOP_K } from '../../shards/routing/affinity.ts'
import { planPlacement } from '../../shards/routing/planner.ts'
import { readShards, topicShard, writeShards } from '../../shards/routing/ring.ts'
import { hash32 } from '../../shards/util/hash.ts'

const ring = (shards: number): Placement => ({ shards, overrides: [], spread: [] })
const read = (topics: string, weight: number): Shape => ({ kind: 'read', topics: topics.split(' '), weight })
const write = (topics: string, weight: number): Shape => ({ ...read(topics, weight), kind: 'write' })
const plan = (shards: number, shapes: Shape[], current = ring(1)) =>
  planPlacement({ current, shards, shapes })

/** Routes the traffic as the cache does, with no help from the planner's own model. */
function replay(placement: Placement, shapes: Shape[]) {
  const keys = 500
  const loads = Array.from({ length: placement.shards }, () => 0)
  for (const { kind, topics, weight } of shapes) {
    if (kind === 'write') {
      for (const shard of new Set(topics.flatMap((topic) => writeShards(placement, topic)))) {
        loads[shard] += 2 * weight
      }
    }
    for (let key = 0; kind === 'read' && key < keys; key++) {
      for (const shard of readShards(placement, topics, `${topics}${key}`)) loads[shard] += weight / keys
    }
  }
  const total = loads.reduce((sum, load) => sum + load)
  const peak = Math.max(...loads)
  return { total, peak, skew: (peak * loads.length) / total }
}

/** Sets of three models, each read and written together. */
const families = (count: number) =>
  Array.from({ length: count }, (_, index) => [
    read(`Order${index} Line${index} Payment${index}`, 900),
    write(`Order${index} Line${index}`, 100),
  ]).flat()

function randomShapes(seed: number, writeShare: number) {
  let draws = 0
  const below = (limit: number) => hash32(String(draws++), seed) % limit
  const models = 2 + below(30)
  return Array.from({ length: 1 + below(25) }, (_, rank) => {
    const topics = [...new Set(Array.from({ length: 1 + below(4) }, () => `Model${below(models)}`))]
    const weight = 20_000 / (rank + 1)
    return [
      read(topics.join(' '), weight * (1 - writeShare)),
      write(topics[0] as string, weight * writeShare),
    ]
  }).flat()
}

describe('planPlacement', () => {
  it('gives the plain ring with no evidence, or too little', () => {
    expect(plan(4, [])).toEqual(ring(4))
    expect(plan(4, [read('Post User', 10)])).toEqual(ring(4))
    expect(plan(4, [], plan(4, families(4)))).toEqual(ring(4))
    expect(plan(1, families(4), ring(4))).toEqual(ring(1))
  })

  it('puts coupled models on one shard, and keeps the shards even', () => {
    const shapes = families(8)
    const planned = plan(4, shapes, ring(4))
    expect(planned.spread).toEqual([])
    expect(replay(planned, shapes).total).toBeCloseTo(8 * 1100)
    expect(replay(planned, shapes).total).toBeLessThan(0.7 * replay(ring(4), shapes).total)
    expect(replay(planned, shapes).skew).toBeLessThan(1.25)
  })

  it('spreads a hot model with those it is read with, so that its reads divide', () => {
    const shapes = [read('Post User', 9000), read('Post', 5000), write('Post', 100), read('Tag', 50)]
    const planned = plan(4, shapes, ring(4))
    expect(planned.spread.toSorted()).toEqual(['Post', 'User'])
    expect(replay(planned, shapes).peak).toBeLessThan(14_000 / 3)
  })

  it('does not spread a model that is only written, which would load every shard alike', () => {
    const current = ring(4)
    expect(plan(4, [write('Event', 9000), read('Event', 50)], current)).toBe(current)
  })

  it('withdraws the overrides of a group whose shard runs hot', () => {
    const calm = plan(4, families(8))
    const [moved] = calm.overrides[0] as [string, number]
    const family = ['Order', 'Line', 'Payment'].map((name) => name + moved.at(-1))
    const shapes = [...families(8), ...family.map((topic) => read(topic, 30_000))]
    const relieved = plan(4, shapes, calm)
    expect(replay(calm, shapes).skew).toBeGreaterThan(3)
    expect(relieved.overrides.filter(([topic]) => family.includes(topic))).toEqual([])
    expect(replay(relieved, shapes).skew).toBeLessThan(1.25)
  })

  it('bounds the overrides, however many models are coupled', () => {
    const { overrides } = plan(8, families(100))
    expect(overrides.length).toBeGreaterThan(10)
    expect(overrides.length).toBeLessThanOrEqual(MAX_OVERRIDES)
  })

  it('follows seeds before there is traffic', () => {
    const seeds = Array.from({ length: 8 }, (_, index) => ({
      from: `A${index}`,
      to: `B${index}`,
      weight: 1e6,
    }))
    const planned = planPlacement({ current: ring(1), shards: 4, shapes: [], seeds })
    for (const { from, to } of seeds) expect(topicShard(planned, from)).toBe(topicShard(planned, to))
    const weak = seeds.map((seed) => ({ ...seed, weight: 3 }))
    expect(planPlacement({ current: ring(1), shards: 4, shapes: [], seeds: weak })).toEqual(ring(4))
  })

  it('never places a tag', () => {
    const planned = plan(4, [write('Post #feed', 500), read('Post #feed', 9000)])
    expect([...planned.spread, ...planned.overrides.flat()]).not.toContain('#feed')
  })

  it('leaves no shard above 1.25 times the mean, unless evening out would raise the peak, and stays put', () => {
    for (let seed = 0; seed < 200; seed++) {
      const shards = 2 + (seed % 7)
      const writeShare = [0.01, 0.05, 0.2][seed % 3] as number
      const shapes = randomShapes(seed, writeShare)
      const planned = plan(shards, shapes)
      const { skew, peak } = replay(planned, shapes)
      const even = replay({ ...ring(shards), spread: shapes.flatMap((shape) => shape.topics) }, shapes)
      const isExcused = writeShare > 0.05 && peak <= even.peak
      expect(skew < 1.25 || isExcused, `seed ${seed}: ${skew}`).toBe(true)
      const jittered = shapes.map((shape, index) => ({
        ...shape,
        weight: shape.weight * (index % 3 ? 1.01 : 0.99),
      }))
      expect(plan(shards, jittered.toReversed(), planned), `seed ${seed}`).toBe(planned)
    }
  })
})

describe('the affinity graph', () => {
  const neighbours = (shapes: Shape[], topic: string) =>
    confidentEdges(shapes).flatMap(({ from, to }) => (from === topic ? [to] : []))

  it("keeps only each model's strongest edges", () => {
    const shapes = [read('Hub A B C D E', 100), read('Hub E D C', 50)]
    expect(neighbours(shapes, 'Hub').toSorted()).toEqual(['C', 'D', 'E'].slice(0, TOP_K))
  })

  it('joins a written model to what it changed, and not those to each other', () => {
    expect(neighbours([write('User Post Comment', 100)], 'Post')).toEqual(['User'])
  })

  it('ignores a pair that is rare, or a small part of both models', () => {
    expect(confidentEdges([read('A B', 24)])).toEqual([])
    expect(confidentEdges([read('A B', 100), read('A', 5000), read('B', 5000)])).toEqual([])
  })
})
