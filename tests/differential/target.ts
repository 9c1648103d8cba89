import { execFile } from 'node:child_process'
import { globSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import { installStatements } from '../../src/capture/install/statements.ts'
import { ROOT } from '../support/bundle.ts'
import { migrationsOf, readMigrations } from '../support/migrations.ts'
import type { Driver, Runtime } from './rig.ts'
import type { Args } from './steps.ts'

/** A schema that is ready to be tested. */
export interface Target {
  /** The folder with the client and the cache's config. */
  readonly generated: string
  readonly migrations: readonly string[]
  readonly runtime: Runtime
  readonly driver: Driver
  /** Options that the schema needs in every setup, such as `views` and `sideEffects`. */
  readonly declarations?: Args
  /** The statements that install change capture. With them, the cache is given `capture` and no `sideEffects`. */
  readonly capture?: readonly string[]
  /** What a twin on SQLite gets in their place. */
  readonly idleTriggers?: readonly string[]
  /** Of the database server. */
  readonly timeZone?: string
  remove?(): void
}

/** How a scratch copy differs from its schema. */
export interface Variant {
  /** Options of the cache's generator, such as `tenantField`, in place of the schema's own. */
  readonly settings?: Args
  /** Runs in Node, and so on libSQL in place of D1. MySQL always does. */
  readonly node?: boolean
}

const DECLARATIONS: Record<string, Args> = {
  'lab-pg': {
    views: { AccountTotal: ['Account', 'Entry'] },
    sideEffects: { Entry: ['AuditLog', 'Entry.doubled'] },
  },
}

const ENV = {
  PATH: [dirname(process.execPath), process.env.PATH].join(delimiter),
  HOME: process.env.HOME,
  PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  CHECKPOINT_DISABLE: '1',
}

function platformOf(schema: string, node = false): Pick<Target, 'runtime' | 'driver'> {
  const provider = /datasource\s+\w+\s*\{[^}]*?provider\s*=\s*"(\w+)"/.exec(schema)?.[1]
  const runtime = node ? 'nodejs' : 'workerd'
  if (provider === 'mysql') return { runtime: 'nodejs', driver: 'mariadb' }
  if (provider === 'sqlite') return { runtime, driver: node ? 'libsql' : 'd1' }
  if (provider?.startsWith('postgres')) return { runtime, driver: 'pg' }
  throw new Error(`The tester runs on SQLite, PostgreSQL and MySQL, and this schema is for ${provider}.`)
}

/** One of the schemas under prisma/. */
export function ownTarget(name: string): Target {
  const folder = join(ROOT, 'prisma', name)
  return {
    ...platformOf(readFileSync(join(folder, 'schema.prisma'), 'utf8')),
    generated: join(folder, 'generated'),
    migrations: migrationsOf(name),
    declarations: DECLARATIONS[name],
  }
}

/** Replaces the generator blocks, keeping the cache's own settings, and drops what Prisma 7 no longer takes. */
function withGenerators(schema: string, runtime: Runtime, given: Args = {}): string {
  const own =
    schema.match(/^\s*(tenantField|sharedModels|contextFreeReads|exclude|memoryOnly)\s*=.*$/gm) ?? []
  const settings = [
    ...own.filter((line) => !Object.keys(given).some((name) => line.trim().startsWith(name))),
    ...Object.entries(given).map(([name, value]) => `${name} = ${JSON.stringify(value)}`),
  ]
  const models = schema
    .replace(/^\s*generator\s+\w+\s*\{[^}]*\}/gm, '')
    .replace(/^\s*(url|directUrl|shadowDatabaseUrl|extensions)\s*=.*$/gm, '')
  return `${models}
generator client {
  provider = "prisma-client"
  output = "./generated"
  runtime = "${runtime}"
  importFileExtension = "ts"
  previewFeatures = ["views"]
}
generator cache {
  provider = "node ../../src/cli/bin.ts"
  output = "./generated"
  ${settings.join('\n')}
}`
}

/** Generates a scratch copy of any schema: one file, or a folder of them. */
export async function foreignTarget(
  schema: string,
  migrationsFolder: string,
  variant: Variant = {},
): Promise<Target> {
  const files = statSync(schema).isDirectory() ? globSync(join(schema, '**/*.prisma')).sort() : [schema]
  const text = files.map((file) => readFileSync(file, 'utf8').replace(/^\uFEFF/, '')).join('\n')
  const platform = platformOf(text, variant.node)
  const migrations = readMigrations(migrationsFolder)
  if (migrations.length === 0) throw new Error(`There is no .sql file under ${migrationsFolder}.`)

  mkdirSync(join(ROOT, '.scratch'), { recursive: true })
  const folder = mkdtempSync(join(ROOT, '.scratch', 'differential-'))
  const remove = () => rmSync(folder, { recursive: true, force: true })
  writeFileSync(join(folder, 'schema.prisma'), withGenerators(text, platform.runtime, variant.settings))
  try {
    const command = [
      join(ROOT, 'node_modules/prisma/build/index.js'),
      'generate',
      '--schema',
      'schema.prisma',
    ]
    await promisify(execFile)(process.execPath, command, { cwd: folder, env: ENV })
  } catch (error) {
    remove()
    throw error
  }
  return { ...platform, generated: join(folder, 'generated'), migrations, remove }
}

/** A scratch copy of one of the schemas under prisma/. */
export async function variantTarget(name: string, variant: Variant): Promise<Target> {
  const folder = join(ROOT, 'prisma', name)
  const target = await foreignTarget(join(folder, 'schema.prisma'), join(folder, 'migrations'), variant)
  return { ...target, declarations: DECLARATIONS[name] }
}

export async function configOf({ generated }: Target): Promise<CacheConfig> {
  return { ...(await import(pathToFileURL(join(generated, 'cacheConfig.ts')).href)) }
}

export async function withCapture(target: Target): Promise<Target> {
  const config = await configOf(target)
  // SQLite's UPDATE OR REPLACE fails to check a foreign key to the same table, unless that table has some trigger.
  const idleTriggers = config.models
    .filter(({ view }) => !view)
    .map(({ table }) => `CREATE TRIGGER "idle_${table}" AFTER UPDATE ON "${table}" BEGIN SELECT 1; END`)
  return { ...target, capture: installStatements(config), idleTriggers }
}
