import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { PrismaLibSql } from '@prisma/adapter-libsql'
import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import { PrismaPg } from '@prisma/adapter-pg'
import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import { createFrontCall } from '../../src/client/front-call.ts'
import { startWorkers } from '../support/workers.ts'
import { mariaDatabases, postgresDatabases, sqliteDatabases } from './databases.ts'
import { play } from './play.ts'
import type { Defer, Host, Rig } from './rig.ts'
import type { Target } from './target.ts'

const DRIVERS = {
  libsql: { open: sqliteDatabases, adapter: (url: string) => new PrismaLibSql({ url }) },
  pg: { open: postgresDatabases, adapter: (url: string) => new PrismaPg({ connectionString: url }) },
  mariadb: { open: mariaDatabases, adapter: (url: string) => new PrismaMariaDb(`${url}?connectionLimit=3`) },
}

/** Plays episodes in this process, which reaches the objects through the Worker front. */
export async function startInNode(target: Target, config: CacheConfig, defer: Defer): Promise<Host> {
  const { open, adapter } = DRIVERS[target.driver as keyof typeof DRIVERS]
  const databases = await open(target, defer)
  const token = crypto.randomUUID()
  const bindings = { CLIENT_TOKEN: token, ADMIN_TOKEN: crypto.randomUUID() }
  const front = { entry: 'coordinator/worker.ts', options: { bindings } }
  // A process keeps one set of state for each address, so two fronts make it two isolates.
  const workers = await startWorkers({ first: front, second: front })
  defer(workers.stop)
  const fronts = Object.values(workers.urls).map(({ href }) => ({ url: href, token }))

  const rig: Rig = {
    config,
    generated: await import(pathToFileURL(join(target.generated, 'client.ts')).href),
    runtime: 'nodejs',
    driver: target.driver,
    adapter: (name) => adapter(databases.urls[name]),
    empty: async (name) => databases.run(databases.urls[name], databases.emptying.join(';')),
    coordinator: (isolate) => fronts[isolate],
    call: createFrontCall(fronts[0]),
  }
  // As on the way to a Worker, a job is JSON.
  return { play: (job) => play(JSON.parse(JSON.stringify(job)), rig) }
}
