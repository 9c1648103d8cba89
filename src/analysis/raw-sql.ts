import type { CacheConfig } from './config.ts'

/** Comments, strings, quoted names, words, and single marks. */
const LEXEME =
  /--[^\n\r]*|\/\*[\s\S]*?\*\/|'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|[\p{L}_][\p{L}\p{N}_$]*|\S/gu

/** Escaped quotes, dollar quotes and nested or executable comments: where the lexer could lose its place. */
const AMBIGUOUS = /\\['"]|\$[\p{L}\p{N}_]*\$|\/\*[!+]|\/\*(?:(?!\*\/)[\s\S])*\/\*/u
const MAX_LENGTH = 200_000

const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/))

const STATEMENTS = words(
  '( select with values table explain show pragma set reset insert replace update delete merge',
)

/** Words that come before a bracket without being a call that could write. */
const HARMLESS =
  words(`select from where and or not in exists any all some as on using values join lateral over
  filter within group by having when then else case distinct union intersect except between like ilike is set
  returning conflict row array cast limit offset partition materialized explain rollup cube sets
  char varchar varying numeric decimal timestamp timestamptz time interval
  count sum avg min max stddev variance bool_and bool_or array_agg string_agg group_concat percentile_cont
  percentile_disc row_number rank dense_rank lag lead first_value last_value ntile coalesce nullif greatest least
  if ifnull abs ceil floor round trunc mod power sqrt ln log exp random lower upper length char_length trim ltrim
  rtrim substr substring position replace concat concat_ws left right lpad rpad split_part md5 format now extract
  date date_trunc date_part age timezone to_char to_date to_timestamp unnest cardinality array_length
  generate_series gen_random_uuid nextval currval current_setting set_config version pg_sleep to_tsvector
  ts_rank ts_headline similarity to_json to_jsonb row_to_json ts_rank_cd setweight word_similarity unaccent initcap
  reverse repeat translate strpos btrim starts_with octet_length encode decode sha256 quote_ident quote_literal
  string_to_array to_number ceiling sign cbrt div pi pow log10 sin cos tan asin acos atan atan2 radians degrees
  width_bucket percent_rank cume_dist nth_value mode corr every stddev_pop stddev_samp var_pop var_samp grouping
  date_bin clock_timestamp current_timestamp current_database current_schema pg_typeof make_date
  make_interval make_timestamp array_to_string array_to_json array_position array_append array_remove array_cat`)
const HARMLESS_FAMILIES = /^(jsonb?_|regexp_|pg_(try_)?advisory_)|to_tsquery$/

/**
 * The models and join tables that a statement writes directly: none for a plain read, `unknown` for anything
 * that is not plainly a read, insert, update or delete of the schema's tables.
 */
export function tablesWritten(
  sql: string,
  config: CacheConfig,
  pureFunctions: readonly string[],
): string[] | 'unknown' {
  const isSqlite = config.provider === 'sqlite'
  const isPostgres = config.provider === 'postgresql' || config.provider === 'cockroachdb'
  if (sql.length > MAX_LENGTH || (!isSqlite && AMBIGUOUS.test(sql))) return 'unknown'
  // Square brackets quote names outside PostgreSQL, and MySQL has comments of its own.
  if (!isPostgres && (isSqlite ? /\[[^\]]*['"`/-]/ : /[[#]|--\S/).test(sql)) return 'unknown'
  const lexemes = (sql.toLowerCase().match(LEXEME) ?? []).filter((text) => !/^(--|\/\*)/.test(text))
  // Only after `DISTINCT ON (…)` or SQL Server's `TOP (…)` can a call follow a bracket.
  const hasBracketedPrefix = lexemes.includes('distinct') || lexemes.includes('top')
  const topics = new Set<string>()
  const target = (start: number): boolean => {
    let index = lexemes[start] === 'only' ? start + 1 : lexemes[start] === 'or' ? start + 2 : start
    while (lexemes[index + 1] === '.') index += 2
    const found = topicsOfTable(config, unquote(lexemes[index] ?? ''))
    for (const topic of found) topics.add(topic)
    // An upsert's column list is no call.
    if (lexemes[index + 1] === '(') lexemes[index] = 'as'
    // MySQL and SQL Server can write several tables, or an alias, in one statement.
    return found.length > 0 && (isSqlite || isPostgres)
  }
  for (const [index, word] of lexemes.entries()) {
    const [previous = ';', next] = [lexemes[index - 1], lexemes[index + 1]]
    if (previous === ';' && word !== ';' && !STATEMENTS.has(word)) return 'unknown'
    // `INTO` is also how SELECT creates a table, whose name is then unknown.
    if (word === 'into' && !target(index + 1)) return 'unknown'
    if (word === 'insert' && next !== 'into' && next !== 'or' && previous !== 'then') return 'unknown'
    if (word === 'replace' && previous === ';' && next !== 'into') return 'unknown'
    if (word === 'update' && !['for', 'key', 'do', 'then'].includes(previous) && !target(index + 1))
      return 'unknown'
    if (word === 'delete' && previous !== 'then' && !(next === 'from' && target(index + 2))) return 'unknown'
    // SQLite has no functions that write.
    const isCall = next === '(' && !isSqlite && !namesColumns(lexemes, index, hasBracketedPrefix)
    if (isCall && !isHarmless(lexemes, index, pureFunctions)) return 'unknown'
  }
  return [...topics]
}

function isHarmless(lexemes: readonly string[], index: number, pureFunctions: readonly string[]): boolean {
  const word = lexemes[index] as string
  if (!/^[\p{L}_"`]/u.test(word)) return true
  const name = unquote(word)
  const schema = lexemes[index - 1] === '.' ? unquote(lexemes[index - 2] ?? '') : 'pg_catalog'
  if (pureFunctions.includes(name) || pureFunctions.includes(`${schema}.${name}`)) return true
  return schema === 'pg_catalog' && (HARMLESS.has(name) || HARMLESS_FAMILIES.test(name))
}

/** An alias or a common table with a list of columns, which only looks like a call. */
function namesColumns(lexemes: readonly string[], index: number, hasBracketedPrefix: boolean): boolean {
  const previous = lexemes[index - 1] ?? ''
  if (['as', 'with', 'recursive'].includes(previous)) return true
  let end = index + 2
  while (/^[\p{L}_",]/u.test(lexemes[end] ?? '')) end++
  if (lexemes[end] !== ')') return false
  if (previous === ')') return !hasBracketedPrefix
  return previous === ',' && /^as \( (select|values) /.test(`${lexemes.slice(end + 1, end + 4).join(' ')} `)
}

const unquote = (name: string): string => name.replace(/^["`]|["`]$/g, '')

function topicsOfTable(config: CacheConfig, table: string): string[] {
  return config.models.flatMap((model) => [
    // A write to a view lands on tables that the schema does not name.
    ...(model.table.toLowerCase() === table && !model.view ? [model.name] : []),
    ...model.relations.flatMap(({ joinTable }) => (joinTable?.toLowerCase() === table ? [joinTable] : [])),
  ])
}
