/** What change capture costs: polls, a write's time and rows, and hits. */
import pg from 'pg'
import * as d1Config from '../../prisma/blog/generated/cacheConfig.ts'
import * as postgresConfig from '../../prisma/blog-pg/generated/cacheConfig.ts'
import * as saasConfig from '../../prisma/saas/generated/cacheConfig.ts'
import { installStatements } from '../../src/capture/install/statements.ts'
import { ChangeSource } from '../../src/capture/log/change-source.ts'
import { CHECK_EVERY_SECONDS } from '../../src/capture/log/sqlite-log.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { describeSchema, runScript } from '../../tests/support/capture.ts'
import { resetD1 } from '../../tests/support/migrate-d1.ts'
import { migrationsOf } from '../../tests/support/migrations.ts'
import {
  atMost,
  change,
  duration,
  figure,
  percent,
  type Report,
  type Table,
  type Target,
  whole,
} from '../output/report.ts'
import { type Arm, type Bench, elapsedMs, times } from '../rig/bench.ts'
import { type BlogWorker, d1Of, PLATFORM_BINDINGS, startBlog } from '../rig/blog.ts'
import type { CaptureCommands } from '../worker/capture.ts'
import { play, type Score } from '../workload/play.ts'
import { primedPlayer } from '../workload/runs.ts'
import { scriptFor } from '../workload/script.ts'

type Part = { readonly table: Table; readonly targets: readonly Target[] }

/** Half of the default `maxLagMs`. */
const POLL_INTERVAL_MS = 500
const DAY_MS = 86_400_000
const FREE_ROWS_READ = 5_000_000
const FREE_OBJECT_REQUESTS = 100_000
const UPDATE = `UPDATE "Post" SET "views" = "views" + 1 WHERE "id" = 1`

export async function capture(bench: Bench): Promise<Report> {
  const worker = await startBlog(bench, { D1: 2 })
  const databases = [await d1Of(worker, 'D1_0'), await d1Of(worker, 'D1_1')] as const
  await runScript(databases[1], installStatements(d1Config))
  const parts = [
    await hits(bench, worker),
    await writesOnD1(bench, databases),
    await writesOnPostgres(bench),
    ...(await polls(bench)),
  ]
  return { tables: parts.map(({ table }) => table), targets: parts.flatMap(({ targets }) => targets) }
}

async function hits(bench: Bench, worker: BlogWorker): Promise<Part> {
  const script = await scriptFor(bench, 0.05)
  const app = { engine: 'D1', cache: 'strong' } as const
  const scores = await play(bench, script, {
    off: await primedPlayer(worker, script, 'Without capture', { ...app, id: 'off' }),
    on: await primedPlayer(worker, script, 'With capture', { ...app, id: 'on', database: 1, capture: true }),
  })
  const share = ({ hits, idealHits }: Score) => hits / idealHits
  return {
    table: {
      caption: 'The blog workload on D1, strong, at 5% writes',
      columns: ['', 'Of ideal hits', 'Median', 'Wrong reads'],
      rows: [scores.off, scores.on].map((score) => [
        score.name,
        percent(share(score)),
        duration(score.latency.median),
        `${whole(score.wrongReads)} of ${whole(score.reads)}`,
      ]),
    },
    targets: [
      atMost('Points of ideal hits lost to capture', 100 * (share(scores.off) - share(scores.on)), 3),
      atMost('Wrong reads with capture', scores.on.wrongReads, 0),
    ],
  }
}

/** The statement alone, with no Prisma around it. */
async function writesOnD1(bench: Bench, [plain, captured]: readonly [D1Database, D1Database]): Promise<Part> {
  const BATCH = 100
  const arm = (database: D1Database, name: string): Arm => ({
    name,
    sample: async () => (await elapsedMs(() => database.prepare(`${UPDATE};`.repeat(BATCH)).run())) / BATCH,
  })
  const { off, on } = await bench.compare(
    { off: arm(plain, 'D1'), on: arm(captured, 'D1, captured') },
    bench.size(30, 3),
  )
  const written = async (database: D1Database) =>
    whole((await database.prepare(UPDATE).run()).meta.rows_written)
  return {
    table: {
      caption: 'One update of one row on D1, as SQL. Once the log is full, each also deletes one old entry',
      columns: ['', 'Median', 'Rows written'],
      rows: [
        ['Without capture', duration(off.median), await written(plain)],
        ['With capture', duration(on.median), await written(captured)],
      ],
    },
    targets: [],
  }
}

