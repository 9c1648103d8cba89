import type { Range, Watch } from '../../../shards/protocol/matching.ts'
import {
  across,
  both,
  isImpossible,
  joinRow,
  keep,
  linkFields,
  linkNaming,
  parentFate,
  type Row,
  Tokenizer,
  toValues,
  UNKNOWN,
} from '../arguments/rows.ts'
import {
  type ClientShape,
  countedRelations,
  leadingSort,
  returnedFields,
  selectedRelations,
} from '../arguments/selection.ts'
import {
  conjuncts,
  type FoundKeys,
  LINKED,
  listedValues,
  operatorsOf,
  type Related,
  type Usage,
  UsageReader,
} from '../arguments/usage.ts'
import { type Args, asArgs, asList, givenEntries, isFieldRef, isGiven } from '../arguments/values.ts'
import type { Field, Model, Relation } from '../schema/schema.ts'
import { isOrdered, type Spell } from '../schema/tokens.ts'
import { belongsTo, carriesTenant, type Proof, weakest } from '../tenants/proof.ts'
import { Secrets } from './exclusion.ts'

export interface Query {
  readonly model: Model
  readonly operation: string
  readonly args: Args
  readonly shape: ClientShape
}

export interface ReadAnalysis {
  readonly watches: Watch[]
  /** The models and join tables touched. They follow from the arguments alone. */
  readonly topics: Set<string>
  /** The arguments hold something that this analysis does not know. */
  readonly isPartial: boolean
  /** The tenants that the filters or the rows name; `undefined` where the filters range over any. */
  readonly tenants: string[] | undefined
  /** For the tenant that the analysis was given. */
  readonly proof: Proof
  readonly secrets: Secrets
}

export interface AnalysisOptions {
  readonly spell?: Spell | undefined
  /** The tenant to prove the read confined to. */
  readonly tenant?: string | undefined
  /** What probes found for the filters on relations. */
  readonly keys?: readonly FoundKeys[]
  /** The ids of the rows that a count counted. */
  readonly counted?: readonly Args[] | undefined
  /**
   * Also watches for the returned rows' arrival. A probe for dates may run before its read, and so miss the dates of a
   * row that came in between.
   */
  readonly watchesArrivals?: boolean
  /** The entry is not told of other tenants' writes, whatever its watches say. */
  readonly isTrusted?: boolean
}

export const LISTING_READS: ReadonlySet<string> = new Set([
  'findUnique',
  'findUniqueOrThrow',
  'findFirst',
  'findFirstOrThrow',
  'findMany',
])
export const AGGREGATING_READS: ReadonlySet<string> = new Set(['count', 'aggregate', 'groupBy'])

const KNOWN_ARGUMENTS = new Set(
  'where select include omit orderBy cursor take skip distinct relationLoadStrategy by having _count _sum _avg _min _max'.split(
    ' ',
  ),
)

/** How some rows are reached from their parents. */
interface ParentJoin {
  readonly values: Row
  readonly fields: readonly string[]
  /** They are reached through a join table, whose watch sees them inserted and deleted. */
  readonly isJoined?: boolean
  /** The rows have their parents' tenant. */
  readonly carriesTenant?: boolean
  /** A key leaves room for no more rows than may be returned. */
  readonly isKeyed?: boolean
}

/** The rows that a level of the query returned. */
interface Listing {
  /** One for each parent. */
  readonly groups: readonly (readonly Args[])[]
  /** True of any row that could still enter; `undefined` if a unique key leaves no room for one. */
  readonly room: Row | undefined
}

const ROOT: ParentJoin = { values: UNKNOWN, fields: [] }

/** What a read depends on. Given its (widened) result, the footprint narrows to the rows in it. */
export function analyseRead(
  query: Query,
  answer?: { readonly result: unknown },
  options: AnalysisOptions = {},
): ReadAnalysis {
  return new FootprintBuilder(query.shape, options).build(query, answer)
}

class FootprintBuilder {
  readonly #shape: ClientShape
  readonly #tokenizer: Tokenizer
  readonly #reader: UsageReader
  readonly #watches: Watch[] = []
  /** One for each watch. */
  readonly #proofs: Proof[] = []
  readonly #topics = new Set<string>()
  readonly #options: AnalysisOptions
  readonly #secrets = new Secrets()

  constructor(shape: ClientShape, options: AnalysisOptions) {
    this.#options = options
    this.#shape = shape
    this.#tokenizer = new Tokenizer(options.spell)
    this.#reader = new UsageReader(this.#tokenizer, options.keys)
  }

