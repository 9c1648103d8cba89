import type { Plugin } from 'esbuild'
import { expect, onTestFinished, test } from 'vitest'
import { substitute } from '../support/substitute.ts'
import { ownTarget } from './target.ts'
import { startTester } from './tester.ts'

async function testerFor(schema: string, ...plugins: Plugin[]) {
  const tester = await startTester(ownTarget(schema), plugins)
  onTestFinished(tester.stop)
  return tester
}

test('the tester catches a cascade that the cache does not know of, and shrinks the case', async () => {
  const tester = await testerFor('blog')
  const config = JSON.parse(
    JSON.stringify(tester.config).replaceAll('"onDelete":"Cascade"', '"onDelete":"Restrict"'),
  )

  const { failure, report, nextSeed } = await tester.explore({
    seed: 1,
    steps: 20_000,
    tier: 'pro',
    config,
    replays: 60,
  })

  expect(failure?.difference.kind).toBe('read')
  expect(report).toContain(`--seed ${nextSeed - 1}`)
  expect(report).toContain('delete')
  expect(failure.steps.length).toBeLessThan(12)
  // The doctored config is the cause, and the seed gives the same episode again.
  expect((await tester.play(failure)).failure).toBeUndefined()
  expect((await tester.play({ seed: nextSeed - 1, tier: 'pro', config })).failure).toBeDefined()
})

test('the tester catches an analysis that skips nested writes', async () => {
  const tester = await testerFor(
    'blog',
    substitute(/write-walker\.ts$/, 'this.#nested(', 'false && this.#nested('),
  )

  const { failure } = await tester.explore({ seed: 1, steps: 20_000, tier: 'pro', replays: 0 })

  expect(failure?.difference.kind).toBe('read')
})

test.for([
  [
    'an entry that is served past the next date',
    /read\/spans\.ts$/,
    'const first = bound.time',
    'const first = bound.time; next += 1',
  ],
  ['an entry that is served to an earlier bound', /state\/entry\.ts$/, 'bound >= span[0] && ', ''],
  [
    'keys that are believed though a related row has come to match',
    /read\/footprint\.ts$/,
    'this.#watchFiltered(relation.to, join, inner,',
    'related.keys?.size || this.#watchFiltered(relation.to, join, inner,',
  ],
])('the tester catches %s', async ([, ...change]) => {
  const tester = await testerFor('blog-pg', substitute(...change))

  const { failure } = await tester.explore({ seed: 1, steps: 20_000, tier: 'pro', learn: false, replays: 0 })

  expect(failure?.difference.kind).toBe('read')
})

test('the tester catches a probe that is believed though a write came between it and its read', async () => {
  const tester = await testerFor('lab', substitute(/read\/footprint\.ts$/, 'seesAllEnter ?', 'true ?'))

  const { failure } = await tester.explore({ seed: 1, steps: 5000, tier: 'pro', straddles: true, replays: 0 })

  expect(failure?.difference.kind).toBe('read')
})

test("the tester catches one user being served another's entry", async () => {
  const tester = await testerFor(
    'saas',
    substitute(/subject\.ts$/, 'context = { tenantId, userId,', 'context = { tenantId,'),
  )

  const { failure } = await tester.explore({ seed: 1, steps: 20_000, tenants: true, trust: true, replays: 0 })

  expect(failure?.difference.kind).toBe('leak')
})
