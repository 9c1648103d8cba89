/**
 * The newest format of the module that `prisma generate` writes. Later releases must open every earlier one.
 * Format 2 adds `memoryOnly`. A release that would overlook that mark refuses the format.
 */
export const CONFIG_FORMAT = 2

export type ReferentialAction = 'Cascade' | 'SetNull' | 'SetDefault' | 'Restrict' | 'NoAction'

export interface FieldConfig {
  readonly name: string
  /** The name in the database, where `@map` gives it another. */
  readonly column?: string
  /** A Prisma scalar type such as `String` or `DateTime`, or `Enum`. */
  readonly type: string
  /** `@db.Timestamptz(6)` is `['Timestamptz', '6']`. */
  readonly nativeType?: readonly string[]
  readonly list?: boolean
  readonly optional?: boolean
  readonly hasDefault?: boolean
  /** It may be a generated column: these appear in a schema as a `dbgenerated(...)` default. */
  readonly generated?: boolean
  /** Its default is drawn at random, as by `cuid()` or `uuid()`. */
  readonly random?: boolean
  readonly updatedAt?: boolean
  /** On a tenant field: a migration gives the column a collation, which may be blind to case. */
  readonly collated?: boolean
  /** An enum with a value that `@map` gives another name in the database. */
  readonly mappedValues?: boolean
  /** Named in the generator's `exclude`: its values never leave the database for the cache, not even as digests. */
  readonly excluded?: boolean
  /** Named in the generator's `memoryOnly`: its values never leave the isolate, not even as digests. */
  readonly memoryOnly?: boolean
}

export interface RelationConfig {
  readonly name: string
  readonly model: string
  /** The relation field on `model` that points back here. */
  readonly opposite: string
  readonly list?: boolean
  readonly optional?: boolean
  /** Present on the side that stores the foreign key, with Prisma's default actions filled in. */
  readonly foreignKey?: {
    readonly fields: readonly string[]
    readonly references: readonly string[]
    readonly onDelete: ReferentialAction
    readonly onUpdate: ReferentialAction
  }
  /** Present on both sides of an implicit many-to-many: the table, such as `_PostToTag`. */
  readonly joinTable?: string
}

export interface KeyConfig {
  /** What `where` calls it: the field's own name, or the compound name such as `postId_tagId`. */
  readonly name: string
  readonly fields: readonly string[]
}

export interface ModelConfig {
  readonly name: string
  /** The name in the database, after `@@map`. */
  readonly table: string
  /** From `@@schema`. */
  readonly schema?: string
  readonly view?: boolean
  /** Scalar and enum fields. */
  readonly fields: readonly FieldConfig[]
  readonly relations: readonly RelationConfig[]
  /** The key that identifies a row first (the id, or else a required unique), then the other uniques. */
  readonly keys: readonly KeyConfig[]
  /** Every tenant sees the same rows. */
  readonly shared?: boolean
  /** The field that holds the owning tenant's id. On the tenant model itself, the field that others refer to. */
  readonly tenantField?: string
  /** Named in the generator's `exclude`: no read that touches it is stored, and its writes are told to nobody. */
  readonly excluded?: boolean
  /** Named in the generator's `memoryOnly`: a read that touches it is stored in the isolate alone. */
  readonly memoryOnly?: boolean
}

/** Learned from analytics at generate time. */
export interface ModelCaps {
  /** Rows of one write that are tracked one by one before the invalidation widens. */
  readonly maxRows: number
}

/** Two models that are written or read together, with how often a day. */
export interface AffinitySeed {
  readonly from: string
  readonly to: string
  readonly weight: number
}

/** The generated module: `import * as cacheConfig from '../prisma/generated/cacheConfig'`. */
export interface CacheConfig {
  readonly formatVersion: number
  readonly schemaHash: string
  /** The datasource provider: `sqlite`, `postgresql`, `mysql` and so on. */
  readonly provider: string
  readonly relationMode: 'foreignKeys' | 'prisma'
  readonly models: readonly ModelConfig[]
  /**
   * What a read with no tenant does on tenant-owned models. `cache` makes every tenant's write visit the
   * default shards too; `bypass` spares them that.
   */
  readonly contextFreeReads: 'cache' | 'bypass'
  readonly caps: Readonly<Record<string, ModelCaps>>
  readonly affinity: readonly AffinitySeed[]
  readonly monthlyBudgetUsd: number | null
  /** The provider's built-in functions that write no table, each list packed into one string. */
  readonly sqlFunctions?: { readonly repeatable: string; readonly volatile: string }
}
