/** The Worker under test: the blog app in each of its setups, and the loops that time it from inside. */
import { type Env, meterOf, pause, type Stub } from './meter.ts'
import type { App, Counts, Loop, LoopResult, Reply, Step, Usage } from './protocol.ts'
import { serve } from './serve.ts'
import { background, Visit } from './visit.ts'

export { Floor, MeteredCoordinator } from './objects.ts'

const SETTLE_WITHIN_MS = 30_000
const LANES = 16

const commands = {
  /** What a real request does: build a client, ask once, and leave the rest to `waitUntil`. */
  async request({ app, step }: { app: App; step: Step }, env: Env, ctx: ExecutionContext): Promise<Reply> {
    const visit = new Visit(app, env, ctx)
    const before = visit.meter.counts.statements
    const result = await visit.run(step)
    const bookmark = app.cache === 'session' ? visit.client.$cacheBookmark() : undefined
    visit.close()
    return { result, bookmark, statements: visit.meter.counts.statements - before }
  },

  /** Waits for all background work. A fault fails the run: a cache that fell back was not measured. */
  async settle(): Promise<void> {
    const deadline = Date.now() + SETTLE_WITHIN_MS
    while (background.pending > 0 && Date.now() < deadline) await pause(1)
    if (background.pending > 0) throw new Error('Background work did not finish.')
    if (background.faults.length > 0) throw new Error(`The cache reported: ${background.faults[0]}`)
  },

  /** Many steps on one client. */
  async loop(loop: Loop, env: Env, ctx: ExecutionContext): Promise<LoopResult> {
    const { app, prime = [], steps, repeat = 1, settle } = loop
    const visit = new Visit(app, env, ctx)
    const { counts, answered } = visit.meter
    for (const step of prime) {
      await visit.run(step)
      await visit.settle()
    }
    const before = { ...counts }
    let blockingPerShard = 0
    let shards = 0
    let pausedMs = 0
    const startedAt = performance.now()
    for (let round = 0; round < repeat; round++) {
      for (const step of steps) {
        if (answered.size > 0) answered.clear()
        await visit.run(step)
        for (const calls of answered.values()) blockingPerShard = Math.max(blockingPerShard, calls)
        shards = Math.max(shards, answered.size)
        if (!settle) continue
        const pausedAt = performance.now()
        await visit.settle()
        pausedMs += performance.now() - pausedAt
      }
    }
    const elapsedMs = performance.now() - startedAt - pausedMs
    visit.close()
    await visit.settle()
    await commands.settle()
    for (const key of Object.keys(before) as (keyof Counts)[]) before[key] = counts[key] - before[key]
    const total = repeat * steps.length
    return { msPerStep: elapsedMs / total, steps: total, counts: before, blockingPerShard, shards }
  },

  /** Adds records to the coordinator's log, faster than writes to the database would. */
  async age(
    { app, records, tenant }: { app: App; records: number; tenant?: string },
    env: Env,
    ctx: ExecutionContext,
  ) {
    const visit = new Visit(app, env, ctx)
    visit.tenant = tenant
    await inLanes(records, (index) => visit.client.$invalidateCache('Tag', { id: index }))
    await visit.settle()
  },

  /** Milliseconds for each repeat of the app's latest calls, sent straight to their object, many at a time. */
  async replay({ app, methods, count }: { app: App; methods: string[]; count: number }, env: Env) {
    const { latest } = meterOf(env, app)
    const startedAt = performance.now()
    await inLanes(count, async () => {
      const id = crypto.randomUUID()
      for (const method of methods) {
        const call = latest.get(method)
        if (!call) throw new Error(`${app.id} has made no ${method} call.`)
        const { hold } = call.request as { hold?: object }
        const renamed = method === 'read' ? {} : hold ? { hold: { ...hold, id } } : { id }
        const stub = env.EPOCH_COORDINATOR.getByName(call.object) as unknown as Stub
        const reply = await stub[method]?.({ ...call.request, mirror: undefined, ...renamed })
        if (Object(reply).refused) throw new Error(`The object refused a repeated ${method} call.`)
      }
    })
    return (performance.now() - startedAt) / count
  },

  usage: (app: App, env: Env): Usage => meterOf(env, app).usage(),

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

async function inLanes(count: number, work: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0
  const lane = async () => {
    while (next < count) await work(next++)
  }
  await Promise.all(Array.from({ length: LANES }, lane))
}

export type BlogCommands = typeof commands
export default serve<Env>(commands)
