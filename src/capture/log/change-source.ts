import { CacheError } from '../../../shards/util/errors.ts'
import { digest } from '../../../shards/util/hash.ts'
import { joinColumn, joinRow, type Row, Tokenizer, UNKNOWN } from '../../analysis/arguments/rows.ts'
import type { Field, Relation, Schema } from '../../analysis/schema/schema.ts'
import { audienceOf } from '../../analysis/tenants/audience.ts'
import type { Draft } from '../../analysis/write/change-set.ts'
import { type Effects, everything, outcomeOf, type WriteContext } from '../../analysis/write/effects.ts'
import { type CapturedTable, capturedTables, DISPLACED, RESET } from '../tables.ts'
import { type Database, type LogEntry, type LoggedRow, type LogPage, readLog } from './log-reader.ts'
import { type Claim, withoutClaimed } from './own-rows.ts'

export const INSTALL_ADVICE = 'Run `npx prisma-boost capture --write`, and apply the migration.'

/** What the database did since a cursor. */
export interface Captured {
  readonly effects: Effects
  readonly cursor: string
}

/** PostgreSQL cuts longer names short. */
const MAX_NAME_LENGTH = 63

/** SQLite needs one for each kind of write, and two more to see what OR REPLACE does to a table with keys. */
const triggerCount = (provider: string, { keys }: CapturedTable): number =>
  provider !== 'sqlite' ? 1 : keys.length > 0 ? 5 : 3

/** Reads one schema's log, and turns its entries into the changes that writes through the cache make. */
export class ChangeSource {
  /** Differs between schemas, also over the same triggers: changes name models and fields as the schema does. */
  readonly id: string
  readonly #schema: Schema
  readonly #tables: ReadonlyMap<string, CapturedTable>

  constructor(schema: Schema) {
    this.#schema = schema
    this.#tables = new Map(capturedTables(schema.config).map((table) => [table.tag, table]))
    this.id = digest([schema.config.schemaHash, ...this.#tables.keys()].join(), 2)
  }

  /** Rejects with `CAPTURE_UNAVAILABLE` if the triggers are not the schema's. An empty cursor evicts everything. */
  async read(
    { run, schema, watchTransactions }: Omit<Database, 'id'>,
    cursor: string,
    context: WriteContext,
    claims: readonly Claim[] = [],
  ): Promise<Captured> {
    const metTransaction = watchTransactions?.()
    const page = await readLog(run, this.#schema.config.provider, cursor)
    this.#checkTriggers(page, schema)
    // Until entries commit, other connections can store the old rows again. So the next poll must read them too.
    return {
      cursor: (await metTransaction?.()) ? cursor : page.cursor,
      effects: this.#effectsOf(page, context, claims),
    }
  }

  #checkTriggers({ triggers }: LogPage, driverSchema: string | undefined): void {
    const found = new Map<string, number>()
    for (const [name, tag, , schema] of triggers) {
      const table = this.#tables.get(tag)
      // A trigger stays with a table that is renamed, and other schemas may have tables just like this app's.
      const isOnTable =
        table?.name.slice(0, MAX_NAME_LENGTH).toLowerCase() === name.toLowerCase() &&
        schema === (table.schema ?? driverSchema ?? schema)
      if (isOnTable) found.set(tag, (found.get(tag) ?? 0) + 1)
    }
    const { provider } = this.#schema.config
    const lacking = [...this.#tables.values()]
      .filter((table) => (found.get(table.tag) ?? 0) < triggerCount(provider, table))
      .map(({ name }) => name)
    if (lacking.length === 0) return
    const tables =
      lacking.slice(0, 3).join(', ') + (lacking.length > 3 ? ` and ${lacking.length - 3} more` : '')
    throw new CacheError(
      'CAPTURE_UNAVAILABLE',
      `capture's triggers on ${tables} are missing or do not match the schema, so reads go to the database. ${INSTALL_ADVICE}`,
    )
  }

  #effectsOf(
    { isContinuous, entries, triggers }: LogPage,
    context: WriteContext,
    claims: readonly Claim[],
  ): Effects {
    const topicOf = (tag: string): string | undefined => this.#tables.get(tag)?.topic
    const written = new Set(entries.map(([tag]) => topicOf(tag)))
    // A write that committed and left no entry was undone by a restore, which may have undone anything.
    const isRestored = claims.some(([topic]) => !written.has(topic))
    if (!isContinuous || isRestored || entries.some(([tag]) => tag === RESET)) return everything(true)
    // A write publishes its arguments as the stored values. Where the app's own trigger may have rewritten the row,
    // that is not enough, so the claim is ignored and the log's entry is published too.
    const rewritten = new Set(triggers.flatMap(([, tag, rewrites]) => (rewrites ? topicOf(tag) : [])))
    const trusted = claims.filter(([topic]) => !rewritten.has(topic))
    const tokenizer = new Tokenizer()
    const drafts = withoutClaimed(this.#schema, this.#draftsOf(entries, tokenizer), trusted)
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

const sources = new WeakMap<Schema, ChangeSource>()

export function changeSourceOf(schema: Schema): ChangeSource {
  const source = sources.get(schema) ?? new ChangeSource(schema)
  sources.set(schema, source)
  return source
}
