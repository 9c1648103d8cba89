import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'

/** The SQL in a Prisma migrations folder, in order. Folders hold a migration.sql; plain .sql files count too. */
export function readMigrations(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.sql') && statSync(join(folder, path)).isFile())
    .sort()
    .map((path) => readFileSync(join(folder, path), 'utf8'))
}

/** The migrations of one of the schemas under prisma/. */
export function migrationsOf(schema: string): string[] {
  return readMigrations(join(import.meta.dirname, '../../prisma', schema, 'migrations'))
}
