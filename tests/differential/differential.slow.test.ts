import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from '../support/bundle.ts'
import { expectAgreement, testerFor } from './in-test.ts'
import { describeCounts, idealShare } from './report.ts'
import { foreignTarget, ownTarget } from './target.ts'

const REAL_SCHEMAS = join(ROOT, '../shared/schemas')
const words = (text: string) => text.trim().split(/\s+/)

const EVERYWHERE = words(`
  findUnique() findUniqueOrThrow() findFirst() findFirstOrThrow() findMany() count() aggregate() groupBy() fluent
  select include omit _count orderBy take skip cursor distinct having _sum _avg _min _max
  AND OR NOT in notIn not lt gte contains some every none is isNot $field
  create() createMany() createManyAndReturn() update() updateMany() updateManyAndReturn() upsert() delete() deleteMany()
  create createMany connect connectOrCreate set disconnect update updateMany upsert delete deleteMany increment
  batch $invalidateCache()`)
const ON_POSTGRESQL = words('mode transaction savepoint commit rollback peek skipDuplicates')

test.for([
  { schema: 'lab', features: EVERYWHERE },
  { schema: 'lab-pg', features: [...EVERYWHERE, ...ON_POSTGRESQL] },
])('on $schema, both tiers answer as the plain client does', async ({ schema, features }) => {
  const tester = await testerFor(ownTarget(schema))

  const pro = await tester.explore({ seed: 1, steps: 2000, learn: false, tier: 'pro' })
  expect(pro.report).toBeUndefined()
  const free = await tester.explore({ seed: pro.nextSeed, steps: 500, learn: false, tier: 'free' })
  expect(free.report).toBeUndefined()
  console.log(`${schema}, pro: ${describeCounts(pro)}\n${schema}, free: ${describeCounts(free)}`)

  // A cache that never hits, or a run in which nothing changes, would also show no difference.
  expect(idealShare(pro)).toBeGreaterThan(0.5)
  expect(idealShare(free)).toBeGreaterThan(0.1)
  expect(pro.counts.changedAnswers).toBeGreaterThan(100)
  expect(pro.counts.hitsOnNewBounds).toBeGreaterThan(5)
  expect(pro.counts.failedWrites).toBeGreaterThan(10)
  const used = Object.keys({ ...pro.features, ...free.features })
  const unused = () => features.filter((feature) => !used.includes(feature))
  // Which seed first draws a rare feature changes with the tester, so a few more episodes may be needed.
  for (let seed = free.nextSeed; unused().length > 0 && seed < free.nextSeed + 8; seed++) {
    const more = await tester.explore({ seed, steps: 1, learn: false })
    expect(more.report).toBeUndefined()
    used.push(...Object.keys(more.features))
  }
  expect(unused()).toEqual([])
  expect(used.filter((feature) => feature.includes('Raw'))).not.toEqual([])
})

test('with trusted tenants, shared models and resharding, no read is wrong and no entry crosses over', async () => {
  const tester = await testerFor(ownTarget('saas'))

  const outcome = await tester.explore({ seed: 1, steps: 2000, learn: false, tenants: true, trust: true })

  expect(outcome.report).toBeUndefined()
  expect(outcome.counts.reshards).toBeGreaterThan(10)
  expect(outcome.counts.changedAnswers).toBeGreaterThan(30)
  expect(idealShare(outcome)).toBeGreaterThan(0.3)
})

test.for([
  ['blog-pg', false],
  ['tracker', true],
] as const)(
  'on %s, reads inside nested functions answer as the plain client does',
  async ([schema, tenants]) => {
    const tester = await testerFor(ownTarget(schema))

    const outcome = await tester.explore({ seed: 1, steps: 500, memoized: true, tenants })

    expectAgreement(outcome)
    expect(outcome.counts.pairHits).toBeGreaterThan(20)
  },
)

test.runIf(existsSync(REAL_SCHEMAS)).for(['epic-stack', 'umami'])(
  'on the schema of %s, the cache answers as the plain client does',
  async (name) => {
    const folder = join(REAL_SCHEMAS, name)
    const tester = await testerFor(
      await foreignTarget(join(folder, 'schema.prisma'), join(folder, 'migrations')),
    )

    const outcome = await tester.explore({ seed: 1, steps: 500, learn: false, tier: 'pro' })

    expect(outcome.report).toBeUndefined()
    expect(idealShare(outcome)).toBeGreaterThan(0.4)
  },
)
