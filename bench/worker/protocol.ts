/** What the driver in Node and the benchmark's Worker say to each other. */
import type { Call } from '../../tests/differential/steps.ts'

export type Engine = 'D1' | 'PostgreSQL'

/** Milliseconds added to each call. */
export interface Delays {
  readonly statement?: number
  readonly kv?: number
  readonly coordinator?: number
}

/** One way to set up an app. */
export interface App {
  /** Apps with one id share a simulated isolate, its objects and its counters. */
  readonly id: string
  /** The binding is `<engine>_<database>`. */
  readonly engine: Engine
  readonly database?: number
  /** `hook` is a query extension that answers at once, and `ttl` a KV cache that never invalidates. */
  readonly cache: 'none' | 'hook' | 'ttl' | 'strong' | 'session'
  /** Adds the KV adapter to `strong` or `session`. */
  readonly kv?: boolean
  readonly shards?: number
  readonly delays?: Delays
  /** A new one makes every read a miss. */
  readonly version?: string
  readonly bookmark?: string | undefined
}

export interface Step {
  /** First call an object that does nothing, sends back the app's latest `read` request, or stores a row. */
  readonly object?: 'bare' | 'echo' | 'durable'
  /** First read a KV key that is absent. */
  readonly kvRead?: boolean
  /** Afterwards, writes a new key in the background. */
  readonly kvWrite?: boolean
  /** Made in one tick. */
  readonly calls?: readonly Call[]
  readonly tenant?: string
}

export interface Loop {
  readonly app: App
  /** Run first and not timed, to start Prisma's engine or fill the cache. */
  readonly prime?: readonly Step[]
  readonly steps: readonly Step[]
  readonly repeat?: number
  /** Stops the clock after each step until its background work is done. */
  readonly settle?: boolean
}

export const NO_COUNTS = {
  statements: 0,
  kvReads: 0,
  kvWrites: 0,
  calls: 0,
  publishes: 0,
}
export type Counts = typeof NO_COUNTS

export interface LoopResult {
  readonly msPerStep: number
  readonly steps: number
  readonly counts: Counts
  /** The most calls that one object answered while one step was waiting. */
  readonly blockingPerShard: number
  /** The most objects that answered while one step was waiting. */
  readonly shards: number
}

export interface Reply {
  readonly result?: unknown
  readonly statements: number
  readonly bookmark?: string | undefined
}

export const NO_ROWS = {
  /** SQLite's `rowsWritten` while answering calls. */
  inCalls: 0,
  /** The same while running alarms. */
  inAlarms: 0,
  /** Each `setAlarm` is billed as a row. */
  alarmsSet: 0,
  alarmsRun: 0,
}
export type Rows = typeof NO_ROWS

export interface Usage extends Counts, Rows {
  /** An object has traffic counts that its next alarm will save. */
  readonly isAlarmDue: boolean
}

/** Reads must see a current mirror before a session's hits are timed, as they would in a busy isolate. */
export const strongly = (call: Call): Call => ({
  ...call,
  args: { ...call.args, cache: { consistency: 'strong' } },
})
