/** What the migrations have the database do by itself, which the cache cannot learn from the schema. */
import type { RelationConfig } from '../../analysis/schema/config.ts'
import { type Dialect, readRelations } from '../../generator/relations.ts'
import { attribute, type Block, literals, type Statement, setting } from '../../generator/schema-text.ts'
import { findMigrationFolder } from '../capture/migration-folder.ts'
import type { Input } from '../command.ts'
import { type Finding, warning } from '../finding.ts'
import type { Schema } from '../schema-files.ts'
import { readText } from '../text-file.ts'
import { clausesOf, type ForeignKey, MigratedDatabase, nameOf, type Trigger } from './replay.ts'

/** A model, under the names that the database has for it. */
interface Table {
  readonly model: string
  /** As the schema spells it. */
  readonly name: string
  readonly isView: boolean
  readonly fields: ReadonlyMap<string, Statement>
  readonly relations: readonly RelationConfig[]
}

type Tables = ReadonlyMap<string, Table>

/** The triggers of change capture only write to its own log. */
const CAPTURE_PREFIX = '_prisma_boost'

const WRITE =
  / (?:(?:insert|replace|merge)(?: or \w+| ignore)? into|delete from|truncate(?: table)?|update(?: or \w+)?)(?: only)? (\S+)(?: set ([^;]*?)(?= (?:where|from|returning|;) | $))?/g
const ASSIGNMENT = /(?<=(?:;|,|begin|set|then|else|into) new \. )\S+(?= (?:: )?=| from )/g

export function checkMigrations(schema: Schema, input: Input): Finding[] {
  const blocks = schema.files.flatMap((file) => file.blocks)
  const dialect = dialectOf(blocks)
  const database = new MigratedDatabase(dialect.provider)
  for (const { path } of findMigrationFolder(input, schema, dialect.provider).migrations)
    database.apply(readText(path).text, path)
  const tables = tablesOf(blocks, dialect)
  return [
    ...database.triggers.flatMap((trigger) => checkTrigger(trigger, database, tables)),
    ...database.foreignKeys.flatMap((key) => checkActions(key, tables)),
    ...checkComputedColumns(database, tables),
    ...(dialect.relationMode === 'prisma' ? [] : checkJoinTables(database, tables)),
    ...checkViews(database, tables),
  ]
}

function dialectOf(blocks: readonly Block[]): Dialect {
  const source = blocks.find(({ kind }) => kind === 'datasource') as Block
  return {
    provider: setting(source, 'provider')?.[0]?.replace(/^postgres$/, 'postgresql') ?? '',
    relationMode: setting(source, 'relationMode')?.[0] === 'prisma' ? 'prisma' : 'foreignKeys',
  }
}

function tablesOf(blocks: readonly Block[], dialect: Dialect): Tables {
  const relations = readRelations(blocks, dialect)
  const mapped = (statements: readonly Statement[], sigil: string): string | undefined =>
    statements.flatMap((each) => literals([...(attribute(each, sigil)?.args.values() ?? [])][0]))[0]
  const isUsed = ({ name, statements }: Block): boolean =>
    relations.has(name) && !statements.some((each) => attribute(each, '@@ignore'))
  return new Map(
    blocks.filter(isUsed).map(({ kind, name, statements }) => [
      nameOf(mapped(statements, '@@map') ?? name),
      {
        model: name,
        name: mapped(statements, '@@map') ?? name,
        isView: kind === 'view',
        fields: new Map(
          statements.map((each) => [nameOf(mapped([each], '@map') ?? each.head[0] ?? ''), each]),
        ),
        relations: relations.get(name) ?? [],
      },
    ]),
  )
}

function passSideEffects(model: string, targets: Iterable<string>): string {
  return `Pass sideEffects: { ${model}: [${quoted(targets)}] } to the cache, if you have not.`
}

const quoted = (names: Iterable<string>): string => [...new Set(names)].map((name) => `'${name}'`).join(', ')

function checkTrigger(trigger: Trigger, database: MigratedDatabase, tables: Tables): Finding[] {
  const joinTable = [...tables.values()]
    .flatMap(({ relations }) => relations.flatMap((relation) => relation.joinTable ?? []))
    .find((name) => nameOf(name) === trigger.table)
  const { model = joinTable, name = trigger.table } = tables.get(trigger.table) ?? {}
  if (trigger.name.startsWith(CAPTURE_PREFIX) || !model) return []
  const targets = targetsOf(trigger, database, tables)
  const effect = targets.length > 0 ? `writes ${targets.join(', ')}` : 'may write other rows'
  const problem = `The trigger ${trigger.name} on the table ${name} ${effect}, unseen by the cache.`
  const fix =
    targets.length > 0
      ? passSideEffects(model, targets)
      : `If it does, list their models in sideEffects: { ${model}: [...] }.`
  return [warning('unseen-trigger', trigger.file, problem, fix)]
}

