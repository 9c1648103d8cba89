import { type Footprint, tagTopic, type Watch, wideWatch } from '../../../shards/protocol/matching.ts'
import { type Widened, widenRead } from '../arguments/selection.ts'
import { conjuncts } from '../arguments/usage.ts'
import { guardOver, type Policies, type PolicyRefusal } from '../catalogue/policies.ts'
import type { Model, Schema } from '../schema/schema.ts'
import type { Spell } from '../schema/tokens.ts'
import { ANY_TENANT } from '../tenants/proof.ts'
import type { Bound } from './bounds.ts'
import { Secrets } from './exclusion.ts'
import { analyseRead, LISTING_READS, type Query, type ReadAnalysis } from './footprint.ts'
import { sparedById } from './late-writers.ts'
import { includesByCursor, keyMatch, restoreKeyOrder } from './merging.ts'
import type { Findings, Probe } from './probe.ts'
import { keyProbes, learnedFrom } from './related-keys.ts'
import { atWidest, nextDate, type Reach, reachByProbe, reachByResult, showsInResult } from './spans.ts'

/** How an app wants its reads analysed. */
export interface ReadRules {
  /** Rows and fields, or only models. */
  readonly isPrecise: boolean
  /** Others write too, and the cache hears of that late, as with `capture`. */
  readonly hasLateWriters: boolean
  /**
   * How an entry under a tenant hears of writes. `proof`: through its tenant's space where it is shown to be
   * confined to that tenant, and otherwise through the default space too. `trust`: through its tenant's alone.
   * `global`: there are no spaces, and every entry hears of every write.
   */
  readonly tenancy: 'proof' | 'trust' | 'global'
  /** The models that each declared view reads. */
  readonly views: ReadonlyMap<string, readonly Model[]>
}

export interface ReadContext {
  readonly schema: Schema
  readonly rules: ReadRules
  /** The tenant whose objects will vouch for the entry. */
  readonly tenant: string | undefined
  readonly tags: readonly string[]
  /** Those that PostgreSQL is known to apply. */
  readonly policies?: Policies | undefined
  /** The entry's key names a tenant or a user. */
  readonly hasCaller?: boolean
  readonly spell?: Spell
}

export type Refusal = 'view' | 'unsupported' | 'other-tenant' | `excluded ${string}` | PolicyRefusal

export interface ReadPlan {
  readonly topics: readonly string[]
  /** It returns or filters on something in the generator's `memoryOnly`. */
  readonly isMemoryOnly: boolean
  /** Holds for any answer. It ends in {@link ANY_TENANT} where no answer is likely to be proven the tenant's. */
  readonly footprint: Footprint
  /** The arguments, made to select the fields that {@link narrow} needs. */
  widen(): Widened
  /** Whether a call that Prisma merged with others may get `null` for a row that exists. See `merging.ts`. */
  doubtsAbsence(): boolean
  /** Whether a merged call may get other related rows than it would alone. */
  differsWhenMerged?(): boolean
  /** Statements to run beside the read. */
  probes?(): readonly Probe[]
  /** How far each of the read's bounds may move with this answer. `result` is that of the widened arguments. */
  reaches?(result: unknown, findings: Findings): readonly Reach[]
  /** The footprint of this widened result, or why it must not be stored. `isAlone`: Prisma did not merge the call. */
  narrow(result: unknown, isAlone: boolean, findings?: Findings): Footprint | Refusal
}

const MAX_FOOTPRINT_TOKENS = 2500
const MAX_WATCHES = 100

/** `bounds` are the query's, if they are left out of its identity. */
export function planRead(
  context: ReadContext,
  query: Query,
  bounds: readonly Bound[] = [],
): ReadPlan | Refusal {
  const { schema, rules, spell } = context
  const probed = bounds.filter((bound) => !showsInResult(query, bound))
  const options = {
    spell,
    tenant: tenantToProve(context),
    isTrusted: isTrusted(context),
    watchesArrivals: probed.length > 0,
  }
  const upTo = (lasts: readonly number[]): Query =>
    bounds.length > 0 ? { ...query, args: atWidest(query, lasts) } : query
  const analysis = analyseRead(upTo([]), undefined, options)
  if (analysis.isPartial) return 'unsupported'
  const { secrets } = analysis
  if (secrets.refusal) return secrets.refusal
  if (namesOtherTenant(context, analysis)) return 'other-tenant'
  const views = [...analysis.topics].flatMap((topic) =>
    schema.find(topic)?.config.view || rules.views.has(topic) ? schema.model(topic) : [],
  )
  const beneath = topicsBeneath(rules, views)
  if (!beneath) return 'view'
  const sources = beneath.filter((topic) => !views.some(({ name }) => name === topic))
  const { refusal, isMemoryOnly } = secrets.useTopics(schema, sources)
  if (refusal) return refusal
  const guard = guardOver(context, [...analysis.topics, ...beneath])
  if (typeof guard === 'string') return guard
  const topics = [...new Set([...analysis.topics, ...beneath, ...guard.topics])]
  const extra = [...[...beneath, ...context.tags.map(tagTopic)].map(wideWatch), ...guard.watches]
  const complete = ({ watches }: ReadAnalysis): Footprint | undefined =>
    rules.isPrecise && isSmall(watches)
      ? [...(rules.hasLateWriters ? watches.map(sparedById) : watches), ...extra]
      : undefined
  const watches = complete(analysis) ?? [...[...analysis.topics].map(wideWatch), ...extra]
  const hasOwnedSources = [...beneath, ...guard.topics].some((topic) => !schema.isShared(topic))
  const footprint = placed(context, watches, analysis.proof !== 'none' && !hasOwnedSources)
  if (typeof footprint === 'string') return footprint
  const isListing = LISTING_READS.has(query.operation)
  const forKeys = rules.isPrecise ? keyProbes(query) : []
  const shown = bounds.filter((bound) => !probed.includes(bound)).map(({ field }) => field.name)
  const reaches = (result: unknown, findings: Findings): Reach[] =>
    bounds.map((bound) =>
      probed.includes(bound)
        ? reachByProbe(bound, schema.config.provider, findings[forKeys.length + probed.indexOf(bound)])
        : reachByResult(bound, result),
    )
  return {
    topics,
    isMemoryOnly,
    footprint,
    widen: () => (isListing ? widenListing(query, shown) : unwidened(query.args)),
    doubtsAbsence: () => keyMatch(query) === 'loose',
    differsWhenMerged: () => includesByCursor(query.model, query.args),
    probes: () => [...forKeys, ...probed.map((bound) => nextDate(bound))],
    reaches,
    narrow(result, isAlone, findings = []) {
      if (isListing && result === null && !isAlone && keyMatch(query) !== 'exact') return 'unsupported'
      const widest = upTo(reaches(result, findings).map(({ last }) => last))
      const answer = isListing ? { result } : undefined
      const learned = forKeys.length > 0 && { ...options, ...learnedFrom(forKeys, findings, result) }
      const finest = learned ? complete(analyseRead(widest, answer, learned)) : undefined
      if (finest && context.tenant === undefined) return finest
      // Whose rows these are is judged without the probes, which may find other tenants' keys.
      const narrowed = isListing || bounds.length > 0 ? analyseRead(widest, answer, options) : analysis
      if (namesOtherTenant(context, narrowed)) return 'other-tenant'
      return placed(
        context,
        finest ?? complete(narrowed) ?? watches,
        narrowed.proof === 'proven' && !hasOwnedSources,
      )
    },
  }
}

