import type { ClientShape } from '../../src/analysis/arguments/selection.ts'
import type { CacheConfig, ModelConfig, RelationConfig } from '../../src/analysis/schema/config.ts'

export const TENANTS = ['acme', 'Acme', 'a#1'] as const
export const SHARED_MODELS = ['Plan', 'Region']

/**
 * `none`: no tenants. `unshared`: tenants, who leave plans and regions alone. `shared`: they share those two.
 * `private`: as `shared`, and reads with no tenant are not cached.
 */
export type Tenancy = 'none' | 'unshared' | 'shared' | 'private'

/** Every row has an `id`, and a `rev` that each write sets to a value never used before. */
const COLUMNS: Record<string, string[]> = {
  Region: [],
  Plan: ['regionId'],
  Project: ['tenantId', 'planId'],
  Task: ['tenantId', 'projectId', 'state'],
  Note: ['tenantId', 'planId'],
  Comment: ['taskId'],
}

export const MODELS = Object.keys(COLUMNS)

/** A child model, its relation field and foreign key, then the parent model and its list field. */
export const LINKS = [
  { child: 'Plan', one: 'region', key: 'regionId', parent: 'Region', many: 'plans' },
  { child: 'Project', one: 'plan', key: 'planId', parent: 'Plan', many: 'projects' },
  { child: 'Task', one: 'project', key: 'projectId', parent: 'Project', many: 'tasks' },
  { child: 'Note', one: 'plan', key: 'planId', parent: 'Plan', many: 'notes' },
  { child: 'Comment', one: 'task', key: 'taskId', parent: 'Task', many: 'comments' },
]

function relationsOf(name: string): RelationConfig[] {
  return LINKS.flatMap(({ child, one, key, parent, many }): RelationConfig[] => {
    if (parent === name) return [{ name: many, model: child, opposite: one, list: true }]
    const foreignKey = {
      fields: [key],
      references: ['id'],
      onDelete: 'Restrict',
      onUpdate: 'Cascade',
    } as const
    return child === name ? [{ name: one, model: parent, opposite: many, foreignKey }] : []
  })
}

function configOf(tenancy: Tenancy): CacheConfig {
  const models = MODELS.map((name): ModelConfig => {
    const columns = ['id', 'rev', ...(COLUMNS[name] ?? [])]
    const isShared = SHARED_MODELS.includes(name)
    return {
      name,
      table: name,
      fields: columns.map((column) => ({ name: column, type: column === 'tenantId' ? 'String' : 'Int' })),
      relations: relationsOf(name),
      keys: [{ name: 'id', fields: ['id'] }],
      ...(tenancy !== 'none' &&
        (isShared
          ? { shared: tenancy !== 'unshared' }
          : columns.includes('tenantId') && { tenantField: 'tenantId' })),
    }
  })
  return {
    formatVersion: 1,
    schemaHash: 'simulation',
    provider: 'postgresql',
    relationMode: 'foreignKeys',
    models,
    contextFreeReads: tenancy === 'private' ? 'bypass' : 'cache',
    caps: {},
    affinity: [],
    monthlyBudgetUsd: null,
  }
}

export const CONFIGS: Record<Tenancy, CacheConfig> = {
  none: configOf('none'),
  unshared: configOf('unshared'),
  shared: configOf('shared'),
  private: configOf('private'),
}

export const SHAPE: ClientShape = {
  signature: '',
  refusesUndefined: false,
  omitted: () => ({}),
  computed: () => [],
}
