/**
 * Finds the tables that a query reads. Two passes guard each other: every name in the text that is a table of the
 * schema counts as read, and every place where the grammar takes a table must hold a name that is known.
 */
import type { CacheConfig, ModelConfig } from '../schema/config.ts'
import { isName, readingsOf, unquote } from './sql-lexer.ts'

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
const CLAUSE_STARTS = /^(select|where|group|having|order|union|values)$/
/** `FROM` is part of these functions' own syntax. */
const TAKES_FROM = /^(extract|substring|substr|mid|trim|overlay)$/
/** Elsewhere a table function is judged as any function is. On SQLite it may be a virtual table. */
const SQLITE_TABLE_FUNCTIONS = /^(jsonb?_(each|tree)|generate_series)$/

export function tablesRead(sql: string | undefined, config: CacheConfig): TablesRead {
  const readings = sql === undefined ? undefined : readingsOf(sql, config.provider)
  if (!readings) return { models: [], unresolved: 'the statement' }
  const mentioned = new Set(readings.flat().filter(isName).map(unquote))
  const isMentioned = (model: ModelConfig): boolean => tablesOf(model).some((table) => mentioned.has(table))
  return {
    models: config.models.filter(isMentioned).map(({ name }) => name),
    unresolved: readings
      .flatMap((words) => sourcesIn(words, config))
      .find((name) => !isKnown(name, config))
      ?.join('.'),
  }
}

/** A join table goes with the first of its two models, so that naming it does not count as reading both. */
const tablesOf = ({ name, table, relations }: ModelConfig): string[] =>
  [table, ...relations.flatMap(({ joinTable, model }) => (joinTable && name <= model ? joinTable : []))].map(
    (each) => each.toLowerCase(),
  )

function isKnown(name: readonly string[], { models, provider }: CacheConfig): boolean {
  const [table = '', qualifier, ...rest] = name.toReversed()
  if (provider === 'mysql' && name.join() === 'dual') return true
  const isHome = ({ schema = provider === 'sqlite' ? 'main' : 'public' }: ModelConfig): boolean =>
    qualifier === undefined || (qualifier === schema.toLowerCase() && rest.length === 0)
  return models.some((model) => tablesOf(model).includes(table) && isHome(model))
}

/** The qualified names that stand where a table does, apart from common tables and functions. */
function sourcesIn(words: readonly string[], { provider }: CacheConfig): string[][] {
  const sources: string[][] = []
  const scopes: Scope[] = [{ commonTables: new Set(), opener: '' }]
  let expectsTable = false
  for (const [index, word] of words.entries()) {
    const scope = scopes.at(-1) as Scope
    const previous = words[index - 1] ?? ''
    const isTable: boolean = expectsTable && !QUERY_STARTS.test(word)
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
      const name = [unquote(word)]
      let end = index + 1
      for (; words[end] === '.'; end += 2) name.push(unquote(words[end + 1]))
      const isFunction = words[end] === '(' && (provider !== 'sqlite' || SQLITE_TABLE_FUNCTIONS.test(word))
      const isCommon = name.length === 1 && scopes.some(({ commonTables }) => commonTables.has(unquote(word)))
      if (!isCommon && !(isFunction && provider !== 'sqlserver')) sources.push(name)
    } else if (previous !== '.' && !(previous === 'as' && !QUERY_STARTS.test(word))) {
      expectsTable = enter(scope, words, index, provider)
    }
  }
  return sources
}

/** Follows the clause that a word begins or continues. True if a table comes next. */
function enter(scope: Scope, words: readonly string[], index: number, provider: string): boolean {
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
  } else if (CLAUSE_STARTS.test(word) && previous !== 'for') {
    scope.clause = undefined
  } else if (scope.clause === 'with' && /^(with|recursive|,)$/.test(previous) && /^(as|\()$/.test(next)) {
    scope.defining = unquote(word)
    if (scope.isRecursive) scope.commonTables.add(scope.defining)
  }
  const isSqliteIn = provider === 'sqlite' && word === 'in' && next !== '('
  return (
    /^(join|straight_join|apply|table)$/.test(word) || (word === ',' && scope.clause === 'from') || isSqliteIn
  )
}
