import { expect, test } from 'vitest'
import { lacksMariaDb } from '../support/mariadb.ts'
import { expectAgreement, testerFor } from './in-test.ts'
import { ownTarget, variantTarget } from './target.ts'

test.skipIf(lacksMariaDb()).for(['lab-mysql', 'lab-mysql-emulated'])(
  'on MariaDB with %s, the cache answers as the plain client does',
  async (schema) => {
    const tester = await testerFor(ownTarget(schema))

    const outcome = await tester.explore({ seed: 1, steps: 1000, tier: 'pro' })

    expectAgreement(outcome)
    expect(outcome.features.transaction).toBeGreaterThan(0)
  },
)

test('so it does on libSQL', async () => {
  const tester = await testerFor(await variantTarget('lab', { node: true }))

  expectAgreement(await tester.explore({ seed: 1, steps: 1, tier: 'pro' }))
})

test('so it does on a PostgreSQL server outside UTC, with values at the edges of each type', async () => {
  const tester = await testerFor({ ...ownTarget('types-pg'), timeZone: 'America/St_Johns' })

  expectAgreement(await tester.explore({ seed: 1, steps: 1000, tier: 'pro', edges: true }))
})