  build({ model, operation, args }: Query, answer: { readonly result: unknown } | undefined): ReadAnalysis {
    if (AGGREGATING_READS.has(operation)) {
      const { counted } = this.#options
      const usage = this.#choose(model, args, ROOT, counted)
      this.#reader.aggregates(model, args, usage)
      this.#watchFiltered(
        model,
        ROOT,
        usage,
        counted ? this.#tokenizer.row(model, counted, model.id) : UNKNOWN,
      )
    } else {
      const records = asList(answer?.result) as Args[]
      const most = operation.startsWith('findUnique') ? 1 : mostRows(model, args.where)
      const listing = answer && { groups: [records], room: records.length >= most ? undefined : UNKNOWN }
      const isFirst = operation.startsWith('findFirst') && !isGiven(args.take)
      this.#list(model, isFirst ? { ...args, take: 1 } : args, { ...ROOT, isKeyed: most < Infinity }, listing)
    }
    const { isPartial, rangesOverTenants } = this.#reader
    const tenants = [...this.#tokenizer.tenants.values()].flatMap((ids) => [...ids])
    return {
      watches: this.#watches,
      topics: this.#topics,
      isPartial,
      tenants: rangesOverTenants ? undefined : tenants,
      proof: weakest(this.#proofs),
      secrets: this.#secrets,
    }
  }

  /**
   * Returns what decides which rows are chosen and in what order, and watches the other models that take part in it.
   * `members` are the only rows whose leaving the filter would change the answer, if those are known.
   */
  #choose(model: Model, args: Args, join: ParentJoin, members: readonly Args[] | undefined): Usage {
    if (givenEntries(args).some(([name]) => !KNOWN_ARGUMENTS.has(name))) this.#reader.isPartial = true
    const usage = this.#reader.order(model, args.orderBy, this.#reader.filter(model, args.where))
    // Prisma breaks ties by id.
    for (const name of [...model.id, ...asList(args.distinct)]) usage.fields.add(String(name))
    let parents = both(join.values, usage.values)
    if (isGiven(args.cursor)) {
      // The cursor's row fixes where the page starts, whether or not it passes the filter.
      const cursor = this.#reader.filter(model, args.cursor)
      for (const name of cursor.fields) usage.fields.add(name)
      usage.related.push(...cursor.related)
      this.#watch(model, ROOT, 'both', { ...cursor, fields: usage.fields })
      parents = UNKNOWN
    }
    for (const related of usage.related) this.#consult(related, parents, members)
    return usage
  }

