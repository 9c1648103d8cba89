import type { Values } from '../../../shards/protocol/matching.ts'
import type { Field, Model, Relation } from '../schema/schema.ts'
import { NULL_TOKEN, type Spell, spellDigest, tokenOf } from '../schema/tokens.ts'
import type { Args } from './values.ts'

/** What is known of some rows: for each column, the tokens of which its value is one. */
export type Row = ReadonlyMap<string, readonly string[]>

export const UNKNOWN: Row = new Map()

/** A longer list of values is treated as unknown. */
export const MAX_TOKENS = 1000

/** Stands for a random id that has yet to be drawn. No entry can name it, so it equals no other token. */
export const NEW_TOKEN = '!new'

/** Turns values into tokens for one analysis, and notes the tenants that they name. */
export class Tokenizer {
  /** Tenant ids as spelled, by token. */
  readonly tenants = new Map<string, Set<string>>()
  readonly #spell: Spell

  constructor(spell: Spell = spellDigest) {
    this.#spell = spell
  }

  /** The token of a tenant that is being created with a random id. It has no space to be told. */
  newTenant(): string {
    this.tenants.set(NEW_TOKEN, new Set())
    return NEW_TOKEN
  }

  /** `undefined` if any value has no token, or there are more than `limit` tokens. */
  tokens(model: Model, field: Field, values: Iterable<unknown>, limit = MAX_TOKENS): string[] | undefined {
    const namesTenant = field === model.tenantField
    const tokens = new Set<string>()
    for (const value of values) {
      const token = field.hasNoTokens ? undefined : tokenOf(field.comparison, value, this.#spell)
      if (token === undefined || tokens.add(token).size > limit) return undefined
      if (namesTenant && value !== null) {
        const id = field.comparison === 'uuid' ? String(value).toLowerCase() : String(value)
        this.tenants.set(token, (this.tenants.get(token) ?? new Set<string>()).add(id))
      }
    }
    return [...tokens]
  }

  /** The named columns of some records, where every record has them. */
  row(model: Model, records: readonly Args[], columns: Iterable<string>, limit = MAX_TOKENS): Row {
    const row = new Map<string, readonly string[]>()
    for (const name of columns) {
      const field = model.fields.get(name)
      const tokens = field && this.tokens(model, field, columnOf(records, name), limit)
      if (tokens) row.set(name, tokens)
    }
    return row
  }
}

function* columnOf(records: readonly Args[], name: string): Iterable<unknown> {
  for (let index = 0; index < records.length; index++) {
    const value = records[index]?.[name]
    if (index === 0 || value !== records[index - 1]?.[name]) yield value
  }
}

/** Rows of which both are true. */
export function both(left: Row, right: Row): Row {
  if (left.size === 0 || right.size === 0) return left.size === 0 ? right : left
  const row = new Map(left)
  for (const [column, tokens] of right) {
    const others = new Set(row.get(column) ?? tokens)
    const common = tokens.filter((token) => others.has(token))
    row.set(column, common)
  }
  return row
}

/** Rows of which at least one is true. Columns with more than `limit` tokens become unknown. */
export function either(rows: readonly Row[], limit = MAX_TOKENS): Row {
  const merged = new Map<string, readonly string[]>()
  for (const column of rows[0]?.keys() ?? []) {
    const tokens = new Set<string>()
    const isKnown = rows.every((row) => {
      for (const token of row.get(column) ?? []) tokens.add(token)
      return row.has(column) && tokens.size <= limit
    })
    if (isKnown) merged.set(column, [...tokens])
  }
  return merged
}

export function keep(row: Row, test: (column: string) => boolean): Row {
  return new Map([...row].filter(([column]) => test(column)))
}

/** No row can satisfy it. */
export const isImpossible = (row: Row): boolean => [...row.values()].some((tokens) => tokens.length === 0)

export const toValues = (row: Row): Values => [...row]

/** What rows of `relation.from` tell about the rows of `relation.to` that they are joined to. */
export function across(relation: Relation, row: Row): Row {
  const related = new Map<string, readonly string[]>()
  for (const [own, other] of relation.link) {
    const tokens = own.comparison === other.comparison ? row.get(own.name) : undefined
    const joining = tokens?.filter((token) => token !== NULL_TOKEN)
    if (joining) related.set(other.name, joining)
  }
  return related
}

/** The fields of `relation.from` on which the relation rests. */
export function linkFields(relation: Relation): readonly string[] {
  return relation.joinTable ? relation.from.id : relation.link.map(([own]) => own.name)
}

/** In a join table, the column that holds ids of `relation.from`. */
export const joinColumn = (relation: Relation): string => `${relation.from.name}.${relation.name}`

/** The join table's rows that connect some rows of `relation.from` with some of `relation.to`. */
export function joinRow(relation: Relation, own: Row, other: Row): Row {
  const row = new Map<string, readonly string[]>()
  const ownIds = own.get(relation.from.id[0] ?? '')
  const otherIds = other.get(relation.to.id[0] ?? '')
  if (ownIds) row.set(joinColumn(relation), ownIds)
  if (otherIds) row.set(joinColumn(relation.inverse), otherIds)
  return row
}

/**
 * A pseudo-column on rows that hang from `relation.from`, saying whether that parent is being deleted.
 * A read that reaches children through their parent already watches the parent, so it can ignore a cascade
 * that comes the same way, although the cascade cannot say which children it took.
 */
export function parentFate(relation: Relation, fate: 'kept' | 'deleted'): Row {
  return new Map([[`^${joinColumn(relation)}`, [fate]]])
}

/**
 * A pseudo-column on a join table's rows. A link to a row that is named by something other than its id, as in
 * `connect: { name }`, cannot be told from any other link. So the write also announces it as an update of that row's
 * relation field, and a read that watches for such updates can ignore the link itself.
 */
export function linkNaming(relation: Relation, naming: 'announced' | 'unannounced'): Row {
  return new Map([[`^to ${joinColumn(relation)}`, [naming]]])
}
