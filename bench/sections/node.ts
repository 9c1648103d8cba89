import { atLeast, atMost, type Report, ratio } from '../output/report.ts'
import type { Bench } from '../rig/bench.ts'
import { NO_REDIS } from '../rig/node-apps.ts'
import { inNode } from '../workload/runs.ts'
import { scoreTable } from '../workload/score-table.ts'

/** The blog workload on long-lived clients in this process. */
export async function node(bench: Bench): Promise<Report> {
  const scores = await inNode(bench)
  const { none, session, redis } = scores
  const targets = [
    atLeast('Node, session, throughput to plain', session.perSecond / none.perSecond, 1, ratio),
    atMost('Node, session, wrong reads', session.wrongReads, 0),
  ]
  return { tables: [scoreTable(scores)], targets, notes: redis ? [] : [NO_REDIS] }
}
