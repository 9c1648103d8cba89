import { join } from 'node:path'
import { foreignTarget } from '../../tests/differential/target.ts'
import { ROOT } from '../../tests/support/bundle.ts'
import { resetD1 } from '../../tests/support/migrate-d1.ts'
import { createDatabase } from '../../tests/support/migrate-postgres.ts'
import { startPostgres } from '../../tests/support/postgres.ts'
import {
  atLeast,
  atMost,
  figure,
  percent,
  type Report,
  ratio,
  type Table,
  type Target,
  whole,
} from '../output/report.ts'
import { type Played, type Run, TRIP_MS } from '../real-apps/protocol.ts'
import type { Commands } from '../real-apps/worker.ts'
import { type Bench, ensure, mean } from '../rig/bench.ts'

const APPS = [
  { folder: 'realworld', title: 'RealWorld on PostgreSQL', memoryOnly: ['User.password'], requests: 2500 },
  { folder: 'notes', title: 'Notes and sessions on D1', memoryOnly: ['Password', 'Session'], requests: 1000 },
]

const RUNS = {
  DB_plain: { client: 'plain', isolates: 0 },
  DB_warm: { client: 'warm', isolates: 0 },
  DB_one: { client: 'cached', isolates: 1 },
  DB_four: { client: 'cached', isolates: 4 },
} as const

/** `warmClient` sends what the plain client sends. That is checked on this many requests, not run again on all. */
const WARM_REQUESTS = 60
/** The first requests fill the caches, and are compared but not scored. */
const UNSCORED_SHARE = 0.2

type Logs = Record<keyof typeof RUNS, Played[]>

/** One request, as it went in each run. */
interface Line {
  readonly plain: Played
  readonly one: Played
  readonly four: Played
  readonly idealHits: number
}

export async function apps(bench: Bench): Promise<Report> {
  const reports = []
  for (const app of APPS) {
    const logs = await playAll(bench, app)
    await bench.release()
    reports.push(score(app.title, logs))
  }
  return { tables: reports.map(({ table }) => table), targets: reports.flatMap(({ targets }) => targets) }
}

async function playAll(bench: Bench, { folder, memoryOnly, requests }: (typeof APPS)[number]): Promise<Logs> {
  const source = join(ROOT, 'bench/real-apps', folder)
  const target = await foreignTarget(join(source, 'schema.prisma'), join(source, 'migrations'), {
    settings: { memoryOnly },
  })
  bench.onRelease(() => target.remove?.())
  const names = Object.keys(RUNS) as (keyof Logs)[]
  const hyperdrives: Record<string, string> = {}
  if (target.driver === 'pg') {
    const server = await startPostgres()
    bench.onRelease(server.stop)
    // With any other `sslmode`, Miniflare relays the connection through this process.
    for (const name of names)
      hyperdrives[name] = `${await createDatabase(server.url, target.migrations)}?sslmode=disable`
  }
  const d1Databases = target.driver === 'd1' ? names : []
  const durableObjects = { EPOCH_COORDINATOR: { className: 'EpochCoordinator', useSQLite: true } }
  const worker = await bench.workerd<Commands>({
    entry: 'bench/real-apps/worker.ts',
    alias: { 'schema-under-test': target.generated },
    bindings: { hyperdrives, d1Databases, durableObjects },
  })
  for (const name of d1Databases)
    await resetD1((await worker.miniflare.getD1Database(name)) as D1Database, target.migrations)
  const logs = {} as Logs
  for (const database of names) {
    const count = database === 'DB_warm' ? WARM_REQUESTS : bench.size(requests, 2 * WARM_REQUESTS)
    const run: Run = { ...RUNS[database], database, requests: count }
    logs[database] = await worker.call('play', run)
  }
  return logs
}

function score(
  title: string,
  { DB_plain, DB_warm, DB_one, DB_four }: Logs,
): { table: Table; targets: Target[] } {
  ensure(
    DB_warm.every(({ ms }, index) => ms === DB_plain[index]?.ms),
    'warmClient alone makes other trips than the plain client',
  )
  const latest = new Map<string, string>()
  const all = DB_plain.map((plain, index): Line => {
    let idealHits = 0
    for (const [key, answer] of plain.calls) {
      if (latest.get(key) === answer) idealHits++
      latest.set(key, answer)
    }
    return { plain, one: DB_one[index] as Played, four: DB_four[index] as Played, idealHits }
  })
  const wrong = all.filter(({ plain, one, four }) =>
    [one, four].some(({ calls }) => String(calls) !== String(plain.calls)),
  )
  const scored = all.slice(all.length * UNSCORED_SHARE)
  const reads = scored.filter(({ plain }) => !plain.isWrite)
  const endpoints = [...Map.groupBy(reads, ({ plain }) => plain.endpoint)].sort(([left], [right]) =>
    left < right ? -1 : 1,
  )
  const writes = scored.filter(({ plain }) => plain.isWrite)
  const each = endpoints.map(([, lines]) => summarise(lines))
  const table = {
    caption: `${title}, ${whole(scored.length)} requests; of all ${whole(all.length)}, ${wrong.length} had a wrong answer`,
    columns: [
      '',
      'Ideal hits',
      'Of those: 1 isolate',
      '4',
      'warmClient',
      'Cached: 1 isolate',
      '4',
      'SQL: warmClient',
      '1 isolate',
    ],
    rows: [
      ...endpoints.map(([name, lines]) => row(`\`${name}\``, lines)),
      row('**All reads**', reads),
      row('Writes', writes).fill('', 1, 4),
    ],
  }
  const targets = [
    atMost(`${title}, requests with a wrong answer`, wrong.length, 0),
    atLeast(
      `${title}, an endpoint's least share of ideal hits`,
      Math.min(...each.map(({ share }) => share.one)),
      0.9,
      percent,
    ),
    atMost(`${title}, ${TRIP_MS} ms away, mean read to warmClient`, summarise(reads).toWarm, 2 / 3, ratio),
    atMost(
      `${title}, the slowest read endpoint to warmClient`,
      Math.max(...each.map(({ toWarm }) => toWarm)),
      1.1,
      ratio,
    ),
  ]
  return { table, targets }
}

function summarise(lines: readonly Line[]) {
  const meanOf = (measure: 'ms' | 'statements' | 'hits', run: 'plain' | 'one' | 'four'): number =>
    mean(lines.map((line) => line[run][measure]))
  const ideal = mean(lines.map(({ idealHits }) => idealHits))
  return {
    meanOf,
    idealShare: ideal / mean(lines.map(({ plain }) => plain.calls.length)),
    share: { one: meanOf('hits', 'one') / ideal, four: meanOf('hits', 'four') / ideal },
    toWarm: meanOf('ms', 'one') / meanOf('ms', 'plain'),
  }
}

function row(name: string, lines: readonly Line[]): string[] {
  const { meanOf, idealShare, share } = summarise(lines)
  return [
    name,
    ...[idealShare, share.one, share.four].map(percent),
    ...(['plain', 'one', 'four'] as const).map((run) => `${whole(meanOf('ms', run))} ms`),
    ...(['plain', 'one'] as const).map((run) => figure(meanOf('statements', run))),
  ]
}
