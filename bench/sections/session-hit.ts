import { atLeast, atMost, type Report, ratio, type Target, timingTable } from '../output/report.ts'
import { type Arm, type Bench, elapsedMs, ensure, type Timing } from '../rig/bench.ts'
import { loopArm, perStep, startBlog, step, withTwoIncludes } from '../rig/blog.ts'
import { NO_REDIS, type NodeApp, openNodeApps } from '../rig/node-apps.ts'
import { type App, strongly } from '../worker/protocol.ts'

const READ = withTwoIncludes(1)

export async function sessionHit(bench: Bench): Promise<Report> {
  const worker = await startBlog(bench, { D1: 1, PostgreSQL: 1 })
  const apps = await openNodeApps(bench)
  const [many, few] = [bench.size(2000, 500), bench.size(30, 5)]
  const inWorkerd = (name: string, app: Omit<App, 'id'>, repeat: number) => {
    const prime = [step(app.cache === 'session' ? strongly(READ) : READ)]
    return loopArm(name, worker, () => ({ app: { ...app, id: name }, prime, steps: [step(READ)], repeat }))
  }
  const inNode = (name: string, app: NodeApp, repeat: number): Arm => ({
    name,
    async sample() {
      await app.run(app === apps.session ? strongly(READ) : READ)
      await app.settle()
      const statements = app.statements()
      const ms = await elapsedMs(async () => {
        for (let index = 0; index < repeat; index++) await app.run(READ)
      })
      ensure(app.statements() === statements, `"${name}" reached the database`)
      return ms / repeat
    },
  })
  const hit = inWorkerd('Session hit, workerd', { engine: 'D1', cache: 'session', kv: true }, many)
  const arms: Record<string, Arm> = {
    hit,
    hook: inWorkerd('A hook that returns at once, workerd', { engine: 'D1', cache: 'hook' }, many),
    D1: inWorkerd('No cache, workerd on D1', { engine: 'D1', cache: 'none' }, few),
    PostgreSQL: inWorkerd('No cache, workerd on PostgreSQL', { engine: 'PostgreSQL', cache: 'none' }, few),
    nodeHit: inNode('Session hit, Node', apps.session, many),
    ...(apps.redis && { redis: inNode('prisma-extension-redis hit, Node', apps.redis, 10 * few) }),
  }
  const timings = await bench.compare(arms, bench.size(20, 3))
  const faster = (what: string, ours: string, other: string, limit: number): Target => {
    const target = atLeast(
      what,
      (timings[other]?.median ?? 0) / (timings[ours] as Timing).median,
      limit,
      ratio,
    )
    return timings[other] ? target : { ...target, measured: '', met: undefined }
  }
  const io = perStep(hit, 'calls') + perStep(hit, 'kvReads') + perStep(hit, 'statements')
  const rows = Object.entries(arms).map(([key, { name }]) => [name, timings[key] as Timing] as const)
  return {
    tables: [timingTable(`One read, as the mean of ${few} to ${many}`, rows)],
    targets: [
      atMost('Session hit, coordinator calls, KV reads and statements', io, 0),
      faster('Session hit, faster than uncached on D1', 'hit', 'D1', 50),
      faster('Session hit, faster than uncached on PostgreSQL', 'hit', 'PostgreSQL', 50),
      faster("Session hit in workerd, faster than the Redis peer's hit", 'hit', 'redis', 3),
      faster("Session hit in Node, faster than the Redis peer's hit", 'nodeHit', 'redis', 3),
    ],
    notes: apps.redis ? [] : [NO_REDIS],
  }
}
