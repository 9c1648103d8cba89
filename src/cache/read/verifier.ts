/**
 * Checks entries against the database. Invariant: an alarm means that the database has another answer and that
 * no write which the cache knows of explains it.
 *
 * The order makes it so: first the query, then a strong lookup of the entry. A write through the cache places its
 * hold before it commits, so if the query saw the write, the lookup finds the hold or the changes. That also
 * excuses an entry that session mode served within its allowed lag.
 */
import type { Change } from '../../../shards/protocol/matching.ts'
import { CacheError } from '../../../shards/util/errors.ts'
import { sleep } from '../../../shards/util/runtime.ts'
import { ANY_TENANT } from '../../analysis/tenants/proof.ts'
import { bound } from '../../analysis/write/compaction.ts'
import type { CheckEvent } from '../../telemetry/events.ts'
import type { Authority } from '../authority.ts'
import { type Entry, footprintOf } from '../state/entry.ts'
import type { Host } from '../state/host.ts'
import type { Gate } from './gate.ts'
import type { Fetched, ReadJob } from './read-job.ts'

/** Further hits go unchecked while a client has this many checks under way. */
const MAX_PENDING = 100

/** Entries that have raised their alarm. Concurrent hits on one raise no second. */
const reported = new WeakSet<Entry>()

interface Dependencies {
  readonly host: Host
  readonly authority: Authority
  readonly capture: Gate | undefined
  /** The share of hits to check. */
  readonly share: number
  readonly onChecked: (event: CheckEvent) => void
}

export class Verifier {
  readonly #host: Host
  readonly #authority: Authority
  readonly #capture: Gate | undefined
  readonly #share: number
  readonly #onChecked: Dependencies['onChecked']
  #pending = 0

  constructor({ host, authority, capture, share, onChecked }: Dependencies) {
    this.#host = host
    this.#authority = authority
    this.#capture = capture
    this.#share = share
    this.#onChecked = onChecked
  }

  /** Perhaps checks a hit, in the background. */
  sample(job: ReadJob, entry: Entry): void {
    if (this.#pending >= MAX_PENDING || this.#host.runtime.random() >= this.#share) return
    this.#pending++
    const checked = this.#check(job, entry).then((isStale) => this.#onChecked({ model: job.model, isStale }))
    this.#host.defer(
      checked.finally(() => this.#pending--),
      'verify',
      job.read.runsOnce,
    )
  }

  /** Judges a hit that `shadow` withheld. That query ran beside the lookup, so a difference is checked afresh. */
  async compare(job: ReadJob, entry: Entry, fetched: Fetched, savedMs: number): Promise<void> {
    const { payload } = fetched
    const agrees = payload && this.#agrees(job, entry, { status: 'fulfilled', value: job.decode(payload) })
    this.#onChecked({ model: job.model, isStale: !agrees && (await this.#check(job, entry)), savedMs })
  }

  /** True if the entry is stale, in which case it has been evicted and reported. */
  async #check(job: ReadJob, entry: Entry): Promise<boolean> {
    // Lets the response go first, and keeps Prisma from merging this query with those of the app's tick.
    await sleep(this.#host.runtime, 0)
    const { answer, refusal } = await (job.recheck ?? job.fetch)()
    // Merged with another check, it may have missed a row that exists. Inside a transaction, it saw uncommitted ones.
    if (refusal === 'unsupported' || refusal === 'write-in-progress') return false
    if (this.#agrees(job, entry, answer)) return false
    // An outside write that the query saw has placed no hold. It is known only once capture has published it.
    if (this.#capture && !(await this.#capture.outwaitsLag(job.read.caller.tenant))) return false
    if (!(await this.#isStillValid(job, entry)) || reported.has(entry)) return false
    reported.add(entry)
    await this.#evict(job, entry)
    const cause =
      job.staleCause ??
      'Something wrote without the cached client: turn on `capture`, or declare it in `sideEffects`.'
    const message = `a cached read of ${job.model} differed from the database, and was evicted. ${cause}`
    this.#host.report(new CacheError('STALE_ENTRY', message), 'verify')
    return true
  }

  #agrees(job: ReadJob, entry: Entry, fresh: Fetched['answer']): boolean {
    return job.agrees(entry, job.decode(entry.payload), fresh)
  }

  async #isStillValid({ read }: ReadJob, entry: Entry): Promise<boolean> {
    const decision = await this.#authority.decide([{ read: { ...read, consistency: 'strong' }, entry }])[0]
    if (decision?.kind === 'fill') await decision.fill.abandon()
    return decision?.kind === 'hit' && decision.entry.id === entry.id
  }

  /** Publishes a change to the rows that the entry watches, which ends its copies and other reads of those rows. */
  async #evict({ read }: ReadJob, entry: Entry): Promise<void> {
    const changes = footprintOf(entry)
      // Every unproven entry of every tenant has this watch, which stands for no rows.
      .filter(({ topic }) => topic !== ANY_TENANT.topic)
      .map(({ topic, where }): Change => ({ topic, before: where, after: where }))
    const tenants = read.tenant === undefined ? [] : [read.tenant]
    const effects = { changes: bound(changes), tenants, everyTenant: false }
    await this.#authority.begin('verify', {}).publish(effects).done
  }
}
