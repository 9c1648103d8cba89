import type { AnalyticsOptions } from './telemetry-options.ts'

/** When an isolate tells the ledger of its reads: on a timer, or in a sample that costs next to nothing. */
export type Cadence = { readonly everyMs: number } | 'sampled' | 'never'

const DASHBOARD: Cadence = { everyMs: 5000 }
const DEV_SERVER: Cadence = { everyMs: 1000 }

/** A sample is sent once the isolate has counted this many reads, over this long. */
export const SAMPLE = { reads: 100, ms: 60_000 }

export function cadenceOf(analytics: AnalyticsOptions | undefined): Cadence {
  if (analytics?.enabled === false || analytics?.dashboard === false) return 'never'
  if (isDevServer()) return DEV_SERVER
  return analytics?.dashboard ? DASHBOARD : 'sampled'
}

let isDevelopment: boolean | undefined

/**
 * Wrangler and Vite replace this very expression as they build, and dev servers in Node set the variable. It must
 * begin with `globalThis`: esbuild alone makes the bare `process.env.NODE_ENV` "development" unless it minifies.
 */
function isDevServer(): boolean {
  try {
    isDevelopment ??=
      (globalThis as unknown as { process: { env: { NODE_ENV?: string } } }).process.env.NODE_ENV ===
      'development'
  } catch {
    isDevelopment = false
  }
  return isDevelopment
}
