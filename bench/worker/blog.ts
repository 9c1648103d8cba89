/** The Worker under test: the blog app in each of its setups. */
import { type Env, meterOf, pause } from './meter.ts'
import { type App, type Counts, type Loop, NO_COUNTS, type Reply, type Step, type Usage } from './protocol.ts'
import { serve } from './serve.ts'
import { background, Visit } from './visit.ts'

export { MeteredCoordinator } from './objects.ts'

const SETTLE_WITHIN_MS = 30_000

export const commands = {
  /** What a real request does: build a client, ask once, and leave the rest to `waitUntil`. */
  async request({ app, step }: { app: App; step: Step }, env: Env, ctx: ExecutionContext): Promise<Reply> {
    const visit = new Visit(app, env, ctx)
    const { counts } = visit.meter
    const { statements, calls } = counts
    const result = await visit.run(step)
    const bookmark = app.cache === 'session' ? visit.client.$cacheBookmark() : undefined
    visit.close()
    return { result, bookmark, statements: counts.statements - statements, calls: counts.calls - calls }
  },

  /** Waits for background work, that of one app or all. A fault fails the run: a cache that fell back was not measured. */
  async settle(app: App | null, env: Env): Promise<Counts> {
    const deadline = Date.now() + SETTLE_WITHIN_MS
    const isBusy = () => [...background.pending].some((work) => !app || work.app.id === app.id)
    while (isBusy() && Date.now() < deadline) await pause(1)
    if (isBusy()) throw new Error('Background work did not finish.')
    if (background.faults.length > 0) throw new Error(`The cache reported: ${background.faults[0]}`)
    return app ? meterOf(env, app).counts : NO_COUNTS
  },

  /** Many steps on one client, to bring a database or a cache to some state. */
  async loop({ app, steps, settle }: Loop, env: Env, ctx: ExecutionContext): Promise<void> {
    const visit = new Visit(app, env, ctx)
    for (const step of steps) {
      await visit.run(step)
      if (settle) await visit.settle()
    }
    visit.close()
    await visit.settle()
    await commands.settle(app, env)
  },

  async evict({ app, model }: { app: App; model: string }, env: Env, ctx: ExecutionContext): Promise<void> {
    await new Visit(app, env, ctx).client.$invalidateCache(model)
  },

  usage: (app: App, env: Env): Usage => meterOf(env, app).usage(),

  /** How reads were served since the last call. */
  takeOutcomes(app: App, env: Env): string[] {
    const meter = meterOf(env, app)
    const { outcomes = [] } = meter
    meter.outcomes = []
    return outcomes
  },

  recordQueries(app: App, env: Env): void {
    meterOf(env, app).queries = []
  },

  /** Prisma's adapter drops D1's count of rows read, so the recorded queries are run again to get it. */
  async rowsRead(app: App, env: Env): Promise<number> {
    const { queries = [] } = meterOf(env, app)
    const database = env[`D1_${app.database ?? 0}`] as D1Database
    if (queries.length === 0) return 0
    const results = await database.batch(
      queries.map(([sql, values]) => database.prepare(sql).bind(...values)),
    )
    return results.reduce((sum, { meta }) => sum + meta.rows_read, 0)
  },
}

export type BlogCommands = typeof commands
export default serve<Env>(commands)