/** Follows the functions that it calls, and the triggers of tables that are not models. */
function targetsOf(trigger: Trigger, database: MigratedDatabase, tables: Tables): string[] {
  const targets = new Set<string>()
  const add = (name: string, columns: readonly string[]): void => {
    const table = tables.get(name)
    const fields = columns.map((column) => table?.fields.get(column)?.head[0])
    if (table && (fields.length === 0 || fields.includes(undefined))) targets.add(table.model)
    else if (table) for (const field of fields) targets.add(`${table.model}.${field}`)
  }
  const bodies = new Set([trigger.body])
  for (const body of bodies) {
    for (const [column] of ` ${body} `.matchAll(ASSIGNMENT)) add(trigger.table, [column])
    for (const [, name = '', assignments] of ` ${body} `.matchAll(WRITE)) {
      add(name, assignments ? clausesOf(assignments).map((clause) => clause.split(' ')[0] as string) : [])
      for (const next of database.triggers)
        if (next.table === name && !tables.has(name)) bodies.add(next.body)
    }
    for (const [, name = ''] of body.matchAll(/(\S+) \(/g)) bodies.add(database.functions.get(name) ?? body)
  }
  return [...targets].filter((target) => !target.includes('.') || !targets.has(target.replace(/\..*/, '')))
}

function checkActions(key: ForeignKey, tables: Tables): Finding[] {
  const [child, parent] = [tables.get(key.table), tables.get(key.parent)]
  if (!child || !parent) return []
  const fields = String(key.columns.map((column) => child.fields.get(column)?.head[0]).sort())
  const declared = child.relations.find(
    ({ model, foreignKey }) => model === parent.model && String(foreignKey?.fields.toSorted()) === fields,
  )?.foreignKey
  const unseen = (['onDelete', 'onUpdate'] as const)
    .filter((event) => /^(cascade|set)/.test(key[event]))
    .filter((event) => declared?.[event].toLowerCase() !== key[event].replace(' ', ''))
    .map((event) => `ON ${event.slice(2)} ${key[event]}`.toUpperCase())
  if (unseen.length === 0) return []
  const subject = `The foreign key from the table ${child.name} (${key.columns.join(', ')}) to ${parent.name}`
  const problem = `${subject} has ${unseen.join(' and ')}, which the schema lacks.`
  const fix = `${passSideEffects(parent.model, [child.model])} Or give the relation that action.`
  return [warning('unseen-action', key.file, problem, fix)]
}

function checkComputedColumns({ computed }: MigratedDatabase, tables: Tables): Finding[] {
  return computed.flatMap(({ name, table, file }) => {
    const { model, fields, name: spelled } = tables.get(table) ?? {}
    const field = fields?.get(name)
    if (!model || !field) return []
    // The cache counts these two as written by every update, unless the default looks like a plain one.
    const given = attribute(field, '@default')?.args.get('0')?.join('') ?? ''
    if (attribute(field, '@updatedAt') || /^dbgenerated(?!.*(now|current_))/i.test(given)) return []
    const problem = `The database sets ${field.head[0]} whenever a row of the table ${spelled} is updated, unseen by the cache.`
    return [warning('unseen-column', file, problem, passSideEffects(model, [`${model}.${field.head[0]}`]))]
  })
}

function checkJoinTables(database: MigratedDatabase, tables: Tables): Finding[] {
  return [...tables].flatMap(([name, { model, relations, name: spelled }]) =>
    [...new Set(relations.flatMap(({ joinTable }) => joinTable ?? []))].flatMap((joinTable) => {
      const file = database.tables.get(nameOf(joinTable))
      const keys = database.foreignKeys.filter(
        (key) => key.table === nameOf(joinTable) && key.parent === name,
      )
      if (!file || keys.length >= relations.filter((each) => each.joinTable === joinTable).length) return []
      const problem = `The join table ${joinTable} lacks a foreign key to ${spelled}, so a new ${model} can inherit old links.`
      const fix = `${passSideEffects(model, [model])} Or add the foreign key.`
      return [warning('missing-foreign-key', file, problem, fix)]
    }),
  )
}

/** A `view` block is bypassed until it is declared. A `model` is taken for a table. */
function checkViews({ views }: MigratedDatabase, tables: Tables): Finding[] {
  return [...views.values()].flatMap(({ name, file, body }) => {
    const view = tables.get(name)
    if (!view || view.isView) return []
    const sources = body.split(' ').flatMap((word) => (word === name ? [] : (tables.get(word)?.model ?? [])))
    const problem = `The model ${view.model} is the view ${view.name}, and writes to its tables do not evict it.`
    const fix = `Pass views: { ${view.model}: [${quoted(sources)}] } to the cache, if you have not.`
    return [warning('view-as-model', file, problem, fix)]
  })
}
