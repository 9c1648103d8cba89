/**
 * Finds the tables that a query reads. Two passes guard each other: every name in the text that is a table of the
 * schema counts as read, and every place where the grammar takes a table must hold a name that is known.
 */
import type { CacheConfig, ModelConfig } from '../schema/config.ts'
import { inLowerCase, isName, spelledReadingsOf, unquote } from './sql-lexer.ts'

export interface TablesRead {
  /** The models whose tables, or whose join tables, it names. */
  readonly models: readonly string[]
  /** The first thing that it reads which is neither one of those nor its own common table. */
  readonly unresolved: string | undefined
}

/** What stands between one pair of brackets. */
interface Scope {
  /** In these two clauses a comma is followed by another table, or another common table. */
  clause?: 'from' | 'with' | undefined
  isRecursive?: boolean
  /** The common table that is being defined. Its own body sees it only if it is recursive. */
  defining?: string | undefined
  readonly commonTables: Set<string>
  /** The word before the opening bracket. */
  readonly opener: string
}

const QUERY_STARTS = /^(select|with|values|table)$/
/** All are reserved in every dialect, so none can be an alias. */
const CLAUSE_STARTS = /^(select|where|group|having|order|union)$/
/** `FROM` is part of these functions' own syntax. */
const TAKES_FROM = /^(extract|substring|substr|mid|trim|overlay)$/
/** Elsewhere a table function is judged as any function is. On SQLite it may be a virtual table. */
const SQLITE_TABLE_FUNCTIONS = /^(jsonb?_(each|tree)|generate_series)$/
const BLIND_TO_CASE = /^(sqlite|sqlserver)$/
const DEFAULT_SCHEMAS: Readonly<Record<string, string>> = { mysql: '', sqlite: 'main', sqlserver: 'dbo' }

export function tablesRead(sql: string | undefined, config: CacheConfig): TablesRead {
  const readings = sql === undefined ? undefined : spelledReadingsOf(sql, config.provider)
  if (!readings) return { models: [], unresolved: 'the statement' }
  const mentioned = new Set(inLowerCase(readings.flat()).filter(isName).map(unquote))
  const isMentioned = (model: ModelConfig): boolean =>
    inLowerCase(tablesOf(model)).some((table) => mentioned.has(table))
  return {
    models: config.models.filter(isMentioned).map(({ name }) => name),
    unresolved: readings
      .flatMap((words) => sourcesIn(words, config))
      .find((name) => !isKnown(name, config))
      ?.join('.'),
  }
}

/** A join table goes with the first of its two models, so that naming it does not count as reading both. */
const tablesOf = ({ name, table, relations }: ModelConfig): string[] => [
  table,
  ...relations.flatMap(({ joinTable, model }) => (joinTable && name <= model ? joinTable : [])),
]

/** The name that a word stands for. Where case counts, `post` may be another table or view than `Post`. */
export function nameOf(word: string | undefined, provider: string): string {
  const name = unquote(word)
  const keepsCase = provider === 'mysql' || (name !== word && !BLIND_TO_CASE.test(provider))
  return keepsCase ? name : name.toLowerCase()
}

function isKnown(name: readonly string[], { models, provider }: CacheConfig): boolean {
  if (provider === 'mysql' && name.join().toLowerCase() === 'dual') return true
  const defaultSchema = DEFAULT_SCHEMAS[provider] ?? 'public'
  // A bare name is not taken for a table of another schema, since the default one may have a table of that name too.
  const [table, schema = defaultSchema, ...rest] = name.toReversed()
  const spell = (stored: string): string => (BLIND_TO_CASE.test(provider) ? stored.toLowerCase() : stored)
  const isNamed = (model: ModelConfig): boolean =>
    spell(model.schema ?? defaultSchema) === schema && tablesOf(model).some((each) => spell(each) === table)
  return rest.length === 0 && models.some(isNamed)
}

/** The qualified names that stand where a table does, apart from common tables and functions. */
function sourcesIn(spelled: readonly string[], { provider }: CacheConfig): string[][] {
  const words = inLowerCase(spelled)
  const nameAt = (index: number): string => nameOf(spelled[index], provider)
  const sources: string[][] = []
  const scopes: Scope[] = [{ commonTables: new Set(), opener: '' }]
  let expectsTable = false
  for (const [index, word] of words.entries()) {
    const scope = scopes.at(-1) as Scope
    const previous = words[index - 1] ?? ''
    const isTable: boolean = expectsTable && !startsSubquery(previous, word, words[index + 1])
    expectsTable = false
    if (word === '(') {
      // Brackets in a table's place hold a subquery, or more tables.
      scopes.push({ commonTables: new Set(), opener: previous, clause: isTable ? 'from' : undefined })
      expectsTable = isTable
    } else if (word === ')') {
      const closed = scopes.length > 1 ? scopes.pop() : undefined
      const outer = scopes.at(-1) as Scope
      if (outer.defining && /^(as|materialized)$/.test(closed?.opener ?? '')) {
        outer.commonTables.add(outer.defining)
        outer.defining = undefined
      }
    } else if (word === ';') {
      scopes.splice(0, scopes.length, { commonTables: new Set(), opener: '' })
    } else if (isTable && provider !== 'sqlite' && /^(lateral|only)$/.test(word)) {
      expectsTable = true
    } else if (isTable) {
      const name = [nameAt(index)]
      let end = index + 1
      for (; words[end] === '.'; end += 2) name.push(nameAt(end + 1))
      const isFunction = words[end] === '(' && (provider !== 'sqlite' || SQLITE_TABLE_FUNCTIONS.test(word))
      const isCommon = name.length === 1 && scopes.some(({ commonTables }) => commonTables.has(nameAt(index)))
      if (!isCommon && !(isFunction && provider !== 'sqlserver')) sources.push(name)
    } else if (previous !== '.' && !(previous === 'as' && !QUERY_STARTS.test(word))) {
      expectsTable = enter(scope, words, index, nameAt(index), provider)
    }
  }
  return sources
}

/** `values` can also be the name of a table. */
const startsSubquery = (previous: string, word: string, next = ''): boolean =>
  previous === '(' && QUERY_STARTS.test(word) && (word !== 'values' || /^(\(|row)$/.test(next))

/** Follows the clause that a word begins or continues. True if a table comes next. */
function enter(
  scope: Scope,
  words: readonly string[],
  index: number,
  name: string,
  provider: string,
): boolean {
  const [before = '', previous = '', word = '', next = ''] = [-2, -1, 0, 1].map((step) => words[index + step])
  if (word === 'from') {
    if (TAKES_FROM.test(scope.opener) || (previous === 'distinct' && /^(is|not)$/.test(before))) return false
    scope.clause = 'from'
    return true
  }
  // Elsewhere `WITH` begins `ORDINALITY`, `TIME ZONE` or `ROLLUP`.
  if (word === 'with' && /^[(;]?$/.test(previous)) {
    scope.clause = 'with'
    scope.isRecursive = next === 'recursive'
  } else if ((CLAUSE_STARTS.test(word) && previous !== 'for') || (word === 'values' && previous === '(')) {
    scope.clause = undefined
  } else if (scope.clause === 'with' && /^(with|recursive|,)$/.test(previous) && /^(as|\()$/.test(next)) {
    scope.defining = name
    if (scope.isRecursive) scope.commonTables.add(scope.defining)
  }
  const isSqliteIn = provider === 'sqlite' && word === 'in' && next !== '('
  return (
    /^(join|straight_join|apply|table)$/.test(word) || (word === ',' && scope.clause === 'from') || isSqliteIn
  )
}
