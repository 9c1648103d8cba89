import { expect, test } from 'vitest'
import { expectAgreement, testerFor } from './in-test.ts'
import { ownTarget, withCapture } from './target.ts'

test.for([
  { schema: 'lab', tenants: false, features: [] },
  { schema: 'lab-pg', tenants: false, features: ['meanwhile'] },
  { schema: 'tracker', tenants: true, features: [] },
])('on $schema, unannounced writes show once the lag has passed', async ({ schema, tenants, features }) => {
  const tester = await testerFor(await withCapture(ownTarget(schema)))

  const outcome = await tester.explore({ seed: 1, steps: 1000, outsideWrites: true, tenants })

  expectAgreement(outcome)
  expect(outcome.counts.outsideWrites).toBeGreaterThan(outcome.counts.writes / 5)
  expect(Object.keys(outcome.features)).toEqual(expect.arrayContaining(features))
})

test('without capture, the same writes leave stale reads', async () => {
  const tester = await testerFor(ownTarget('lab'))

  const { failure } = await tester.explore({ seed: 1, steps: 1000, outsideWrites: true, replays: 0 })

  expect(failure?.difference.kind).toBe('read')
})
