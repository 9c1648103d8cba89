/** A checker that reports nothing must be one that would have. These run it on versions that are known to be wrong. */
import { test } from 'vitest'
import { lacksMariaDb } from '../support/mariadb.ts'
import { checkOutRelease } from '../support/release.ts'
import { type CheckOptions, check } from './check.ts'
import type { ModeName } from './plays/plays.ts'
import { SABOTAGES } from './sabotage.ts'
import { select } from './select.ts'

/** The kind of each play's first violation. */
async function findings(names: readonly string[], subject: CheckOptions, mode?: ModeName) {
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
    'postgres/long-outage/strong': 'refused',
    'postgres-rls/none/cascade/hidden/commit/write-through': 'stale',
    'postgres-rls/revoked-membership/strong': 'stale',
    'd1/oversized-number/strong': 'cold',
    ...(!lacksMariaDb() && { 'myisam/interactive/row/own/lost-late/write-through': 'stale' }),
    // What that release got right is not reported.
    'postgres/interactive/nested/other/commit/write-through': undefined,
    'postgres/none/row/own/lost-late/write-through': undefined,
  }

  expect(await findings(Object.keys(expected), { root }, 'strong')).toStrictEqual(expected)
})

test.concurrent.for([
  ['no-check-after-miss', ['d1/hit-after-miss/request', 'd1/hit-after-bypass/request']],
  ['no-nested-hits', ['d1/hit-within-miss/memoize', 'd1/hit-within-miss/response']],
  ['no-passing-dates', ['d1/passing-date/memoize', 'd1/passing-date/response']],
] as const)('the checker catches the sabotage %s', async ([sabotage, names], { expect }) => {
  const expected = Object.fromEntries(names.map((name) => [name, expect.stringMatching(/stale|invented/)]))

  expect(await findings(names, { plugins: [SABOTAGES[sabotage]] })).toEqual(expected)
})
