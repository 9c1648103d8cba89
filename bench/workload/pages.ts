/** Plays a blog's page views and writes to `warmClient` alone and to the cache, with timers in place of a network. */
import { BlogWorkload } from '../../tests/differential/blog-workload.ts'
import { Random } from '../../tests/differential/random.ts'
import { type Bench, ensure, mean, summarise, type Timing, times } from '../rig/bench.ts'
import { type BlogWorker, SEED, startBlog, step } from '../rig/blog.ts'
import type { App, Delays, Engine, Step } from '../worker/protocol.ts'

export const ISOLATES = 4
/** `warmClient` alone takes about as long for every page, so only one in this many is delayed and timed. */
const BASELINE_SAMPLING = 3

export interface Scenario {
  readonly engine: Engine
  readonly delays: Delays
  readonly writeShare: number
  /** Of requests, each in an isolate that serves no other. */
  readonly newIsolateShare: number
  readonly modes: readonly App['cache'][]
}

export interface PageScore {
  readonly mode: App['cache']
  readonly meanMs: number
  readonly latency: Timing
  /** For each page. Those of writes and of background work count too. */
  readonly objectRequests: number
  readonly statements: number
  /** Of each read. */
  readonly outcomes?: readonly string[]
}

interface Visit {
  readonly step: Step
  readonly isolate: string
}

interface PageScript {
  /** Played with no delay, to bring the cache to a steady state. */
  readonly preamble: readonly Visit[]
  /** Played with delays but not timed, so that the cache knows the distances. */
  readonly warmUp: readonly Visit[]
  readonly measured: readonly Visit[]
}

/** Does all the work that keeps a CPU busy. What it returns mostly waits, so several can be run at once. */
export async function preparePages(bench: Bench, scenario: Scenario): Promise<() => Promise<PageScore[]>> {
  const { engine, modes } = scenario
  const script = scriptOf(bench, scenario)
  const worker = await startBlog(bench, { [engine]: modes.length + 1 }, [], { isPooled: true })
  const apps = (['warm', ...modes] as const).map(
    (cache, database): App => ({ id: cache, engine, cache, database }),
  )
  for (const app of apps) {
    for (const [index, { step, isolate }] of script.preamble.entries()) {
      // With no cache to fill, it needs the writes, and enough pages to warm its code.
      if (app.cache === 'warm' && step.page && index % 20 > 0) continue
      await worker.call('request', { app: { ...app, isolate }, step })
    }
  }
  return async () => {
    const runs = await Promise.all(apps.map((app) => play(worker, app, script, scenario.delays)))
    for (const { score, pages } of runs) {
      const isRight = pages.every((page, index) => page === runs[0]?.pages[index])
      ensure(isRight, `a page in ${score.mode} mode differs from that of warmClient alone`)
    }
    return runs.map(({ score }) => score)
  }
}

function scriptOf(bench: Bench, { writeShare, newIsolateShare }: Scenario): PageScript {
  const blog = new BlogWorkload({ seed: SEED, writeShare: 1 })
  const random = new Random(SEED)
  let count = 0
  const visit = (step: Step): Visit => {
    const [isNew, usual] = [random.chance(newIsolateShare), random.int(1, ISOLATES)]
    count++
    return { step, isolate: isNew ? `new ${count}` : `usual ${usual}` }
  }
  const next = (): Visit =>
    visit(count % Math.round(1 / writeShare) === 0 ? step(blog.next()) : { page: blog.popularPost() })
  const everyPage = times(bench.size(200, 10), (index) => visit({ page: index + 1 }))
  return {
    preamble: [...everyPage, ...times(bench.size(600, 20), next)],
    warmUp: times(bench.size(40, 2), next),
    measured: times(bench.size(300, 10), next),
  }
}

async function play(worker: BlogWorker, app: App, script: PageScript, delays: Delays) {
  const isBaseline = app.cache === 'warm'
  const send = ({ step, isolate }: Visit, isDelayed: boolean) =>
    worker.call('request', { app: { ...app, isolate, delays: isDelayed ? delays : {} }, step })
  for (const visit of script.warmUp) await send(visit, !isBaseline)
  await worker.call('settle', app)
  await worker.call('takeOutcomes', app)
  const before = await worker.call('usage', app)
  const [pages, samples, statements]: [string[], number[], number[]] = [[], [], []]
  for (const visit of script.measured) {
    const isTimed = !isBaseline || pages.length % BASELINE_SAMPLING === 0
    const startedAt = performance.now()
    const reply = await send(visit, isTimed)
    if (!visit.step.page) continue
    if (isTimed) samples.push(performance.now() - startedAt)
    statements.push(reply.statements)
    // Each database has its own timestamps.
    pages.push(JSON.stringify(reply.result).replace(/"\d{4}-[\d-]+T[\d:.]+Z"/g, '"date"'))
  }
  await worker.call('settle', app)
  const after = await worker.call('usage', app)
  const score: PageScore = {
    mode: app.cache,
    meanMs: mean(samples),
    latency: summarise(samples),
    objectRequests: (after.calls + after.alarms - before.calls - before.alarms) / pages.length,
    statements: mean(statements),
    outcomes: await worker.call('takeOutcomes', app),
  }
  return { score, pages }
}