async function writesOnPostgres(bench: Bench): Promise<Part> {
  const POSTS = 10_000
  const open = async (statements: string[]): Promise<pg.Client> => {
    const client = new pg.Client({ connectionString: await bench.postgresDatabase() })
    await client.connect()
    bench.onRelease(() => client.end())
    await client.query(`INSERT INTO "User" (id, email) SELECT i, i FROM generate_series(0, 99) AS i;
      INSERT INTO "Post" (id, title, "updatedAt", "authorId")
      SELECT i, 'Post ' || i, now(), i % 100 FROM generate_series(0, ${POSTS - 1}) AS i;
      ALTER TABLE "Post" SET (autovacuum_enabled = false); ${statements.join(';\n')}`)
    return client
  }
  const [plain, captured] = [await open([]), await open(installStatements(postgresConfig))]
  const runs = []
  for (const [rows, rounds] of [
    [1, bench.size(3000, 20)],
    [100, bench.size(300, 5)],
    [POSTS, bench.size(15, 2)],
  ] as const) {
    const arm = (client: pg.Client, name: string): Arm => ({
      name: `${name}, ${rows} rows`,
      async sample(round) {
        const first = (Math.abs(round) * rows) % POSTS
        // Each pass over the table begins with no dead rows.
        if (first === 0) await client.query('VACUUM ANALYZE "Post"')
        const sql = 'UPDATE "Post" SET views = views + 1 WHERE id BETWEEN $1 AND $2'
        return elapsedMs(() => client.query(sql, [first, first + rows - 1]))
      },
    })
    const arms = { off: arm(plain, 'PostgreSQL'), on: arm(captured, 'PostgreSQL, captured') }
    const { off, on } = await bench.compare(arms, rounds)
    runs.push({ rows, off: off.median, on: on.median, added: on.median / off.median - 1 })
  }
  return {
    table: {
      caption:
        'Updates on PostgreSQL, as SQL over one local connection with `fsync` off. Rows a second, by the median',
      columns: ['Rows a statement', 'Without capture', 'With capture', 'Time added', 'As a share'],
      rows: runs.map(({ rows, off, on, added }) => [
        ...[rows, (1000 * rows) / off, (1000 * rows) / on].map(whole),
        duration(on - off),
        change(added),
      ]),
    },
    targets: runs.map(({ rows, added }) =>
      atMost(
        `Time added to a PostgreSQL update of ${whole(rows)} row${rows > 1 ? 's' : ''}`,
        added,
        0.25,
        percent,
      ),
    ),
  }
}

/** The rows that D1 bills for a poll that checks the triggers, and for one that finds nothing. */
async function rowsRead(database: D1Database, modelCount: number) {
  const names = times(modelCount, (index) => `M${index}`)
  const config = describeSchema('sqlite', names.map((name) => `model ${name} {\nid Int @id\n}`).join('\n'))
  await resetD1(
    database,
    names.map((name) => `CREATE TABLE ${name} (id INTEGER PRIMARY KEY)`),
  )
  await runScript(database, installStatements(config))
  const { schema, writeRules: rules } = resolveSetup({ config, enabled: false })
  const source = new ChangeSource(schema)
  let cursor = ''
  const poll = async (): Promise<number> => {
    let rows = 0
    const run = async (sql: string, ...values: unknown[]) => {
      const { results, meta } = await database
        .prepare(sql)
        .bind(...values)
        .all()
      rows += meta.rows_read
      return results
    }
    cursor = (await source.read({ run, isD1: true }, cursor, { schema, rules, tenant: undefined })).cursor
    return rows
  }
  return { modelCount, check: await poll(), idle: await poll() }
}

async function dailyCost(database: D1Database, callsPerPoll: number): Promise<Part> {
  const schemas = []
  for (const modelCount of [5, 30, 79]) schemas.push(await rowsRead(database, modelCount))
  const ofQuota = (count: number, quota: number): string => `${whole(count)} (${percent(count / quota)})`
  return {
    table: {
      caption:
        "A day of polls by one isolate that never stops reading, and their share of the Free plan's day",
      columns: [
        '`maxLagMs`',
        'Models',
        'Rows for an idle poll',
        'For a check',
        'D1 rows read',
        'Object requests',
      ],
      rows: [1000, 10_000].flatMap((maxLagMs) =>
        schemas.map(({ modelCount, idle, check }) => {
          const polls = DAY_MS / (maxLagMs / 2)
          return [
            ...[maxLagMs, modelCount, idle, check].map(whole),
            ofQuota(polls * idle + (DAY_MS / 1000 / CHECK_EVERY_SECONDS) * check, FREE_ROWS_READ),
            ofQuota(polls * callsPerPoll, FREE_OBJECT_REQUESTS),
          ]
        }),
      ),
    },
    targets: [atMost('Rows that an idle poll reads on D1', Math.max(...schemas.map(({ idle }) => idle)), 5)],
  }
}

async function polls(bench: Bench): Promise<Part[]> {
  const worker = await bench.workerd<CaptureCommands>({
    entry: 'bench/worker/capture.ts',
    bindings: { ...PLATFORM_BINDINGS, d1Databases: ['D1_0'] },
  })
  const database = (await worker.miniflare.getD1Database('D1_0')) as D1Database
  await resetD1(database, migrationsOf('saas'))
  await runScript(database, installStatements(saasConfig))
  const runs = []
  for (const [isolates, tenants] of bench.size(
    [
      [1, 1],
      [20, 40],
    ],
    [
      [1, 1],
      [4, 8],
    ],
  ) as [number, number][]) {
    const crowd = { isolates, tenants, busyMs: bench.size(4000, 600), idleMs: bench.size(1500, 100) }
    runs.push({ ...crowd, ...(await worker.call('crowd', crowd)) })
  }
  const counted: Part = {
    table: {
      caption: 'Polls of the log, with `maxLagMs` at 1000',
      columns: ['Isolates', 'Tenants', 'Reads', 'Reads that bypassed', 'Polls', 'In', 'Polls when idle'],
      rows: runs.map(({ isolates, tenants, reads, bypasses, polls, elapsedMs, idlePolls }) => [
        ...[isolates, tenants, reads, bypasses, polls].map(whole),
        `${figure(elapsedMs / 1000)} s`,
        whole(idlePolls),
      ]),
    },
    targets: [
      // The first poll begins the span, so it is not counted in it.
      atMost(
        'Polls in `maxLagMs` / 2',
        Math.max(...runs.map((run) => ((run.polls - 1) * POLL_INTERVAL_MS) / run.elapsedMs)),
        1,
      ),
      atMost('Polls when idle', Math.max(...runs.map((run) => run.idlePolls)), 0),
    ],
  }
  const [alone] = runs as [(typeof runs)[number]]
  return [counted, await dailyCost(database, alone.calls / alone.polls)]
}
