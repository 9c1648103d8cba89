import type { ModelConfig } from '../analysis/schema/config.ts'
import { invalidSetting, resolveName } from './settings.ts'

/** Marks the models and fields that `exclude` names, as `Session` or `Account.password`. */
export function markExcluded(models: readonly ModelConfig[], names: readonly string[]): ModelConfig[] {
  for (const name of names) assertExcludable(models, name)
  return models.map((model) => ({
    ...model,
    ...(names.includes(model.name) && { excluded: true }),
    fields: model.fields.map((field) =>
      names.includes(`${model.name}.${field.name}`) ? { ...field, excluded: true } : field,
    ),
  }))
}

function assertExcludable(models: readonly ModelConfig[], name: string): void {
  const [modelName = '', ...path] = String(name).split('.')
  const model = resolveName('exclude', modelName, models, 'model')
  if (path.length === 0) return
  const field = resolveName('exclude', path.join('.'), model.fields, `scalar field of ${model.name}`)
  if (field.name !== model.tenantField || model.shared) return
  const fault = `names ${name}, the tenant field, whose values name the coordinator's objects.`
  throw invalidSetting('exclude', `${fault} Exclude all of ${model.name} instead.`)
}
