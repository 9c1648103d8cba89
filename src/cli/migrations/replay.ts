/** Replays migrations, to find what they leave in the database that a Prisma schema cannot show. */
import { lexemesOf, unquote } from '../../analysis/sql/sql-lexer.ts'

/** All names are in lower case, without quotes or a schema. */
interface Found {
  readonly name: string
  table: string
  /** The migration that made it. */
  readonly file: string
}

/** Or a PostgreSQL rule. */
export interface Trigger extends Found {
  readonly body: string
}

export interface ForeignKey extends Found {
  columns: readonly string[]
  parent: string
  /** As SQL spells them: `cascade`, `set null`, `no action`. */
  readonly onDelete: string
  readonly onUpdate: string
}

const DDL =
  /(?<= )(?=(?:create|alter|drop) (?:(?:or replace|temp|temporary|unlogged|constraint|materialized|algorithm = \S+|definer = (?:\S+ ){1,3}?sql security \S+|definer = \S+(?: @ \S+| \( \))?) )*(?:table|trigger|rule|function|procedure|view) |rename table )/
const HEAD =
  /^(create|alter|drop|rename) (?:\S+ )*?(table|trigger|rule|function|procedure|view) (?:if (?:not )?exists )?(?:only )?(\S+) (.*)$/s
const ACTION = '(cascade|set null|set default|restrict|no action)'
const COMPUTED = / on update (current_timestamp|now|localtime)| as \(/

export class MigratedDatabase {
  readonly tables = new Map<string, string>()
  readonly views = new Map<string, Found & { readonly body: string }>()
  readonly functions = new Map<string, string>()
  triggers: Trigger[] = []
  foreignKeys: ForeignKey[] = []
  /** Columns that the database sets whenever their row is updated. */
  computed: Found[] = []
  readonly #provider: string

  constructor(provider: string) {
    this.#provider = provider
  }

  apply(sql: string, file: string): void {
    // Each piece starts with a definition, and runs on to the next: a trigger's body has semicolons of its own.
    for (const piece of normalise(sql, this.#provider).split(DDL)) {
      const [, verb, kind, name = '', rest = ''] = HEAD.exec(piece) ?? []
      const [statement = ''] = rest.split(/(?:^| );/, 1)
      if (verb === 'drop') this.#drop(kind, [name, ...listed(statement).slice(1)], statement)
      else if (verb === 'rename') this.#renameTable(name, statement.split(' ')[1] ?? '')
      else if (kind === 'table') this.#changeTable(verb, name, statement, file)
      else if (verb !== 'create') continue
      else if (kind === 'view') this.views.set(name, { name, table: name, file, body: statement })
      else if (kind === 'trigger' || kind === 'rule') this.#addTrigger(name, rest, file)
      else this.functions.set(name, /\$ (.*?) \$ /s.exec(rest)?.[1] ?? bodyOf(rest))
    }
  }

  #addTrigger(name: string, definition: string, file: string): void {
    const [, ruled, table = ruled ?? '', rest = ''] =
      /(?:^as on \w+ to (\S+)|\bon (\S+)) (.*)$/s.exec(definition) ?? []
    this.triggers = this.triggers.filter((other) => other.name !== name || other.table !== table)
    this.triggers.push({ name, table, file, body: bodyOf(rest) })
  }

  #drop(kind: string | undefined, names: readonly string[], rest: string): void {
    const [name = ''] = names
    if (kind === 'view') for (const each of names) this.views.delete(each)
    else if (kind === 'table') for (const each of names) this.#dropTable(each)
    else if (kind === 'trigger' || kind === 'rule') {
      const table = /^on (\S+)/.exec(rest)?.[1]
      this.triggers = this.triggers.filter((each) => each.name !== name || (table && each.table !== table))
    } else if (rest.includes('cascade')) {
      this.triggers = this.triggers.filter(({ body }) => !body.includes(` ${name} (`))
    }
  }

  #dropTable(name: string): void {
    const isElsewhere = ({ table }: Found): boolean => table !== name
    this.tables.delete(name)
    this.triggers = this.triggers.filter(isElsewhere)
    this.computed = this.computed.filter(isElsewhere)
    // SQLite alters a table by dropping it and renaming a copy, and other tables' keys then refer to the copy.
    this.foreignKeys = this.foreignKeys.filter(
      (key) => isElsewhere(key) && (key.parent !== name || this.#provider === 'sqlite'),
    )
  }

  #renameTable(from: string, to: string): void {
    const file = this.tables.get(from)
    if (file && this.tables.delete(from)) this.tables.set(to, file)
    for (const each of [...this.triggers, ...this.foreignKeys, ...this.computed])
      if (each.table === from) each.table = to
    for (const key of this.foreignKeys) if (key.parent === from) key.parent = to
  }

  #changeTable(verb: string | undefined, table: string, text: string, file: string): void {
    if (verb === 'create') this.tables.set(table, file)
    for (const clause of verb === 'create' ? clausesOf(text.slice(2)) : clausesOf(text)) {
      const [, action = 'add', rest = clause] =
        (verb === 'alter' && /^(add|drop|modify|change|rename) (.*)$/s.exec(clause)) || []
      const [, noun = 'column', subject = ''] =
        /^(?:(column|constraint|foreign key|to) )?(?:if (?:not )?exists )?(\S+)/.exec(rest) ?? []
      const words = rest.split(' ')
      const isSubject = (each: Found): boolean => each.table === table && each.name === subject
      if (action === 'rename' && noun === 'to') {
        this.#renameTable(table, subject)
      } else if (action === 'rename') {
        this.#renamePart(table, subject, words.at(-1) as string)
      } else if (action === 'drop') {
        this.computed = this.computed.filter((each) => noun !== 'column' || !isSubject(each))
        this.foreignKeys = this.foreignKeys.filter((key) =>
          noun === 'column' ? key.table !== table || !key.columns.includes(subject) : !isSubject(key),
        )
      } else {
        const name = action === 'change' ? (words[words.indexOf(subject) + 1] as string) : subject
        this.computed = this.computed.filter((each) => !isSubject(each))
        if (noun === 'column' && COMPUTED.test(rest)) this.computed.push({ name, table, file })
        this.#addForeignKey(table, noun === 'constraint' ? name : undefined, name, rest, file)
      }
    }
  }

  #renamePart(table: string, from: string, to: string): void {
    const renamed = (name: string): string => (name === from ? to : name)
    this.foreignKeys = this.foreignKeys.map((key) =>
      key.table === table ? { ...key, name: renamed(key.name), columns: key.columns.map(renamed) } : key,
    )
    this.computed = this.computed.map((each) =>
      each.table === table ? { ...each, name: renamed(each.name) } : each,
    )
  }

  #addForeignKey(
    table: string,
    given: string | undefined,
    column: string,
    clause: string,
    file: string,
  ): void {
    const parent = / references (\S+)/.exec(clause)?.[1]
    if (!parent) return
    const columns = listed(/foreign key (?:\S+ )?\( (.*?) \)/.exec(clause)?.[1] ?? column)
    const action = (event: string): string =>
      new RegExp(` on ${event} ${ACTION}`).exec(clause)?.[1] ?? 'no action'
    const count = this.foreignKeys.filter((key) => key.table === table).length
    const name =
      given ??
      (this.#provider === 'mysql' ? `${table}_ibfk_${count + 1}` : `${table}_${columns.join('_')}_fkey`)
    this.foreignKeys.push({
      name,
      table,
      file,
      columns,
      parent,
      onDelete: action('delete'),
      onUpdate: action('update'),
    })
  }
}

