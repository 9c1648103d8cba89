import { digest } from '../../../shards/util/hash.ts'
import { joinColumn, joinRow, type Row, Tokenizer, UNKNOWN } from '../../analysis/arguments/rows.ts'
import type { Field, Relation, Schema } from '../../analysis/schema/schema.ts'
import { audienceOf } from '../../analysis/tenants/audience.ts'
import type { Draft } from '../../analysis/write/change-set.ts'
import { type Effects, everything, outcomeOf } from '../../analysis/write/effects.ts'
import type { WriteContext } from '../../analysis/write/write-rules.ts'
import { type CapturedTable, capturedTables, DISPLACED, RESET } from '../tables.ts'
import type { Cursor, Database, LogEntry, LoggedRow, LogPage, TableState, Watched } from './log-reader.ts'
import { type Claim, withoutClaimed } from './own-rows.ts'
import { readPostgresLog } from './postgres-log.ts'
import { readSqliteLog } from './sqlite-log.ts'
import { type Unseen, unseenAmong } from './unseen.ts'

/** What the database did since a cursor. */
export interface Captured {
  readonly effects: Effects
  readonly cursor: string
  readonly unseen: Unseen | undefined
}

const CURSOR_VERSION = 2

/** A cursor of version 1 is a position alone. */
function openCursor(text: string): Cursor {
  if (!text.startsWith('[')) return { position: text }
  const [version, position, tables] = JSON.parse(text) as [number, string, TableState[]]
  return version === CURSOR_VERSION ? { position, tables } : { position: '' }
}

/** Reads one schema's log, and turns its entries into the changes that writes through the cache make. */
export class ChangeSource {
  /** Differs between schemas, also over the same triggers: changes name models and fields as the schema does. */
  readonly id: string
  /** Differs between clients of one schema that cannot read each other's cursors. */
  readonly variant: string
  readonly #schema: Schema
  readonly #tables: ReadonlyMap<string, CapturedTable>
  readonly #watched: readonly Watched[]

