/** Judges raw SQL by its text. Only what is listed here or in a catalogue is taken to write nothing. */
import type { CacheConfig } from '../schema/config.ts'
import { builtInKind } from './sql-functions.ts'
import { isName, readingsOf, statementsOf, unquote } from './sql-lexer.ts'

export interface SqlVerdict {
  /** The models and join tables that it writes directly: none for a read, `unknown` if it could write any. */
  readonly tables: string[] | 'unknown'
  /** Functions that are neither built in nor declared pure. Any of them makes the tables unknown. */
  readonly unknownFunctions: string[]
  /** The part that a stored answer could not stand in for, such as `nextval()` or `FOR UPDATE`. */
  readonly volatile: string | undefined
}

interface Call {
  readonly schema: string | undefined
  /** The function's name, with its quotes. */
  readonly word: string
}

const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/))

const QUERIES = words('( select with values table')
const WRITES = words('insert replace update delete merge')
/** These write no table, unless a function that they call does. */
const COMMANDS = words(`show pragma set reset lock unlock listen unlisten notify discard vacuum checkpoint
  savepoint release`)

/** Words of the grammar that come before a bracket. */
const SYNTAX = words(`select from where and or not in exists any all some as on using values join lateral
  group having when then else case distinct union intersect except between like ilike is set returning row array
  cast limit offset to for both leading trailing char character varchar numeric decimal float bit timestamp
  timestamptz time interval coalesce nullif greatest least trim substring position extract grouping
  current_timestamp current_time localtimestamp localtime variadic operator`)
/** Others are free as names of functions, and belong to the grammar only after a certain word. */
const PHRASES =
  /^(on conflict|(order|group|partition) by|(by|,) (cube|rollup)|grouping sets|(as|not) materialized|(character|bit) varying|time zone|fetch (first|next)|tablesample \w+|(as|with|recursive|::) .*)$/s
/** The SQL standard's JSON and XML functions, which PostgreSQL's parser handles and its catalogue lacks. */
const STANDARD_FUNCTIONS =
  /^(json(_(array|arrayagg|objectagg|exists|query|scalar|serialize|table|value))?|xml(attributes|concat|element|forest|parse|pi|root|serialize|table)|columns)$/

