import { expect, test } from 'vitest'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { Latency } from '../../shards/util/latency.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { answersAgree, rawAnswersAgree } from '../../src/analysis/read/comparison.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { MAX_SHAPES, ReadAdvice } from '../../src/cache/learning/read-advice.ts'
import { Timing } from '../../src/cache/learning/timing.ts'
import { Isolate } from '../../src/cache/state/isolate.ts'
import { shapeOf } from '../../src/extension/planning/query-shape.ts'

const query = (args, operation = 'findMany') => ({ model: schemaOf(config).model('Post'), operation, args })

test('a shape ignores values and the length of lists, and nothing else', () => {
  const shape = (where) => shapeOf(query({ where }), {}).id
  expect(shape({ id: { in: [1] } })).toBe(shape({ id: { in: [2, 3] }, title: undefined }))
  const others = [{ id: 1 }, { id: { in: [1] } }, { views: 1 }, { id: 1, views: 1 }, { id: { views: 1 } }]
  expect(new Set(others.map(shape)).size).toBe(others.length)
})

test('only so many shapes are remembered', () => {
  const isolate = new Isolate(systemRuntime)
  const advice = (name) =>
    new ReadAdvice({ runtime: systemRuntime }, isolate, shapeOf(query({ [name]: 1 }), {}))
  for (let count = 0; count < 40; count++) advice('first').missed({ outcome: 'bypass', reason: 'too-large' })
  expect(advice('first').skipReason).toBe('always-too-large')
  for (let count = 0; count < MAX_SHAPES; count++) advice(`other${count}`)
  expect(advice('first').skipReason).toBeUndefined()
})

test.each([
  { lookupMs: 1, queryMs: 0, slower: false },
  { lookupMs: 40, queryMs: 40, hasEntry: false, slower: false },
  { lookupMs: 45, queryMs: 40, slower: false },
  { lookupMs: 500, queryMs: undefined, slower: false },
  { lookupMs: 20, queryMs: 5, slower: true },
  { lookupMs: 20, queryMs: 5, followingMs: 10, slower: true },
  { lookupMs: 20, queryMs: 5, followingMs: 45, slower: false },
  { lookupMs: 20, queryMs: 5, followingMs: 45, hasEntry: false, slower: true },
])(
  'whether waiting for a lookup is slower: %j',
  ({ lookupMs, queryMs, followingMs = 0, hasEntry = true, slower }) => {
    const timing = new Timing(new Latency())
    for (let count = 0; count < 40; count++) {
      // A cold start must not count.
      if (queryMs !== undefined) timing.queried(count === 30 ? 5000 : queryMs)
      timing.visit()
      timing.followedBy(followingMs)
      timing.lookedUp(false)
    }
    expect(timing.isWaitingSlower(lookupMs, hasEntry, true)).toBe(slower)
  },
)

test('a shape that has not run for long learns from the others that the database has slowed', () => {
  const all = new Latency()
  const [old, other] = [new Timing(all), new Timing(all)]
  for (let count = 0; count < 16; count++) old.queried(1)
  expect(old.isWaitingSlower(40, true, false)).toBe(true)
  for (let count = 0; count < 3; count++) other.queried(40)
  expect(old.isWaitingSlower(40, true, false)).toBe(false)
})

const [a, b, c] = [1, 2, 3].map((id) => ({ id, views: 5 }))
const byViews = { orderBy: { views: 'asc' } }

test.each([
  ['no order', {}, [a, b], [b, a], true],
  ['ties', byViews, [a, b], [b, a], true],
  ['a total order', { orderBy: [{ title: 'asc' }, { id: 'asc' }] }, [a, b], [b, a], false],
  ['a row more', {}, [a], [a, b], false],
  ['another row', {}, [a, b], [a, c], false],
  ['a repeated row', {}, [{ views: 1 }, { views: 1 }], [{ views: 1 }, { views: 2 }], false],
  ['another tie at the end of a page', { ...byViews, take: 2 }, [a, b], [a, c], true],
  ['another value at the end of a page', { ...byViews, take: 2 }, [a, b], [a, { ...c, views: 9 }], false],
  ['another row in a page that is not full', { take: 3 }, [a, b], [a, c], false],
  [
    'the row that `equals` names',
    { where: { id: { equals: 1 } }, take: 1 },
    [{ views: 1 }],
    [{ views: 2 }],
    false,
  ],
  ['a changed row in a page', { take: 2 }, [a, b], [{ ...b, views: 9 }, a], false],
  [
    'an included list',
    { include: { tags: true } },
    [{ id: 1, tags: [a, b] }],
    [{ id: 1, tags: [b, a] }],
    true,
  ],
  ['a Json array', {}, [{ id: 1, data: [1, 2] }], [{ id: 1, data: [2, 1] }], false],
  ['a date', {}, [{ id: 1, createdAt: new Date(1) }], [{ id: 1, createdAt: new Date(2) }], false],
])('answers that differ by %s', (_, args, left, right, agree) => {
  expect(answersAgree(query(args), left, right, () => [])).toBe(agree)
})

test('sums may differ in their last digits, and raw rows in their order', () => {
  const sums = (left, right) =>
    answersAgree(query({}, 'aggregate'), { _sum: { views: left } }, { _sum: { views: right } }, () => [])
  expect([sums(0.1 + 0.2, 0.3), sums(0.3, 0.31), sums(2 ** 50, 2 ** 50 + 1)]).toEqual([true, false, false])
  expect(rawAnswersAgree('SELECT * FROM Post', [a, b], [b, a])).toBe(true)
  expect(rawAnswersAgree('SELECT * FROM Post LIMIT 1', [a], [b])).toBe(true)
  expect(rawAnswersAgree('SELECT * FROM Post ORDER BY id LIMIT 1', [a], [b])).toBe(false)
})
