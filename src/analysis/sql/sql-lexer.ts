/** Splits SQL into lower-case words, quoted names, numbers and single marks, as each database would. */

const MAX_LENGTH = 200_000

// Every pattern that opens also ends at the end of the text, so that no input is scanned twice.
const BLOCK_COMMENT = /\/\*[\s\S]*?(?:\*\/|$)/
const STRING = /'[^']*'?/
const ESCAPING_STRING = /'(?:[^'\\]|\\[\s\S]|'')*'?/
// A number may end in its point, which must not be taken for the dot of a qualified name.
const WORDS_AND_MARKS = /"[^"]*"?|[a-z_\u0080-\uffff][\w$\u0080-\uffff]*|\d+\.?\d*|::|\S/
const BACKQUOTED = /`[^`]*`?/
const BRACKETED = /\[[^\]]*\]?/

interface Dialect {
  /** One for each way that the server's settings can make it read a backslash in a string. */
  readonly lexers: readonly RegExp[]
  /** Lexemes after which the lexer may have lost its place, or that hide a statement. */
  readonly opaque?: RegExp
}

function lexers(strings: readonly RegExp[], ...own: readonly RegExp[]): RegExp[] {
  const parts = (string: RegExp): RegExp[] => [...own, BLOCK_COMMENT, string, WORDS_AND_MARKS]
  return strings.map(
    (string) =>
      new RegExp(
        parts(string)
          .map(({ source }) => source)
          .join('|'),
        'gi',
      ),
  )
}

const NESTED_COMMENT = /^\/\*[\s\S]*\/\*/

const POSTGRES: Dialect = {
  lexers: lexers(
    [STRING, ESCAPING_STRING],
    /--[^\n\r]*/,
    new RegExp(`e${ESCAPING_STRING.source}`),
    /\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/,
  ),
  // The body of a dollar quote is skipped by `lex`, since its tag is matched by case.
  opaque: NESTED_COMMENT,
}

const SQLITE: Dialect = { lexers: lexers([STRING], /--[^\n]*/, BACKQUOTED, BRACKETED) }

const DIALECTS: Readonly<Record<string, Dialect>> = {
  postgresql: POSTGRES,
  cockroachdb: POSTGRES,
  // The server runs what is inside /*! */ and /*M! */. Under ANSI_QUOTES, "a\" is a whole name.
  mysql: {
    lexers: lexers([STRING, ESCAPING_STRING], /(?:#|--(?![!-~\u0080-\uffff]))[^\n]*/, BACKQUOTED),
    opaque: /^\/\*\w*!|^".*\\"$/s,
  },
  sqlite: SQLITE,
}

const OTHER: Dialect = { lexers: lexers([STRING], /--[^\n\r]*/, BRACKETED), opaque: NESTED_COMMENT }

/**
 * Each way that the database could read the text, without comments and with every string as `'`.
 * `undefined` if there is no telling.
 */
export function readingsOf(sql: string, provider: string): string[][] | undefined {
  return spelledReadingsOf(sql, provider)?.map(inLowerCase)
}

/** The same, with each word in the case that it was written in. */
export function spelledReadingsOf(sql: string, provider: string): string[][] | undefined {
  if (sql.length > MAX_LENGTH) return undefined
  const { lexers: all, opaque } = DIALECTS[provider] ?? OTHER
  const readings = all.slice(0, sql.includes('\\') ? 2 : 1).map((lexer) => lex(sql, lexer))
  if (opaque && readings.some((lexemes) => lexemes.some((lexeme) => opaque.test(lexeme)))) return undefined
  return readings.map((lexemes) => simplify(lexemes, provider))
}

/** The reading under the server's default settings, for text that is only searched. */
export function lexemesOf(sql: string, provider: string): string[] {
  const { lexers: all } = DIALECTS[provider] ?? OTHER
  return inLowerCase(simplify(lex(sql, all[provider === 'mysql' ? 1 : 0] as RegExp), provider))
}

export function statementsOf(lexemes: readonly string[]): string[][] {
  const statements: string[][] = [[]]
  for (const lexeme of lexemes) {
    if (lexeme === ';') statements.push([])
    else statements.at(-1)?.push(lexeme)
  }
  return statements.filter((statement) => statement.length > 0)
}

interface PlacedLexeme {
  readonly text: string
  /** The offset just after it. */
  readonly end: number
}

/** For SQLite text that is to be edited: its lexemes without what stands between brackets. */
export function outerLexemesOf(sql: string): PlacedLexeme[] {
  const outer: PlacedLexeme[] = []
  let depth = 0
  for (const { 0: lexeme, index } of sql.matchAll(SQLITE.lexers[0] as RegExp)) {
    const [text] = inLowerCase(simplify([lexeme], 'sqlite'))
    if (text === ')') depth--
    if (text && depth === 0) outer.push({ text, end: index + lexeme.length })
    if (text === '(') depth++
  }
  return outer
}

function simplify(lexemes: readonly string[], provider: string): string[] {
  return lexemes
    .filter((lexeme) => !/^(--|\/\*)/.test(lexeme) && !(provider === 'mysql' && lexeme[0] === '#'))
    .map((lexeme) => (/^(e?'|\$.)/i.test(lexeme) ? "'" : lexeme))
}

export const inLowerCase = (lexemes: readonly string[]): string[] => lexemes.map((each) => each.toLowerCase())

function lex(sql: string, lexer: RegExp): string[] {
  const lexemes: string[] = []
  for (let match = lexer.exec(sql); match; match = lexer.exec(sql)) {
    const [lexeme] = match
    lexemes.push(lexeme)
    if (lexeme[0] !== '$' || lexeme.length === 1) continue
    const end = sql.indexOf(lexeme, lexer.lastIndex)
    lexer.lastIndex = end < 0 ? sql.length : end + lexeme.length
  }
  return lexemes
}

export const isName = (lexeme = ''): boolean => /^([a-z_"`\u0080-\uffff]|\[.)/i.test(lexeme)

export const unquote = (name = ''): string => name.replace(/^["`[]|["`\]]$/g, '')
