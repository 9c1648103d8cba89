import { HISTORY_MS } from '../../../shards/protocol/timing.ts'
import { digest } from '../../../shards/util/hash.ts'
import type { ClientShape } from '../../analysis/arguments/selection.ts'
import { findBounds } from '../../analysis/read/bounds.ts'
import { AGGREGATING_READS, LISTING_READS, type Query } from '../../analysis/read/footprint.ts'
import { canonicalText } from '../../analysis/read/identity.ts'
import {
  filtersOn,
  planRawRead,
  planRead,
  type ReadPlan,
  type ReadRules,
} from '../../analysis/read/read-plan.ts'
import type { Model, Schema } from '../../analysis/schema/schema.ts'
import type { Spell } from '../../analysis/schema/tokens.ts'
import { spansTenants } from '../../analysis/tenants/proof.ts'
import type { Read } from '../../cache/authority.ts'
import type { Context } from '../../cache/state/context.ts'
import { type Entry, footprintOf } from '../../cache/state/entry.ts'
import type { Consistency } from '../../cache/state/host.ts'
import type { Isolate } from '../../cache/state/isolate.ts'
import { memoryOnlyKey } from '../../cache/state/memory-only-keys.ts'
import type { Setup } from '../../cache/state/setup.ts'
import { type Bypass, naming } from '../../telemetry/events.ts'
import { datesIn, entryFor, withoutBounds } from './bounded-identity.ts'
import type { Security } from './catalogue.ts'

export type Scope = 'user' | 'tenant' | 'public'

/** What a query says about its own caching. */
export interface QueryOptions {
  /** Seconds. At most a day is honoured. */
  readonly ttl?: number
  /** Names by which `$invalidateCache({ tags })` evicts it. */
  readonly tags?: readonly string[]
  readonly consistency?: Consistency
  /** Who may be served the entry: the same user (the default), anyone in the tenant, or anyone. */
  readonly scope?: Scope
}

/** A raw read, with the models that it reads. */
export interface RawQuery {
  readonly models: readonly Model[]
  /** Its text and values. */
  readonly statement: { readonly text: string | undefined; readonly values: unknown }
  readonly args: unknown
  readonly shape: ClientShape
}

export interface ReadPolicy {
  readonly schema: Schema
  readonly rules: ReadRules
  /** Sets apart the entries of deployments and setups that must not share them. */
  readonly prefix: string
  readonly defaultTtl: number
  /** Caps the TTL of every read that touches one of these views. */
  readonly viewTtls: ReadonlyMap<string, number | undefined>
  readonly consistency: Consistency
  /** Only these models are cached, some only when filtered on one of a few fields. Absent: all. */
  readonly models: ReadonlyMap<string, readonly (string | undefined)[]> | undefined
  readonly hasCoordinator: boolean
}

export interface PlanningSetup extends Setup {
  readonly policy: ReadPolicy
}

export interface Planned {
  readonly read: Read
  readonly remembered: Entry | undefined
  plan(): ReadPlan
}

