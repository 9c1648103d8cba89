/** What the driver in Node and the benchmark's Worker say to each other. */
import type { Call } from '../../tests/differential/steps.ts'

export type Engine = 'D1' | 'PostgreSQL'

/** Milliseconds added to each call. */
export interface Delays {
  readonly statement?: number
  readonly coordinator?: number
}

/** One way to set up an app. */
export interface App {
  /** Apps with one id share their objects and counters. */
  readonly id: string
  /** Those that also have one `isolate` share what a cache keeps in memory. */
  readonly isolate?: string
  /** The binding is `<engine>_<database>`. */
  readonly engine: Engine
  readonly database?: number
  /** `none` is the plain client; the rest use `warmClient`. `ttl` is a KV cache that never invalidates. */
  readonly cache: 'none' | 'warm' | 'ttl' | 'request' | 'strong' | 'session'
  /** Adds the KV adapter to `strong` or `session`. */
  readonly kv?: boolean
  /** The database must have capture's triggers. */
  readonly capture?: boolean
  readonly delays?: Delays
  readonly bookmark?: string | undefined
}

export interface Step {
  /** Made in one tick. */
  readonly calls?: readonly Call[]
  /** In place of calls, the page of this post. */
  readonly page?: number
  readonly tenant?: string
}

export interface Loop {
  readonly app: App
  readonly steps: readonly Step[]
  /** Waits after each step until its background work is done. */
  readonly settle?: boolean
}

export const NO_COUNTS = {
  statements: 0,
  kvReads: 0,
  kvWrites: 0,
  calls: 0,
}
export type Counts = typeof NO_COUNTS

export interface Reply {
  readonly result?: unknown
  /** Begun before the response. */
  readonly statements: number
  readonly calls: number
  readonly bookmark?: string | undefined
}

/** Capture's own statement, which is not the read's that happens to send it. */
export const isPoll = (sql: string): boolean => sql.includes('_prisma_boost')

export const NO_STORAGE_USE = {
  /** SQLite's `rowsWritten`, and one for each `setAlarm`. */
  rowsWritten: 0,
  /** Each run is billed as a request. */
  alarms: 0,
}
export type StorageUse = typeof NO_STORAGE_USE

export type Usage = Counts & StorageUse

/** Reads must see a current mirror before a session's hits are timed, as they would in a busy isolate. */
export const strongly = (call: Call): Call => ({
  ...call,
  args: { ...call.args, cache: { consistency: 'strong' } },
})
