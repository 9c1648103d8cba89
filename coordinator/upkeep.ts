import type { Runtime } from '../shards/runtime.ts'
import { HISTORY_MS } from '../shards/timing.ts'
import { TrafficCounter } from '../shards/traffic-counter.ts'
import type { Store } from './store.ts'

/** Counts are saved before the ten idle seconds after which an object hibernates and loses its memory. */
const SAVE_AFTER_MS = 8000
const SWEEP_MS = 60 * 60_000
const LATE_ALARM_MS = 10 * 60_000

const REVIEW_OPERATIONS = 200
const REVIEW_MS = 60_000

const KEY = 'upkeep'

interface Saved {
  readonly savedAt: number
  readonly activeAt: number
  readonly traffic: string
}

/** A shard's traffic counts and alarms. It sets no timer, so the object can hibernate between alarms. */
export class Upkeep {
  readonly #store: Store
  readonly #runtime: Runtime
  readonly #setAlarm: (timeMs: number) => void
  readonly #savedAt: number
  #traffic: TrafficCounter
  #activeAt: number
  #isSaveScheduled = false
  #unreviewed = 0
  #reviewedAt = -Infinity

  constructor(store: Store, runtime: Runtime, setAlarm: (timeMs: number) => void) {
    this.#store = store
    this.#runtime = runtime
    this.#setAlarm = setAlarm
    const text = store.get(KEY)
    const saved = text ? (JSON.parse(text) as Saved) : undefined
    this.#traffic = new TrafficCounter(saved?.traffic)
    this.#savedAt = saved?.savedAt ?? 0
    this.#activeAt = saved?.activeAt ?? runtime.now()
  }

  get traffic(): TrafficCounter {
    return this.#traffic
  }

  /** Every entry that the shard has vouched for has run out. */
  get isIdle(): boolean {
    return this.#runtime.now() - this.#activeAt > HISTORY_MS
  }

  /** Storage that has missed its sweep was restored from an earlier time, and may lack changes. */
  hasMissedSweep(writtenAt: number): boolean {
    return this.#runtime.now() - Math.max(this.#savedAt, writtenAt) > SWEEP_MS + LATE_ALARM_MS
  }

  noteActivity(): void {
    this.#activeAt = this.#runtime.now()
    if (this.#isSaveScheduled) return
    this.#isSaveScheduled = true
    this.#setAlarm(this.#activeAt + SAVE_AFTER_MS)
  }

  noteOperation(kind: 'read' | 'write', topics: string): void {
    this.#traffic.record(this.#activeAt, kind, topics)
    this.#unreviewed++
  }

  /** True for one caller, once there is enough new traffic to plan from. */
  claimReview(): boolean {
    if (this.#unreviewed < REVIEW_OPERATIONS || this.#activeAt - this.#reviewedAt < REVIEW_MS) return false
    this.#unreviewed = 0
    this.#reviewedAt = this.#activeAt
    return true
  }

  forgetTraffic(): void {
    this.#traffic = new TrafficCounter()
  }

  /** Saves the counts, and unless the shard is idle arranges the next sweep. */
  save(): void {
    const savedAt = this.#runtime.now()
    const saved: Saved = { savedAt, activeAt: this.#activeAt, traffic: this.#traffic.save() }
    this.#store.put(KEY, JSON.stringify(saved))
    this.#isSaveScheduled = false
    if (!this.isIdle) this.#setAlarm(savedAt + SWEEP_MS)
  }
}
