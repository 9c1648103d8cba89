import { atMost, type Report } from '../output/report.ts'
import type { Bench } from '../rig/bench.ts'
import { inWorkerd } from '../workload/runs.ts'
import { scoreTable } from '../workload/score-table.ts'

export async function workload(bench: Bench): Promise<Report> {
  const scores = await inWorkerd(bench)
  const targets = [scores.request, scores.strong, scores.session].map(({ name, wrongReads }) =>
    atMost(`${name}, wrong reads`, wrongReads, 0),
  )
  return { tables: [scoreTable(scores)], targets }
}