  /**
   * Watches related rows that are looked at but not returned. Any that enters their filter matters. So does any that
   * leaves it, unless the filter is `required` and the row is related to none of the `members`.
   */
  #consult(related: Related, parents: Row, members?: readonly Args[]): void {
    const { relation, inner, required, keys = UNKNOWN } = related
    const held =
      required && members ? this.#tokenizer.row(relation.from, members, linkFields(relation)) : UNKNOWN
    // The watch on the outer rows sees one being deleted, so its cascade can be ignored here. Not so if a probe has
    // narrowed that watch: a row that was deleted between the read and the probe is missing from it.
    const fate = related.narrowsOuter ? UNKNOWN : parentFate(relation, 'kept')
    const join = joinOf(relation, parents, fate)
    const seesAllEnter = across(relation, parents).size === 0 && !this.#options.isTrusted
    const matches = seesAllEnter ? onlyMatches(related) : UNKNOWN
    if (relation.joinTable) {
      // With no id at either end, every link would meet the watch. See `linkNaming`.
      const goesByName = inner.values.size > 0 && !relation.from.id.some((name) => parents.has(name))
      const marks = goesByName ? both(fate, linkNaming(relation, 'unannounced')) : fate
      const fields = goesByName ? [...join.fields, relation.inverse.name] : join.fields
      // After a probe, only the links of the rows that it found are watched. A new row's links are not among those,
      // so its insert must be seen on its own table.
      this.#watchFiltered(relation.to, { ...join, fields, isJoined: keys.size === 0 }, inner, matches)
      const targets = both(inner.values, keys)
      this.#watchLinks(relation, held.size > 0 ? 'after' : 'both', parents, targets, marks)
      if (held.size > 0) this.#watchLinks(relation, 'before', both(parents, held), targets, marks)
    } else {
      this.#watchFiltered(relation.to, join, inner, both(across(relation, held), matches))
    }
    const values = both(join.values, inner.values)
    for (const next of inner.related) this.#consult(next, values)
  }

  /** Watches rows that enter a filter, and those of `leaving` that leave it. With no `leaving`, only the former. */
  #watchFiltered(model: Model, join: ParentJoin, usage: Usage, leaving: Row | undefined): void {
    const values = both(
      usage.values,
      keep(usage.learned, (column) => column !== LINKED),
    )
    const entering = usage.learned.has(LINKED) && !join.isJoined ? { ...join, isJoined: true } : join
    const isOneWatch = leaving?.size === 0 && entering === join
    this.#watch(model, entering, isOneWatch ? 'both' : 'after', { ...usage, values })
    if (!leaving || isOneWatch) return
    this.#watch(model, join, 'before', {
      ...usage,
      values: leaving.size > 0 ? both(usage.values, leaving) : values,
    })
  }

  /** Watches the rows that one level returns, those that could join them, and the levels below. Returns their values. */
  #list(model: Model, args: Args, join: ParentJoin, listing: Listing | undefined): Row {
    const records = listing?.groups.flat() ?? []
    const usage = this.#choose(model, args, join, listing && !isWindowed(args) ? records : undefined)
    const relations = selectedRelations(model, args)
    const counts = countedRelations(model, args)
    const links = [...relations, ...counts].flatMap(([relation]) => linkFields(relation))
    const fields = new Set([...usage.fields, ...links, ...returnedFields(model, args, this.#shape)])
    // A row that moves to another tenant must end the entry, since its later changes are told only to that one.
    if (this.#options.tenant !== undefined && model.tenantField) fields.add(model.tenantField.name)
    let known = usage.values
    if (!listing) {
      this.#watchFiltered(model, join, { ...usage, fields }, UNKNOWN)
    } else {
      const keys = [...fields].filter(
        (name) =>
          model.keyFields.has(name) || name === model.tenantField?.name || isFlag(model.fields.get(name)),
      )
      known = new Map([...known, ...this.#tokenizer.row(model, records, keys)])
      this.#tokenizer.row(model, records, asList(model.config.tenantField) as string[])
      if (records.length > 0) {
        const returned = { ...usage, values: known, fields }
        this.#watch(model, { ...join, isJoined: false }, 'before', returned)
        if (this.#options.watchesArrivals) this.#watch(model, join, 'after', returned)
      }
      if (listing.room) {
        const ranges = [...usage.ranges, ...this.#pageBound(model, args, listing)]
        const values = both(usage.values, listing.room)
        this.#watchFiltered(model, join, { ...usage, values, ranges }, isWindowed(args) ? UNKNOWN : undefined)
      }
    }
    known = both(join.values, known)
    // With no rows there is nothing below to depend on, but the topics must still be found.
    const mark = this.#watches.length
    for (const [relation, inner] of relations) this.#include(relation, inner, known, listing && records)
    for (const [relation, { where }] of counts)
      this.#consult({ relation, inner: this.#reader.filterRelated(relation, where) }, known)
    if (listing && records.length === 0) {
      this.#watches.length = mark
      this.#proofs.length = mark
    }
    return known
  }

  #include(relation: Relation, args: Args, parents: Row, records: readonly Args[] | undefined): void {
    if (relation.spansTenants) this.#reader.filterRelated(relation, args.where)
    const listing = records && this.#listingOf(relation, records)
    const listed = this.#list(
      relation.to,
      args,
      { ...joinOf(relation, parents), isKeyed: !relation.list },
      listing,
    )
    if (!listing || isWindowed(args)) {
      this.#watchLinks(relation, 'both', parents, UNKNOWN)
    } else {
      this.#watchLinks(relation, 'after', parents, UNKNOWN)
      this.#watchLinks(relation, 'before', parents, listed)
    }
  }

  #listingOf(relation: Relation, parents: readonly Args[]): Listing {
    const groups = parents.map((parent) => asList(parent[relation.name]).map(asArgs))
    if (relation.list) return { groups, room: UNKNOWN }
    const lacking = parents.filter((parent) => !parent[relation.name])
    const room = across(relation, this.#tokenizer.row(relation.from, lacking, linkFields(relation)))
    return { groups, room: lacking.length > 0 ? room : undefined }
  }

  /** When every page is full, rows that sort after the last one shown cannot affect it. */
  #pageBound(model: Model, args: Args, { groups }: Listing): Range[] {
    const sort = leadingSort(model, args)
    const field = sort && model.fields.get(sort.name)
    if (!field || !isOrdered(field.comparison) || isGiven(args.distinct) || isGiven(args.cursor)) return []
    if (!groups.every((group) => group.length > 0 && group.length === args.take)) return []
    const lasts = groups.map((group) => group.at(-1)?.[field.name])
    const numerals = this.#tokenizer.tokens(model, field, lasts)?.map(Number) ?? []
    if (numerals.length === 0 || numerals.some(Number.isNaN)) return []
    if (sort.direction === 'asc') return [[field.name, null, Math.max(...numerals)]]
    return sort.direction === 'desc' ? [[field.name, Math.min(...numerals), null]] : []
  }

  #watch(model: Model, join: ParentJoin, side: Watch['side'], { values, ranges, fields }: Usage): void {
    const where = both(join.values, values)
    const watched = [...new Set([...join.fields, ...fields])]
    this.#secrets.useFields(model, watched)
    this.#add(model.name, side, where, this.#proofOf(model, join, where), {
      fields: watched,
      ...(ranges.length > 0 && { ranges }),
      ...(join.isJoined && { updatesOnly: true }),
    })
  }

  #proofOf(model: Model, join: ParentJoin, where: Row): Proof {
    const tenant = this.#options.tenant
    if (tenant === undefined || model.config.shared) return 'proven'
    if (belongsTo(tenant, model, where, this.#tokenizer)) return 'proven'
    const mayShow = model.tenantField && !where.has(model.tenantField.name)
    return mayShow && (join.isKeyed || join.carriesTenant) ? 'by-result' : 'none'
  }

  #watchLinks(
    relation: Relation,
    side: Watch['side'],
    parents: Row,
    children: Row,
    marks = parentFate(relation, 'kept'),
  ): void {
    if (!relation.joinTable) return
    const links = both(joinRow(relation, parents, children), marks)
    const isShared = relation.from.config.shared && relation.to.config.shared
    this.#add(relation.joinTable, side, links, isShared ? 'proven' : 'none')
  }

  #add(topic: string, side: Watch['side'], where: Row, proof: Proof, rest?: Partial<Watch>): void {
    this.#topics.add(topic)
    if (isImpossible(where)) return
    this.#watches.push({ topic, side, where: toValues(where), ...rest })
    this.#proofs.push(proof)
  }
}

