/** The table of cases: every way to wrap a write, shape it, aim it and end it. */
import { FORMS, type Form } from '../app/writes.ts'
import { DATABASES, type Database, type DatabaseName } from '../rig/databases.ts'

const KINDS = ['row', 'bulk', 'nested', 'cascade', 'raw'] as const

/**
 * Whose rows it changes: the caller's, another tenant's, or those of one that a policy hides. In the last two, they
 * are the caller's when the write begins, and just before its statement a rival gives a further tenant one.
 */
const TENANCIES = ['own', 'other', 'hidden', 'moved-in', 'created'] as const

const ENDINGS = [
  'killed-late',
  'timeout',
  'commit',
  'throw',
  'raw-commit',
  'lost-before',
  'lost-after',
  'lost-late',
  'killed',
  'outage',
  'coordinator-down',
] as const

const SETTINGS = ['write-through', 'reject-writes'] as const

export interface Cell {
  readonly database: DatabaseName
  readonly form: Form
  readonly kind: (typeof KINDS)[number]
  readonly tenancy: (typeof TENANCIES)[number]
  readonly ending: (typeof ENDINGS)[number]
  readonly setting: (typeof SETTINGS)[number]
}

export const nameOfCell = ({ database, form, kind, tenancy, ending, setting }: Cell): string =>
  [database, form, kind, tenancy, ending, setting].join('/')

export const hasRival = ({ tenancy }: Cell): boolean => tenancy === 'moved-in' || tenancy === 'created'

/** Those that wait longest come first. A rival matters only to a write that commits, so it meets just two endings. */
export function cellsOf(database: DatabaseName): Cell[] {
  const cells = ENDINGS.flatMap((ending) =>
    FORMS.flatMap((form) =>
      KINDS.flatMap((kind) =>
        TENANCIES.flatMap((tenancy) =>
          SETTINGS.map((setting) => ({ database, form, kind, tenancy, ending, setting })),
        ),
      ),
    ),
  )
  return cells.filter((cell) => !hasRival(cell) || cell.ending === 'commit' || cell.ending === 'killed')
}

/** Why the cell cannot be played, if it cannot. */
export function whyImpossible({ database: name, form, kind, tenancy, ending }: Cell): string | undefined {
  const { driver, hasPolicies = false }: Database = DATABASES[name]
  const isAtCommit = ['lost-after', 'lost-late', 'killed', 'killed-late'].includes(ending)
  const needsConnection = ending.startsWith('lost') || ending === 'killed-late' || ending === 'outage'
  const reasons: [boolean, string][] = [
    [tenancy === 'hidden' && !hasPolicies, 'Only postgres-rls has row-level security'],
    [
      tenancy === 'other' && hasPolicies,
      "Under row-level security, another tenant's rows are the hidden ones",
    ],
    [
      driver === 'd1' && (form === 'interactive' || form === 'nested'),
      'Prisma refuses interactive transactions on D1',
    ],
    [driver === 'd1' && ending === 'raw-commit', 'D1 refuses BEGIN and COMMIT'],
    [
      driver === 'sqlite' && needsConnection,
      'SQLite runs in the process: it has no connection to lose, and cannot outlive its writer',
    ],
    [name === 'myisam' && kind === 'cascade', 'MyISAM ignores foreign keys'],
    [form === 'none' && ending === 'timeout', "Prisma's timeout is for transactions"],
    [form === 'none' && ending === 'throw' && kind === 'cascade', 'A lone delete has no constraint to break'],
    [tenancy === 'created' && kind === 'row', 'A write by key cannot meet a further row'],
    [
      hasPolicies && tenancy !== 'own' && kind === 'row' && form !== 'none' && isAtCommit,
      'An update of a hidden row fails, so its transaction never reaches a commit',
    ],
  ]
  return reasons.find(([applies]) => applies)?.[1]
}
