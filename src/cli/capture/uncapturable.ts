/** The models whose tables, going by the migrations, triggers cannot cover. */
import type { CapturedTable } from '../../capture/tables.ts'
import { nameOf, normalise } from '../migrations/replay.ts'
import type { ReadMigration } from './history.ts'

type Kind = 'a view' | 'a virtual table' | 'a foreign table' | 'inherited by another table'

export interface Uncapturable {
  readonly table: CapturedTable
  readonly kind: Kind
  /** The migration that made it so. */
  readonly path: string
}

const STATEMENT =
  /(?<= )(create|drop|alter) (?:or replace |unlogged |materialized )?(virtual table|foreign table|table|view) (?:if (?:not )?exists )?(?:only )?(\S+) ([^;]*)/g
const CREATED: Partial<Record<string, Kind>> = {
  view: 'a view',
  'virtual table': 'a virtual table',
  'foreign table': 'a foreign table',
}
/** A full-text table keeps its index in these, and `prisma db pull` makes models of them. */
const SHADOW = /_(?:data|idx|content|docsize|config)$/

export function uncapturableAmong(
  tables: readonly CapturedTable[],
  migrations: readonly ReadMigration[],
  provider: string,
): Uncapturable[] {
  /** By the table that the statement was about. For an heir, `subjects` are its parents. */
  const found = new Map<string, { subjects: string[]; kind: Kind; path: string }>()
  for (const { sql, path } of migrations) {
    for (const [, verb, noun = '', name = '', rest = ''] of normalise(sql, provider).matchAll(STATEMENT)) {
      const [, list, parent = list] = /(?:^inherit (\S+)|\) inherits \( (.*?) \))/.exec(rest) ?? []
      const renamed = /^rename to (\S+)/.exec(rest)?.[1]
      const [kind, known] = [verb === 'create' ? CREATED[noun] : undefined, found.get(name)]
      if (verb !== 'alter' || renamed || rest.startsWith('no inherit')) found.delete(name)
      if (kind) found.set(name, { subjects: [name], kind, path })
      if (parent) found.set(name, { subjects: parent.split(' , '), kind: 'inherited by another table', path })
      if (renamed && known)
        found.set(renamed, {
          ...known,
          subjects: known.subjects.map((each) => (each === name ? renamed : each)),
        })
    }
  }
  return tables.flatMap((table) => {
    const name = nameOf(table.name)
    const cause = [...found.values()].find(
      ({ subjects, kind }) =>
        subjects.includes(name) ||
        (kind === 'a virtual table' && subjects.includes(name.replace(SHADOW, ''))),
    )
    return cause ? { table, kind: cause.kind, path: cause.path } : []
  })
}

export const describeUncapturable = ({ table, kind }: Uncapturable): string =>
  `${table.name} is ${kind}, so capture cannot see its writes and reads of ${table.topic} will bypass the cache.`

export const UNCAPTURABLE_FIX =
  "Add the model to the generator's exclude. If its rows derive from other models, list those in the views option instead."
