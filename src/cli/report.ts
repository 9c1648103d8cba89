import { once } from 'node:events'
import {
  type CacheReport,
  listReasons,
  type QueryReport,
  WHEN_READS_ARRIVE,
} from '../../shards/report/cache-report.ts'
import { type Command, type Input, UsageError } from './command.ts'
import { coveringWindow, MAX_WINDOW_SECONDS, readWindowMs, windowFlag } from './front-commands.ts'
import { FRONT_FLAGS, withFront } from './front-connection.ts'
import { printable, table } from './table.ts'

const MAX_SHOWN = 10
const MAX_EVICTIONS_SHOWN = 5

export const report: Command = {
  summary: 'List the queries that still reach the database, each with its reason and its fix',
  flags: {
    window: windowFlag(MAX_WINDOW_SECONDS),
    all: { help: `List every query, not the first ${MAX_SHOWN}` },
    serve: { help: "Then serve the dev server's dashboard, until Ctrl+C" },
    ...FRONT_FLAGS,
  },
  run(input) {
    const windowMs = coveringWindow(readWindowMs(input, MAX_WINDOW_SECONDS))
    return withFront(input, async (front, where, dashboard) => {
      const found = await front.report(windowMs).catch(explainOldFront)
      const text =
        found.queries.length > 0 ? renderReport(found, where, input.has('all')) : nothing(where, input)
      if (input.has('serve')) await serve(dashboard)
      return { ok: true, data: { ...found }, text }
    })
  },
}

function explainOldFront(error: unknown): never {
  if (!/'report' is not a function/.test(String(error))) throw error
  throw new Error('the front is of an earlier release, which has no report. Deploy it again.')
}

async function serve(dashboard: string | undefined): Promise<void> {
  if (!dashboard) {
    throw new UsageError(
      '--serve needs a running dev server. A deployed front has its dashboard at /dashboard.',
    )
  }
  process.stderr.write(`The dashboard is at ${dashboard}\nPress Ctrl+C to stop.\n`)
  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')])
}

function nothing(where: string, input: Input): string {
  const namespace = input.has('namespace')
    ? 'Check the spelling of --namespace.'
    : 'If the app sets a namespace, give --namespace.'
  return `No reads have been reported${where} in this period. ${namespace}\n${WHEN_READS_ARRIVE}`
}

const number = (value: number): string => value.toLocaleString('en-US')
const readsOf = ({ hits, misses, bypasses }: QueryReport): number => hits + misses + bypasses

function hitsIn(queries: readonly QueryReport[]): string {
  const sum = (of: (query: QueryReport) => number): number =>
    queries.reduce((all, query) => all + of(query), 0)
  const [hits, reads, ms] = [sum((query) => query.hits), sum(readsOf), sum((query) => query.databaseMs)]
  const rest = hits < reads ? `; the rest took ${number(ms)} ms` : ''
  return `${number(hits)} of ${number(reads)} (${Math.floor((hits * 100) / (reads || 1))}%)${rest}`
}

function renderReport({ queries, evictions }: CacheReport, where: string, showsAll: boolean): string {
  const shown = showsAll ? queries : queries.slice(0, MAX_SHOWN)
  const hidden = queries.length - shown.length
  const latest = evictions
    .slice(0, showsAll ? undefined : MAX_EVICTIONS_SHOWN)
    .map(({ atMs, query, summary }) => [
      new Date(atMs).toISOString().slice(11, 19),
      query.split('(')[0] || query,
      summary,
    ])
  return [
    `Hits${where}: ${hitsIn(queries)}.`,
    ...shown.map(renderQuery),
    ...(hidden > 0 ? [`And ${hidden} that cost the database less. --all lists them.`] : []),
    ...(latest.length > 0 ? [`Latest evictions, newest first (UTC):\n${table(latest, '   ')}`] : []),
  ].join('\n\n')
}

function renderQuery(row: QueryReport, index: number): string {
  const { query, why, evictedBy, fix } = row
  const lines = [
    ['Hits', hitsIn([row])],
    ['Why', why && `${why} (${listReasons(row)})`],
    ['Evicted', evictedBy && `${evictedBy.summary} (${number(evictedBy.misses)} of its misses)`],
    ['Fix', fix],
  ].filter((line): line is [string, string] => line[1] !== undefined)
  return `${index + 1}. ${printable(query)}\n${table(
    lines.map(([label, text]) => [label.padEnd(7), text]),
    '   ',
  )}`
}