/** Spares most reads the search for bounds. */
const MAY_HAVE_DATE = /Date\(|\dZ"/

export const isRead = (operation: string): boolean =>
  LISTING_READS.has(operation) || AGGREGATING_READS.has(operation)

/** Decides whether a read can be cached, and under which identity. */
export function planCachedRead(
  policy: ReadPolicy,
  isolate: Isolate,
  query: Query | RawQuery,
  options: QueryOptions | false,
  context: Context,
  security: Security | undefined,
  spell?: Spell,
): Planned | Bypass {
  if (options === false) return 'disabled'
  const { ttl = policy.defaultTtl, tags = [], consistency = policy.consistency } = options
  if (ttl === 0) return 'disabled'
  if (context.isUnknown) return 'context-error'
  const unlisted = 'model' in query && refusalByList(policy, query)
  if (unlisted) return unlisted
  const text = textOf(query)
  if (text === undefined) return 'unsupported'

  const { tenant, user, text: owner } = ownerOf(options, context)
  const bounds = 'model' in query && MAY_HAVE_DATE.test(text) ? findBounds(query.model, query.args) : []
  const times = bounds.length > 0 ? bounds.map(({ time }) => time) : undefined
  const steady = times && 'model' in query ? textOf({ ...query, args: withoutBounds(query) }) : text
  if (steady === undefined) return 'unsupported'
  const { identity, remembered } = entryFor(
    isolate,
    policy.prefix + (security?.signature ?? '') + owner + steady,
    times,
  )
  const { schema, rules } = policy
  const readContext = {
    schema,
    rules,
    tenant,
    tags,
    policies: security?.policies,
    hasCaller: (tenant ?? user) !== undefined,
    ...(spell && { spell }),
  }
  // A statement's values are not all copied. If the app changed a byte array after the key was made and before the
  // statement ran, the answer would be stored under the key of another query.
  const isUnchanged = (): boolean => textOf(query) === text
  const analyse = (): ReturnType<typeof planRead> =>
    'model' in query
      ? planRead(readContext, query, bounds)
      : planRawRead(readContext, query.models, query.args, isUnchanged)
  // That an entry exists shows that the same query passed analysis before, so a hit can do without it.
  let plan = remembered?.topics ? undefined : analyse()
  if (typeof plan === 'string') return plan
  const topics = remembered?.topics ?? (plan as ReadPlan).topics
  const cachesOnlyShared =
    policy.hasCoordinator && tenant === undefined && schema.config.contextFreeReads === 'bypass'
  if (cachesOnlyShared && !topics.every((topic) => schema.isShared(topic))) return 'no-tenant'
  const lifetime = topics.reduce((least, topic) => Math.min(least, policy.viewTtls.get(topic) ?? least), ttl)
  if (lifetime === 0) return 'disabled'

  const planOf = (): ReadPlan => {
    plan ??= analyse()
    return plan as ReadPlan
  }
  const isMemoryOnly = (plan ?? remembered)?.isMemoryOnly === true
  const read: Read = {
    identity,
    key: remembered?.key ?? (isMemoryOnly ? memoryOnlyKey(isolate, identity) : digest(identity, 4)),
    isMemoryOnly,
    topics,
    caller: context,
    tenant,
    user,
    consistency,
    maxAgeMs: Math.min(lifetime * 1000, HISTORY_MS),
    bounds: times,
    keptDates: () => datesIn(steady),
    footprint: () => planOf().footprint,
    ...(rules.tenancy === 'proof' &&
      tenant !== undefined && {
        // The last answer is the best guess at the next.
        proof: { isLikely: !spansTenants(remembered ? footprintOf(remembered) : planOf().footprint) },
      }),
  }
  return { read, remembered, plan: planOf }
}

/** Whose entry it is. The text is part of its identity. */
export function ownerOf(
  { scope = 'user', tags = [] }: QueryOptions,
  context: Context,
): Pick<Read, 'tenant' | 'user'> & { readonly text: string } {
  const tenant = scope === 'public' ? undefined : context.tenant
  const user = scope === 'user' ? context.user : undefined
  return { tenant, user, text: JSON.stringify([scope, tenant, user, ...tags.toSorted()]) }
}

function refusalByList({ models }: ReadPolicy, { model, args }: Query): Bypass | undefined {
  if (!models) return undefined
  const fields = models.get(model.name)
  if (!fields) return naming('model-not-cached', model.name)
  const isListed = fields.some((field) => field === undefined || filtersOn(model, args.where, field))
  return isListed ? undefined : naming('no-key-field', model.name)
}

function textOf(query: Query | RawQuery): string | undefined {
  if (!('model' in query)) {
    return canonicalText([query.models.map((model) => model.name), query.statement], true, true)
  }
  const { model, operation, args, shape } = query
  const text = canonicalText(args, shape.refusesUndefined)
  return text && `${shape.signature}${model.name}.${operation}${text}`
}
