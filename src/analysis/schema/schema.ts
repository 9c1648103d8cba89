import { CacheError } from '../../../shards/util/errors.ts'
import {
  type CacheConfig,
  CONFIG_FORMAT,
  type FieldConfig,
  type ModelConfig,
  type RelationConfig,
} from './config.ts'
import { type StoredAsGiven, storedAsGiven } from './stored-values.ts'
import { type Comparison, comparisonOf, isDigested } from './tokens.ts'

export interface Field extends FieldConfig {
  readonly comparison: Comparison
  /** A token would tell the coordinator too much of a memory-only value, so its values count as unknown. */
  readonly hasNoTokens: boolean
  /** Whether a value in a write's arguments is the one that the column will hold. */
  readonly isStoredAsGiven: StoredAsGiven
}

/** A relation, seen from the model that declares the field. */
export interface Relation extends RelationConfig {
  readonly from: Model
  readonly to: Model
  /** The same relation, seen from `to`. */
  readonly inverse: Relation
  /** The columns that join the two: pairs of a field of `from` and a field of `to`. Empty with a join table. */
  readonly link: readonly (readonly [own: Field, other: Field])[]
  /** It leads from a shared row to rows of any tenant, in a schema whose filters can name one. */
  readonly spansTenants: boolean
}

/** A model's config, indexed. Built on first use, so that a large schema costs a request nothing. */
export class Model {
  readonly config: ModelConfig
  readonly name: string
  readonly fields: ReadonlyMap<string, Field>
  /** The fields that identify a row. Empty on a view with no unique. */
  readonly id: readonly string[]
  /** Fields of the id, of uniques and of foreign keys. */
  readonly keyFields: ReadonlySet<string>
  /** The field that names a row's tenant. A shared model has none. */
  readonly tenantField: Field | undefined
  readonly #schema: Schema
  #relations: ReadonlyMap<string, Relation> | undefined

  constructor(schema: Schema, config: ModelConfig) {
    const { provider } = schema.config
    this.#schema = schema
    this.config = config
    this.name = config.name
    this.fields = new Map(
      config.fields.map((field) => [
        field.name,
        // A field that is never compared gets no tokens, so no digest of a secret is sent anywhere.
        {
          ...field,
          comparison: field.excluded ? 'none' : comparisonOf(field, provider),
          hasNoTokens: hasNoTokens(config, field, provider),
          isStoredAsGiven: storedAsGiven(field, provider),
        },
      ]),
    )
    this.tenantField = config.shared ? undefined : this.fields.get(config.tenantField ?? '')
    this.id = config.keys[0]?.fields ?? []
    this.keyFields = new Set([
      ...config.keys.flatMap((key) => key.fields),
      ...config.relations.flatMap((relation) => relation.foreignKey?.fields ?? []),
    ])
  }

  get relations(): ReadonlyMap<string, Relation> {
    this.#relations ??= new Map(this.config.relations.map((config) => [config.name, this.#relate(config)]))
    return this.#relations
  }

  #relate(config: RelationConfig): Relation {
    const to = this.#schema.model(config.model)
    const theirs = to.config.relations.find((relation) => relation.name === config.opposite)?.foreignKey
    const own = config.foreignKey?.fields ?? theirs?.references ?? []
    const other = config.foreignKey?.references ?? theirs?.fields ?? []
    return {
      ...config,
      from: this,
      to,
      spansTenants:
        Boolean(this.config.shared) && !to.config.shared && !config.foreignKey && this.#schema.hasTenantField,
      get inverse(): Relation {
        return to.relations.get(config.opposite) as Relation
      },
      link: own.flatMap((name, index) => {
        const pair = [this.fields.get(name), to.fields.get(other[index] as string)]
        return pair[0] && pair[1] ? [[pair[0], pair[1]] as const] : []
      }),
    }
  }
}

/**
 * A memory-only model keeps the tokens by which a write finds its rows' entries: digests of its keys, and the ids
 * of other models' rows that it refers to.
 */
