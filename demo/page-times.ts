/** Times the blog's page from outside, since a Worker's own clock stands still while it computes. */
import { setTimeout } from 'node:timers/promises'

const CLIENTS = {
  plain: 'Plain client',
  warm: 'warmClient alone',
  cached: 'Cached queries',
  page: 'Cached page',
}
const WARM_UP_ROUNDS = 3
const READY_TIMEOUT_MS = 120_000

export interface Demo {
  readonly origin: string
  readonly password: string
}

function call({ origin, password }: Demo, path: string, init?: RequestInit): Promise<Response> {
  const headers = { origin, authorization: `Basic ${btoa(`demo:${password}`)}` }
  return fetch(origin + path, { ...init, headers, redirect: 'error', signal: AbortSignal.timeout(30_000) })
}

/** A new address, and a new secret, take a while to reach every server. */
async function patiently<Result>(attempt: () => Promise<Result>): Promise<Result> {
  const deadline = Date.now() + READY_TIMEOUT_MS
  for (;;) {
    try {
      return await attempt()
    } catch (error) {
      if (Date.now() > deadline) throw error
      await setTimeout(2000)
    }
  }
}

async function load(demo: Demo, path: string, init?: RequestInit): Promise<{ ms: number; headers: Headers }> {
  const startedAt = performance.now()
  const response = await call(demo, path, init)
  const body = await response.text()
  if (!response.ok) throw new Error(`${path} answered ${response.status}: ${body.slice(0, 200)}`)
  return { ms: performance.now() - startedAt, headers: response.headers }
}

export async function seed(demo: Demo): Promise<void> {
  await patiently(() => load(demo, '/api/reset', { method: 'POST', body: '{}' }))
}

/** A table. The clients take turns, so that a slow moment falls on them all. */
export async function pageTimes(demo: Demo, rounds: number): Promise<string> {
  const rows = Object.entries(CLIENTS).map(([client, label]) => ({
    client,
    label,
    times: [] as number[],
    hits: 0,
  }))
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    for (const row of rows) {
      const { ms, headers } = await load(demo, `/post?client=${row.client}`)
      if (round < 0) continue
      row.times.push(ms)
      if (headers.get('x-statements') === '0') row.hits++
    }
  }
  const line = (label: string, ...cells: string[]): string =>
    label.padEnd(18) + cells.map((cell) => cell.padStart(12)).join('')
  const at = (times: number[], share: number): string =>
    `${times.toSorted((a, b) => a - b)[Math.ceil(times.length * share) - 1]?.toFixed(1)} ms`
  return [
    `A page of four queries at ${demo.origin}, ${rounds} times each, timed from this machine:\n`,
    line('', 'Median', '90th', 'No SQL'),
    ...rows.map(({ label, times, hits }) =>
      line(label, at(times, 0.5), at(times, 0.9), `${hits} of ${rounds}`),
    ),
  ].join('\n')
}
