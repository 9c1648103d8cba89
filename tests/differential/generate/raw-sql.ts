import type { Raw } from '../steps.ts'
import { domain } from './values.ts'
import { type Model, someTable, type World } from './world.ts'

export const quote = ({ catalog }: World, name: string): string =>
  catalog.provider === 'mysql' ? `\`${name}\`` : `"${name}"`

/** `column = value`, if the model has a column that is easy to spell. */
export function equation(world: World, model: Model): string | undefined {
  const field = world.random.pick(
    model.active.filter(({ type, list, generated }) => /^(Int|String)$/.test(type) && !list && !generated),
  )
  if (!field) return undefined
  const value = world.random.pick(domain({ ...world, edges: undefined }, model, field))
  const column = quote(world, world.catalog.column(model.name, field.name))
  return `${column} = ${typeof value === 'string' ? `'${value}'` : value}`
}

/** On SQLite, other programs store dates as text that sorts up to 36 hours from the time that it stands for. */
const FOREIGN_DATES = [
  '2024-01-02 12:00:00',
  '2024-01-01T20:00:00-05:00',
  '2024-01-03T06:00:00+09:00',
  '2024-01-03 23:59:00-12:00',
]

function foreignDate(world: World, model: Model): string | undefined {
  const { random, catalog } = world
  const field = random.pick(model.active.filter(({ type, list }) => type === 'DateTime' && !list))
  if (!field || catalog.provider !== 'sqlite' || random.chance(0.3)) return undefined
  return `${quote(world, catalog.column(model.name, field.name))} = '${random.pick(FOREIGN_DATES)}'`
}

export function rawWrite(world: World): Raw {
  const { random, catalog } = world
  const model = someTable(world)
  const assignment = foreignDate(world, model) ?? equation(world, model)
  const table = quote(world, model.table)
  const isUpdate = assignment && random.chance(0.7)
  const head = isUpdate ? `UPDATE ${table} SET ${assignment}` : `delete from ${table}`
  const sql = `${head} WHERE ${equation(world, model) ?? '1 = 1'}`
  const query = random.pick(['$queryRaw', '$queryRawUnsafe'] as const)
  const returning = isUpdate && catalog.provider === 'mysql' ? '' : ' RETURNING 1 AS one'
  return random.choose<Raw>([
    [3, () => ({ method: random.pick(['$executeRaw', '$executeRawUnsafe'] as const), sql })],
    [2, () => ({ method: query, sql: `/* SELECT */ ${sql}${returning}` })],
    [
      Number(catalog.provider === 'postgresql'),
      () => ({ method: query, sql: `WITH changed AS (${sql} RETURNING 1) SELECT count(*) FROM changed` }),
    ],
  ])
}
