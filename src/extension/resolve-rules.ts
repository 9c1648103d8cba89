/** The part of a setup that says how queries are analysed. An isolate works it out once for each set of options. */
import { CacheError } from '../../shards/util/errors.ts'
import { Lru } from '../../shards/util/lru.ts'
import type { ReadRules } from '../analysis/read/read-plan.ts'
import type { Schema } from '../analysis/schema/schema.ts'
import type { WriteRules } from '../analysis/write/write-rules.ts'
import { declaredSideEffects, declaredViews, listedModels, trackedFields, viewTtls } from './model-options.ts'
import type { CacheOptions } from './options.ts'
import type { PlanningSetup } from './planning/read-planner.ts'

export const TIERS = {
  pro: { maxValueBytes: 128 * 1024, maxBulkRows: 600, bulkConcurrency: 6 },
  free: { maxValueBytes: 10 * 1024, maxBulkRows: 150, bulkConcurrency: 3 },
}

const MAX_SETS_OF_OPTIONS = 64

type Rules = Pick<PlanningSetup, 'policy' | 'writeRules'>
type RuleOptions = ReturnType<typeof ruleOptionsOf>

const known = new WeakMap<Schema, Lru<string, Rules>>()

/** `options` must have been checked. `place` names the kind of backend, and becomes part of every key. */
export function resolveRules(schema: Schema, options: CacheOptions, place: string): Rules {
  const key = JSON.stringify(ruleOptionsOf(options, place))
  const byOptions = known.get(schema) ?? new Lru(MAX_SETS_OF_OPTIONS)
  let rules = byOptions.get(key)
  if (!rules) {
    // The rules are built from the parsed key, and not from `options`. So an option that the key leaves out cannot
    // leak from one caller's rules into another's.
    rules = rulesOf(schema, JSON.parse(key))
    byOptions.set(key, rules)
    known.set(schema, byOptions)
  }
  return rules
}

const ruleOptionsOf = (options: CacheOptions, place: string) => ({
  place,
  hasCoordinator: options.coordinator !== undefined,
  hasCapture: Boolean(options.capture),
  hasContext: options.getPrivateContext !== undefined,
  namespace: options.namespace,
  version: options.version,
  accountTier: options.accountTier,
  consistency: options.consistency,
  defaultTTL: options.defaultTTL,
  trustTenantContext: options.trustTenantContext,
  maxBulkRows: options.maxBulkRows,
  models: options.models,
  views: options.views,
  fieldTracking: options.fieldTracking,
  sideEffects: options.sideEffects,
  pureFunctions: options.pureFunctions,
  invalidationPolicy: options.invalidationPolicy,
})

function rulesOf(schema: Schema, options: RuleOptions): Rules {
  const { place, version = '', namespace = '', accountTier = 'pro', consistency = 'strong' } = options
  const tenancy = tenancyOf(schema, options)
  const views = declaredViews(schema, options)
  return {
    policy: {
      schema,
      rules: { isPrecise: accountTier === 'pro', hasLateWriters: options.hasCapture, tenancy, views },
      // Under `trustTenantContext` an entry is checked only at its own tenant, even if it holds others' rows. The
      // prefix keeps a client that does not trust from being served such an entry.
      prefix:
        (tenancy === 'proof' ? 'proof' : '') +
        JSON.stringify([place, namespace, version, schema.config.schemaHash, options.views]),
      defaultTtl: options.defaultTTL ?? 300,
      viewTtls: viewTtls(schema, options),
      consistency,
      models: listedModels(schema, options),
      hasCoordinator: options.hasCoordinator,
    },
    writeRules: writeRulesOf(schema, options, TIERS[accountTier].maxBulkRows),
  }
}

/** With no tenant field nothing can be proven, so the context's tenant is trusted. */
function tenancyOf(
  schema: Schema,
  { hasCoordinator, trustTenantContext }: RuleOptions,
): ReadRules['tenancy'] {
  if (trustTenantContext || !schema.hasTenantField) return 'trust'
  return hasCoordinator ? 'proof' : 'global'
}

function writeRulesOf(schema: Schema, options: RuleOptions, tierRows: number): WriteRules {
  const { fallback = 'epoch-model', allowIncomplete } = options.invalidationPolicy ?? {}
  if (fallback === 'allow-incomplete' && !allowIncomplete) {
    throw new CacheError(
      'INVALID_OPTION',
      "`fallback: 'allow-incomplete'` can leave stale entries. To accept that, add `allowIncomplete: true`.",
    )
  }
  const { caps } = schema.config
  const learnedRows = (model: string): number | undefined =>
    Object.hasOwn(caps, model) ? caps[model]?.maxRows : undefined
  return {
    isPrecise: options.accountTier !== 'free',
    hasCoordinator: options.hasCoordinator,
    hasLateWriters: options.hasCapture,
    provesTenants: tenancyOf(schema, options) === 'proof',
    hasContext: options.hasContext,
    maxRows: (model) => options.maxBulkRows ?? learnedRows(model) ?? tierRows,
    fallback,
    fieldTracking: trackedFields(schema, options),
    sideEffects: declaredSideEffects(schema, options),
    pureFunctions: options.pureFunctions?.map((name) => name.toLowerCase()) ?? [],
  }
}
