import { env as bindings } from 'cloudflare:workers'
import { PrismaD1 } from '@prisma/adapter-d1'
import { PrismaPg } from '@prisma/adapter-pg'
import { onTestFinished } from 'vitest'
import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import { installStatements } from '../../src/capture/install/statements.ts'
import { resetD1 } from './migrate-d1.ts'
import { createDatabase, EMPTY_POSTGRES, runSql } from './migrate-postgres.ts'
import { type StatementHooks, watchStatements } from './statement-log.ts'

/** The bindings of the `workers` project. Each test file has its own, apart from the PostgreSQL server. */
export const env = bindings as unknown as {
  DB: D1Database
  KV: KVNamespace
  EPOCH_COORDINATOR: DurableObjectNamespace
  HYPERDRIVE: Hyperdrive
}

interface Clients {
  blog: typeof import('../../prisma/blog/generated/client.ts')
  'blog-pg': typeof import('../../prisma/blog-pg/generated/client.ts')
  lab: typeof import('../../prisma/lab/generated/client.ts')
  'lab-pg': typeof import('../../prisma/lab-pg/generated/client.ts')
  saas: typeof import('../../prisma/saas/generated/client.ts')
}
export type SchemaName = keyof Clients
export type PlainClient<Name extends SchemaName> = InstanceType<Clients[Name]['PrismaClient']>

const modules = import.meta.glob('../../prisma/*/generated/{client,cacheConfig}.ts')
const sqlFiles = import.meta.glob<string>('../../prisma/*/migrations/*/migration.sql', {
  query: '?raw',
  import: 'default',
  eager: true,
})
const postgresUrls = new Map<SchemaName, string>()

export interface Connection<Name extends SchemaName> {
  readonly plain: PlainClient<Name>
  /** The SQL that this client has sent. Empty it with `statements.length = 0`. */
  readonly statements: string[]
  /** Set `before` or `after` to delay or fail this client's statements. */
  readonly hooks: StatementHooks
}

export interface Database<Name extends SchemaName> extends Connection<Name> {
  readonly config: CacheConfig
  readonly Prisma: Clients[Name]['Prisma']
  /** Another plain client, with its own statement log. `options` go to `new PrismaClient`. */
  connect(options?: object): Connection<Name>
}

async function generated<T>(name: SchemaName, file: string): Promise<T> {
  const load = modules[`../../prisma/${name}/generated/${file}.ts`]
  if (!load) throw new Error(`prisma/${name}/generated/${file}.ts is missing. Run \`npm run generate\`.`)
  return (await load()) as T
}

async function emptyPostgres(name: SchemaName, migrations: string[]): Promise<string> {
  const url = postgresUrls.get(name) ?? (await createDatabase(env.HYPERDRIVE.connectionString, migrations))
  if (postgresUrls.has(name)) await runSql(url, EMPTY_POSTGRES)
  postgresUrls.set(name, url)
  return url
}

/** An empty, migrated database and a plain client. Call it in a test or `beforeEach`: it closes with the test. */
export async function openDatabase<Name extends SchemaName>(name: Name): Promise<Database<Name>> {
  const { PrismaClient, Prisma } = await generated<Clients['blog']>(name, 'client')
  const config = await generated<CacheConfig>(name, 'cacheConfig')
  const migrations = Object.keys(sqlFiles)
    .filter((path) => path.startsWith(`../../prisma/${name}/`))
    .sort()
    .map((path) => sqlFiles[path] as string)
  const connectionString = config.provider === 'sqlite' ? undefined : await emptyPostgres(name, migrations)
  if (!connectionString) await resetD1(env.DB, migrations)

  const clients: { $disconnect(): Promise<void> }[] = []
  onTestFinished(async () => void (await Promise.all(clients.map((client) => client.$disconnect()))))

  function connect(options: object = {}): Connection<Name> {
    const statements: string[] = []
    const hooks: StatementHooks = {}
    const adapter = watchStatements(
      connectionString ? new PrismaPg({ connectionString }) : new PrismaD1(env.DB),
      {
        before(sql) {
          statements.push(sql)
          return hooks.before?.(sql)
        },
        after: (sql) => hooks.after?.(sql),
      },
    )
    const plain = new PrismaClient({ ...options, adapter })
    clients.push(plain)
    return { plain: plain as PlainClient<Name>, statements, hooks }
  }

  return { ...connect(), config, Prisma: Prisma as Clients[Name]['Prisma'], connect }
}

/** Creates capture's log and triggers. */
export async function installCapture({ plain, config }) {
  const statements = installStatements(config)
  if (config.provider === 'sqlite') await env.DB.batch(statements.map((sql) => env.DB.prepare(sql)))
  else await plain.$executeRawUnsafe(statements.join(';\n'))
}
