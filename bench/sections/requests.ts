/** Whole requests, each with a new client, timed from outside workerd. */
import { duration, type Panel, type Report, ratio, type Table } from '../output/report.ts'
import { type Arm, type Bench, elapsedMs, ensure, type Timing } from '../rig/bench.ts'
import { type BlogWorker, browser, ENGINES, retitle, startBlog, step, withTwoIncludes } from '../rig/blog.ts'
import { type App, type Delays, type Engine, type Step, strongly } from '../worker/protocol.ts'

const MODEL = { statement: 10, kv: 5, near: 3, far: 50 }

type Kind = 'Read' | 'Hit' | 'Miss' | 'Write' | 'Floor'
type Row = readonly [kind: Kind, label: string, app: Pick<App, 'cache' | 'kv' | 'delays'>, floor?: Step]

const READ = withTwoIncludes(1)

export function requests(bench: Bench): Promise<Report> {
  const rows: Row[] = [
    ['Read', 'no cache', { cache: 'none' }],
    ['Hit', 'TTL-only KV', { cache: 'ttl' }],
    ['Hit', 'prisma-boost, strong', { cache: 'strong' }],
    ['Hit', 'prisma-boost, session', { cache: 'session' }],
    ['Miss', 'TTL-only KV', { cache: 'ttl' }],
    ['Miss', 'prisma-boost, strong', { cache: 'strong' }],
    ['Miss', 'prisma-boost, strong, with KV', { cache: 'strong', kv: true }],
    ['Miss', 'prisma-boost, session', { cache: 'session' }],
    ['Write', 'no cache', { cache: 'none' }],
    ['Write', 'prisma-boost', { cache: 'strong' }],
    ['Floor', 'a hook that returns at once', { cache: 'hook' }, step(READ)],
    ['Floor', 'a bare object call, no client', { cache: 'none' }, { object: 'bare' }],
    ['Floor', 'an empty request', { cache: 'none' }, {}],
  ]
  return measure(bench, rows, bench.size(120, 3), 'As measured on one machine')
}

export async function modelledRequests(bench: Bench): Promise<Report> {
  const { statement, kv } = MODEL
  const delays: Delays = { statement, kv }
  const atEachDistance = (kind: Kind, label: string, cache: App['cache'], floor?: Step): Row[] =>
    (['near', 'far'] as const).map((distance) => [
      kind,
      `${label}, ${distance}`,
      { cache, delays: { ...delays, coordinator: MODEL[distance] } },
      floor,
    ])
  const rows: Row[] = [
    ['Read', 'no cache', { cache: 'none', delays }],
    ['Hit', 'TTL-only KV', { cache: 'ttl', delays }],
    ...atEachDistance('Hit', 'prisma-boost, strong', 'strong'),
    ...atEachDistance('Hit', 'prisma-boost, session', 'session'),
    ['Miss', 'TTL-only KV', { cache: 'ttl', delays }],
    ...atEachDistance('Miss', 'prisma-boost', 'strong'),
    ['Write', 'no cache', { cache: 'none', delays }],
    ...atEachDistance('Write', 'prisma-boost', 'strong'),
    ...atEachDistance('Floor', 'a bare object call', 'none', { object: 'bare' }),
  ]
  const stated = `${statement} ms a statement, ${kv} ms for KV, coordinator ${MODEL.near} ms (near) or ${MODEL.far} ms (far)`
  const report = await measure(bench, rows, bench.size(15, 2), `A model: ${stated}`)
  return { ...report, notes: [`This is a model. The delays are assumptions, added with timers: ${stated}.`] }
}

async function measure(bench: Bench, rows: readonly Row[], rounds: number, title: string): Promise<Report> {
  const worker = await startBlog(bench, { D1: 1, PostgreSQL: 1 })
  const arms = ENGINES.flatMap((engine) =>
    rows.map((row, index) => [`${engine} ${index}`, requestArm(worker, engine, row, index)] as const),
  )
  const timings = await bench.compare(Object.fromEntries(arms), rounds)
  const timingOf = (engine: Engine, index: number) => timings[`${engine} ${index}`] as Timing
  const baselineOf = (kind: Kind) => (kind === 'Write' ? rows.findIndex(([other]) => other === kind) : 0)
  const table: Table = {
    caption: `Time of a request (${rounds} samples each)`,
    columns: ['', ...ENGINES.flatMap((engine) => [`${engine} median`, 'p99', 'To no cache'])],
    rows: rows.map(([kind, label], index) => [
      `${kind}: ${label}`,
      ...ENGINES.flatMap((engine) => {
        const { median, p99 } = timingOf(engine, index)
        return [duration(median), duration(p99), ratio(median / timingOf(engine, baselineOf(kind)).median)]
      }),
    ]),
  }
  const bars: Panel['bars'] = rows.flatMap(([kind, label], index) =>
    kind === 'Miss' || kind === 'Write'
      ? []
      : {
          name: `${kind}: ${label}`,
          ms: timingOf('D1', index).median,
          isOurs: label.startsWith('prisma-boost'),
        },
  )
  return { tables: [table], panel: { title, bars } }
}

function requestArm(worker: BlogWorker, engine: Engine, [kind, label, app, floor]: Row, index: number): Arm {
  const name = `${kind}: ${label}, ${engine}`
  const send = browser(worker, { ...app, engine, id: `${engine}-${index}` })
  const sample = async (round: number): Promise<number> => {
    if (kind === 'Hit') {
      await send(step(app.cache === 'session' ? strongly(READ) : READ))
      await worker.call('settle')
    }
    const timed = floor ?? step(kind === 'Write' ? retitle(2, `${name} ${round}`) : READ)
    let statements = 0
    const ms = await elapsedMs(async () => {
      statements = (await send(timed, kind === 'Miss' ? String(round) : undefined)).statements
    })
    await worker.call('settle')
    // A TTL-only entry can run out between the two requests.
    const mayQuery = kind === 'Hit' && app.cache === 'ttl'
    ensure(
      mayQuery || (statements === 0) === (kind === 'Hit' || kind === 'Floor'),
      `"${name}" sent ${statements} statements`,
    )
    return ms
  }
  return { name, worker, sample }
}
