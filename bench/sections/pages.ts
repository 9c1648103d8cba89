/** The headline: whole pages, beside `warmClient` alone. */
import { atLeast, atMost, duration, figure, type Report, ratio, type Target } from '../output/report.ts'
import type { Bench } from '../rig/bench.ts'
import { NO_PGBOUNCER, pgBouncerVersion } from '../rig/pgbouncer.ts'
import { type PageScore, preparePages, type Scenario } from '../workload/pages.ts'
import { inWorkerd, SETUPS } from '../workload/runs.ts'

interface Goal {
  readonly name: string
  /** In request mode, to `warmClient` alone. */
  readonly speedUp: number
  readonly mostObjectRequests?: number
}

type Row = Scenario & Goal
/** The first score is that of `warmClient` alone, and the second that of request mode. */
type Result = Goal & { readonly scores: readonly PageScore[] }

const USUAL = { engine: 'D1', writeShare: 0.05, newIsolateShare: 0, modes: ['request'] } as const
const FAR = { ...USUAL, delays: { statement: 40, coordinator: 40 } }
const NEAR = { ...USUAL, delays: { statement: 5, coordinator: 20 } }
const HEADLINE = { ...FAR, speedUp: 5, mostObjectRequests: 1.8 }

/** The rows of a group run at the same time, each in a workerd of its own. */
const GROUPS: readonly (readonly Row[])[] = [
  [
    { ...HEADLINE, name: 'Both 40 ms away, 5% writes', modes: ['request', 'strong'] },
    { ...HEADLINE, name: 'Both 40 ms away, 5% writes, on PostgreSQL', engine: 'PostgreSQL' },
    { ...FAR, name: 'Both 40 ms away, 20% writes', writeShare: 0.2, speedUp: 2.7 },
    {
      ...FAR,
      name: 'Both 40 ms away, 5% writes, a quarter in new isolates',
      newIsolateShare: 0.25,
      speedUp: 3.5,
    },
  ],
  [{ ...NEAR, name: 'Database 5 ms, coordinator 20 ms, 5% writes', speedUp: 1.4 }],
  [{ ...NEAR, name: 'Database 5 ms, coordinator 20 ms, 20% writes', writeShare: 0.2, speedUp: 0.95 }],
]
const NO_DELAY: Goal = { name: 'No delay, single queries, 5% writes', speedUp: 1.4 }

export async function pages(bench: Bench): Promise<Report> {
  const hasPool = pgBouncerVersion() !== undefined
  const results: Result[] = []
  for (const group of GROUPS) {
    const rows = group.filter(({ name, engine }) => bench.wants(name) && (hasPool || engine === 'D1'))
    const prepared = await Promise.all(
      rows.map(async (row) => ({ row, play: await preparePages(bench, row) })),
    )
    results.push(
      ...(await Promise.all(prepared.map(async ({ row, play }) => ({ ...row, scores: await play() })))),
    )
    await bench.release()
  }
  if (bench.wants(NO_DELAY.name)) results.push({ ...NO_DELAY, scores: await withNoDelay(bench) })
  for (const result of results) printOutcomes(result)
  const rows = results.flatMap(({ name, scores }) =>
    scores.map((score, index) => [
      index === 0 ? name : '',
      SETUPS[score.mode][0],
      ratio(speedUpOf(scores, score)),
      ...[score.meanMs, score.latency.median, score.latency.p95].map(duration),
      ...[score.objectRequests, score.statements].map(figure),
    ]),
  )
  const panels = results.map(({ name, scores }) => ({
    title: name,
    bars: scores.map(({ mode, meanMs }) => ({ name: SETUPS[mode][0], ms: meanMs, isOurs: mode !== 'warm' })),
  }))
  return {
    tables: [{ columns: ['', '', 'Faster', 'Mean', 'Median', 'p95', 'Object requests', 'Statements'], rows }],
    chart: { title: 'Mean time of a page', panels },
    targets: results.flatMap(targetsOf),
    notes: hasPool ? [] : [NO_PGBOUNCER],
  }
}

function printOutcomes({ name, scores }: Result): void {
  for (const { mode, outcomes = [] } of scores) {
    const counts = [...Map.groupBy(outcomes, String)].map(([outcome, reads]) => `${reads.length} ${outcome}`)
    if (counts.length > 0) console.log(`${name}, ${mode}: ${counts.join(', ')}`)
  }
}

const speedUpOf = ([warm]: readonly PageScore[], { meanMs }: PageScore): number =>
  (warm as PageScore).meanMs / meanMs

function targetsOf({ name, scores, speedUp, mostObjectRequests }: Result): Target[] {
  const ours = scores[1] as PageScore
  return [
    atLeast(`${name}: faster`, speedUpOf(scores, ours), speedUp, ratio),
    ...(mostObjectRequests
      ? [atMost(`${name}: object requests`, ours.objectRequests, mostObjectRequests)]
      : []),
  ]
}

/** With nothing to wait for, background work takes time from the next request, so the mean includes it. */
async function withNoDelay(bench: Bench): Promise<PageScore[]> {
  const scores = await inWorkerd(bench)
  return (['warm', 'request'] as const).map((mode) => {
    const { perSecond, latency, calls, statements, operations } = scores[mode]
    const meanMs = 1000 / perSecond
    return { mode, meanMs, latency, objectRequests: calls / operations, statements: statements / operations }
  })
}
