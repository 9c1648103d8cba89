/**
 * Poll leases. Invariant: a source's cursor moves, and counts as fresh, only once a poller has published every
 * change up to it.
 *
 * A poller that dies, at whatever step, has therefore moved nothing. Its lease runs out, and the next one reads and
 * publishes the same entries again, which evicts some entries twice and none too few. Freshness dates from the
 * moment the lease was given, which is before the poller read the log.
 *
 * For the same reason polls may overlap. So a lease runs out soon, and nobody has to wait for a poller that is far
 * from the database: a nearer one overtakes it while the last poll is still good.
 */
import {
  type CaptureRpc,
  type ClaimRequest,
  cursorIdOf,
  familyOf,
  POLL_LEASE_MS,
  POLL_WAIT_MS,
  type PolledRequest,
  type PollReply,
  type PollRequest,
  SLOW_CALLER,
} from '../shards/protocol/capture-wire.ts'
import { HISTORY_MS, LEASE_MS } from '../shards/protocol/timing.ts'
import { Lru } from '../shards/util/lru.ts'
import { type Runtime, randomId } from '../shards/util/runtime.ts'
import { Leases } from './leases.ts'
import type { Store } from './store.ts'

const PREFIX = 'capture:1:'
const MAX_SOURCES = 4096
/** In characters, for all sources. A claim that is forgotten only costs some entries a second eviction. */
const MAX_CLAIMS_LENGTH = 200_000

interface Saved {
  readonly cursor: string
  readonly savedAt: number
}

interface Source {
  cursor: string
  /** When the last lease was given, and to whom, while it is out. */
  leasedAt: number
  poller: string | undefined
  /** When the lease of the last poll to have ended was given, and why that poll failed. */
  polledAt: number
  fault: string | undefined
}

/** Has one caller at a time poll each source, and tells the others how long ago that was. */
export class PollLeases implements CaptureRpc {
  readonly #store: Store
  readonly #runtime: Runtime
  readonly #run: string
  readonly #leases: Leases
  readonly #sources = new Lru<string, Source>(MAX_SOURCES)
  /** By the claim: its source and cursor id. */
  readonly #claims = new Lru<string, string>(MAX_CLAIMS_LENGTH)
  #sweptAt = -Infinity

  constructor(store: Store, runtime: Runtime) {
    this.#store = store
    this.#runtime = runtime
    this.#run = randomId(runtime)
    this.#leases = new Leases(runtime)
  }

  async poll({ source: name, intervalMs, caller }: PollRequest): Promise<PollReply> {
    const arrivedAt = this.#runtime.now()
    const source = this.#open(name)
    const isRecent = (): boolean => arrivedAt - source.polledAt < intervalMs
    // A clock that was set back would make an old poll look recent.
    if (source.leasedAt > arrivedAt) Object.assign(source, { leasedAt: -Infinity, polledAt: -Infinity })
    const polledBefore = source.polledAt
    const isAnswered = (): boolean => isRecent() || source.polledAt > polledBefore
    const leaseMs = caller.startsWith(SLOW_CALLER) ? LEASE_MS : POLL_LEASE_MS
    const leftMs = (): number =>
      source.poller === undefined || source.poller === caller
        ? 0
        : source.leasedAt + leaseMs - this.#runtime.now()
    // Of those who wait for a lease to run out, one gets the next, and the rest wait for that.
    for (let turn = 1; turn * POLL_LEASE_MS < POLL_WAIT_MS && !isAnswered() && leftMs() > 0; turn++)
      await this.#leases.wait([name], Math.min(leftMs(), POLL_LEASE_MS))
    if (isAnswered()) {
      const { fault, polledAt, cursor } = source
      const last = { ageMs: arrivedAt - polledAt, cursorId: cursorIdOf(cursor) }
      return fault === undefined ? { status: 'fresh', ...last } : { status: 'failed', fault, ...last }
    }
    if (leftMs() > 0) return { status: 'busy' }
    this.#leases.release(name)
    this.#leases.acquire(name, caller)
    source.poller = caller
    source.leasedAt = this.#runtime.now()
    const { cursor, leasedAt } = source
    return {
      status: 'lease',
      lease: `${this.#run} ${leasedAt}`,
      cursor,
      claims: this.#claimsAfter(name, cursor),
    }
  }

  async claim({ source: name, cursorId, claim }: ClaimRequest): Promise<string> {
    this.#claims.set(claim, `${name} ${cursorId}`, claim.length)
    return cursorIdOf(this.#open(name).cursor)
  }

  /** A poll that outlived its lease still counts, or a log that always takes long would never be got through. */
  async polled({ source: name, lease, cursor, fault }: PolledRequest): Promise<void> {
    const source = this.#open(name)
    const [run, time] = lease.split(' ')
    const leasedAt = Number(time)
    if (run !== this.#run || !(leasedAt > source.polledAt && leasedAt <= source.leasedAt)) return
    if (cursor !== source.cursor) this.#save(name, cursor)
    Object.assign(source, { cursor, fault, polledAt: leasedAt })
    source.poller = undefined
    this.#leases.release(name)
  }

  /**
   * The claims that the poll from `cursor` may use. A claim names the cursor from before its write, and arrives after
   * the commit. If another poll came in between, it may have read that write's entry already, and the claim would
   * make this poll skip an outside write to the same row. So claims that name any other cursor are dropped.
   */
  #claimsAfter(name: string, cursor: string): string[] {
    const current = `${name} ${cursorIdOf(cursor)}`
    const claims: string[] = []
    for (const [claim, place] of [...this.#claims]) {
      if (place === current) claims.push(claim)
      else if (place.startsWith(`${name} `)) this.#claims.delete(claim)
    }
    return claims
  }

  #open(name: string): Source {
    const known = this.#sources.get(name)
    if (known) return known
    const own = this.#store.get(PREFIX + name)
    if (own === undefined) this.#sweep()
    const text = own ?? this.#store.get(PREFIX + familyOf(name))
    const cursor = text === undefined ? '' : (JSON.parse(text) as Saved).cursor
    const source = { cursor, leasedAt: -Infinity, poller: undefined, polledAt: -Infinity, fault: undefined }
    this.#sources.set(name, source)
    return source
  }

  #save(name: string, cursor: string): void {
    this.#store.put(PREFIX + name, JSON.stringify({ cursor, savedAt: this.#runtime.now() } satisfies Saved))
  }

  /** New sources make room by dropping old cursors. Losing one costs its source an eviction of everything. */
  #sweep(): void {
    const now = this.#runtime.now()
    if (now - this.#sweptAt < HISTORY_MS) return
    this.#sweptAt = now
    for (const [key, text] of this.#store.list(PREFIX)) {
      if (now - (JSON.parse(text) as Saved).savedAt > 30 * HISTORY_MS) this.#store.delete(key)
    }
  }
}
