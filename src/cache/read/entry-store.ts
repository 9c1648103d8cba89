import type { Footprint } from '../../../shards/protocol/matching.ts'
import { Batch } from '../../../shards/util/batch.ts'
import { randomId } from '../../../shards/util/runtime.ts'
import type { MissReason } from '../../telemetry/events.ts'
import type { Authority, Candidate, Decision, Fill, Read } from '../authority.ts'
import { type Entry, fits } from '../state/entry.ts'
import type { Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import type { AdapterGuard } from './adapter-guard.ts'
import type { Gate } from './gate.ts'
import type { Fetched, ReadJob } from './read-job.ts'

const MAX_BATCH = 200

/** Identical reads of one tick. The first runs the query, if there is one, and the rest get copies. */
export interface Group {
  readonly leader: ReadJob
  readonly members: ((found: Found) => void)[]
  /** Set if an entry was found but could not be used, so that the miss is not reported as cold. */
  reason?: MissReason
  /** Set by the leader as soon as it is told to fill, which is before the others hear. */
  payload?: Promise<Uint8Array | undefined>
  /** The leader began before its lookup, and a write in between kept its answer from being shared. */
  wasOvertaken?: boolean
}

export interface Found {
  readonly group: Group
  readonly decision: Decision
}

interface Finding {
  readonly job: ReadJob
  /** Its query began before this tick, so it is too old for the tick's other reads. */
  readonly isApart: boolean
  resolve(found: Found): void
}

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly authority: Authority
  readonly adapter: AdapterGuard | undefined
  readonly capture: Gate | undefined
}

/** Finds entries in the isolate and the adapter, has the authority judge them, and stores new ones. */
export class EntryStore {
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #authority: Authority
  readonly #adapter: AdapterGuard | undefined
  readonly #capture: Gate | undefined
  readonly #batch = new Batch<Finding>(MAX_BATCH, (items) => void this.#decide(items))

  constructor({ host, isolate, authority, adapter, capture }: Dependencies) {
    this.#host = host
    this.#isolate = isolate
    this.#authority = authority
    this.#adapter = adapter
    this.#capture = capture
  }

  /** The isolate's entry, if it may be served with no I/O. */
  findLocally({ read, remembered }: ReadJob): Entry | undefined {
    const isValid =
      remembered &&
      this.#fits(read, remembered) &&
      (this.#capture?.isOpen(read) ?? true) &&
      this.#authority.isValidLocally(read, remembered)
    return isValid ? remembered : undefined
  }

  /** `hasStarted` says that the read's query is already running. Never rejects. */
  find(job: ReadJob, hasStarted: boolean): Promise<Found> {
    const lookUp = (isApart: boolean): Promise<Found> =>
      new Promise((resolve) => this.#batch.add({ job, isApart, resolve }))
    if (!this.#capture || this.#capture.isOpen(job.read)) return lookUp(false)
    // Reads that began far apart can wait for the same poll, and they then go on in the same tick.
    const decision = { kind: 'bypass', reason: 'unavailable' } as const
    return this.#capture
      .opens(job.read)
      .then((isOpen) => (isOpen ? lookUp(hasStarted) : { group: { leader: job, members: [] }, decision }))
  }

  /** Keeps an entry that was found valid, and says which tier it came from. */
  accept(read: Read, entry: Entry): string {
    const isKnown = entry.topics !== undefined
    if (!isKnown) this.#remember(read, entry)
    return isKnown || entry.source === 'database' ? 'isolate' : entry.source
  }

  forget({ identity }: Read): void {
    this.#isolate.entries.delete(identity)
  }

  async store(
    read: Read,
    fill: Fill,
    fetched: Fetched & { readonly footprint: Footprint; readonly payload: Uint8Array },
  ): Promise<void> {
    const { runtime } = this.#host
    const { payload, footprint, footprintJson = JSON.stringify(footprint), filledAt, isMemoryOnly } = fetched
    const spans = fetched.spans && (await fetched.spans)
    let copied: Promise<void> | undefined
    await fill.store(fetched, (stamps) => {
      const entry: Entry = {
        id: randomId(runtime),
        identity: read.identity,
        key: read.key,
        filledAt: filledAt ?? runtime.now(),
        arrivedAt: this.#isolate.moment(),
        source: 'database',
        stamps,
        footprint,
        footprintJson,
        payload,
        format: read.runsOnce ? 2 : 1,
        isMemoryOnly,
        ...(spans && { spans }),
      }
      this.#remember(read, entry)
      if (!entry.isMemoryOnly) copied = this.#adapter?.set(entry, read.maxAgeMs)
      return entry
    })
    await copied
  }

  async #decide(items: Finding[]): Promise<void> {
    const byName = new Map<string | ReadJob, Group>()
    for (const { job, isApart, resolve } of items) {
      const name = isApart ? job : groupNameOf(job.read)
      const group = byName.get(name) ?? { leader: job, members: [] }
      byName.set(name, group)
      group.members.push(resolve)
    }
    const groups = [...byName.values()]
    const announce = (group: Group, decision: Decision): void => {
      for (const resolve of group.members) resolve({ group, decision })
    }
    try {
      // All go on together, so that their lookups share a call and their misses a statement.
      const loads = groups.map((group) => (this.#needsAdapter(group.leader) ? this.#load(group) : undefined))
      const stored = loads.some(Boolean) ? await Promise.all(loads) : []
      const candidates = groups.map((group, index) => this.#candidate(group, stored[index]))
      for (const [index, decided] of this.#authority.decide(candidates).entries()) {
        void decided.then((decision) => announce(groups[index] as Group, decision))
      }
    } catch (error) {
      this.#host.report(error, 'read')
      for (const group of groups) announce(group, { kind: 'bypass', reason: 'unavailable' })
    }
  }

  #needsAdapter({ read, remembered }: ReadJob): boolean {
    if (remembered || read.isMemoryOnly) return false
    return this.#adapter !== undefined && !this.#authority.hasEntries?.(read)
  }

  async #load(group: Group): Promise<Entry | undefined> {
    const { read } = group.leader
    const stored = await this.#adapter?.get(read.key)
    const entry = stored && this.#isolate.open(stored.bytes, read, stored.tier)
    if (stored && !entry) group.reason = 'corrupt'
    return entry
  }

  #candidate(group: Group, stored: Entry | undefined): Candidate {
    const { read, remembered } = group.leader
    const entry = remembered ?? stored
    if (!entry || this.#fits(read, entry)) return { read, entry }
    group.reason = 'expired'
    return { read, entry: undefined }
  }

  #remember(read: Read, entry: Entry): void {
    entry.topics = read.topics
    entry.isMemoryOnly ||= read.isMemoryOnly
    this.#isolate.remember(entry)
  }

  #fits(read: Read, entry: Entry): boolean {
    return fits(entry, read, this.#host.runtime.now())
  }
}

const groupNameOf = ({ consistency, maxAgeMs, bounds, caller, identity }: Read): string =>
  JSON.stringify([consistency, maxAgeMs, bounds, caller.session]) + identity
