/** What the blog workload uses of each thing that Cloudflare bills, and so what it costs and what is free. */
import { checkPrices } from '../../src/telemetry/telemetry-options.ts'
import { dollars, figure, type Report } from '../output/report.ts'
import type { Bench } from '../rig/bench.ts'
import { type Bill, inWorkerd } from '../workload/runs.ts'

const PRICES = checkPrices(undefined)
const FREE_REQUESTS = 100_000

/** US dollars for a million on Workers Paid, and the Free plan's allowance for a day. */
const METERS: readonly { key: keyof Bill; name: string; usd: number; free: number }[] = [
  { key: 'calls', name: 'Object requests', usd: PRICES.objectRequest, free: 100_000 },
  { key: 'rowsWritten', name: 'Object rows written', usd: PRICES.objectRowWritten, free: 100_000 },
  { key: 'kvReads', name: 'KV reads', usd: PRICES.kvRead, free: 100_000 },
  { key: 'kvWrites', name: 'KV writes', usd: PRICES.kvWrite, free: 1000 },
  { key: 'd1RowsRead', name: 'D1 rows read', usd: 0.001, free: 5_000_000 },
]

export async function cost(bench: Bench): Promise<Report> {
  const { warm, ttl, request, requestKv, session } = await inWorkerd(bench)
  const setups = [warm, ttl, request, requestKv, session].map((score) => ({
    name: score.name,
    uses: METERS.map((meter) => ({ ...meter, each: score[meter.key] / score.operations })),
  }))
  const rows = setups.map(({ name, uses }) => {
    const freeRequests = Math.min(FREE_REQUESTS, ...uses.map(({ free, each }) => free / each))
    const usd = uses.reduce((sum, { each, usd }) => sum + each * usd, 0)
    return [name, ...uses.map(({ each }) => figure(each)), dollars(usd), figure(freeRequests)]
  })
  const terms = [
    ['Paid: a million', ...METERS.map(({ usd }) => dollars(usd))],
    ['Free: a day', ...METERS.map(({ free }) => figure(free)), '', figure(FREE_REQUESTS)],
  ]
  const columns = [
    'Each request',
    ...METERS.map(({ name }) => name),
    'Paid: a million requests',
    'Free: requests a day',
  ]
  return { tables: [{ columns, rows: [...rows, ...terms] }] }
}
