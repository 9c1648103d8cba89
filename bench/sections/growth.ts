import { Random } from '../../tests/differential/random.ts'
import {
  atMost,
  change,
  duration,
  percent,
  type Report,
  type Table,
  type Target,
  whole,
} from '../output/report.ts'
import { type Bench, ensure, times } from '../rig/bench.ts'
import { type BlogWorker, byId, d1Of, loopArm, perStep, retitle, startBlog, step } from '../rig/blog.ts'
import type { App, Step } from '../worker/protocol.ts'

const TOLERANCE = 0.2
/** D1 binds at most 98 values, so each batch of misses is one statement. */
const BATCH = 90
const BATCHES_PER_REQUEST = 50
const HOT_KEYS = 200

/** A cache of one size, in a workerd of its own, so that the other size cannot crowd it. */
interface Subject {
  readonly label: string
  readonly worker: BlogWorker
  readonly app: App
  readonly hits: readonly Step[]
  /** Whose the write with this number is. */
  tenantOf(index: number): string | undefined
}

export async function growth(bench: Bench): Promise<Report> {
  const [few, many] = [await startBlog(bench, { D1: 1 }), await startBlog(bench, { D1: 1 })]
  const tenants = await compareSizes(bench, withTenants(few, 10), withTenants(many, bench.size(100, 20)))
  await bench.release()
  const sizes = [bench.size(10_000, 300), bench.size(100_000, 3000)] as const
  const small = await withEntries(bench, sizes[0], sizes[1])
  const large = await withEntries(bench, sizes[1], sizes[1])
  const entries = await compareSizes(bench, small, large)
  const kept = [await shareKept(small, sizes[0]), await shareKept(large, sizes[1])].map(percent)
  return {
    tables: [entries.table, tenants.table],
    targets: [...entries.targets, ...tenants.targets],
    notes: [
      `Memory is bounded and no adapter is set: of entries picked at random, ${kept[0]} were still hits at ${small.label} and ${kept[1]} at ${large.label}.`,
    ],
  }
}

function withTenants(worker: BlogWorker, count: number): Subject {
  const tenantOf = (index: number) => `tenant-${index % count}`
  const hits = times(HOT_KEYS, (index) => ({ ...step(byId('Comment', index + 1)), tenant: tenantOf(index) }))
  return {
    label: `${count} tenants`,
    worker,
    app: { id: 'tenants', engine: 'D1', cache: 'strong' },
    hits,
    tenantOf,
  }
}

async function withEntries(bench: Bench, count: number, rows: number): Promise<Subject> {
  const worker = await startBlog(bench, { D1: 1 })
  await (await d1Of(worker, 'D1_0')).exec(
    `WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < ${rows}) ` +
      `INSERT OR IGNORE INTO Post (id, title, updatedAt, authorId) SELECT id, 'Post ' || id, (SELECT updatedAt FROM Post WHERE id = 1), 1 FROM n`,
  )
  const app: App = { id: 'entries', engine: 'D1', cache: 'strong' }
  const batches = times(Math.ceil(count / BATCH), (batch) =>
    step(
      ...times(Math.min(BATCH, count - batch * BATCH), (index) => byId('Post', batch * BATCH + index + 1)),
    ),
  )
  while (batches.length > 0) await worker.call('loop', { app, steps: batches.splice(0, BATCHES_PER_REQUEST) })
  const hits = times(HOT_KEYS, (index) => step(byId('Post', count - index)))
  return { label: `${whole(count)} entries`, worker, app, hits, tenantOf: () => undefined }
}

async function shareKept({ worker, app }: Subject, count: number): Promise<number> {
  const random = new Random(1)
  const ids = new Set(times(HOT_KEYS, () => random.int(1, count)))
  const result = await worker.call('loop', { app, steps: [...ids].map((id) => step(byId('Post', id))) })
  return 1 - perStep({ results: [result] }, 'statements')
}

async function compareSizes(
  bench: Bench,
  small: Subject,
  large: Subject,
): Promise<{ table: Table; targets: Target[] }> {
  const writes = bench.size(25, 5)
  const hitArm = ({ label, worker, app, hits }: Subject) =>
    loopArm(`Strong hit, ${label}`, worker, () => ({ app, prime: hits.slice(0, 1), steps: hits }))
  const writeArm = ({ label, worker, app, tenantOf }: Subject) => {
    let made = 0
    const write = () => ({ ...step(retitle(1 + (++made % 50), `Edit ${made}`)), tenant: tenantOf(made) })
    return loopArm(`Write, ${label}`, worker, () => ({
      app,
      prime: [write()],
      steps: times(writes, write),
      settle: true,
    }))
  }
  const arms = {
    smallHit: hitArm(small),
    largeHit: hitArm(large),
    smallWrite: writeArm(small),
    largeWrite: writeArm(large),
  }
  const timings = await bench.compare(arms, bench.size(20, 2))
  for (const arm of [arms.smallHit, arms.largeHit])
    ensure(perStep(arm, 'statements') === 0, `"${arm.name}" reached the database`)
  const pairs = [
    ['Strong hit', timings.smallHit, timings.largeHit],
    ['Single-row write', timings.smallWrite, timings.largeWrite],
  ] as const
  return {
    table: {
      columns: ['', `${small.label}, median`, 'p99', `${large.label}, median`, 'p99', 'Change'],
      rows: pairs.map(([name, before, after]) => [
        name,
        ...[before.median, before.p99, after.median, after.p99].map(duration),
        change(after.median / before.median - 1),
      ]),
    },
    targets: pairs.map(([name, before, after]) =>
      atMost(
        `${name}, from ${small.label} to ${large.label}`,
        after.median / before.median - 1,
        TOLERANCE,
        change,
      ),
    ),
  }
}
