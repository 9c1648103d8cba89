/** A page that React renders from six queries: cached whole, and on its queries' hits alone. */
import type { Call } from '../../tests/differential/steps.ts'
import { resetD1 } from '../../tests/support/migrate-d1.ts'
import { migrationsOf } from '../../tests/support/migrations.ts'
import { atMost, duration, figure, type Report, ratio } from '../output/report.ts'
import { type Arm, type Bench, ensure, times } from '../rig/bench.ts'
import { d1Of, PLATFORM_BINDINGS, SETUP, step } from '../rig/blog.ts'
import type { Answer, Workerd } from '../rig/workerd.ts'
import type { App } from '../worker/protocol.ts'
import type { Order, RenderedCommands } from '../worker/rendered.ts'

type Worker = Workerd<RenderedCommands>

interface Setup {
  readonly name: string
  readonly way: Order['way']
  /** The `Cache-Status` that each sample must have. */
  readonly status?: 'hit' | 'fwd=miss'
  readonly isInNewIsolate?: boolean
}

/** How many comments are added to each post that is measured. */
const PAGES = [20, 100]
const ROWS = {
  queries: { name: 'On query hits', way: 'queries' },
  hit: { name: 'Response hit', way: 'whole', status: 'hit' },
  miss: { name: 'Response miss, query hits', way: 'whole', status: 'fwd=miss' },
  sent: { name: 'On query hits, and only sent to an object', way: 'sent' },
  newQueries: { name: 'New isolate: on query hits', way: 'queries', isInNewIsolate: true },
  newHit: { name: 'New isolate: response hit', way: 'whole', status: 'hit', isInNewIsolate: true },
} satisfies Record<string, Setup>
type Row = keyof typeof ROWS

const KEYS = Object.keys(ROWS) as Row[]
const SENTENCE = 'A reader writes a few lines about the post, and <quotes> what "others" said & meant. '

export async function rendered(bench: Bench): Promise<Report> {
  const worker = await start(bench)
  const rounds = bench.size(400, 3)
  const runs: Awaited<ReturnType<typeof measure>>[] = []
  for (const [index, comments] of PAGES.entries())
    runs.push(await measure(bench, worker, index + 1, comments, rounds))
  const columns = runs.flatMap(({ size }) => [`${size} page`, 'To query hits'])
  const rows = KEYS.map((row) => [
    ROWS[row].name,
    figure(Math.max(...runs.map(({ calls }) => calls[row]))),
    ...runs.flatMap(({ cpuMs, share }) => [duration(cpuMs(row)), ratio(share(row))]),
  ])
  return {
    tables: [
      {
        caption: `Median CPU time (${rounds} samples each)`,
        columns: ['', 'Object requests', ...columns],
        rows,
      },
    ],
    targets: runs.flatMap(({ size, share, calls }) => [
      atMost(`${size}: a hit's CPU`, share('hit'), 0.2, ratio),
      atMost(`${size}: a hit's CPU in a new isolate`, share('newHit'), 0.2, ratio),
      atMost(`${size}: a miss's CPU`, share('miss'), 1.1, ratio),
      atMost(`${size}: a hit's round trips`, Math.max(calls.hit, calls.newHit), 1),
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
  const visit = (app: App, way: Order['way']): Promise<Answer> =>
    worker.get(`/posts/${id}`, { Order: JSON.stringify({ app, id, way } satisfies Order) })
  const { text: html } = await visit({ id: 'plain', engine: 'D1', cache: 'warm' }, 'queries')
  const calls = {} as Record<Row, number>
  const armOf = (row: Row): Arm => {
    const { name, way, status, isInNewIsolate }: Setup = ROWS[row]
    const app: App = { id: `${row}-${id}`, engine: 'D1', cache: 'request' }
    let isolates = 0
    const sample = async (round: number): Promise<number> => {
      // A miss follows a write, so every other row hears of one too.
      await worker.call('write', { app, evicts: status === 'fwd=miss' })
      // Earlier isolates have filled the entries, and told the coordinator which reads follow which.
      const isolate = isInNewIsolate && isolates++ >= 2 ? String(isolates) : undefined
      const before = await worker.call('settle', app)
      let answer: Answer | undefined
      const ms = await worker.cpuMsOf(async () => {
        answer = await visit({ ...app, isolate }, way)
      })
      const after = await worker.call('settle', app)
      calls[row] = after.calls - before.calls
      const given = answer?.headers['cache-status']
      const isAsNamed =
        given === (status && `prisma-boost; ${status}`) && after.statements === before.statements
      ensure(round < 0 || isAsNamed, `"${name}" was ${given}, or reached the database`)
      ensure(answer?.text === html, `"${name}" gave another page`)
      return ms
    }
    return { name: `${name}, ${comments} comments`, worker, sample }
  }
  const arms = Object.fromEntries(KEYS.map((row) => [row, armOf(row)])) as Record<Row, Arm>
  const empty: Arm = { name: 'Empty', worker, sample: () => worker.cpuMsOf(() => worker.get('/')) }
  const timings = await bench.compare({ ...arms, empty }, rounds)
  const cpuMs = (row: Row): number => timings[row].median - timings.empty.median
  const share = (row: Row): number =>
    cpuMs(row) / cpuMs('isInNewIsolate' in ROWS[row] ? 'newQueries' : 'queries')
  return { size: `${Math.round(html.length / 1000)} KB`, cpuMs, share, calls }
}
