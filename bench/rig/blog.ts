/** The blog Worker and its databases. */
import type { Plugin } from 'esbuild'
import type { V4WorkerOptions } from 'miniflare'
import { BlogWorkload } from '../../tests/differential/blog-workload.ts'
import type { Call } from '../../tests/differential/steps.ts'
import { resetD1 } from '../../tests/support/migrate-d1.ts'
import { migrationsOf } from '../../tests/support/migrations.ts'
import type { BlogCommands } from '../worker/blog.ts'
import type { App, Engine, Reply, Step } from '../worker/protocol.ts'
import { type Bench, times } from './bench.ts'
import { pooled } from './pgbouncer.ts'
import type { Workerd } from './workerd.ts'

export type BlogWorker = Workerd<BlogCommands>

export const ENGINES: readonly Engine[] = ['D1', 'PostgreSQL']
export const SEED = 1
/** The rows do not depend on the share of writes. */
export const SETUP: readonly Call[] = new BlogWorkload({ seed: SEED, writeShare: 0 }).setup

export const PLATFORM_BINDINGS: Partial<V4WorkerOptions> = {
  kvNamespaces: { KV: 'kv' },
  durableObjects: {
    EPOCH_COORDINATOR: { className: 'MeteredCoordinator', useSQLite: true },
  },
}

export const byId = (model: string, id: number): Call => ({
  model,
  operation: 'findUnique',
  args: { where: { id } },
})

export const withTwoIncludes = (id: number): Call => ({
  ...byId('Post', id),
  args: { where: { id }, include: { author: true, comments: true } },
})

export const retitle = (id: number, title: string): Call => ({
  model: 'Post',
  operation: 'update',
  args: { where: { id }, data: { title } },
})

export const step = (...calls: Call[]): Step => ({ calls })

/** Starts the Worker with this many seeded databases of each engine. */
export async function startBlog(
  bench: Bench,
  counts: Partial<Record<Engine, number>>,
  plugins: Plugin[] = [],
  { isPooled = false } = {},
): Promise<BlogWorker> {
  const d1 = times(counts.D1 ?? 0, (index) => `D1_${index}`)
  const hyperdrives: Record<string, string> = {}
  // With any other `sslmode`, Miniflare relays the connection through this process.
  for (let index = 0; index < (counts.PostgreSQL ?? 0); index++) {
    const url = await bench.postgresDatabase()
    hyperdrives[`PostgreSQL_${index}`] = `${isPooled ? await pooled(bench, url) : url}?sslmode=disable`
  }
  const worker = await bench.workerd<BlogCommands>({
    entry: 'bench/worker/blog.ts',
    plugins,
    bindings: { ...PLATFORM_BINDINGS, d1Databases: d1, hyperdrives },
  })
  for (const name of d1) await resetD1(await d1Of(worker, name), migrationsOf('blog'))
  for (const engine of ENGINES) {
    for (let database = 0; database < (counts[engine] ?? 0); database++) {
      const app: App = { id: 'setup', engine, database, cache: 'warm' }
      await worker.call('loop', { app, steps: SETUP.map((call) => step(call)) })
    }
  }
  return worker
}

export const d1Of = async (worker: Pick<Workerd, 'miniflare'>, binding: string): Promise<D1Database> =>
  (await worker.miniflare.getD1Database(binding)) as D1Database

/** A browser: it sends one request at a time, and carries its session's bookmark from each to the next. */
export function browser(worker: BlogWorker, app: App): (step: Step) => Promise<Reply> {
  let bookmark: string | undefined
  return async (step) => {
    const reply = await worker.call('request', { app: { ...app, bookmark }, step })
    bookmark = reply.bookmark
    return reply
  }
}
