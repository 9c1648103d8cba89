import type { Range } from '../../../shards/protocol/matching.ts'
import type { Field, Model, Relation } from '../schema/schema.ts'
import { isOrdered } from '../schema/tokens.ts'
import { across, both, either, linkFields, type Row, type Tokenizer, UNKNOWN } from './rows.ts'
import { type Args, asArgs, asList, givenEntries, isFieldRef, isGiven, isPlain } from './values.ts'

/** What a filter or an ordering looks at, on one model. */
export interface Usage {
  /** True of every row that the filter accepts. */
  values: Row
  /** Likewise. */
  ranges: Range[]
  /** Likewise, but only while the related rows are as they were found. It may have the column {@link LINKED}. */
  learned: Row
  readonly fields: Set<string>
  readonly related: Related[]
}

/** A relation that a filter or an ordering goes through. */
export interface Related {
  readonly relation: Relation
  readonly inner: Usage
  /** The filter of an `is` or a `some` under no negation. Losing such a related row never lets a row in. */
  readonly required?: Args
  /** The keys that a probe found for the related rows that pass it. */
  readonly keys?: Row
  /** The outer rows were narrowed to those that have such a related row. */
  readonly narrowsOuter?: boolean
}

/** The values of a key in the related rows that pass a filter, or with `isOwn` in the rows that lead to those. */
export interface FoundKeys {
  readonly relation: Relation
  /** The very object in the read's arguments. */
  readonly filter: Args
  readonly isOwn: boolean
  readonly field: Field
  readonly values: readonly unknown[]
}

/** A pseudo-column on rows that pass a filter only with a link in a join table, which a new row does not have. */
export const LINKED = '^linked'

const emptyUsage = (): Usage => ({
  values: UNKNOWN,
  ranges: [],
  learned: UNKNOWN,
  fields: new Set(),
  related: [],
})

const TO_ONE = ['is', 'isNot']
const TO_MANY = ['some', 'every', 'none']
const AGGREGATES = ['_count', '_sum', '_avg', '_min', '_max']

/** Reads `where` and `orderBy`. */
export class UsageReader {
  /** Something was not understood, so the fields found may be too few. The equalities hold regardless. */
  isPartial = false
  /** Tenants are picked other than by naming them. */
  rangesOverTenants = false
  readonly #tokenizer: Tokenizer
  readonly #keys: readonly FoundKeys[]
  #negations = 0
  /** Conditions on the tenant field that every row must meet. */
  #tenantFilters = 0

  constructor(tokenizer: Tokenizer, keys: readonly FoundKeys[] = []) {
    this.#keys = keys
    this.#tokenizer = tokenizer
  }

