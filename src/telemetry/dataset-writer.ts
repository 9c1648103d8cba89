import type { CheckEvent, InvalidationEvent, ReadEvent, WriteEvent } from './events.ts'
import { countCheck, countRead, type Tallies, tallyOf } from './tally.ts'
import { type Host, LOST_TIMER_MS, later } from './telemetry-host.ts'
import type { AnalyticsOptions, DataPoint, Dataset } from './telemetry-options.ts'

/** Of the 250 points that an invocation may write. The rest are left to the app. */
const MAX_POINTS = 200
/** Kept back from timers, so that `$cleanup()` can still write a long invocation's last counts. */
const RESERVED_POINTS = 50
/** No cron, queue or alarm invocation runs longer. An older client must be in a new one, with new points to spend. */
const INVOCATION_MS = 15 * 60_000
const FIRST_DELAY_MS = 250
const MAX_DELAY_MS = 8000
const MAX_QUEUED_POINTS = 1000
/** In UTF-16 units of up to 3 bytes each: an index may have 96 bytes, and all blobs 16,000. */
const MAX_INDEX_UNITS = 32
const MAX_BLOB_UNITS = 1024

/** What has yet to be written. It belongs to the isolate, so the next request writes what one could not. */
export class Unwritten {
  readonly tallies: Tallies = new Map()
  readonly invalidations: DataPoint[] = []
  readonly pairs: DataPoint[] = []
  costUsd = 0
  /** When a timer is set to write it. */
  dueAt: number | undefined
}

interface Quota {
  points: number
  renewsAt: number
}

const quotas = new WeakMap<object, Quota>()

/** Writes to Analytics Engine in batches. docs/reference/operations.md lists the columns. */
export class DatasetWriter {
  readonly #host: Host
  readonly #options: AnalyticsOptions
  readonly #unwritten: Unwritten
  #delayMs = FIRST_DELAY_MS
  readonly #quota: Quota

  constructor(host: Host, options: AnalyticsOptions, unwritten: Unwritten) {
    this.#host = host
    this.#options = options
    this.#unwritten = unwritten
    const invocation = host.invocation ?? this
    this.#quota = quotas.get(invocation) ?? { points: 0, renewsAt: 0 }
    quotas.set(invocation, this.#quota)
  }

  read(event: ReadEvent): void {
    if (!this.#options.dataset) return
    countRead(this.#unwritten.tallies, event)
    this.#schedule()
  }

  check(event: CheckEvent): void {
    if (!this.#options.dataset) return
    countCheck(this.#unwritten.tallies, event)
    this.#schedule()
  }

  write(event: WriteEvent): void {
    if (!this.#options.dataset) return
    const tally = tallyOf(this.#unwritten.tallies, event.model)
    tally.writes++
    tally.writeMs += event.durationMs
    this.#schedule()
  }

  invalidation(event: InvalidationEvent, costUsd: number): void {
    const { model, operations, durationMs, nestedOverrun } = event
    const { tallies, invalidations, pairs } = this.#unwritten
    if (this.#options.dataset) {
      const tally = tallyOf(tallies, model)
      tally.invalidations++
      tally.invalidationMs += durationMs
    }
    if (this.#options.invalidationDataset) {
      const count = operations.objectRequest + operations.objectRowWritten + operations.kvWrite
      const doubles = [costUsd, count, event.rows, Number(event.capExceeded), durationMs]
      enqueue(invalidations, this.#point('invalidation', model, event.operation, doubles))
      if (nestedOverrun) {
        const overrun = [0, 0, nestedOverrun.rows, 1, 0]
        enqueue(invalidations, this.#point('invalidation', nestedOverrun.model, 'nested', overrun))
      }
      for (const other of event.invalidated) {
        if (other !== model) enqueue(pairs, this.#point('pair', model, other, doubles))
      }
    }
    this.#schedule()
  }

  /** The cost rides on the next point that is written anyway. */
  charge(costUsd: number): void {
    if (this.#options.dataset) this.#unwritten.costUsd += costUsd
  }

  /** Writes as much as this invocation still may. */
  flush(maxPoints = MAX_POINTS): void {
    const unwritten = this.#unwritten
    const { dataset, invalidationDataset } = this.#options
    unwritten.dueAt = undefined
    this.#renew(this.#host.runtime.now())
    try {
      if (dataset) this.#writeTallies(dataset, maxPoints)
      for (const queue of [unwritten.invalidations, unwritten.pairs]) {
        while (invalidationDataset && queue.length > 0 && this.#quota.points < maxPoints) {
          this.#quota.points++
          invalidationDataset.writeDataPoint(queue.shift() as DataPoint)
        }
      }
    } catch (error) {
      this.#host.report(error, 'analytics')
    }
    if (!this.#host.perRequest && this.#quota.points >= maxPoints) this.#schedule()
  }

  #writeTallies(dataset: Dataset, maxPoints: number): void {
    const unwritten = this.#unwritten
    for (const [model, tally] of unwritten.tallies) {
      if (this.#quota.points >= maxPoints) return
      const point = this.#point('request', model, '', [
        tally.hits,
        tally.misses,
        tally.bypasses,
        tally.shared,
        tally.readMs,
        tally.hitMs,
        tally.writes,
        tally.writeMs,
        tally.invalidations,
        tally.invalidationMs,
        unwritten.costUsd,
        // Absent columns read as 0.
        ...(tally.verified > 0 ? [tally.verified, tally.stale, tally.shadowHits, tally.shadowSavedMs] : []),
      ])
      unwritten.tallies.delete(model)
      unwritten.costUsd = 0
      this.#quota.points++
      dataset.writeDataPoint(point)
    }
  }

  #schedule(): void {
    const unwritten = this.#unwritten
    const now = this.#host.runtime.now()
    const maxPoints = MAX_POINTS - RESERVED_POINTS
    if (unwritten.dueAt !== undefined) {
      if (now > unwritten.dueAt + LOST_TIMER_MS) this.flush(maxPoints)
      return
    }
    this.#renew(now)
    if (this.#quota.points >= maxPoints) return
    const dueAt = now + this.#delayMs
    unwritten.dueAt = dueAt
    later(this.#host, this.#delayMs, () => unwritten.dueAt === dueAt && this.flush(maxPoints))
    // An invocation may write only so many points. Doubling the delay lets them last through a long one.
    if (this.#host.perRequest) this.#delayMs = Math.min(this.#delayMs * 2, MAX_DELAY_MS)
  }

  #renew(now: number): void {
    if (this.#host.perRequest && now < this.#quota.renewsAt) return
    this.#quota.points = 0
    this.#quota.renewsAt = now + INVOCATION_MS
  }

  #point(kind: string, model: string, detail: string, doubles: number[]): DataPoint {
    const isAscii = /^[ -~]*$/.test(model)
    return {
      indexes: [model.slice(0, isAscii ? MAX_INDEX_UNITS * 3 : MAX_INDEX_UNITS)],
      blobs: [kind, model, detail, this.#host.namespace].map((blob) => blob.slice(0, MAX_BLOB_UNITS)),
      doubles,
    }
  }
}

function enqueue(queue: DataPoint[], point: DataPoint): void {
  if (queue.length < MAX_QUEUED_POINTS) queue.push(point)
}
