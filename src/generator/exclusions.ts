import { CONFIG_FORMAT, type ModelConfig } from '../analysis/schema/config.ts'
import { invalidSetting, resolveName } from './settings.ts'

const MARKS = { exclude: { excluded: true }, memoryOnly: { memoryOnly: true } } as const

/** Marks the models and fields that `exclude` names, as `Session` or `Account.password`. */
export const markExcluded = (models: readonly ModelConfig[], names: readonly string[]): ModelConfig[] =>
  mark('exclude', models, names)

export const markMemoryOnly = (models: readonly ModelConfig[], names: readonly string[]): ModelConfig[] =>
  mark('memoryOnly', models, names)

/** The oldest format that can say all this, so that a config with no use for a newer one opens in every release. */
export function formatFor(models: readonly ModelConfig[]): number {
  return models.some((model) => model.memoryOnly || model.fields.some((field) => field.memoryOnly))
    ? CONFIG_FORMAT
    : 1
}

function mark(
  option: keyof typeof MARKS,
  models: readonly ModelConfig[],
  names: readonly string[],
): ModelConfig[] {
  for (const name of names) assertMarkable(option, models, name)
  return models.map((model) => ({
    ...model,
    ...(names.includes(model.name) && MARKS[option]),
    fields: model.fields.map((field) =>
      names.includes(`${model.name}.${field.name}`) ? { ...field, ...MARKS[option] } : field,
    ),
  }))
}

function assertMarkable(option: keyof typeof MARKS, models: readonly ModelConfig[], name: string): void {
  const [modelName = '', ...path] = String(name).split('.')
  const model = resolveName(option, modelName, models, 'model')
  if (path.length === 0) return
  const field = resolveName(option, path.join('.'), model.fields, `scalar field of ${model.name}`)
  if (field.name !== model.tenantField || model.shared) return
  const fault = `names ${name}, the tenant field, whose values name the coordinator's objects.`
  throw invalidSetting(
    option,
    `${fault} ${option === 'exclude' ? 'Exclude' : 'Name'} all of ${model.name} instead.`,
  )
}