  filter(model: Model, where: unknown, usage: Usage = emptyUsage()): Usage {
    for (const [name, condition] of givenEntries(where)) {
      const field = model.fields.get(name)
      const relation = model.relations.get(name)
      if (field) this.#scalar(model, field, condition, usage)
      else if (relation) this.#relation(relation, condition, usage)
      else if (name === 'AND') for (const part of asList(condition)) this.filter(model, part, usage)
      else if (name === 'OR') requireAny(usage, this.#branches(model, condition, usage))
      else if (name === 'NOT') this.#negated(() => this.#branches(model, condition, usage))
      else if (model.config.keys.some((key) => key.name === name)) this.filter(model, condition, usage)
      else this.isPartial = true
    }
    return usage
  }

  /** Reads a filter on the rows that a relation leads to. */
  filterRelated(relation: Relation, where: unknown): Usage {
    const before = this.#tenantFilters
    const usage = this.filter(relation.to, where)
    if (relation.spansTenants && this.#tenantFilters === before) this.rangesOverTenants = true
    return usage
  }

  order(model: Model, orderBy: unknown, usage: Usage): Usage {
    for (const [name, direction] of asList(orderBy).flatMap(givenEntries)) {
      const relation = model.relations.get(name)
      if (model.fields.has(name)) usage.fields.add(name)
      else if (relation)
        relate(usage, {
          relation,
          inner: this.order(relation.to, direction, this.filterRelated(relation, undefined)),
        })
      else if (AGGREGATES.includes(name)) mention(model, direction, usage.fields)
      else this.isPartial = true
    }
    return usage
  }

  /** The fields that `count`, `aggregate` or `groupBy` compute from. */
  aggregates(model: Model, args: Args, usage: Usage): void {
    for (const name of [...AGGREGATES, 'select', 'having']) mention(model, args[name], usage.fields)
    for (const name of asList(args.by)) usage.fields.add(String(name))
  }

  /** Adds what the branches look at, and returns what each of them requires. */
  #branches(model: Model, conditions: unknown, { fields, related }: Usage): Usage[] {
    const before = this.#tenantFilters
    let naming = 0
    const branches = asList(conditions).map((where) => {
      const branch = this.filter(model, where, { ...emptyUsage(), fields, related })
      if (this.#tenantFilters > before) naming++
      this.#tenantFilters = before
      return branch
    })
    if (naming > 0 && naming === branches.length) this.#tenantFilters++
    return branches
  }

  #negated<Result>(read: () => Result): Result {
    this.#negations++
    const result = read()
    this.#negations--
    return result
  }

  #scalar(model: Model, field: Field, condition: unknown, usage: Usage): void {
    usage.fields.add(field.name)
    mentionReferences(condition, usage.fields)
    const operators = operatorsOf(condition)
    const { mode, gt, gte, lt, lte } = operators
    const values = listedValues(operators)
    // Insensitive equality is LIKE underneath, where `%` and `_` match other text.
    const isExact = !isGiven(mode) || mode === 'default'
    const tokens = values && isExact ? this.#tokenizer.tokens(model, field, values) : undefined
    if (tokens) usage.values = both(usage.values, new Map([[field.name, tokens]]))
    if (field.name === model.config.tenantField && !model.config.shared) {
      this.#tenantFilters++
      if (!tokens || this.#negations > 0) this.rangesOverTenants = true
    }
    if (!isOrdered(field.comparison)) return
    const [min, max] = [gte ?? gt, lte ?? lt].map((bound) => {
      const numeral = Number(this.#tokenizer.tokens(model, field, [bound])?.[0])
      return Number.isNaN(numeral) ? null : numeral
    })
    if (min !== null || max !== null) usage.ranges.push([field.name, min ?? null, max ?? null])
  }

  #relation(relation: Relation, condition: unknown, usage: Usage): void {
    const { to } = relation
    if (!relation.list && TO_ONE.some((name) => to.fields.has(name) || to.relations.has(name))) {
      this.isPartial = true
      return
    }
    const filters = isQuantified(relation, condition) ? givenEntries(condition) : [['is', condition] as const]
    for (const [quantifier, where] of filters) {
      const isPositive = quantifier === (relation.list ? 'some' : 'is')
      const read = (): Usage => this.filterRelated(relation, where)
      const inner = isPositive ? read() : this.#negated(read)
      if (isPositive) usage.values = both(usage.values, across(relation.inverse, inner.values))
      if (isPositive && this.#negations === 0 && isPlain(where)) this.#require(usage, relation, inner, where)
      // For `every`, it is the rows that fail the filter that matter.
      else
        relate(usage, {
          relation,
          inner: quantifier === 'every' ? { ...inner, values: UNKNOWN, ranges: [] } : inner,
        })
    }
  }

  #require(usage: Usage, relation: Relation, inner: Usage, required: Args): void {
    const found = (isOwn: boolean): Row => {
      const keys = this.#keys.find(
        (each) => each.filter === required && each.relation === relation && each.isOwn === isOwn,
      )
      const tokens =
        keys && this.#tokenizer.tokens(isOwn ? relation.from : relation.to, keys.field, keys.values)
      return tokens ? new Map([[keys.field.name, tokens]]) : UNKNOWN
    }
    const keys = found(false)
    const outer = both(across(relation.inverse, keys), found(true))
    usage.learned = both(usage.learned, relation.joinTable ? new Map([...outer, [LINKED, ['yes']]]) : outer)
    relate(usage, { relation, inner, required, keys, narrowsOuter: outer.size > 0 })
  }
}

/** Whether a condition on a relation has `some`, `is` or the like, rather than being the filter itself. */
export function isQuantified(relation: Relation, condition: unknown): boolean {
  const entries = givenEntries(condition)
  return entries.length > 0 && entries.every(([name]) => (relation.list ? TO_MANY : TO_ONE).includes(name))
}

/** The conditions that every row must meet, with a compound key taken apart. */
export function conjuncts(model: Model, where: unknown): [name: string, condition: unknown][] {
  const isCompound = (name: string): boolean =>
    !model.fields.has(name) && model.config.keys.some((key) => key.name === name)
  return givenEntries(where).flatMap(([name, value]): [string, unknown][] =>
    name === 'AND' || isCompound(name)
      ? asList(value).flatMap((part) => conjuncts(model, part))
      : [[name, value]],
  )
}

function requireAny(usage: Usage, branches: readonly Usage[]): void {
  usage.values = both(usage.values, either(branches.map(({ values }) => values)))
  if (branches.some(({ learned }) => learned.size > 0))
    usage.learned = both(usage.learned, either(branches.map(({ values, learned }) => both(values, learned))))
}

/** A bare value stands for `equals`. */
export const operatorsOf = (condition: unknown): Args =>
  isPlain(condition) ? condition : { equals: condition }

/** The values of which a field must be one, if its operators list them. */
export function listedValues({ equals, in: among }: Args): readonly unknown[] | undefined {
  return isGiven(equals) ? [equals] : Array.isArray(among) ? among : undefined
}

function relate(usage: Usage, related: Related): void {
  for (const name of linkFields(related.relation)) usage.fields.add(name)
  usage.related.push(related)
}

/** Adds every field that is named anywhere inside `value`. */
function mention(model: Model, value: unknown, fields: Set<string>): void {
  mentionReferences(value, fields)
  for (const [name, inner] of asList(value).flatMap(givenEntries)) {
    if (model.fields.has(name)) fields.add(name)
    else mention(model, inner, fields)
  }
}

function mentionReferences(value: unknown, fields: Set<string>): void {
  if (typeof value !== 'object') return
  if (isFieldRef(value)) fields.add(value.name)
  else
    for (const inner of Array.isArray(value) ? value : Object.values(asArgs(value)))
      mentionReferences(inner, fields)
}
