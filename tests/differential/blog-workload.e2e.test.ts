import { expect, onTestFinished, test } from 'vitest'
import { BlogWorkload } from './blog-workload.ts'
import { describeCounts, describeLargest, idealShare } from './report.ts'
import { ownTarget } from './target.ts'
import { startTester } from './tester.ts'

test('a blog gets at least 90% of the hits of an ideal cache, and no wrong read', async () => {
  const tester = await startTester(ownTarget('blog'))
  onTestFinished(tester.stop)

  const findings = await tester.check(new BlogWorkload({ seed: 1, writeShare: 0.05 }).episode(3000))

  expect(findings.report).toBeUndefined()
  console.log(`${describeCounts(findings)}\n${describeLargest(findings.losses, 5)}`)
  expect(findings.errors).toEqual({})
  expect(findings.counts.idealHits).toBeGreaterThan(1500)
  expect(idealShare(findings)).toBeGreaterThanOrEqual(0.9)
})
