/** The CPU time of one query on a client that is kept, beside the plain client's and each release's. */
import { join } from 'node:path'
import type { Plugin } from 'esbuild'
import { runSql } from '../../tests/support/migrate-postgres.ts'
import { checkOutRelease, RELEASES } from '../../tests/support/release.ts'
import { atMost, duration, type Report, ratio } from '../output/report.ts'
import { type Arm, type Bench, ensure, type Timing } from '../rig/bench.ts'
import type { Workerd } from '../rig/workerd.ts'
import type { KeptClientCommands, Repeat } from '../worker/kept-client.ts'

const ROWS = `INSERT INTO "User" (email) VALUES ('a@example.com');
INSERT INTO "Post" (title, "authorId", "updatedAt") VALUES ('Read', 1, now()), ('Written', 1, now())`
/** Of a sample. Enough to make a request's own cost small, and within the Free plan's limit on calls. */
const QUERIES = { read: 400, write: 100 }
const TODAY = 'This version'

export async function cpu(bench: Bench): Promise<Report> {
  const rounds = bench.size(20, 2)
  const today = await start(bench, [])
  const clients: [name: string, worker: Workerd<KeptClientCommands>][] = [['Plain client', today]]
  for (const { version, commit } of RELEASES) {
    const { root, remove } = checkOutRelease(commit)
    clients.push([version, await start(bench, [libraryAt(root)]).finally(remove)])
  }
  clients.push([TODAY, today])
  const arms = clients.flatMap(([name, worker], index) =>
    (['read', 'write'] as const).map((kind) =>
      armOf(worker, `${name}: ${kind}`, { kind, isCached: index > 0, count: bench.size(QUERIES[kind], 10) }),
    ),
  )
  const timings = await bench.compare(Object.fromEntries(arms.map((arm) => [arm.name, arm])), rounds)
  const medianOf = (name: string, kind: Repeat['kind']): number =>
    (timings[`${name}: ${kind}`] as Timing).median
  const cells = (name: string, kind: Repeat['kind']): string[] => [
    duration(medianOf(name, kind)),
    ratio(medianOf(name, kind) / medianOf('Plain client', kind)),
  ]
  const toFirst = (kind: Repeat['kind']): number => medianOf(TODAY, kind) / medianOf('0.1.0', kind)
  return {
    tables: [
      {
        caption: `Median CPU time of a query (${rounds} samples of ${QUERIES.read} reads or ${QUERIES.write} writes)`,
        columns: ['', 'Read by id; a strong hit if cached', 'To plain', 'Write of one row', 'To plain'],
        rows: clients.map(([name]) => [name, ...cells(name, 'read'), ...cells(name, 'write')]),
      },
    ],
    targets: [
      atMost("A strong hit's CPU, to 0.1.0", toFirst('read'), 1, ratio),
      atMost("A write's CPU, to 0.1.0", toFirst('write'), 1, ratio),
    ],
  }
}

async function start(bench: Bench, plugins: Plugin[]): Promise<Workerd<KeptClientCommands>> {
  const url = await bench.postgresDatabase()
  await runSql(url, ROWS)
  return bench.workerd<KeptClientCommands>({
    entry: 'bench/worker/kept-client.ts',
    plugins,
    bindings: {
      hyperdrives: { POSTGRESQL: `${url}?sslmode=disable` },
      durableObjects: { EPOCH_COORDINATOR: { className: 'EpochCoordinator', useSQLite: true } },
    },
  })
}

const libraryAt = (root: string): Plugin => ({
  name: 'release',
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\.\/\.\.\/(src|coordinator)\/index\.ts$/ }, ({ path }) => ({
      path: join(root, path.slice('../../'.length)),
    }))
  },
})

function armOf(worker: Workerd<KeptClientCommands>, name: string, repeat: Repeat): Arm {
  const sample = async (round: number): Promise<number> => {
    let hits = 0
    const ms = await worker.cpuMsOf(async () => {
      hits = await worker.call('repeat', repeat)
    })
    const isOfHits = repeat.isCached && repeat.kind === 'read' && round >= 0
    ensure(!isOfHits || hits === repeat.count, `"${name}" had ${hits} hits`)
    return ms / repeat.count
  }
  return { name, worker, sample }
}