/** Lexemes between single spaces. Dollar quotes are opened, since they hold the code of functions. */
export function normalise(sql: string, provider: string): string {
  const opened = sql.replace(/\$\w*\$/g, ' $ ').replace(/\/\*M?!\d*(.*?)\*\//gs, ' $1 ')
  const lexemes = lexemesOf(opened, provider)
  const isSchema = (index: number): boolean => lexemes[index + 1] === '.' && lexemes[index] !== 'new'
  const kept = lexemes.filter((lexeme, index) => !isSchema(index) && !(lexeme === '.' && isSchema(index - 1)))
  return ` ${kept.map(nameOf).join(' ')} ; `
}

/** How {@link MigratedDatabase} spells a name. */
export const nameOf = (name: string): string => (unquote(name) || name).toLowerCase().replace(/\s/g, '\u00a0')

/** Up to the end of the outermost `BEGIN`, or with none to the end of the statement. */
function bodyOf(text: string): string {
  const block = /^[^;]*?\bbegin .*?; end (?!if |loop |while |case |repeat )/s.exec(text)
  return ` ${block?.[0] ?? text.split(' ;', 1)[0]} `
}

const listed = (text: string): string[] => text.split(' , ').map((item) => item.split(' ')[0] as string)

/** Splits at the commas outside brackets, and stops at a bracket that closes the list. */
export function clausesOf(text: string): string[] {
  const clauses: string[][] = [[]]
  let depth = 0
  for (const word of text.trim().split(' ')) {
    if (word === '(') depth++
    if (word === ')' && --depth < 0) break
    if (word === ',' && depth === 0) clauses.push([])
    else clauses.at(-1)?.push(word)
  }
  return clauses.map((words) => words.join(' '))
}