/** What may come between `EXPLAIN` or `ANALYZE` and the statement that it can run. */
const EXPLAIN = /^(explain|describe|desc|analy[sz]e)$/
const EXPLAIN_OPTION = /^(analy[sz]e|verbose|extended|partitions|query|plan|format|=|json|tree|traditional)$/
/** Row locks, sequences, samples and MySQL's session variables. */
const VOLATILE_SYNTAX =
  / (for (update|share|no key update|key share)|lock in share mode|(next|previous) value for|(?<=\. )nextval(?! \()|tablesample|sql_calc_found_rows|updlock|xlock|@ \S+ : =)(?= )/
/** SQL Server needs no semicolon between statements. */
const TSQL_STATEMENTS = words(
  'exec execute truncate create alter drop merge bulk restore commit rollback begin',
)

const UNKNOWN: SqlVerdict = { tables: 'unknown', unknownFunctions: [], volatile: undefined }

export function judgeSql(
  sql: string | undefined,
  config: CacheConfig,
  pureFunctions: readonly string[],
): SqlVerdict {
  const readings = sql === undefined ? undefined : readingsOf(sql, config.provider)
  if (!readings) return UNKNOWN
  const tables = new Set<string>()
  const unknownFunctions = new Set<string>()
  let volatile: string | undefined
  for (const statement of readings.flatMap(statementsOf)) {
    const body = bodyOf(statement, config.provider)
    const written = body && tablesWritten(body, config)
    if (!body || !written) return UNKNOWN
    for (const table of written) tables.add(table)
    if (!QUERIES.has(statement[0] as string)) volatile ??= statement[0]?.toUpperCase()
    volatile ??= VOLATILE_SYNTAX.exec(`${body.join(' ')} `)?.[1]?.toUpperCase()
    for (const { schema, word } of callsIn(body)) {
      const bare = unquote(word)
      const name = schema === undefined ? bare : `${schema}.${bare}`
      // On MySQL, quotes let a stored function go by the name of a keyword.
      const mayBeBuiltIn =
        (schema ?? 'pg_catalog') === 'pg_catalog' && (word === bare || config.provider !== 'mysql')
      const kind = mayBeBuiltIn ? builtInKind(config, bare) : undefined
      // SQLite has no functions that write.
      const isHarmless =
        kind || config.provider === 'sqlite' || pureFunctions.includes(name) || pureFunctions.includes(bare)
      if (!isHarmless) unknownFunctions.add(name)
      if (kind === 'volatile') volatile ??= `${name}()`
    }
  }
  return {
    tables: unknownFunctions.size > 0 ? 'unknown' : [...tables],
    unknownFunctions: [...unknownFunctions],
    volatile,
  }
}

/** The statement that really runs, without what wraps it. `undefined` unless it is of a kind that is known. */
function bodyOf(statement: string[], provider: string): string[] | undefined {
  let start = 0
  if (provider === 'sqlserver' && statement.some((word) => TSQL_STATEMENTS.has(word))) return undefined
  // MariaDB's `SET STATEMENT max_statement_time = 1 FOR <statement>`.
  if (statement[0] === 'set' && statement[1] === 'statement') start = statement.indexOf('for') + 1
  if (EXPLAIN.test(statement[start] ?? '')) {
    start++
    if (statement[start] === '(' && !QUERIES.has(statement[start + 1] ?? ''))
      start = statement.indexOf(')', start) + 1
    while (EXPLAIN_OPTION.test(statement[start] ?? '')) start++
    // With only a table's name, it gathers statistics or describes the table.
    if (statement.slice(start).every((lexeme, index) => index % 2 === 0 || /^[.,]$/.test(lexeme))) return []
  }
  const [first = '', second] = statement.slice(start)
  const isKnown = QUERIES.has(first) || WRITES.has(first) || COMMANDS.has(first)
  // PostgreSQL's DO runs a block of code, and MySQL's evaluates expressions.
  if (!(isKnown || (first === 'do' && provider === 'mysql'))) return undefined
  return first === 'set' && second === 'statement' ? undefined : statement.slice(start)
}

/** `undefined` unless each write is plainly to one of the schema's tables. */
function tablesWritten(body: readonly string[], config: CacheConfig): string[] | undefined {
  const tables: string[] = []
  const target = (start: number, followers?: RegExp): boolean => {
    let index = body[start] === 'only' ? start + 1 : body[start] === 'or' ? start + 2 : start
    while (body[index + 1] === '.') index += 2
    const found = topicsOfTable(config, unquote(body[index]))
    tables.push(...found)
    // MySQL can write several tables in one statement, and SQL Server an alias.
    const isAlone = config.provider !== 'mysql' || !followers || followers.test(body[index + 1] ?? '')
    return found.length > 0 && isAlone && config.provider !== 'sqlserver'
  }
  const isPlain = body.every((word, index) => {
    const [previous = '', next = ''] = [body[index - 1], body[index + 1]]
    const isIntoNext = next === 'into' || next === 'or' || (next === 'ignore' && body[index + 2] === 'into')
    switch (word) {
      // `INTO` is also how SELECT creates a table, whose name is then unknown.
      case 'into':
        return target(index + 1)
      case 'insert':
        return isIntoNext || previous === 'then' || (next === '(' && index > 0)
      case 'replace':
        return isIntoNext || index > 0
      case 'update':
        return ['for', 'key', 'do', 'then'].includes(previous) || target(index + 1, /^set$/)
      case 'delete':
        return (
          previous === 'then' || (next === 'from' && target(index + 2, /^(where|order|limit|returning|)$/))
        )
      default:
        return true
    }
  })
  return isPlain ? tables : undefined
}

function callsIn(body: readonly string[]): Call[] {
  const calls: Call[] = []
  /** The word before each open bracket. */
  const openers: string[] = []
  let isAfterValue = false
  for (const [index, word] of body.entries()) {
    const previous = body[index - 1] ?? ''
    if (word === '(') openers.push(previous === 'on' ? `${body[index - 2]} on` : previous)
    // After a closing bracket comes a keyword or an alias, unless it closed one of these three prefixes.
    if (word === ')') isAfterValue = !/^(distinct on|top|operator)$/.test(openers.pop() ?? '')
    if (index === 0 || body[index + 1] !== '(' || !isName(word)) continue
    if (previous === ')' && isAfterValue) continue
    const schema = previous === '.' ? unquote(body[index - 2]) : undefined
    const isSyntax =
      previous !== '.' &&
      (SYNTAX.has(word) || STANDARD_FUNCTIONS.test(word) || PHRASES.test(`${previous} ${word}`))
    if (!isSyntax && !listsColumns(body, index)) calls.push({ schema, word })
  }
  return calls
}

/** The target of an insert, or a common table after the first, with a list of columns. */
function listsColumns(body: readonly string[], index: number): boolean {
  let start = index
  while (body[start - 1] === '.' && index - start < 4) start -= 2
  if (body[start - 1] === 'into' || (body[index] === 'insert' && body[index - 1] === 'then')) return true
  let end = index + 2
  while (isName(body[end]) || body[end] === ',') end++
  return /^, \) as \( (select|values)$/.test([body[index - 1], ...body.slice(end, end + 4)].join(' '))
}

function topicsOfTable(config: CacheConfig, table: string): string[] {
  return config.models.flatMap((model) => [
    // A write to a view lands on tables that the schema does not name.
    ...(model.table.toLowerCase() === table && !model.view ? [model.name] : []),
    ...model.relations.flatMap(({ joinTable }) => (joinTable?.toLowerCase() === table ? [joinTable] : [])),
  ])
}
