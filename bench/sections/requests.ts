/** Whole requests that build a client and make one query, timed from outside workerd. */
import type { Plugin } from 'esbuild'
import { duration, type Report, ratio, type Table } from '../output/report.ts'
import { type Arm, type Bench, elapsedMs, ensure, type Timing } from '../rig/bench.ts'
import { type BlogWorker, browser, retitle, startBlog, step, withTwoIncludes } from '../rig/blog.ts'
import { BLOG_MODELS, LARGE_MODELS, largeSchema } from '../rig/large-schema.ts'
import { type App, strongly } from '../worker/protocol.ts'

const ROWS = {
  plainRead: ['Read', 'plain client', 'none'],
  warmRead: ['Read', 'warmClient alone', 'warm'],
  strongHit: ['Hit', 'strong', 'strong'],
  sessionHit: ['Hit', 'session', 'session'],
  miss: ['Miss', 'strong', 'strong'],
  plainWrite: ['Write', 'plain client', 'none'],
  warmWrite: ['Write', 'warmClient alone', 'warm'],
  write: ['Write', 'with the cache', 'strong'],
  empty: ['Empty', 'no client at all', 'none'],
} as const satisfies Record<string, readonly [kind: string, label: string, cache: App['cache']]>

type Row = keyof typeof ROWS
type Timings = Record<Row, Timing>

const KEYS = Object.keys(ROWS) as Row[]

const nameOf = (row: Row): string => `${ROWS[row][0]}: ${ROWS[row][1]}`
const speedUp = (timings: Timings, row: Row): number =>
  timings[ROWS[row][0] === 'Write' ? 'plainWrite' : 'plainRead'].median / timings[row].median

export async function requests(bench: Bench): Promise<Report> {
  const rounds = bench.size(150, 5)
  const runs: { models: number; timings: Timings }[] = []
  for (const models of [BLOG_MODELS, LARGE_MODELS]) {
    const plugins = models === LARGE_MODELS ? [await largeSchema()] : []
    runs.push({ models, timings: await measure(bench, models, plugins, rounds) })
  }
  const table: Table = {
    caption: `Time of a request (${rounds} samples each)`,
    columns: ['', ...runs.flatMap(({ models }) => [`${models} models, median`, 'p99', 'Faster than plain'])],
    rows: KEYS.map((row) => [nameOf(row), ...cellsOf(runs, row)]),
  }
  return { tables: [table] }
}

const cellsOf = (runs: readonly { timings: Timings }[], row: Row): string[] =>
  runs.flatMap(({ timings }) => [
    duration(timings[row].median),
    duration(timings[row].p99),
    ratio(speedUp(timings, row)),
  ])

async function measure(bench: Bench, models: number, plugins: Plugin[], rounds: number): Promise<Timings> {
  const worker = await startBlog(bench, { D1: 1 }, plugins)
  const arms = Object.fromEntries(KEYS.map((row) => [row, armOf(worker, models, row)])) as Record<Row, Arm>
  // The plain client takes the longest and needs the least warming, so the others get more of it.
  for (const row of KEYS.filter((row) => ROWS[row][2] !== 'none'))
    for (let round = -bench.size(100, 1); round < 0; round++) await arms[row].sample(round)
  const timings = await bench.compare(arms, rounds)
  await bench.release()
  return timings
}

function armOf(worker: BlogWorker, models: number, row: Row): Arm {
  const [kind, , cache] = ROWS[row]
  const name = `${nameOf(row)}, ${models} models`
  const app: App = { id: row, engine: 'D1', cache }
  const send = browser(worker, app)
  // Each has its own post, since one arm's cache does not hear of another's writes.
  const id = KEYS.indexOf(row) + 1
  const read = withTwoIncludes(1)
  let edits = 0
  const timed = () => (kind === 'Empty' ? {} : step(kind === 'Write' ? retitle(id, `Edit ${++edits}`) : read))
  const sample = async (): Promise<number> => {
    // A miss is an eviction of a read that also hits. One that never hit would soon skip the cache.
    if (kind === 'Hit' || kind === 'Miss') await send(step(cache === 'session' ? strongly(read) : read))
    if (kind === 'Miss') await worker.call('evict', { app, model: 'Post' })
    await worker.call('settle')
    const request = timed()
    let reply = { statements: 0, calls: 0 }
    const ms = await elapsedMs(async () => {
      reply = await send(request)
    })
    await worker.call('settle')
    const reachesDatabase = kind !== 'Hit' && kind !== 'Empty'
    ensure(reply.statements > 0 === reachesDatabase, `"${name}" sent ${reply.statements} statements`)
    ensure(cache !== 'strong' || reply.calls > 0, `"${name}" did not call the coordinator`)
    return ms
  }
  return { name, worker, sample }
}
