import { expect, test } from 'vitest'
import { lacksMariaDb } from '../support/mariadb.ts'
import { check, describeFailure } from './check.ts'
import { INCIDENTS } from './plays/incidents.ts'
import { MODES } from './plays/plays.ts'
import { DATABASES } from './rig/databases.ts'
import { sample, select } from './select.ts'

/** The cells that release 0.2.0 got wrong are always among those played. */
const ONCE_WRONG = [
  'postgres/none/row/own/killed-late/write-through',
  'postgres/interactive/nested,row/own/timeout,raw-commit/write-through',
  'postgres/none/bulk/moved-in,created/commit,killed/write-through',
  'postgres-rls/*/cascade/hidden/commit/write-through',
  'myisam/interactive/row/own/lost-late/write-through',
]

test('no read breaks a promise in a sample of the table, the incidents, or a random run in each mode', async () => {
  const choice = { seeds: Object.keys(MODES).map((_, index) => index + 1) }
  const always = select(
    [...ONCE_WRONG, `*/${Object.keys(INCIDENTS)}`, 'postgres,d1/random', '*/random/1'],
    choice,
  )
  const names = new Set([...always, ...sample(select(['*/*/*/*'], choice), 0.03, 1)].map(({ name }) => name))
  const skipped = lacksMariaDb() ? 'mariadb' : undefined
  const plays = select(['*'], choice).filter(
    ({ name, database }) => names.has(name) && DATABASES[database].driver !== skipped,
  )

  const outcomes = await check(plays)

  expect(outcomes.filter(({ violations }) => violations.length > 0).map(describeFailure)).toEqual([])
  // A cache that never hits would pass too.
  const total = (count: 'reads' | 'hits') => outcomes.reduce((sum, outcome) => sum + outcome[count], 0)
  expect(total('hits')).toBeGreaterThan(total('reads') / 20)
})
