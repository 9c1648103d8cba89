import { describe, expect, test } from 'vitest'
import {
  type Change,
  firstMeeting,
  type Values,
  type Watch,
  wideChange,
  wideWatch,
} from '../../shards/protocol/matching.ts'
import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import { Schema } from '../../src/analysis/schema/schema.ts'
import { EpochMemory, MAX_REMEMBERED_TOKENS } from '../../src/cache/standalone/epoch-memory.ts'
import { hasMoved } from '../../src/cache/standalone/epoch-tokens.ts'
import { ROOT_KEY } from '../../src/cache/standalone/keys.ts'
import { MAX_HOLDS, MAX_OUTBOX_KEYS, PendingWrites } from '../../src/cache/standalone/pending-writes.ts'
import { boundedRules, isBroken, keysOf, MAX_KEYS_PER_READ } from '../../src/cache/standalone/rules.ts'
import { MAX_KEYS_PER_WRITE, preciseKeys, wideKeys } from '../../src/cache/standalone/write-keys.ts'
import { Random } from '../differential/random.ts'

const COLUMNS = ['id', 'slug', 'title', 'views']
const model = (name: string) => ({
  name,
  table: name,
  fields: COLUMNS.map((column) => ({ name: column, type: 'String' })),
  relations: [],
  keys: ['id', 'slug'].map((column) => ({ name: column, fields: [column] })),
})
const schema = new Schema({ provider: 'sqlite', models: [model('A'), model('B')] } as unknown as CacheConfig)

test('every change that meets a footprint breaks its rules, within the bounds on keys', () => {
  const random = new Random(1)
  const tokens = () =>
    random.chance(0.9)
      ? random.times(0, 2, () => `${random.int(0, 3)}`)
      : random.times(5, 120, () => `${random.int(0, 200)}`)
  const values = (): Values => random.some(COLUMNS, 0, 3).map((column) => [column, tokens()])
  const fields = () => (random.chance(0.7) ? random.some(COLUMNS, 0, 3) : undefined)
  const topic = () => random.pick(['A', 'B'])
  const change = (): Change => {
    if (random.chance(0.03)) return wideChange(random.pick(['A', '#tag', '*']))
    const sides = random.pick([
      { before: values() },
      { after: values() },
      { before: values(), after: values() },
    ])
    return { topic: topic(), fields: fields(), ...sides }
  }
  const watch = (): Watch => {
    if (random.chance(0.05)) return wideWatch('#tag')
    const side = random.pick(['before', 'after', 'both'] as const)
    return { topic: topic(), side, where: values(), fields: fields(), updatesOnly: random.chance(0.2) }
  }

  const tally = { met: 0, spared: 0, missed: 0, mostWritten: 0, mostRead: 0 }
  for (let run = 0; run < 10_000; run++) {
    const [changes, footprint] = [random.times(1, 3, change), random.times(1, 3, watch)]
    const written = random.chance(0.9) ? preciseKeys(schema, changes) : wideKeys(changes)
    const isPrecise = random.chance(0.9)
    const rules = boundedRules(schema, footprint, () => isPrecise)
    const isDead = rules.some((rule) => isBroken(rule, (key) => written.includes(key)))
    if (firstMeeting(changes, footprint)) tally[isDead ? 'met' : 'missed']++
    else if (!isDead) tally.spared++
    tally.mostWritten = Math.max(tally.mostWritten, written.length)
    tally.mostRead = Math.max(tally.mostRead, keysOf(rules).length)
  }
  expect(tally.missed).toBe(0)
  expect(Math.min(tally.met, tally.spared)).toBeGreaterThan(2000)
  expect([tally.mostWritten, tally.mostRead]).toEqual([MAX_KEYS_PER_WRITE, MAX_KEYS_PER_READ])
})

describe("an isolate's memory of its own writes", () => {
  const written = (token: string, moment: number) => ({ token, moment, drawnAt: moment, atMs: 0 })

  test('a write that no longer fits still ends earlier entries', () => {
    const memory = new EpochMemory()
    const stamped = memory.tokens(ROOT_KEY, 'root', 0)
    for (let moment = 1; moment <= MAX_REMEMBERED_TOKENS; moment++)
      memory.wrote(`${moment}`, written('new', moment))
    expect(hasMoved(stamped, memory.tokens(ROOT_KEY, 'root', 0))).toBe(false)
    memory.wrote('one more', written('new', 1e6))
    expect(memory.tokens('1', 'old', 0)).toEqual(['old'])
    expect(hasMoved(stamped, memory.tokens(ROOT_KEY, 'root', 0))).toBe(true)
  })

  test('a late reply to an earlier write does not hide a later one', () => {
    const memory = new EpochMemory()
    memory.wrote('key', written('second', 2))
    memory.wrote('key', { ...written('first', 3), drawnAt: 1 })
    expect(hasMoved(['first'], memory.tokens('key', 'first', 0))).toBe(true)
  })
})

describe('the outbox', () => {
  test('past its bound, one invalidation of everything stands for all', () => {
    const outbox = new PendingWrites()
    for (let key = 0; key <= MAX_OUTBOX_KEYS; key++) outbox.add([{ key: `${key}` }], [wideChange(`T${key}`)])
    expect(outbox.due(0).map(({ key }) => key)).toEqual([ROOT_KEY])
    expect(outbox.obstacle(() => [wideWatch('T0')])).toBeDefined()
  })

  test('a hold that no longer fits is published and still covers its reads', () => {
    const outbox = new PendingWrites()
    for (let id = 0; id <= MAX_HOLDS; id++) outbox.hold(id, [wideChange(`T${id}`)], 0)
    expect(outbox.due(0).map(({ key }) => key)).toContain(wideKeys([wideChange('T0')])[0])
    expect(outbox.obstacle(() => [wideWatch('T0')])).toBe('undelivered-invalidation')
  })

  test('delivering a key does not clear a write that came after its token was drawn', () => {
    const outbox = new PendingWrites()
    const parcels = outbox.add([{ key: 'key' }], [wideChange('A')])
    outbox.add([{ key: 'key' }], [wideChange('B')])
    for (const parcel of parcels) outbox.delivered(parcel)
    expect(outbox.obstacle(() => [wideWatch('B')])).toBe('write-in-progress')
  })
})
