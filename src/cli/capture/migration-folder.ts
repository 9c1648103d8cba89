import { existsSync, readdirSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import type { Flag, Input } from '../command.ts'
import { Ambiguity, FileProblem } from '../finding.ts'
import { prismaPaths } from '../prisma-config.ts'
import { migrationsFolderOf, withPrismaDatabase } from '../prisma-database.ts'
import type { Schema } from '../schema-files.ts'
import { isFile } from '../text-file.ts'
import { list, loadWrangler, section, type WranglerFile, workersOf } from '../wrangler-file.ts'

export const MIGRATIONS_FLAG: Flag = {
  value: 'path',
  help: "The folder of migrations (default: D1's in the Wrangler file, or else Prisma's)",
}

export interface Migration {
  /** Its file's or folder's, by which migrations are ordered. */
  readonly name: string
  readonly path: string
}

export interface MigrationFolder {
  readonly path: string
  /** Prisma gives each migration a folder, and Wrangler a file. */
  readonly layout: 'prisma' | 'wrangler'
  readonly migrations: readonly Migration[]
}

/** The first that has migrations in it, or else where the first would go. */
export function findMigrationFolder(input: Input, schema: Schema, provider: string): MigrationFolder {
  const given = input.one('migrations')
  const app = provider === 'sqlite' ? d1App(input) : undefined
  if (given) return openFolder(resolve(input.cwd, given), app ? 'wrangler' : 'prisma')
  const ofD1 = app && d1Folder(app, schema, input)
  if (ofD1?.migrations.length) return ofD1
  const ofPrisma = openFolder(prismaFolder(input, schema), 'prisma')
  return ofD1 && ofPrisma.migrations.length === 0 ? ofD1 : ofPrisma
}

/** A path that sorts after every migration in the folder, numbered as they are. */
export function nextMigrationPath(
  { path, layout, migrations }: MigrationFolder,
  title: string,
  now: Date,
): string {
  const timestamp = now.toISOString().replace(/\D/g, '').slice(0, 14)
  const numbers = migrations.map(({ name }) => /^\d*/.exec(name)?.[0] ?? '')
  const last = numbers.findLast(Boolean) ?? (layout === 'prisma' ? '0' : '0000')
  const following = String(BigInt(last) + 1n).padStart(last.length, '0')
  // Prisma's own start from 0_init, and go on with timestamps.
  const isTimed =
    last.length >= timestamp.length || (layout === 'prisma' && last[0] === '0' && last.length === 1)
  const name = `${isTimed && timestamp > following.padStart(14, '0') ? timestamp : following}_${title}`
  return layout === 'prisma' ? join(path, name, 'migration.sql') : join(path, `${name}.sql`)
}

function openFolder(path: string, usualLayout: MigrationFolder['layout']): MigrationFolder {
  const names = existsSync(path) && !isFile(path) ? readdirSync(path).sort() : []
  const migrations = names
    .map((name) => ({
      name,
      path: name.endsWith('.sql') ? join(path, name) : join(path, name, 'migration.sql'),
    }))
    .filter((migration) => isFile(migration.path))
  const last = migrations.at(-1)
  return {
    path,
    migrations,
    layout: !last ? usualLayout : last.name.endsWith('.sql') ? 'wrangler' : 'prisma',
  }
}

const d1FoldersOf = (app: WranglerFile): string[] => [
  ...new Set(
    workersOf(app.root)
      .flatMap((worker) => list(worker.d1_databases))
      .map((database) => migrationsFolderOf(app, section(database))),
  ),
]

/** The Wrangler file, if it binds D1. */
function d1App(input: Input): WranglerFile | undefined {
  try {
    const app = loadWrangler(input)
    return d1FoldersOf(app).length > 0 ? app : undefined
  } catch (error) {
    // Only a migration that is about to be written must not go to the wrong folder.
    const isNeeded = (code: string): boolean =>
      input.has('write') && (code !== 'missing-wrangler' || input.has('config'))
    if (error instanceof FileProblem && !isNeeded(error.finding.code)) return undefined
    throw error
  }
}

function d1Folder(app: WranglerFile, schema: Schema, input: Input): MigrationFolder {
  const isSettled = d1FoldersOf(app).length === 1 && !input.has('database')
  const [path = '', ...others] = d1FoldersOf(isSettled ? app : withPrismaDatabase(app, schema, input))
  if (others.length === 0) return openFolder(path, 'wrangler')
  const problem = "The environments keep D1's migrations in different folders."
  throw new Ambiguity('ambiguous-migrations', app.path, problem, 'Name one with --migrations.')
}

/** As Prisma Migrate finds it: in the config, or else beside the datasource. */
function prismaFolder(input: Input, { files }: Schema): string {
  const main = files.find(({ blocks }) => blocks.some(({ kind }) => kind === 'datasource'))
  return prismaPaths(input).migrations ?? join(dirname(main?.path ?? input.cwd), 'migrations')
}
