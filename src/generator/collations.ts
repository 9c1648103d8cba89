import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { DMMF } from '@prisma/generator-helper'
import type { ModelConfig } from '../analysis/schema/config.ts'

/**
 * A migration can give a column a collation that the schema does not show, such as SQLite's NOCASE. Where one does
 * so to a tenant column, ids that differ in case are one tenant, and all tenant fields are marked to say so.
 */
export function markCollatedTenants(
  models: readonly ModelConfig[],
  declared: readonly DMMF.Model[],
  schemaPath: string,
): readonly ModelConfig[] {
  const columns = new Set(
    models.flatMap(({ name, tenantField }) => {
      const field = declared
        .find((model) => model.name === name)
        ?.fields.find((each) => each.name === tenantField)
      return field ? (field.dbName ?? field.name).toLowerCase() : []
    }),
  )
  const isCollated =
    columns.size > 0 &&
    migrationsNear(schemaPath).some((sql) => collatedColumns(sql).some((name) => columns.has(name)))
  if (!isCollated) return models
  return models.map((model) => ({
    ...model,
    fields: model.fields.map((field) =>
      field.name === model.tenantField ? { ...field, collated: true } : field,
    ),
  }))
}

/** Every word of each column definition that has a collation. One too many only makes the cache more careful. */
function collatedColumns(sql: string): string[] {
  return sql
    .toLowerCase()
    .split(/[,;]/)
    .filter((definition) => /\bcollate\s+(?!"?(binary|c|posix|default)\b)/.test(definition))
    .flatMap((definition) => definition.match(/[\w$]+/g) ?? [])
}

/** Prisma keeps migrations beside the schema, and Wrangler at the project's root. */
function migrationsNear(schemaPath: string): string[] {
  const folders = new Set([schemaPath, dirname(schemaPath), dirname(dirname(schemaPath)), process.cwd()])
  return [...folders].flatMap((folder) => {
    const root = join(folder, 'migrations')
    try {
      return readdirSync(root, { recursive: true, encoding: 'utf8' })
        .filter((file) => file.endsWith('.sql'))
        .map((file) => readFileSync(join(root, file), 'utf8'))
    } catch {
      return []
    }
  })
}
