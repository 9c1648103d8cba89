import { type Judgement, judgeBy, samePosition, weigh } from '../shards/protocol/change-log.ts'
import { type Change, EVERYTHING, type Footprint, wideChange, widen } from '../shards/protocol/matching.ts'
import { HISTORY_MS, LAPSED_HOLD_MS } from '../shards/protocol/timing.ts'
import type { Envelope, Hold, LogRecord, Position, PublishRequest, Sync } from '../shards/protocol/wire.ts'
import { uncertain } from '../shards/report/evictions.ts'
import { digest } from '../shards/util/hash.ts'
import type { Lru } from '../shards/util/lru.ts'
import { type Runtime, randomId } from '../shards/util/runtime.ts'
import { foldHolds, hasRoomFor } from './folded-holds.ts'
import { LOG_LIMITS, type LogLimits, type TimedRecord } from './log/archive.ts'
import { StoredLog } from './log/stored-log.ts'
import { forgetRacedColumns } from './races.ts'
import type { ValueMemory } from './recent-values.ts'
import { Reloadable } from './reloadable.ts'
import type { Store } from './store.ts'

/** A mirror that is further behind starts over, which keeps replies small. */
const MAX_SYNC_RECORDS = 128
const MAX_SYNC_BYTES = 256 * 1024

const PREFIX = 'w:'

interface PlacedHold {
  readonly hold: Hold
  /** The head when it was first placed. Absent if the write may have run for a time without it. */
  readonly since?: Position | undefined
  readonly time: number
}

interface OpenHold extends PlacedHold {
  readonly key: string
  /** What it keeps readers from: its changes, less what other writes have made uncertain since. */
  changes: readonly Change[]
}

const endOf = ({ hold, time }: PlacedHold): number => time + (hold.lifeMs ?? LAPSED_HOLD_MS)

/** A write has one row, first as its hold and then as its record. */
type Row = PlacedHold | TimedRecord

export interface JournalOptions {
  /** The same for every instance of one object, and for no other object. */
  readonly id: string
  readonly store: Store
  readonly runtime: Runtime
  readonly memory: ValueMemory
  readonly limits?: LogLimits | undefined
}

/** A shard's durable state: the log of changes and the open holds. */
export class Journal {
  /** Whether an entry stamped by an earlier instance can still be valid. */
  hasEarlierRuns = true
  readonly #store: Store
  readonly #runtime: Runtime
  /** How the ids of this object's runs begin. */
  readonly #signature: string
  readonly #run: string
  readonly #log: Reloadable<StoredLog>
  readonly #open = new Map<string, OpenHold>()
  #holds: readonly Hold[] = []
  /** Lets a hold that arrives after its own publish be ignored. Its keys begin with the run. */
  readonly #published: Lru<string, true>
  #revision = 0
  #holdsRevision = 0
  #keys = 0

