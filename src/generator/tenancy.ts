import type { ModelConfig } from '../analysis/config.ts'
import { invalidSetting, type Settings } from './settings.ts'

const DEFAULT_TENANT_FIELD = 'tenantId'

/** Marks the models that every tenant shares, and the field that names a row's tenant. */
export function assignTenancy(models: readonly ModelConfig[], settings: Settings): ModelConfig[] {
  const declared = new Set(settings.sharedModels.map((name) => resolveModel(name, models)))
  const tenantFields = findTenantFields(models, settings.tenantField ?? DEFAULT_TENANT_FIELD)
  if (settings.tenantField !== undefined && tenantFields.size === 0) {
    throw invalidSetting('tenantField', `is "${settings.tenantField}", but no model has such a scalar field.`)
  }
  const owned = modelsReaching(tenantFields.keys(), models)
  return models.map((model) => {
    const shared = declared.has(model.name) || (tenantFields.size > 0 && !owned.has(model.name))
    const tenantField = tenantFields.get(model.name)
    return { ...model, ...(shared && { shared }), ...(tenantField && { tenantField }) }
  })
}

/** Which models are owned and which shared, in lines to print. */
export function describeTenancy(models: readonly ModelConfig[]): string[] {
  const list = (shared: boolean): string =>
    models
      .filter((model) => Boolean(model.shared) === shared)
      .map(({ name, tenantField }) => (tenantField && !shared ? `${name} (${tenantField})` : name))
      .join(', ') || 'none'
  if (!models.some(({ shared, tenantField }) => shared || tenantField)) {
    return ['no tenant field and no shared models: under a tenant context, every model belongs to the tenant']
  }
  return [`owned by a tenant: ${list(false)}`, `shared by all tenants: ${list(true)}`]
}

function resolveModel(name: string, models: readonly ModelConfig[]): string {
  const names = models.map((model) => model.name)
  if (names.includes(name)) return name
  const near = names.find((candidate) => candidate.toLowerCase() === String(name).toLowerCase())
  const fix = near ? `Did you mean "${near}"?` : `The models are ${names.join(', ')}.`
  throw invalidSetting('sharedModels', `names ${JSON.stringify(name)}, which is not a model. ${fix}`)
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
