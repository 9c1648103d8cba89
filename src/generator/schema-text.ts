/**
 * A small reader of Prisma's schema language, for what DMMF leaves out (views, `relationMode`, ignored
 * models) and for the CLI, which has no DMMF. It validates nothing: that is Prisma's job.
 */

export interface Attribute {
  /** With its sigil: `@relation`, `@@map`. */
  readonly name: string
  /** The tokens of each argument, by its name or else its position. */
  readonly args: ReadonlyMap<string, readonly string[]>
}

/** One field, setting or block attribute. */
export interface Statement {
  /** The tokens before the first attribute: `['posts', 'Post', '[', ']']` or `['provider', '=', '"sqlite"']`. */
  readonly head: readonly string[]
  readonly attributes: readonly Attribute[]
}

export interface Block {
  readonly kind: string
  readonly name: string
  readonly statements: readonly Statement[]
}

const TOKEN = /"(?:\\.|[^"\\\n])*"|\/\/[^\n]*|\/\*[\s\S]*?\*\/|\n|@{0,2}[\p{L}\p{N}_.-]+|\S/gu

export function parseSchema(text: string): Block[] {
  const tokens = (text.replace(/\r\n?/g, '\n').match(TOKEN) ?? []).filter((token) => !/^\/[/*]/.test(token))
  return splitOutsideBrackets(tokens, '\n').flatMap((line) => {
    const [kind, name, open] = line
    if (kind === undefined || name === undefined || open !== '{') return []
    return { kind, name, statements: splitOutsideBrackets(line.slice(3, -1), '\n').map(parseStatement) }
  })
}

/** The names or strings that `key = ...` gives in a generator or datasource block. */
export function setting(block: Block, key: string): string[] | undefined {
  const head = block.statements.find(({ head }) => head[0] === key && head[1] === '=')?.head
  return head && literals(head.slice(2))
}

export function attribute(statement: Statement, name: string): Attribute | undefined {
  return statement.attributes.find((candidate) => candidate.name === name)
}

/** Names and unquoted strings, without the punctuation between them. */
export function literals(tokens: readonly string[] = []): string[] {
  return tokens
    .filter((token) => !/^[[\](),]$/.test(token))
    .map((token) => (token.startsWith('"') ? token.slice(1, -1).replace(/\\(["\\])/g, '$1') : token))
}

function parseStatement(line: readonly string[]): Statement {
  const head: string[] = []
  const groups: string[][] = []
  for (const token of line) {
    if (token.startsWith('@')) groups.push([token])
    else if (token !== '\n') (groups.at(-1) ?? head).push(token)
  }
  return { head, attributes: groups.map(parseAttribute) }
}

function parseAttribute([name = '', ...rest]: readonly string[]): Attribute {
  const args = splitOutsideBrackets(rest.slice(1, -1), ',').map((tokens, position): [string, string[]] =>
    tokens[1] === ':' ? [tokens[0] as string, tokens.slice(2)] : [String(position), tokens],
  )
  return { name, args: new Map(args) }
}

function splitOutsideBrackets(tokens: readonly string[], separator: string): string[][] {
  const parts: string[][] = [[]]
  let depth = 0
  for (const token of tokens) {
    if ('([{'.includes(token)) depth++
    if (')]}'.includes(token)) depth--
    if (token === separator && depth === 0) parts.push([])
    else parts.at(-1)?.push(token)
  }
  return parts.filter((part) => part.length > 0)
}