  constructor({ id, store, runtime, memory, limits = LOG_LIMITS }: JournalOptions) {
    this.#store = store
    this.#runtime = runtime
    this.#signature = `${digest(id, 1)}-`
    this.#run = this.#signature + randomId(runtime)
    this.#published = memory.published
    const listRows = (): (Row & { key: string })[] =>
      store.list(PREFIX).map(([key, text]) => ({ key, ...(JSON.parse(text) as Row) }))
    let unused: ReturnType<typeof listRows> | undefined = listRows()
    for (const row of unused) if ('hold' in row) this.#open.set(row.hold.id, { ...row, changes: [] })
    this.#log = new Reloadable(memory.logs, `${id} log`, () => {
      const rows = unused ?? listRows()
      unused = undefined
      return new StoredLog(
        store,
        limits,
        rows.filter((row) => 'record' in row),
      )
    })
    if (this.#log.get().isEmpty) this.reset()
    else this.#reviewHolds()
  }

  get head(): Position {
    return this.#log.get().head
  }

  get holds(): readonly Hold[] {
    return this.#holds
  }

  /** When the newest record was written. */
  get writtenAt(): number {
    return this.#log.get().writtenAt
  }

  /** Forgets all history, which makes every entry a miss. The clock jumps past any value it has had. */
  reset(above = 0): void {
    const time = this.#runtime.now()
    // A gap in the epochs is what marks a new history, here and in storage.
    const epoch = Math.max(this.head[0] + 1, above, Math.floor(time) * 1000) + 1
    const record: LogRecord = { at: [epoch, this.#run], label: 'reset', changes: [] }
    const key = this.#newKey()
    this.#log.use((log) => log.append({ key, record, time }))
    this.hasEarlierRuns = false
    this.#reviewHolds()
  }

  /** A caller that has seen a position this history lacks proves that storage was rolled back. */
  witness(position: Position): void {
    const log = this.#log.get()
    if (position[0] >= log.floor && !log.knows(position)) this.reset(position[0])
  }

  /** An entry can come from a KV namespace that another coordinator's Workers use too. That proves nothing. */
  witnessStamp(position: Position): void {
    if (position[1].startsWith(this.#signature)) this.witness(position)
  }

  /** Judges an entry that was valid at `position`. The footprint is only fetched if anything has happened. */
  judge(position: Position, footprint: () => Footprint): Judgement {
    if (this.#holds.length === 0 && samePosition(position, this.head)) return { status: 'valid' }
    const watches = footprint()
    return judgeBy(this.#since(position, watches), this.#holds, watches)
  }

  sync(mirror: Envelope['mirror']): Sync {
    const { head } = this
    const revision = [this.#revision, this.#run] as const
    const hasHolds = mirror?.revision[1] === this.#run && mirror.revision[0] >= this.#holdsRevision
    const holds = hasHolds ? undefined : { holds: this.#holds }
    const records = mirror && head[0] - mirror.head[0] <= MAX_SYNC_RECORDS && this.#since(mirror.head)
    if (records && records.reduce((sum, record) => sum + weigh(record.changes), 0) <= MAX_SYNC_BYTES)
      return { from: mirror.head, records, revision, ...holds }
    return { from: head, records: [], revision, ...holds }
  }

  /** Places, widens or renews a hold. A renewal that finds none comes after it ran out, or was lost. */
  hold(hold: Hold, isRenewal = false): void {
    const open = this.#open.get(hold.id)
    if (this.#published.get(this.#run + hold.id) || (open && open.hold.sequence > hold.sequence)) return
    this.#makeRoomFor(hold)
    this.#put(hold, open || isRenewal ? open?.since : this.head, open?.key)
  }

  publish({ id, label, changes, held }: PublishRequest): void {
    const open = this.#open.get(id)
    if (open) {
      const others = this.#holds.filter((hold) => hold.id !== id)
      this.#settle(open, label, forgetRacedColumns(this.#unraced(changes, open.since), others))
    } else {
      // Exact changes assume that nothing was stored while the write ran. Without the hold, something may have been.
      const lostHold = held && !this.#published.get(this.#run + id)
      this.#append(lostHold ? uncertain(label) : label, lostHold ? widen(changes) : changes)
    }
    this.#published.set(this.#run + id, true)
  }

  /** Evicts every entry, but unlike {@link reset} lets mirrors follow. */
  evictAll(label: string): void {
    this.#append(label, [wideChange(EVERYTHING)])
  }

  /** A hold whose writer vanished turns into its own changes. The writer may still come back to renew it. */
  expireHolds(): void {
    if (this.#open.size === 0) return
    const now = this.#runtime.now()
    for (const open of this.#open.values()) {
      if (now >= endOf(open)) this.#settle(open, uncertain(open.hold.label), open.changes)
    }
  }

  forgetOld(): void {
    this.#log.use((log) => log.forgetBefore(this.#runtime.now() - HISTORY_MS))
  }

  #put(hold: Hold, since: Position | undefined, key = this.#newKey()): void {
    const placed: PlacedHold = { hold, since, time: this.#runtime.now() }
    this.#store.put(key, JSON.stringify(placed))
    this.#open.set(hold.id, { key, ...placed, changes: this.#unraced(hold.changes, since) })
    this.#holdsChanged()
  }

  /** Folds those that end soonest. A writer that is still alive then finds its hold gone, and publishes wide changes. */
  #makeRoomFor(hold: Hold): void {
    while (!hasRoomFor(hold, this.#holds)) {
      const others = [...this.#open.values()].filter((open) => open.hold.id !== hold.id)
      const folded = others.sort((a, b) => endOf(a) - endOf(b)).slice(0, Math.max(2, others.length / 2))
      for (const open of folded) {
        this.#open.delete(open.hold.id)
        this.#store.delete(open.key)
      }
      const holds = folded.map((open) => ({ ...open.hold, changes: open.changes }))
      const lifeMs = Math.ceil(Math.max(1, ...folded.map((open) => endOf(open) - this.#runtime.now())))
      this.#put(foldHolds(holds, randomId(this.#runtime), lifeMs), this.head)
    }
  }

  #settle({ key, hold }: OpenHold, label: string, changes: readonly Change[]): void {
    this.#open.delete(hold.id)
    if (changes.length === 0) this.#store.delete(key)
    else this.#append(label, changes, key)
    this.#holdsChanged()
  }

  #append(label: string, changes: readonly Change[], key?: string): void {
    if (changes.length === 0) return
    const record: LogRecord = { at: [this.head[0] + 1, this.#run], label, changes }
    const row = { key: key ?? this.#newKey(), record, time: this.#runtime.now() }
    this.#log.use((log) => log.append(row))
    this.#revision++
    // Write A found a row by `authorId = 1`; this write then moved it to author 2; A will still change it, by id.
    // A's hold says author 1 only, so author 2's lists could be stored meanwhile. The hold forgets that column.
    for (const open of this.#open.values()) open.changes = forgetRacedColumns(open.changes, [record])
    if (this.#open.size > 0) this.#holdsChanged()
  }

  #since(position: Position, footprint?: Footprint): LogRecord[] | undefined {
    return this.#log.use((log) => log.since(position, footprint))
  }

  #newKey(): string {
    return this.#log.get().takeSpareKey() ?? `${PREFIX}${this.#run}.${++this.#keys}`
  }

  /** What can still be said of a write's changes, given all that was published while it ran. */
  #unraced(changes: readonly Change[], since: Position | undefined): readonly Change[] {
    const overlapping = since && this.#since(since)
    return overlapping ? forgetRacedColumns(changes, overlapping) : widen(changes)
  }

  #reviewHolds(): void {
    for (const open of this.#open.values()) open.changes = this.#unraced(open.hold.changes, open.since)
    this.#holdsChanged()
  }

  #holdsChanged(): void {
    this.#holds = [...this.#open.values()].map(({ hold, changes }) => ({ ...hold, changes }))
    this.#holdsRevision = ++this.#revision
  }
}