/** A raw read depends on all rows of its models. */
export function planRawRead(
  context: ReadContext,
  models: readonly Model[],
  args: unknown,
  isUnchanged: () => boolean,
): ReadPlan | Refusal {
  const named = topicsBeneath(context.rules, models)
  if (!named) return 'view'
  const { schema, tags } = context
  const { refusal, isMemoryOnly } = new Secrets().useTopics(schema, named)
  if (refusal) return refusal
  const guard = guardOver(context, named)
  if (typeof guard === 'string') return guard
  const topics = [...new Set([...named, ...guard.topics])]
  const isShared = topics.every((topic) => schema.isShared(topic))
  const footprint = placed(context, [...topics, ...tags.map(tagTopic)].map(wideWatch), isShared)
  if (typeof footprint === 'string') return footprint
  return {
    topics,
    isMemoryOnly,
    footprint,
    widen: () => unwidened(args),
    doubtsAbsence: () => false,
    narrow: () => (isUnchanged() ? footprint : 'unsupported'),
  }
}

function widenListing({ model, operation, args, shape }: Query, dates: readonly string[]): Widened {
  const widened = widenRead(model, args, shape, dates)
  if (!operation.startsWith('findUnique')) return widened
  return {
    args: widened.args,
    strip(result) {
      widened.strip(result)
      restoreKeyOrder(args, result)
    },
  }
}

const unwidened = (args: unknown): Widened => ({ args: args as Widened['args'], strip: () => {} })

/** The models, their join tables, and what the views among them read. `undefined` if a view is undeclared. */
function topicsBeneath(rules: ReadRules, models: readonly Model[]): string[] | undefined {
  const found = new Set(models)
  for (const model of found) {
    const sources = rules.views.get(model.name) ?? (model.config.view ? undefined : [])
    if (!sources) return undefined
    for (const source of sources) found.add(source)
  }
  const joinTables = (model: Model): string[] =>
    model.config.relations.flatMap(({ joinTable }) => joinTable ?? [])
  return [...new Set([...found].flatMap((model) => [model.name, ...joinTables(model)]))]
}

const tenantToProve = ({ rules, tenant }: ReadContext): string | undefined =>
  rules.tenancy === 'proof' ? tenant : undefined

/** Marks a footprint that the tenant's space cannot vouch for, or refuses it if the default space cannot either. */
function placed(context: ReadContext, footprint: Footprint, isConfined: boolean): Footprint | Refusal {
  if (isConfined || tenantToProve(context) === undefined) return footprint
  return context.schema.config.contextFreeReads === 'cache' ? [...footprint, ANY_TENANT] : 'other-tenant'
}

const isTrusted = ({ rules, tenant }: ReadContext): boolean =>
  rules.tenancy === 'trust' && tenant !== undefined

/** A trusted read is still refused if its filters or its rows show that it reaches another tenant. */
function namesOtherTenant(context: ReadContext, { tenants }: ReadAnalysis): boolean {
  return isTrusted(context) && (tenants?.some((id) => id !== context.tenant) ?? true)
}

export function isSmall(watches: readonly Watch[]): boolean {
  let tokens = 0
  for (const { where, fields = [] } of watches) {
    tokens += fields.length
    for (const entry of where) tokens += entry[1].length
  }
  return watches.length <= MAX_WATCHES && tokens <= MAX_FOOTPRINT_TOKENS
}

/** Whether a filter has a condition on the field that every row must meet. */
export function filtersOn(model: Model, where: unknown, field: string): boolean {
  return conjuncts(model, where).some(([name]) => name === field)
}
