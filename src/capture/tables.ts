/** What capture records of each table. The triggers and the log's reader are both derived from this. */
import { CacheError } from '../../shards/util/errors.ts'
import { digest } from '../../shards/util/hash.ts'
import type { CacheConfig, FieldConfig, ModelConfig } from '../analysis/schema/config.ts'

export type CaptureSchema = Pick<CacheConfig, 'provider' | 'models'>

export interface Column {
  /** Its name in the database. */
  readonly name: string
  /** Its name in the schema. In a join table, a relation field of `model`, whose ids the column holds. */
  readonly field: string
  readonly model: string
  readonly isText: boolean
  /** The cheapest comparison that tells any two values apart on PostgreSQL. */
  readonly comparedBy: 'value' | 'text' | 'bytes'
}

export interface CapturedTable {
  /** The model or join table. */
  readonly topic: string
  readonly name: string
  readonly schema: string | undefined
  readonly isJoinTable: boolean
  /** An update's entry says which of these it changed, as a string of 0 and 1. */
  readonly columns: readonly Column[]
  /** An entry lists the values of these, before and after. */
  readonly logged: readonly Column[]
  /** The columns of each unique key. */
  readonly keys: readonly (readonly string[])[]
  /** Those of them that cannot be NULL. SQLite changes that by rebuilding the table, which drops its triggers. */
  readonly requiredKeyColumns: readonly string[]
  /** Stands for the table in the log, and changes with anything else that its triggers depend on. */
  readonly tag: string
}

/** The version of the tags themselves. Every tag starts with it. */
export const TAG_PREFIX = 'pb1_'
export const TAG_LENGTH = TAG_PREFIX.length + 14
/** In place of a tag: anything may have happened to any table. */
export const RESET = '*'
/** In place of the changed columns: the row was in the way of an insert, which may have replaced it. */
export const DISPLACED = '?'
/** Begins the name of everything that capture puts in a database. */
export const PREFIX = '_prisma_boost'
export const LOG = `${PREFIX}_log`
/** A table with more changed rows than this in one poll counts as changed throughout. */
export const MAX_ENTRIES_PER_TABLE = 1000

/** D1 has allowed a function as few as 32 arguments. */
const MAX_LOGGED_COLUMNS = 30
const TEXT_TYPES = ['String', 'Enum']
const EXACT_TYPES = ['Int', 'BigInt', 'Boolean', 'DateTime']
const LOGGED_TYPES = [...TEXT_TYPES, 'Int', 'BigInt', 'Boolean']

export function assertOffered(provider: string): void {
  if (provider === 'sqlite' || provider === 'postgresql') return
  throw new CacheError(
    'INVALID_OPTION',
    `capture is not offered for ${provider === 'mysql' ? 'MySQL or MariaDB' : provider}, only for D1, SQLite and PostgreSQL. After a write made elsewhere, call \`$invalidateCache\` or run \`prisma-boost invalidate\`.`,
  )
}

export function capturedTables({ models }: CaptureSchema): CapturedTable[] {
  const captured = models.filter((model) => !model.view && !model.excluded)
  return [...captured.map(modelTable), ...joinTables(captured)].map((table) => {
    const { name, schema, columns, logged, keys } = table
    const names = [columns, logged].map((list) => list.map((column) => [column.name, column.isText]))
    return { ...table, tag: TAG_PREFIX + digest(JSON.stringify([name, schema, names, keys]), 2) }
  })
}

function modelTable(model: ModelConfig): Omit<CapturedTable, 'tag'> {
  const columns = new Map(
    model.fields.map((field) => [
      field.name,
      { name: field.column ?? field.name, field: field.name, model: model.name, ...kindOf(field) },
    ]),
  )
  // Reads find rows by keys and flags. No other value is worth its place in the log.
  const wanted = new Set([
    model.tenantField,
    ...model.keys.flatMap((key) => key.fields),
    ...model.relations.flatMap((relation) => relation.foreignKey?.fields ?? []),
    ...model.fields.filter(({ type }) => type === 'Boolean' || type === 'Enum').map(({ name }) => name),
  ])
  const loggable = new Set(model.fields.filter(isLoggable).map(({ name }) => name))
  return {
    topic: model.name,
    name: model.table,
    schema: model.schema,
    isJoinTable: false,
    columns: [...columns.values()],
    logged: [...wanted]
      .flatMap((name) => (name !== undefined && loggable.has(name) ? (columns.get(name) ?? []) : []))
      .slice(0, MAX_LOGGED_COLUMNS),
    keys: model.keys.map((key) => key.fields.map((name) => columns.get(name)?.name ?? name)),
    requiredKeyColumns: model.fields
      .filter(({ name, optional }) => !optional && model.keys.some((key) => key.fields.includes(name)))
      .map(({ name, column = name }) => column),
  }
}

/** Prisma gives column A to the side that sorts first by model and then by field. */
function joinTables(models: readonly ModelConfig[]): Omit<CapturedTable, 'tag'>[] {
  const byName = new Map(models.map((model) => [model.name, model]))
  return models.flatMap((model) =>
    model.relations.flatMap(({ name, joinTable, opposite, model: otherName }) => {
      const other = byName.get(otherName)
      if (!joinTable || !other || (other === model ? name > opposite : model.name > other.name)) return []
      const sides = [joinSide('A', model, name), joinSide('B', other, opposite)]
      return {
        topic: joinTable,
        name: joinTable,
        schema: model.schema,
        isJoinTable: true,
        columns: [],
        logged: sides.flat(),
        keys: [],
        requiredKeyColumns: [],
      }
    }),
  )
}

function joinSide(name: string, model: ModelConfig, relation: string): Column[] {
  const id = model.fields.find((field) => field.name === model.keys[0]?.fields[0])
  return id && isLoggable(id) ? [{ name, field: relation, model: model.name, ...kindOf(id) }] : []
}

function kindOf({ type, list }: FieldConfig): Pick<Column, 'isText' | 'comparedBy'> {
  const isText = TEXT_TYPES.includes(type)
  if (list) return { isText, comparedBy: 'bytes' }
  return { isText, comparedBy: isText ? 'text' : EXACT_TYPES.includes(type) ? 'value' : 'bytes' }
}

/** Whether the database spells the value as Prisma does. */
const isLoggable = ({ type, list, excluded, memoryOnly, mappedValues }: FieldConfig): boolean =>
  LOGGED_TYPES.includes(type) && !list && !excluded && !memoryOnly && !mappedValues
