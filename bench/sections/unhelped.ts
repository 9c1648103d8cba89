/** Reads that no cache can help, as whole requests, beside `warmClient` alone. */
import type { Call } from '../../tests/differential/steps.ts'
import { atMost, change, duration, figure, type Report } from '../output/report.ts'
import { type Arm, type Bench, elapsedMs, ensure, mean } from '../rig/bench.ts'
import { type BlogWorker, browser, byId, retitle, startBlog, step } from '../rig/blog.ts'
import type { App } from '../worker/protocol.ts'

interface Case {
  readonly name: string
  before?(turn: number): Call
  read(turn: number): Call
}

const CASES: readonly Case[] = [
  {
    name: 'A search for new text each time',
    read: (turn) => ({ model: 'Post', operation: 'findMany', args: { where: { title: `Search ${turn}` } } }),
  },
  {
    name: 'A row written between all reads',
    before: (turn) => retitle(1, `Edit ${turn}`),
    read: () => byId('Post', 1),
  },
]

export async function unhelped(bench: Bench): Promise<Report> {
  const worker = await startBlog(bench, { D1: 1 })
  // The warm-up, a fifth of this, is long enough for the cache to learn each case.
  const rounds = bench.size(700, 10)
  const results = []
  for (const kind of CASES) {
    const cached = armOf(worker, kind, 'request')
    const timings = await bench.compare({ warm: armOf(worker, kind, 'warm'), cached }, rounds)
    const added = timings.cached.median / timings.warm.median - 1
    results.push({ name: kind.name, ...timings, added, calls: mean(cached.calls) })
  }
  return {
    tables: [
      {
        caption: `Median time of a request (${rounds} samples each)`,
        columns: ['', 'warmClient alone', 'With the cache', 'Difference', 'Coordinator calls a read'],
        rows: results.map(({ name, warm, cached, added, calls }) => [
          name,
          duration(warm.median),
          duration(cached.median),
          change(added),
          figure(calls),
        ]),
      },
    ],
    targets: results.flatMap(({ name, added, calls }) => [
      atMost(`${name}, calls a read`, calls, 0.1),
      atMost(`${name}, to warmClient alone`, added, 0.1, change),
    ]),
  }
}

function armOf(worker: BlogWorker, kind: Case, cache: App['cache']): Arm & { calls: number[] } {
  const name = `${kind.name}: ${cache}`
  const app: App = { id: name, engine: 'D1', cache }
  const send = browser(worker, app)
  const calls: number[] = []
  let turn = 0
  const sample = async (round: number): Promise<number> => {
    turn++
    if (kind.before) await send(step(kind.before(turn)))
    const before = await worker.call('settle', app)
    const read = step(kind.read(turn))
    const ms = await elapsedMs(() => send(read))
    const after = await worker.call('settle', app)
    ensure(after.statements > before.statements, `"${name}" was served from the cache`)
    if (round >= 0) calls.push(after.calls - before.calls)
    return ms
  }
  return { name, worker, sample, calls }
}
