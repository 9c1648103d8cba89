import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from '../support/bundle.ts'
import { expectAgreement, testerFor } from './in-test.ts'
import { idealShare } from './report.ts'
import { SaasWorkload } from './saas-workload.ts'
import { foreignTarget, ownTarget } from './target.ts'

const UMAMI = join(ROOT, '../shared/schemas/umami')

test('any call under any tenant is answered rightly, unless the context is trusted', async () => {
  const tester = await testerFor(ownTarget('tracker'))

  expectAgreement(await tester.explore({ seed: 1, steps: 1200, tenants: true }))

  const declarations = { trustTenantContext: true }
  const trusting = await tester.explore({ seed: 1, steps: 20_000, tenants: true, declarations, replays: 0 })
  expect(trusting.failure?.difference.kind).toBe('read')
})

test.runIf(existsSync(UMAMI))("so it is on umami's schema, whose tenant field is optional", async () => {
  const settings = { tenantField: 'teamId' }
  const tester = await testerFor(
    await foreignTarget(join(UMAMI, 'schema.prisma'), join(UMAMI, 'migrations'), { settings }),
  )

  expectAgreement(await tester.explore({ seed: 2, steps: 1, tenants: true }))
})

test('a SaaS app gets at least 90% of the hits of an ideal cache, and no wrong read', async () => {
  const tester = await testerFor(ownTarget('tracker'))

  const findings = await tester.check(new SaasWorkload({ seed: 1, writeShare: 0.05 }).episode(2500))

  expect(findings.report).toBeUndefined()
  expect(findings.errors).toEqual({})
  expect(findings.counts.idealHits).toBeGreaterThan(1000)
  expect(idealShare(findings)).toBeGreaterThanOrEqual(0.9)
})
