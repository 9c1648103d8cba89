/** A checker that reports nothing must be one that would have. These run it on versions that are known to be wrong. */
import { test } from 'vitest'
import { lacksMariaDb } from '../support/mariadb.ts'
import { checkOutRelease } from '../support/release.ts'
import { type CheckOptions, check } from './check.ts'
import type { ModeName } from './plays/plays.ts'
import { SABOTAGES } from './sabotage.ts'
import { select } from './select.ts'

/** The kind of each play's first violation. */
async function findings(names: string[], mode: ModeName, subject: CheckOptions) {
  const outcomes = await check(select(names, { seeds: [], mode }), subject)
  return Object.fromEntries(outcomes.map(({ play, violations }) => [play.name, violations[0]?.kind]))
}

test.concurrent('the checker finds the faults of release 0.2.0', async ({ expect, onTestFinished }) => {
  const { root, remove } = checkOutRelease('233abd3')
  onTestFinished(remove)
  const expected = {
    'postgres/none/row/own/killed-late/write-through': 'stale',
    'postgres/interactive/nested/own/timeout/write-through': 'stale',
    'postgres/interactive/row/own/raw-commit/write-through': 'stale',
    'postgres/none/bulk/moved-in/commit/write-through': 'stale',
    'postgres/long-outage': 'refused',
    'postgres-rls/none/cascade/hidden/commit/write-through': 'stale',
    'postgres-rls/revoked-membership': 'stale',
    'd1/oversized-number': 'cold',
    ...(!lacksMariaDb() && { 'myisam/interactive/row/own/lost-late/write-through': 'stale' }),
    // What that release got right is not reported.
    'postgres/interactive/nested/other/commit/write-through': undefined,
    'postgres/none/row/own/lost-late/write-through': undefined,
  }

  expect(await findings(Object.keys(expected), 'strong', { root })).toStrictEqual(expected)
})

test.concurrent('the checker catches a request that skips the check after a miss', async ({ expect }) => {
  const skip = SABOTAGES['no-check-after-miss']

  expect(await findings(['d1/hit-after-miss'], 'request', { plugins: [skip] })).toEqual({
    'd1/hit-after-miss': 'stale',
  })
})
