/**
 * Describes a query for the report. Keys and SQL can come from a visitor just as values do, so only words that are
 * known beforehand are written out: the schema's names, Prisma's operators and common SQL. Any other becomes `?`.
 */
import { MAX_QUERY_TEXT } from '../../../shards/report/query-rows.ts'
import { digest, hash32 } from '../../../shards/util/hash.ts'
import { asList, givenEntries } from '../../analysis/arguments/values.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import { lexemesOf, unquote } from '../../analysis/sql/sql-lexer.ts'
import type { DescribedShape } from '../../telemetry/query-counts.ts'
import { statementOf } from '../prisma/statements.ts'
import { shapeIdOf } from './query-shape.ts'
import type { Operation } from './runner.ts'

const MAX_DEPTH = 12
/** Long lists, such as an `OR` of many ids, repeat themselves. */
const MAX_ITEMS = 8
const MAX_SQL_LENGTH = 4000

const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/))

/** These hold arguments of their own. */
const CLAUSES =
  /* @__PURE__ */ words(`where select include omit orderBy cursor having AND OR NOT some every none is isNot
  _count _sum _avg _min _max`)
/** These hold values, which may be Json with keys of any name. */
const OPERATORS =
  /* @__PURE__ */ words(`take skip distinct by relationLoadStrategy equals not in notIn lt lte gt gte contains
  startsWith endsWith mode search has hasSome hasEvery isEmpty isSet path string_contains string_starts_with
  string_ends_with array_contains array_starts_with array_ends_with sort nulls _all _relevance`)
const SELECTIONS = /* @__PURE__ */ words('select include omit')
const SQL_WORDS =
  /* @__PURE__ */ words(`select distinct from where join left right inner outer cross on using and or not in is
  null like between exists as with recursive union all group order by having limit offset asc desc case when then else
  end count sum avg min max over partition ( ) , . * = < > ! + - /`)

interface Names {
  readonly inPrisma: ReadonlySet<string>
  /** Tables and columns, by their names in lower case. */
  readonly inSql: ReadonlyMap<string, string>
}

const namesBySchema = new WeakMap<Schema, Names>()

export function describedShape(
  schema: Schema,
  { model, operation, runner: { args } }: Operation,
): DescribedShape {
  if (model === '$raw') {
    const sql = statementOf(args).text?.slice(0, MAX_SQL_LENGTH) ?? ''
    return {
      id: hash32(sql, hash32(operation)),
      describe: () => fitted(`${operation}(${describeSql(schema, sql)})`),
    }
  }
  return {
    id: shapeIdOf(model, operation, args),
    describe: () => fitted(`${model}.${operation}(${describeArgs(namesOf(schema).inPrisma, args, '', 0)})`),
  }
}

/** Such as `{ where: { authorId }, take }`, or nothing for a value. */
function describeArgs(names: ReadonlySet<string>, args: unknown, parent: string, depth: number): string {
  if (depth > MAX_DEPTH) return ''
  const items = asList(args)
    .slice(0, MAX_ITEMS)
    .map((item) => {
      const keys = givenEntries(item)
        .filter(([, value]) => value !== false || !SELECTIONS.has(parent))
        .map(([key, value]) => {
          if (!names.has(key) && !CLAUSES.has(key)) return OPERATORS.has(key) ? key : '?'
          const inner = describeArgs(names, value, key, depth + 1)
          return inner ? `${key}: ${inner}` : key
        })
      return keys.length > 0 ? `{ ${keys.join(', ')} }` : ''
    })
  const distinct = [...new Set(items)].filter(Boolean).join(', ')
  return distinct && Array.isArray(args) ? `[${distinct}]` : distinct
}

function describeSql(schema: Schema, sql: string): string {
  const { inSql } = namesOf(schema)
  return lexemesOf(sql, schema.config.provider)
    .map((lexeme) => (SQL_WORDS.has(lexeme) ? lexeme.toUpperCase() : (inSql.get(unquote(lexeme)) ?? '?')))
    .join(' ')
    .replace(/\?(?: (?:[,.] )?\?)+/g, '?')
    .replace(/ (?=[,.)])|(?<=[(.]) |(?<=[<>!]) (?=[=>])/g, '')
}

/** The digest tells apart long descriptions that begin alike. */
function fitted(text: string): string {
  if (text.length <= MAX_QUERY_TEXT) return text
  const ending = `... #${digest(text, 1)}`
  return text.slice(0, MAX_QUERY_TEXT - ending.length) + ending
}

function namesOf(schema: Schema): Names {
  let names = namesBySchema.get(schema)
  if (names) return names
  const { models } = schema.config
  const inPrisma = models.flatMap(({ fields, relations, keys }) => [...fields, ...relations, ...keys])
  const inSql = models.flatMap(({ table, fields, relations }) => [
    table,
    ...fields.map(({ name, column = name }) => column),
    ...relations.flatMap(({ joinTable }) => joinTable ?? []),
  ])
  names = {
    inPrisma: new Set(inPrisma.map(({ name }) => name)),
    inSql: new Map(inSql.map((name) => [name.toLowerCase(), name])),
  }
  namesBySchema.set(schema, names)
  return names
}
