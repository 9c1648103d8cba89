/**
 * PostgreSQL reads `p.replies` as the call `replies(p)` where the row has no such column, and that function may read
 * any table. The text cannot tell it from a column that the schema leaves out.
 */
import type { CacheConfig, ModelConfig } from '../schema/config.ts'
import { isName, spelledReadingsOf } from './sql-lexer.ts'
import { nameOf } from './tables-read.ts'

/** The columns of join tables, of `VALUES`, and of functions such as `jsonb_each`. */
const UNLISTED_COLUMNS = /^(A|B|column\d+|key|value|ordinality)$/

/** The first name after a row's dot that is not known to be a column. */
export function possibleRowCall(sql: string, config: CacheConfig): string | undefined {
  if (config.provider !== 'postgresql') return undefined
  return spelledReadingsOf(sql, config.provider)?.flatMap((words) => rowCallsIn(words, config))[0]
}

function rowCallsIn(words: readonly string[], { provider, models }: CacheConfig): string[] {
  const names = words.map((word) => nameOf(word, provider))
  const schemas = new Set(['pg_catalog', 'public', ...models.flatMap(({ schema }) => schema ?? [])])
  const tables = modelsByRow(names, models)
  const derived = new Set([
    ...[...new Set([...tables.values()].flat())].flatMap(columnsOf),
    ...definedIn(names),
  ])
  return words.flatMap((word, index) => {
    const [row = '', name = ''] = [names[index - 1], names[index + 1]]
    if (word !== '.' || !isName(words[index + 1])) return []
    const isKnown =
      tables.get(row)?.some((model) => columnsOf(model).includes(name)) ??
      (schemas.has(row) || derived.has(name) || name === row || UNLISTED_COLUMNS.test(name))
    return isKnown ? [] : row === ')' ? name : `${row}.${name}`
  })
}

const columnsOf = ({ fields }: ModelConfig): string[] => fields.map(({ name, column = name }) => column)

/** The models that each table's name, and each alias of one, can stand for. */
function modelsByRow(names: readonly string[], models: readonly ModelConfig[]): Map<string, ModelConfig[]> {
  const found = new Map<string, ModelConfig[]>()
  for (const [index, name] of names.entries()) {
    const named = models.filter(({ table }) => table === name)
    if (named.length === 0) continue
    const alias = names[index + (names[index + 1] === 'as' ? 2 : 1)]
    for (const row of alias && isName(alias) ? [name, alias] : [name])
      found.set(row, [...new Set([...(found.get(row) ?? []), ...named])])
  }
  return found
}

/** The names that can be a subquery's columns: those in brackets, unless they only repeat one, as in `p.a AS a`. */
function definedIn(names: readonly string[]): string[] {
  let depth = 0
  return names.filter((name, index) => {
    depth += Number(name === '(') - Number(name === ')')
    const source = index - (names[index - 1] === 'as' ? 2 : 1)
    const isRepeat = names[source] === name && names[source - 1] === '.'
    return depth > 0 && names[index - 1] !== '.' && !isRepeat
  })
}
