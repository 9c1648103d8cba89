import { atMost, change, duration, figure, type Report, type Table, type Target } from '../output/report.ts'
import { type Bench, ensure, times } from '../rig/bench.ts'
import {
  type BlogWorker,
  byId,
  ENGINES,
  type LoopArm,
  loopArm,
  most,
  perStep,
  retitle,
  startBlog,
  step,
  withTwoIncludes,
} from '../rig/blog.ts'
import type { App, Engine, Step } from '../worker/protocol.ts'

export async function missAndWrite(bench: Bench): Promise<Report> {
  const worker = await startBlog(bench, { D1: 1, PostgreSQL: 1 })
  const tables: Table[] = []
  const targets: Target[] = []
  for (const engine of ENGINES) {
    const count = bench.size(50, 8)
    const arms = armsOn(worker, engine, count)
    const timings = await bench.compare(arms, bench.size(15, 2))
    const over = (key: keyof typeof arms, floor: keyof typeof arms) =>
      timings[key].median / timings[floor].median - 1
    const floors = { miss: 'callAndRead', kvMiss: 'callAndRead', write: 'durableCallAndWrite' } as const
    tables.push({
      caption: `One operation on ${engine}, as the mean of ${count}`,
      columns: ['', 'Median', 'p99', 'Statements', 'KV reads', 'Coordinator calls', 'Of them blocking'],
      rows: Object.entries<LoopArm>(arms).map(([key, arm]) => {
        const { median, p99 } = timings[key as keyof typeof arms]
        const calls = key in floors ? [perStep(arm, 'calls'), most(arm, 'blockingPerShard')] : []
        const counts = [perStep(arm, 'statements'), perStep(arm, 'kvReads'), ...calls]
        return [arm.name.replace(`, ${engine}`, ''), duration(median), duration(p99), ...counts.map(figure)]
      }),
    })
    for (const key of ['miss', 'kvMiss', 'write'] as const) {
      const { name } = arms[key]
      ensure(perStep(arms[key], 'statements') >= 1, `"${name}" did not reach the database`)
      targets.push(
        atMost(`${name}, blocking calls to a shard`, most(arms[key], 'blockingPerShard'), 1),
        atMost(`${name}, on top of the call and the query`, over(key, floors[key]), 0.15, change),
      )
    }
  }
  return { tables, targets: [...targets, ...(await acrossShards(worker))] }
}

async function acrossShards(worker: BlogWorker): Promise<Target[]> {
  const app: App = { id: 'sharded', engine: 'D1', cache: 'strong', shards: 4 }
  const kinds = {
    'Miss with two includes': withTwoIncludes,
    'Single-row write': (id: number) => retitle(id, 'Sharded'),
  }
  const targets: Target[] = []
  for (const [name, callOn] of Object.entries(kinds)) {
    const steps = times(10, (index) => step(callOn(index + 2)))
    const { blockingPerShard } = await worker.call('loop', {
      app,
      prime: [step(callOn(1))],
      steps,
      settle: true,
    })
    targets.push(atMost(`${name}, 4 shards, blocking calls to a shard`, blockingPerShard, 1))
  }
  return targets
}

function armsOn(worker: BlogWorker, engine: Engine, count: number) {
  const arm = (label: string, app: Pick<App, 'cache' | 'kv'>, kind: 'read' | 'write', floor: Step = {}) => {
    const name = `${label}, ${engine}`
    return loopArm(name, worker, (round) => {
      const callOn = (id: number) => (kind === 'read' ? byId('Post', id) : retitle(id, `${label} ${round}`))
      const [first, ...steps] = times(count + 1, (index) => ({ ...floor, ...step(callOn(index + 1)) }))
      return {
        app: { ...app, engine, id: name, version: String(round) },
        prime: [first as Step],
        steps,
        settle: true,
      }
    })
  }
  const plain = { cache: 'none' } as const
  return {
    read: arm('Read by id, no cache', plain, 'read'),
    callAndRead: arm('Floor: a bare call and the read', plain, 'read', { object: 'bare' }),
    miss: arm('Miss with no adapter', { cache: 'strong' }, 'read'),
    kvCallAndRead: arm('Floor: a KV read, a bare call and the read', plain, 'read', {
      object: 'bare',
      kvRead: true,
    }),
    callReadAndKvWrite: arm('Floor: a bare call, the read and a background KV write', plain, 'read', {
      object: 'bare',
      kvWrite: true,
    }),
    kvMiss: arm('Miss with KV', { cache: 'strong', kv: true }, 'read'),
    plainWrite: arm('Update by id, no cache', plain, 'write'),
    callAndWrite: arm('Floor: a bare call and the update', plain, 'write', { object: 'bare' }),
    durableCallAndWrite: arm('Floor: a call that stores a row, and the update', plain, 'write', {
      object: 'durable',
    }),
    write: arm('Single-row write', { cache: 'strong' }, 'write'),
  }
}