  /** `views` are those that the `views` option declares. */
  constructor(schema: Schema, views: readonly string[] = []) {
    const tables = capturedTables(schema.config)
    this.#schema = schema
    this.#tables = new Map(tables.map((table) => [table.tag, table]))
    this.#watched = [
      ...tables.map((table) => ({ ...table, table, isDeclaredView: views.includes(table.topic) })),
      ...schema.config.models
        .filter(({ name, view, excluded }) => view && !excluded && views.includes(name))
        .map(({ name, table, schema }) => ({
          topic: name,
          name: table,
          schema,
          table: undefined,
          isDeclaredView: true,
        })),
    ]
    this.id = digest([schema.config.schemaHash, ...this.#tables.keys()].join(), 2)
    this.variant = CURSOR_VERSION + digest(views.toSorted().join(), 1)
  }

  /** An empty cursor evicts everything. */
  async read(
    database: Omit<Database, 'id'>,
    cursor: string,
    context: WriteContext,
    claims: readonly Claim[] = [],
  ): Promise<Captured> {
    const metTransaction = database.watchTransactions?.()
    const from = openCursor(cursor)
    const readLog = this.#schema.config.provider === 'sqlite' ? readSqliteLog : readPostgresLog
    const page = await readLog(database, this.#watched, from)
    return {
      // Until entries commit, other connections can store the old rows again. So the next poll must read them too.
      cursor: (await metTransaction?.())
        ? cursor
        : JSON.stringify([CURSOR_VERSION, page.position, page.tables]),
      effects: this.#effectsOf(from, page, context, claims),
      unseen: unseenAmong(this.#watched, page.tables),
    }
  }

  #effectsOf(
    from: Cursor,
    { isContinuous, entries, tables }: LogPage,
    context: WriteContext,
    claims: readonly Claim[],
  ): Effects {
    const topicsWhere = (test: (state: TableState, earlier: TableState | undefined) => boolean): string[] =>
      this.#watched.flatMap(({ topic }, index) =>
        test(tables[index] as TableState, from.tables?.[index]) ? topic : [],
      )
    // Whatever changed a table's state may have changed its rows unseen. That includes going blind, and recovering.
    // The position of an older cursor vouches for logged tables by itself.
    const altered = topicsWhere((state, earlier) =>
      earlier ? String(state) !== String(earlier) : state[0] !== 'logged' && state[0] !== 'rewritten',
    )
    // A write publishes its arguments as the stored values. Where the app's own trigger may have rewritten the row,
    // that is not enough, so the claim is ignored and the log's entry is published too.
    const plain = new Set(topicsWhere(([status]) => status === 'logged'))
    const trusted = claims.filter(([topic]) => plain.has(topic))
    const logged = new Set(topicsWhere(([status]) => status === 'logged' || status === 'rewritten'))
    const written = new Set(entries.map(([tag]) => this.#tables.get(tag)?.topic))
    // A write that committed and left no entry was undone by a restore, which may have undone anything.
    const isRestored = claims.some(([topic]) => logged.has(topic) && !written.has(topic))
    if (!isContinuous || isRestored || entries.some(([tag]) => tag === RESET)) return everything(true)
    const tokenizer = new Tokenizer()
    const drafts = [
      ...withoutClaimed(this.#schema, this.#draftsOf(entries, tokenizer), trusted),
      ...altered.map((topic): Draft => ({ topic, before: UNKNOWN, after: UNKNOWN })),
    ]
    const { changes, ...audience } = outcomeOf(context, drafts, tokenizer)
    if (!context.rules.provesTenants) return { changes, ...audience }
    // Only rows that name a tenant are ever watched in a tenant's space.
    const owned = drafts.filter(
      ({ topic }) => this.#schema.find(topic)?.tenantField && !this.#schema.isShared(topic),
    )
    return { changes, ...audienceOf(context, owned, tokenizer) }
  }

  #draftsOf(entries: readonly LogEntry[], tokenizer: Tokenizer): Draft[] {
    const inserted = new Set(entries.filter(([, change]) => change && !change[0]).map(([tag]) => tag))
    return entries.flatMap(([tag, change]): Draft[] => {
      // Another app's table, in the same database.
      const table = this.#tables.get(tag)
      if (!table) return []
      const { topic } = table
      if (!change) return [{ topic, before: UNKNOWN, after: UNKNOWN }]
      const changed = change[2]
      // With no insert to follow, it was an upsert that updated the row, or an insert that gave way.
      if (changed === DISPLACED && !inserted.has(tag)) return []
      const before = this.#rowOf(table, change[0], tokenizer)
      const after = this.#rowOf(table, change[1], tokenizer)
      if (before && after) {
        const fields = table.columns.filter((_, index) => changed?.[index] === '1').map(({ field }) => field)
        return [{ topic, before, after, ...(!table.isJoinTable && { fields: fields.sort() }) }]
      }
      const draft = before ? { topic, before } : { topic, after: after as Row }
      return [draft, ...this.#danglingLinks(table, draft)]
    })
  }

  #rowOf({ logged, isJoinTable }: CapturedTable, values: LoggedRow, tokenizer: Tokenizer): Row | undefined {
    if (!values) return undefined
    const row = new Map<string, readonly string[]>()
    for (const [index, column] of logged.entries()) {
      const model = this.#schema.model(column.model)
      const field = model.fields.get(isJoinTable ? (model.id[0] as string) : column.field) as Field
      const stored = values[index]
      const value = field.type === 'Boolean' && (stored === 0 || stored === 1) ? stored === 1 : stored
      const tokens = tokenizer.tokens(model, field, [value])
      const name = isJoinTable ? joinColumn(model.relations.get(column.field) as Relation) : column.field
      if (tokens) row.set(name, tokens)
    }
    return row
  }

  /** With no foreign keys a link outlives its row, so it comes and goes with the row and no trigger sees that. */
  #danglingLinks({ topic, isJoinTable }: CapturedTable, { before, after }: Draft): Draft[] {
    if (isJoinTable || this.#schema.config.relationMode !== 'prisma') return []
    return [...this.#schema.model(topic).relations.values()].flatMap((relation) => {
      const links = joinRow(relation, (before ?? after) as Row, UNKNOWN)
      return relation.joinTable ? { topic: relation.joinTable, [before ? 'before' : 'after']: links } : []
    })
  }
}

const sources = new WeakMap<Schema, Map<string, ChangeSource>>()

export function changeSourceOf(schema: Schema, views: readonly string[]): ChangeSource {
  const byViews = sources.get(schema) ?? new Map<string, ChangeSource>()
  const source = byViews.get(views.join()) ?? new ChangeSource(schema, views)
  sources.set(schema, byViews.set(views.join(), source))
  return source
}
