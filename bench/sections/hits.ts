import { atMost, duration, figure, type Report, ratio, timingTable } from '../output/report.ts'
import { type Bench, ensure, type Timing, times } from '../rig/bench.ts'
import { byId, loopArm, most, perStep, startBlog, step, withTwoIncludes } from '../rig/blog.ts'
import type { App, Step } from '../worker/protocol.ts'

const STRONG = { engine: 'D1', cache: 'strong', kv: true } as const

export async function strongHit(bench: Bench): Promise<Report> {
  const worker = await startBlog(bench, { D1: 1 })
  const many = bench.size(1000, 200)
  const arm = (name: string, app: Omit<App, 'id'>, timed: Step, repeat = many) =>
    loopArm(name, worker, () => ({ app: { ...app, id: name }, prime: [timed], steps: [timed], repeat }))
  const arms = {
    bare: arm('A bare Durable Object call', { engine: 'D1', cache: 'none' }, { object: 'bare' }),
    echo: loopArm("A call that only echoes a hit's request", worker, () => ({
      app: { ...STRONG, id: 'echo' },
      prime: times(2, () => step(byId('Post', 1))),
      steps: [{ object: 'echo' }],
      repeat: many,
    })),
    byId: arm('Strong hit, by id', STRONG, step(byId('Post', 1))),
    includes: arm('Strong hit, two includes', STRONG, step(withTwoIncludes(1))),
    ttl: arm(
      'TTL-only KV hit, two includes',
      { engine: 'D1', cache: 'ttl' },
      step(withTwoIncludes(1)),
      many / 10,
    ),
  }
  const timings = await bench.compare(arms, bench.size(20, 3))
  const hits = ['byId', 'includes'] as const
  for (const key of hits)
    ensure(perStep(arms[key], 'statements') === 0, `"${arms[key].name}" reached the database`)
  const rows = Object.entries(arms).map(
    ([key, { name }]) => [name, timings[key as keyof typeof arms]] as const,
  )
  return {
    tables: [
      timingTable(`One operation, as the mean of ${many / 10} to ${many}, with the KV adapter set`, rows),
    ],
    targets: [
      ...hits.map((key) =>
        atMost(
          `${arms[key].name}, to a bare object call`,
          timings[key].median / timings.bare.median,
          1.5,
          ratio,
        ),
      ),
      atMost('Strong hit, KV reads', Math.max(...hits.map((key) => perStep(arms[key], 'kvReads'))), 0),
    ],
  }
}

export async function parallelHits(bench: Bench): Promise<Report> {
  const worker = await startBlog(bench, { D1: 1 })
  const models = ['User', 'Profile', 'Post', 'Comment', 'Tag']
  const twenty = step(...models.flatMap((model) => times(4, (index) => byId(model, index + 1))))
  const repeat = bench.size(30, 5)
  const arms = [1, 4].map((shards) => {
    const app = { ...STRONG, id: `shards-${shards}`, shards }
    const name = `20 parallel strong hits, ${shards} shard${shards > 1 ? 's' : ''}`
    return loopArm(name, worker, () => ({ app, prime: [twenty], steps: [twenty], repeat }))
  })
  const timings = await bench.compare(
    Object.fromEntries(arms.map((arm) => [arm.name, arm])),
    bench.size(15, 3),
  )
  const rows = arms.map((arm) => {
    ensure(perStep(arm, 'statements') === 0, `"${arm.name}" reached the database`)
    const { median, p99 } = timings[arm.name] as Timing
    return [
      arm.name,
      duration(median),
      duration(p99),
      figure(most(arm, 'shards')),
      figure(perStep(arm, 'calls')),
    ]
  })
  const columns = ['', 'Median', 'p99', 'Shards asked', 'Calls']
  return {
    tables: [{ caption: `All 20 reads, over five models, as the mean of ${repeat}`, columns, rows }],
    targets: arms.map((arm) => atMost(`${arm.name}, calls to a shard`, most(arm, 'blockingPerShard'), 1)),
  }
}
