import type { ModelConfig } from '../analysis/schema/config.ts'
import { markExcluded, markMemoryOnly } from './exclusions.ts'
import { describeLikelyTenants, likelyTenantFields } from './likely-tenants.ts'
import { invalidSetting, resolveName, type Settings } from './settings.ts'

export const DEFAULT_TENANT_FIELD = 'tenantId'

/** Marks the models that every tenant shares, the field that names a row's tenant, and what is secret. */
export function assignTenancy(models: readonly ModelConfig[], settings: Settings): ModelConfig[] {
  const declared = new Set(
    settings.sharedModels.map((name) => resolveName('sharedModels', name, models, 'model').name),
  )
  const { tenantField: named = DEFAULT_TENANT_FIELD } = settings
  const tenantFields = named === false ? new Map<string, string>() : findTenantFields(models, named)
  if (settings.tenantField && tenantFields.size === 0) {
    throw invalidSetting('tenantField', `is "${settings.tenantField}", but no model has such a scalar field.`)
  }
  const owned = modelsReaching(tenantFields.keys(), models)
  const assigned = models.map((model) => {
    const shared = declared.has(model.name) || (tenantFields.size > 0 && !owned.has(model.name))
    const tenantField = tenantFields.get(model.name)
    return { ...model, ...(shared && { shared }), ...(tenantField && { tenantField }) }
  })
  return markMemoryOnly(markExcluded(assigned, settings.exclude), settings.memoryOnly)
}

/** Which models are owned and which shared, in lines to print. None for an app without tenants. */
export function describeTenancy(models: readonly ModelConfig[]): string[] {
  const list = (shared: boolean): string =>
    models
      .filter((model) => Boolean(model.shared) === shared)
      .map(({ name, tenantField }) => (tenantField && !shared ? `${name} (${tenantField})` : name))
      .join(', ') || 'none'
  if (!models.some(({ shared, tenantField }) => shared || tenantField)) return []
  return [`owned by a tenant: ${list(false)}`, `shared by all tenants: ${list(true)}`]
}

/** Warns where the generator block says nothing of tenants, and a field under another name seems to hold them. */
export function tenancyWarnings(models: readonly ModelConfig[], settings: Settings): string[] {
  const isDecided = settings.tenantField !== undefined || models.some(({ tenantField }) => tenantField)
  const likely = isDecided ? [] : likelyTenantFields(models)
  return likely.length > 0 ? [describeLikelyTenants(likely)] : []
}

function findTenantFields(models: readonly ModelConfig[], field: string): Map<string, string> {
  const has = (model: ModelConfig, wanted: string | undefined): boolean =>
    model.fields.some(({ name, list }) => name === wanted && !list)
  const holders = models.filter((model) => has(model, field))
  const found = new Map(holders.map(({ name }) => [name, field]))
  for (const { model: parent, foreignKey } of holders.flatMap(({ relations }) => relations)) {
    const referenced = foreignKey?.references[foreignKey.fields.indexOf(field)]
    const selectable = models.some((model) => model.name === parent && has(model, referenced))
    if (referenced && selectable && !found.has(parent)) found.set(parent, referenced)
  }
  return found
}

/** The targets, and every model whose own foreign keys lead to one of them. */
function modelsReaching(targets: Iterable<string>, models: readonly ModelConfig[]): Set<string> {
  const reached = new Set(targets)
  // A set's iterator also visits what is added on the way.
  for (const parent of reached) {
    for (const { name, relations } of models) {
      if (relations.some(({ model, foreignKey }) => foreignKey && model === parent)) reached.add(name)
    }
  }
  return reached
}
