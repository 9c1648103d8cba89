import type { DMMF } from '@prisma/generator-helper'
import type { FieldConfig, KeyConfig, ModelConfig, RelationConfig } from '../analysis/schema/config.ts'
import { attribute, type Block } from './schema-text.ts'

/** The models that the client has, sorted so that the way a schema is split into files does not show. */
export function describeModels(
  models: readonly DMMF.Model[],
  blocks: readonly Block[],
  relations: ReadonlyMap<string, readonly RelationConfig[]>,
): ModelConfig[] {
  const visible = new Set(models.map(({ name }) => name))
  const views = new Set(blocks.filter(({ kind }) => kind === 'view').map(({ name }) => name))
  const mappedEnums = new Set(
    blocks
      .filter(
        ({ kind, statements }) => kind === 'enum' && statements.some((value) => attribute(value, '@map')),
      )
      .map(({ name }) => name),
  )
  return models
    .map((model) => ({
      name: model.name,
      table: model.dbName ?? model.name,
      ...(model.schema && { schema: model.schema }),
      ...(views.has(model.name) && { view: true }),
      fields: model.fields
        .filter(({ kind }) => kind === 'scalar' || kind === 'enum')
        .map((field) => describeField(field, mappedEnums)),
      relations: (relations.get(model.name) ?? []).filter((relation) => visible.has(relation.model)),
      keys: describeKeys(model),
    }))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
}

function describeField(field: DMMF.Field, mappedEnums: ReadonlySet<string>): FieldConfig {
  const generated = mayBeGeneratedColumn(field.default)
  return {
    name: field.name,
    ...(field.dbName && { column: field.dbName }),
    type: field.kind === 'enum' ? 'Enum' : field.type,
    ...(field.nativeType && { nativeType: field.nativeType.flat() }),
    ...(field.isList && { list: true }),
    ...(!field.isRequired && { optional: true }),
    ...(field.hasDefaultValue && { hasDefault: true }),
    ...(generated && { generated: true }),
    ...(isRandom(field.default) && { random: true }),
    ...(field.isUpdatedAt && { updatedAt: true }),
    ...(mappedEnums.has(field.type) && { mappedValues: true }),
  }
}

function describeKeys({ fields, primaryKey, uniqueIndexes }: DMMF.Model): KeyConfig[] {
  const byName = new Map(fields.map((field) => [field.name, field]))
  const single = ({ name }: DMMF.Field): KeyConfig => ({ name, fields: [name] })
  const compound = (key: DMMF.PrimaryKey): KeyConfig => ({
    name: (key.fields.length > 1 && key.name) || key.fields.join('_'),
    fields: key.fields,
  })
  const declared = [
    ...fields.filter(({ isId }) => isId).map(single),
    ...(primaryKey ? [compound(primaryKey)] : []),
    ...fields.filter(({ isUnique }) => isUnique).map(single),
    ...uniqueIndexes.map(compound).sort((a, b) => (a.name < b.name ? -1 : 1)),
  ]
  // A key with an ignored or unsupported column cannot be selected, so it is of no use.
  const keys = [...new Map(declared.map((key) => [key.name, key])).values()].filter((key) =>
    key.fields.every((name) => byName.has(name)),
  )
  const identity = keys.find((key) => key.fields.every((name) => byName.get(name)?.isRequired))
  // The first key is trusted to tell rows apart, which a nullable one cannot.
  return identity ? [identity, ...keys.filter((key) => key !== identity)] : []
}

/** A shorter `nanoid` could be guessed, or drawn again after its first row is gone. */
const MIN_RANDOM_LENGTH = 12

function isRandom(given: unknown): boolean {
  const { name = '', args } = Object(given) as { name?: string; args?: unknown[] }
  if (name === 'nanoid') return Number(args?.[0] ?? MIN_RANDOM_LENGTH) >= MIN_RANDOM_LENGTH
  if (name === 'dbgenerated')
    return /^\(?(gen_random_uuid|uuid_generate_v4|uuidv[47])\(\)\)?$/i.test(String(args?.[0]))
  return ['cuid', 'uuid', 'ulid'].includes(name)
}

/** A generated column's expression must be immutable, so one that calls any of these is a plain default. */
const MUTABLE =
  /\b(gen_random_uuid|uuid_generate_v[14]\w*|uuid(v[47])?|random\w*|nextval|now|current_\w+|clock_timestamp|auth\.\w+)\s*\(|\bcurrent_(timestamp|date|user)\b/i

function mayBeGeneratedColumn(given: unknown): boolean {
  const { name, args } = Object(given) as { name?: string; args?: unknown[] }
  return name === 'dbgenerated' && !MUTABLE.test(String(args?.[0]))
}
