/** A page that React renders from six queries: cached whole, and on its queries' hits alone. */
import type { Call } from '../../tests/differential/steps.ts'
import { resetD1 } from '../../tests/support/migrate-d1.ts'
import { migrationsOf } from '../../tests/support/migrations.ts'
import { atMost, duration, figure, type Report, ratio } from '../output/report.ts'
import { type Arm, type Bench, ensure, times } from '../rig/bench.ts'
import { d1Of, PLATFORM_BINDINGS, SETUP, step } from '../rig/blog.ts'
import type { Workerd } from '../rig/workerd.ts'
import type { App } from '../worker/protocol.ts'
import type { PageReply, RenderedCommands } from '../worker/rendered.ts'

type Worker = Workerd<RenderedCommands>

/** How many comments are added to each post that is measured. */
const PAGES = [20, 100]
const ROWS = {
  queries: 'On query hits',
  hit: 'Response hit',
  newIsolate: 'Response hit, new isolate',
  miss: 'Response miss, query hits',
} as const
type Row = keyof typeof ROWS

const KEYS = Object.keys(ROWS) as Row[]
const SENTENCE = 'A reader writes a few lines about the post, and <quotes> what "others" said & meant. '

export async function rendered(bench: Bench): Promise<Report> {
  const worker = await start(bench)
  const rounds = bench.size(400, 3)
  const runs = []
  for (const [index, comments] of PAGES.entries())
    runs.push(await measure(bench, worker, index + 1, comments, rounds))
  const columns = runs.flatMap(({ size }) => [`${size} page`, 'To query hits'])
  const rows = KEYS.map((row) => [
    ROWS[row],
    figure(Math.max(...runs.map(({ replies }) => replies[row].calls))),
    ...runs.flatMap(({ cpuMs }) => [duration(cpuMs(row)), ratio(cpuMs(row) / cpuMs('queries'))]),
  ])
  return {
    tables: [
      { caption: `Median CPU time (${rounds} samples each)`, columns: ['', 'Round trips', ...columns], rows },
    ],
    targets: runs.flatMap(({ size, cpuMs, replies }) => [
      atMost(`${size}: a hit's CPU`, cpuMs('hit') / cpuMs('queries'), 0.2, ratio),
      atMost(`${size}: a miss's CPU`, cpuMs('miss') / cpuMs('queries'), 1.1, ratio),
      atMost(`${size}: a hit's round trips`, Math.max(replies.hit.calls, replies.newIsolate.calls), 1),
    ]),
  }
}

async function start(bench: Bench): Promise<Worker> {
  const worker = await bench.workerd<RenderedCommands>({
    entry: 'bench/worker/rendered.ts',
    define: { 'process.env.NODE_ENV': '"production"' },
    bindings: { ...PLATFORM_BINDINGS, d1Databases: ['D1_0'] },
  })
  await resetD1(await d1Of(worker, 'D1_0'), migrationsOf('blog'))
  await write(worker, SETUP)
  return worker
}

const write = (worker: Worker, calls: readonly Call[]): Promise<void> =>
  worker.call('loop', {
    app: { id: 'setup', engine: 'D1', cache: 'warm' },
    steps: calls.map((call) => step(call)),
  })

async function cpuMsOf(worker: Worker, work: () => Promise<unknown>): Promise<number> {
  const before = worker.cpuMs()
  await work()
  return worker.cpuMs() - before
}

async function measure(bench: Bench, worker: Worker, id: number, comments: number, rounds: number) {
  const content = times(12, () => SENTENCE.repeat(5)).join('\n\n')
  const data = times(comments, (index) => ({
    postId: id,
    authorId: 1 + (index % 20),
    text: SENTENCE.repeat(2),
  }))
  await write(worker, [
    { model: 'Post', operation: 'update', args: { where: { id }, data: { content } } },
    { model: 'Comment', operation: 'createMany', args: { data } },
  ])
  const replies = {} as Record<Row, PageReply>
  const armOf = (row: Row): Arm => {
    const app: App = { id: `${row}-${id}`, engine: 'D1', cache: 'request' }
    const request = { app, id, isWhole: row !== 'queries' }
    let isolates = 0
    const sample = async (round: number): Promise<number> => {
      // Both sides of the comparison hear of the write.
      if (row === 'miss' || row === 'queries') await worker.call('evictPages', app)
      const isolate = row === 'newIsolate' ? String(isolates++) : undefined
      const ms = await cpuMsOf(worker, async () => {
        replies[row] = await worker.call('page', { ...request, app: { ...app, isolate } })
      })
      await worker.call('settle')
      const { status, statements } = replies[row]
      const expected = row === 'queries' ? null : `prisma-boost; ${row === 'miss' ? 'fwd=miss' : 'hit'}`
      ensure(round < 0 || (status === expected && statements === 0), `"${ROWS[row]}" was ${status}`)
      return ms
    }
    return { name: `${ROWS[row]}, ${comments} comments`, worker, sample }
  }
  const arms = Object.fromEntries(KEYS.map((row) => [row, armOf(row)])) as Record<Row, Arm>
  const empty: Arm = { name: 'Empty', worker, sample: () => cpuMsOf(worker, () => worker.call('nothing')) }
  const timings = await bench.compare({ ...arms, empty }, rounds)

  const show = (row: Row) =>
    worker.call('page', {
      app: { id: `${row}-${id}`, engine: 'D1', cache: row === 'hit' ? 'request' : 'warm' },
      id,
      isWhole: row === 'hit',
      isShown: true,
    })
  ensure((await show('hit')).html === (await show('queries')).html, 'the cached page differs')
  const cpuMs = (row: Row): number => timings[row].median - timings.empty.median
  return { size: `${Math.round(replies.hit.bytes / 1000)} KB`, cpuMs, replies }
}
