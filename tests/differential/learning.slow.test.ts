import { expect, test } from 'vitest'
import { testerFor } from './in-test.ts'
import { ownTarget } from './target.ts'

const by = { isolate: 0 }
const call = (operation: string, args: object) => ({ model: 'Person', operation, args })
const repeat = (times: number, ...steps: object[]) => Array(times).fill(steps).flat()

test('queries that start early, and shapes that are given up, answer as the plain client does', async () => {
  const tester = await testerFor(ownTarget('lab'))

  const distant = await tester.explore({ seed: 1, steps: 1, tier: 'pro', distant: true })
  expect(distant.report).toBeUndefined()
  expect(distant.counts.racingReads).toBeGreaterThan(20)
  expect(distant.outcomes['bypass: database-faster']).toBeGreaterThan(0)

  const scores = { read: call('findMany', { select: { score: true } }), by }
  const rows = { read: call('findMany', {}), by }
  const increment = { write: call('updateMany', { data: { score: { increment: 1 } } }), by }
  const { report, outcomes } = await tester.check({
    setup: { coordinator: true, options: { maxValueBytes: 200 } },
    steps: [
      { write: call('create', { data: { email: 'a', name: 'a '.repeat(200) } }), by },
      ...repeat(40, increment, scores, rows),
      ...repeat(90, scores),
      increment,
      scores,
    ],
  })
  expect(report).toBeUndefined()
  expect(Object.keys(outcomes)).toEqual(
    expect.arrayContaining(['bypass: always-evicted', 'bypass: always-too-large', 'hit: isolate']),
  )
})
