import {
  atLeast,
  atMost,
  dollars,
  duration,
  figure,
  percent,
  type Report,
  ratio,
  type Table,
  type Target,
  whole,
} from '../output/report.ts'
import type { Bench } from '../rig/bench.ts'
import { ENGINES } from '../rig/blog.ts'
import { NO_REDIS, redisVersion } from '../rig/node-apps.ts'
import type { Score } from '../workload/play.ts'
import { type Bill, inNode, inWorkerd } from '../workload/runs.ts'

const WRITE_SHARES = [0.01, 0.05, 0.2]
const SPEED_UPS = { strong: 2, session: 4 }

/** The first score is the uncached one. */
type Run = readonly [writeShare: number, scores: readonly (Score & Partial<Bill>)[]]

export async function throughput(bench: Bench): Promise<Report> {
  const rows: string[][] = []
  const targets: Target[] = []
  for (const engine of ENGINES) {
    const { scores, floors } = await inWorkerd(bench, engine, 0.05)
    const meanMs = ({ perSecond }: Score) => 1000 / perSecond
    const clientMs = meanMs(floors.hook) - meanMs(floors.empty)
    for (const score of [scores.none, scores.strong, scores.session]) {
      const parts = [clientMs, meanMs(floors.empty), meanMs(score) - meanMs(floors.hook)]
      const shares = parts.map((ms) => percent(ms / meanMs(score)))
      rows.push([`${score.name}, ${engine}`, whole(score.perSecond), duration(meanMs(score)), ...shares])
    }
    for (const mode of ['strong', 'session'] as const) {
      const speedUp = scores[mode].perSecond / scores.none.perSecond
      targets.push(
        atLeast(`Throughput at 5% writes, ${mode}, ${engine}, to uncached`, speedUp, SPEED_UPS[mode], ratio),
      )
    }
    const wrongReads = scores.strong.wrongReads + scores.strongKv.wrongReads + scores.session.wrongReads
    targets.push(atMost(`Wrong reads at 5% writes, ${engine}`, wrongReads, 0))
  }
  const columns = [
    '',
    'Requests a second',
    'Mean',
    'Prisma building its client',
    'HTTP',
    'Engine, database and cache',
  ]
  return { tables: [{ caption: "Where a request's time goes", columns, rows }], targets }
}

export async function workload(bench: Bench): Promise<Report> {
  const tables: Table[] = []
  const shares = bench.size(WRITE_SHARES, [0.05])
  for (const engine of ENGINES) {
    const runs: Run[] = []
    for (const share of shares)
      runs.push([share, Object.values((await inWorkerd(bench, engine, share)).scores)])
    tables.push(
      tableOf(`In workerd on ${engine}, a new client for each operation`, runs, engine === 'D1' ? 2 : 1),
    )
  }
  const runs: Run[] = []
  for (const share of shares) runs.push([share, await inNode(bench, share)])
  tables.push(tableOf('In Node on PostgreSQL, one client', runs, 0))
  return { tables, notes: redisVersion() ? [] : [NO_REDIS] }
}

function tableOf(caption: string, runs: readonly Run[], costColumns: number): Table {
  const costs = ['Cache, per million reads', 'D1 rows read, the same'].slice(0, costColumns)
  const rows = runs.flatMap(([share, scores]) =>
    scores.map((score) => [
      `${100 * share}%`,
      score.name,
      whole(score.perSecond),
      ratio(score.perSecond / (scores[0] as Score).perSecond),
      duration(score.latency.median),
      duration(score.latency.p99),
      `${whole(score.wrongReads)} of ${whole(score.reads)}`,
      percent(score.hits / score.idealHits),
      figure(score.statements / score.operations),
      ...[score.cacheUsd, score.d1Usd]
        .slice(0, costColumns)
        .map((usd = 0) => dollars((1e6 * usd) / score.reads)),
    ]),
  )
  const columns = [
    'Writes',
    '',
    'A second',
    'To no cache',
    'Median',
    'p99',
    'Wrong reads',
    'Of ideal hits',
    'SQL each',
  ]
  return { caption, columns: [...columns, ...costs], rows }
}
