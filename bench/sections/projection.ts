import { dollars, figure, type Report, whole } from '../output/report.ts'
import type { Arm, Bench } from '../rig/bench.ts'
import { byId, retitle, startBlog, step } from '../rig/blog.ts'
import type { App } from '../worker/protocol.ts'
import { inWorkerd } from '../workload/runs.ts'

const REQUESTS_PER_SECOND = 100_000
const SECONDS_PER_MONTH = 30 * 24 * 3600
/** Cloudflare's soft limit for one object. */
const MAX_CALLS_PER_SECOND = 1000
const UTILISATION = 0.5
/** 128 MB at $12.50 per million GB-seconds. */
const BUSY_OBJECT_USD_PER_SECOND = (0.128 * 12.5) / 1e6

export async function projection(bench: Bench): Promise<Report> {
  const { scores } = await inWorkerd(bench, 'D1', 0.05)
  const worker = await startBlog(bench, { D1: 1 })
  const arm = async (name: string, methods: string[], repeated: ReturnType<typeof step>): Promise<Arm> => {
    const app: App = { id: name, engine: 'D1', cache: 'strong' }
    await worker.call('loop', { app, steps: [repeated], repeat: 2, settle: true })
    return { name, worker, sample: () => worker.call('replay', { app, methods, count: bench.size(300, 50) }) }
  }
  const { read, write } = await bench.compare(
    {
      read: await arm('Validations', ['read'], step(byId('Post', 1))),
      write: await arm('Writes', ['hold', 'publish'], step(retitle(2, 'Edit'))),
    },
    bench.size(10, 2),
  )
  const rows = [scores.strong, scores.strongKv, scores.session].map(
    ({ name, operations, calls, publishes, cacheUsd }) => {
      const scale = REQUESTS_PER_SECOND / operations
      const busySeconds = (scale * ((calls - 2 * publishes) * read.median + publishes * write.median)) / 1000
      const objects = Math.ceil(Math.max(busySeconds, (scale * calls) / MAX_CALLS_PER_SECOND) / UTILISATION)
      const monthly = [scale * cacheUsd, objects * BUSY_OBJECT_USD_PER_SECOND].map(
        (usd) => usd * SECONDS_PER_MONTH,
      )
      return [name, figure(calls / operations), whole(objects), ...monthly.map(dollars)]
    },
  )
  return {
    tables: [
      {
        caption: 'Measured: one object, with its callers on the same thread',
        columns: ['', 'A second'],
        rows: [
          ['Validations of an entry', whole(1000 / read.median)],
          ['Writes, each a hold and a publish', whole(1000 / write.median)],
        ],
      },
      {
        caption: `Projected, not measured: ${whole(REQUESTS_PER_SECOND)} requests a second at 5% writes`,
        columns: [
          '',
          'Calls a request',
          'Objects',
          'Calls, rows and KV, a month',
          'Object duration, a month',
        ],
        rows,
      },
    ],
  }
}