function hasNoTokens(model: ModelConfig, field: FieldConfig, provider: string): boolean {
  if (field.memoryOnly) return true
  if (!model.memoryOnly || field.name === model.tenantField) return false
  const isIn = (key: { readonly fields: readonly string[] } | undefined): boolean =>
    key?.fields.includes(field.name) ?? false
  if (model.relations.some(({ foreignKey }) => isIn(foreignKey))) return false
  return !(model.keys.some(isIn) && isDigested(comparisonOf(field, provider)))
}

/** The marked models, and their join tables. */
function topicsMarked(models: readonly ModelConfig[], mark: 'excluded' | 'memoryOnly'): Set<string> {
  return new Set(
    models
      .filter((model) => model[mark])
      .flatMap(({ name, relations }) => [name, ...relations.flatMap(({ joinTable }) => joinTable ?? [])]),
  )
}

export class Schema {
  readonly config: CacheConfig
  readonly #configs: ReadonlyMap<string, ModelConfig>
  readonly #models = new Map<string, Model>()
  readonly #shared = new Set<string>()
  readonly #excluded: ReadonlySet<string>
  readonly #memoryOnly: ReadonlySet<string>
  #tenantFields: readonly Field[] | undefined

  constructor(config: CacheConfig) {
    this.config = config
    this.#configs = new Map(config.models.map((model) => [model.name, model]))
    for (const model of config.models.filter((each) => each.shared)) {
      this.#shared.add(model.name)
      for (const { joinTable, model: other } of model.relations) {
        if (joinTable && this.#configs.get(other)?.shared) this.#shared.add(joinTable)
      }
    }
    this.#excluded = topicsMarked(config.models, 'excluded')
    this.#memoryOnly = topicsMarked(config.models, 'memoryOnly')
  }

  model(name: string): Model {
    const model = this.find(name)
    if (model) return model
    throw new CacheError(
      'INVALID_ARGUMENT',
      `the generated config has no model ${JSON.stringify(name)}. Check the name, or run \`prisma generate\`.`,
    )
  }

  /** By its name in the schema or on the client: `BlogPost` or `blogPost`. */
  find(name: string): Model | undefined {
    const known = this.#models.get(name)
    if (known) return known
    const config = this.#configs.get(name) ?? this.#configs.get(name.charAt(0).toUpperCase() + name.slice(1))
    if (!config) return undefined
    const model = this.#models.get(config.name) ?? new Model(this, config)
    this.#models.set(name, model).set(config.name, model)
    return model
  }

  get hasShared(): boolean {
    return this.#shared.size > 0
  }

  get hasTenantField(): boolean {
    return this.tenantFields.length > 0
  }

  /** One tenant field for each way in which the schema's are compared. Most schemas have one way. */
  get tenantFields(): readonly Field[] {
    if (this.#tenantFields) return this.#tenantFields
    const fields = this.config.models.flatMap(({ name, tenantField }) =>
      tenantField ? (this.model(name).tenantField ?? []) : [],
    )
    this.#tenantFields = [...new Map(fields.map((field) => [field.comparison, field])).values()]
    return this.#tenantFields
  }

  /** Whether the generator's `exclude` names the model, or a model of the join table. */
  isExcluded(topic: string): boolean {
    return this.#excluded.has(topic)
  }

  /** The same for `memoryOnly`. */
  isMemoryOnly(topic: string): boolean {
    return this.#memoryOnly.has(topic)
  }

  /** Whether all tenants see the same rows of a model or join table. */
  isShared(topic: string): boolean {
    return this.#shared.has(topic)
  }
}

const schemas = new WeakMap<object, Schema>()

/** One `Schema` for each generated module, however many clients are built from it. */
export function schemaOf(config: CacheConfig): Schema {
  let schema = schemas.get(config)
  if (schema) return schema
  if (typeof config.formatVersion !== 'number' || !Array.isArray(config.models)) {
    throw new CacheError(
      'INVALID_OPTION',
      "`config` is not the generated module. Use `import * as cacheConfig from '<output>/cacheConfig'`.",
    )
  }
  if (config.formatVersion > CONFIG_FORMAT) {
    throw new CacheError(
      'INVALID_OPTION',
      `\`config\` has format ${config.formatVersion}, from a newer prisma-boost. Run \`prisma generate\` again.`,
    )
  }
  schema = new Schema(config)
  schemas.set(config, schema)
  return schema
}
