import { setTimeout } from 'node:timers/promises'
import { MAX_RECORDS } from '../../coordinator/journal.ts'
import { atMost, figure, type Report, whole } from '../output/report.ts'
import { type Bench, ensure, times } from '../rig/bench.ts'
import { type BlogWorker, byId, retitle, startBlog, step } from '../rig/blog.ts'
import type { App, Step, Usage } from '../worker/protocol.ts'

const ALARM_WITHIN_MS = 60_000

interface Case {
  readonly name: string
  readonly steps: readonly Step[]
  /** The log is full first, so that each new record displaces an old one. */
  readonly isSteady?: boolean
  /** Rows for each step. */
  readonly limit?: number
}

/** Each case has its own objects, and runs from one quiet moment to the next, so its alarms are counted too. */
export async function storage(bench: Bench): Promise<Report> {
  const worker = await startBlog(bench, { D1: 1 })
  const count = bench.size(200, 20)
  const writes = (total: number, tenant?: string) =>
    times(total, (index) => ({ ...step(retitle(index + 1, `Edit ${index}`)), tenant }))
  const hits = (total: number) => times(total, () => step(byId('User', 1)))
  const cases: Case[] = [
    { name: 'Single-row write, log not yet full', steps: writes(count) },
    { name: 'Single-row write, steady state', steps: writes(count), isSteady: true, limit: 4 },
    {
      name: "A tenant's single-row write, steady state",
      steps: writes(count, 'tenant'),
      isSteady: true,
      limit: 4,
    },
    { name: 'A lone write to a quiet object, log not yet full', steps: writes(1) },
    { name: 'A lone strong hit on a quiet object', steps: hits(1) },
    { name: 'Strong hit', steps: hits(5 * count) },
  ]
  const apps = cases.map(({ name }): App => ({ id: name, engine: 'D1', cache: 'strong' }))
  for (const [index, { steps, isSteady }] of cases.entries()) {
    const app = apps[index] as App
    await worker.call('loop', { app, steps: steps.slice(0, 1) })
    if (isSteady) await worker.call('age', { app, records: MAX_RECORDS, tenant: steps[0]?.tenant })
  }
  const before = await usageOnceQuiet(worker, apps)
  for (const [index, { steps }] of cases.entries())
    await worker.call('loop', { app: apps[index] as App, steps, settle: true })
  const after = await usageOnceQuiet(worker, apps)

  const results = cases.map((entry, index) => {
    const used = (key: Exclude<keyof Usage, 'isAlarmDue'>) =>
      (after[index]?.[key] ?? 0) - (before[index]?.[key] ?? 0)
    ensure(entry.steps.length === 1 || used('alarmsRun') > 0, `no alarm ran for "${entry.name}"`)
    ensure((used('statements') === 0) === /hit/.test(entry.name), `"${entry.name}" took another path`)
    const inCalls = used('inCalls')
    const upkeep = used('inAlarms') + used('alarmsSet')
    return { ...entry, inCalls, upkeep, each: (inCalls + upkeep) / entry.steps.length }
  })
  const [lone, many] = results.slice(-2) as [(typeof results)[0], (typeof results)[0]]
  return {
    tables: [
      {
        columns: ['', 'Operations', 'Rows in calls', 'Rows for alarms', 'Rows for each'],
        rows: results.map(({ name, steps, inCalls, upkeep, each }) => [
          name,
          ...[steps.length, inCalls, upkeep].map(whole),
          figure(each),
        ]),
      },
    ],
    targets: [
      ...results.flatMap(({ name, each, limit }) =>
        limit ? atMost(`${name}, rows written`, each, limit) : [],
      ),
      atMost(
        'Hit, rows written apart from the alarm',
        (lone.inCalls + many.inCalls) / (1 + many.steps.length),
        0,
      ),
    ],
  }
}

async function usageOnceQuiet(worker: BlogWorker, apps: readonly App[]): Promise<Usage[]> {
  const deadline = Date.now() + ALARM_WITHIN_MS
  for (;;) {
    const usage = await Promise.all(apps.map((app) => worker.call('usage', app)))
    if (!usage.some(({ isAlarmDue }) => isAlarmDue)) return usage
    ensure(Date.now() < deadline, 'an alarm did not run')
    await setTimeout(200)
  }
}
