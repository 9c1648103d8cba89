import { CacheError, type ErrorCode } from '../../shards/util/errors.ts'
import type { Model, Schema } from '../analysis/schema/schema.ts'
import type { SideEffect, SideEffects } from '../analysis/write/change-set.ts'
import type { FieldTracking } from '../analysis/write/write-rules.ts'
import type { CacheOptions } from './options.ts'
import type { ReadPolicy } from './planning/read-planner.ts'

/** Resolves the options that name models and fields. */

type ModelOptions = Pick<CacheOptions, 'models' | 'views' | 'fieldTracking' | 'sideEffects'>

export function modelNamed(
  schema: Schema,
  name: string,
  where: string,
  code: ErrorCode = 'INVALID_OPTION',
): Model {
  const model = schema.find(name)
  if (model) return model
  const known = schema.config.models.map((each) => each.name).join(', ')
  throw new CacheError(
    code,
    `\`${where}\` names ${JSON.stringify(name)}, which is not a model. Use one of: ${known}.`,
  )
}

function fieldNamed(model: Model, name: string, where: string): string {
  if (model.fields.has(name)) return name
  const known = [...model.fields.keys()].join(', ')
  const fault = `names ${JSON.stringify(name)}, which is not a scalar field of ${model.name}`
  throw new CacheError('INVALID_OPTION', `\`${where}\` ${fault}. Use one of: ${known}.`)
}

function byModel<Given, Resolved>(
  schema: Schema,
  option: string,
  given: Readonly<Record<string, Given>> | undefined,
  resolve: (value: Given, model: Model, where: string) => Resolved,
): Map<string, Resolved> {
  const resolved = new Map<string, Resolved>()
  for (const name in given) {
    const model = modelNamed(schema, name, option)
    resolved.set(model.name, resolve(given[name] as Given, model, `${option}.${name}`))
  }
  return resolved
}

/** For each model, the `cacheKeyField` of each of its items. */
export function listedModels(schema: Schema, { models }: ModelOptions): ReadPolicy['models'] {
  if (!models) return undefined
  const listed = new Map<string, (string | undefined)[]>()
  for (const item of models) {
    const { model: name, cacheKeyField } =
      typeof item === 'string' ? { model: item, cacheKeyField: undefined } : item
    const model = modelNamed(schema, name, 'models')
    const field = cacheKeyField && fieldNamed(model, cacheKeyField, 'cacheKeyField')
    listed.set(model.name, [...(listed.get(model.name) ?? []), field])
  }
  return listed
}

export function declaredViews(schema: Schema, { views }: ModelOptions): Map<string, Model[]> {
  return byModel(schema, 'views', views, (view, _, where) =>
    ('models' in view ? view.models : view).map((name) => modelNamed(schema, name, where)),
  )
}

export function viewTtls(schema: Schema, { views }: ModelOptions): Map<string, number | undefined> {
  return byModel(schema, 'views', views, (view) => ('ttl' in view ? view.ttl : undefined))
}

export function trackedFields(schema: Schema, { fieldTracking }: ModelOptions): Map<string, FieldTracking> {
  return byModel(schema, 'fieldTracking', fieldTracking, (tracking, model, where) => {
    const { neverInvalidateOn = [], alwaysInvalidateOn = [] } = tracking
    for (const name of [...neverInvalidateOn, ...alwaysInvalidateOn]) fieldNamed(model, name, where)
    return tracking
  })
}

export function declaredSideEffects(schema: Schema, options: ModelOptions): SideEffects {
  const effects = new Map<string, SideEffect[]>()
  for (const [source, targets] of Object.entries(options.sideEffects ?? {})) {
    const where = `sideEffects.${source}`
    const isJoinTable = schema.config.models.some(({ relations }) =>
      relations.some(({ joinTable }) => joinTable === source),
    )
    const effectOf = (target: string): SideEffect => {
      const [name = '', ...field] = target.split('.')
      const model = modelNamed(schema, name, where)
      return field.length > 0 ? { model, fields: [fieldNamed(model, field.join('.'), where)] } : { model }
    }
    effects.set(isJoinTable ? source : modelNamed(schema, source, 'sideEffects').name, targets.map(effectOf))
  }
  // Prisma lets a view that is declared as a `model` be written, and the write lands on the tables beneath it.
  for (const [name, sources] of declaredViews(schema, options)) {
    if (schema.model(name).config.view) continue
    effects.set(name, [...(effects.get(name) ?? []), ...sources.map((model) => ({ model }))])
  }
  return effects
}