function joinOf(relation: Relation, parents: Row, fate = parentFate(relation, 'kept')): ParentJoin {
  const fields = linkFields(relation.inverse)
  if (relation.joinTable) return { values: UNKNOWN, fields, isJoined: true }
  const values = across(relation, parents)
  return {
    values: relation.foreignKey ? values : both(values, fate),
    fields,
    carriesTenant: carriesTenant(relation),
  }
}

/**
 * The keys that a probe found, if a unique key leaves room for no other row. Only those rows need be watched for
 * leaving the filter, so `{ email }` survives another user's change of address.
 *
 * The probe may run after the read, and find a row that has taken the value from the one that the read saw. So the
 * caller must be watching the whole table for rows that enter the filter.
 */
function onlyMatches({ relation, required, keys = UNKNOWN }: Related): Row {
  const [tokens] = keys.values()
  return tokens && tokens.length >= mostRows(relation.to, required) ? keys : UNKNOWN
}

/** How many rows can pass the filter, going by the values that it lists for a unique key. */
function mostRows(model: Model, where: unknown): number {
  const conditions = new Map(conjuncts(model, where))
  const choices = (name: string): number => {
    const operators = operatorsOf(conditions.get(name))
    const values = listedValues(operators)
    if (!values || isGiven(operators.mode) || model.fields.get(name)?.comparison === 'none') return Infinity
    // A unique column can hold many NULLs, and another column can hold anything.
    return values.some((value) => value === null || isFieldRef(value))
      ? Infinity
      : new Set(values).size || Infinity
  }
  return Math.min(
    ...model.config.keys.map((key) => key.fields.reduce((rows, name) => rows * choices(name), 1)),
  )
}

/** Bulk writes often pick their rows by such a field, and its few values cost an entry little. */
function isFlag(field: Field | undefined): boolean {
  return field?.type === 'Boolean' || field?.type === 'Enum'
}

/** Whether rows that are not shown help to decide which are. */
export function isWindowed({ skip, cursor, distinct }: Args): boolean {
  return (isGiven(skip) && skip !== 0) || isGiven(cursor) || isGiven(distinct)
}
