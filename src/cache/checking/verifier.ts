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
import {
  answersAgree,
  type IgnoredFields,
  rawAnswersAgree,
  restsOnIgnored,
} from '../../analysis/read/comparison.ts'
import { analyseRead } from '../../analysis/read/footprint.ts'
import { ANY_TENANT } from '../../analysis/tenants/proof.ts'
import { bound } from '../../analysis/write/compaction.ts'
import type { CheckEvent } from '../../telemetry/events.ts'
import type { Authority } from '../authority.ts'
import type { CaptureGate } from '../capture/capture-gate.ts'
import type { DatabaseReader, Fetched } from '../read/database-reader.ts'
import type { ReadJob } from '../read/read-job.ts'
import { codeOf, NOT_FOUND } from '../runner.ts'
import { decodeValue } from '../state/codec.ts'
import { type Entry, footprintOf } from '../state/entry.ts'
import type { Host } from '../state/host.ts'

/** Further hits go unchecked while a client has this many checks under way. */
const MAX_PENDING = 100

/** Entries that have raised their alarm. Concurrent hits on one raise no second. */
const reported = new WeakSet<Entry>()

interface Dependencies {
  readonly host: Host
  readonly authority: Authority
  readonly database: DatabaseReader
  readonly capture: CaptureGate | undefined
  /** The share of hits to check. */
  readonly share: number
  readonly ignored: IgnoredFields
  readonly onChecked: (event: CheckEvent) => void
}

export class Verifier {
  readonly #host: Host
  readonly #authority: Authority
  readonly #database: DatabaseReader
  readonly #capture: CaptureGate | undefined
  readonly #share: number
  readonly #ignored: IgnoredFields
  readonly #onChecked: Dependencies['onChecked']
  #pending = 0

  constructor({ host, authority, database, capture, share, ignored, onChecked }: Dependencies) {
    this.#host = host
    this.#authority = authority
    this.#database = database
    this.#capture = capture
    this.#share = share
    this.#ignored = ignored
    this.#onChecked = onChecked
  }

  /** Perhaps checks a hit, in the background. */
  sample(job: ReadJob, entry: Entry): void {
    if (this.#pending >= MAX_PENDING || this.#host.runtime.random() >= this.#share) return
    this.#pending++
    const checked = this.#check(job, entry).then((isStale) =>
      this.#onChecked({ model: modelOf(job), isStale }),
    )
    this.#host.defer(
      checked.finally(() => this.#pending--),
      'verify',
    )
  }

  /** Judges a hit that `shadow` withheld. That query ran beside the lookup, so a difference is checked afresh. */
  async compare(job: ReadJob, entry: Entry, fetched: Fetched, savedMs: number): Promise<void> {
    const { payload } = fetched
    const agrees = payload && this.#agrees(job, entry, decodeValue(payload, job.makeDecimal))
    this.#onChecked({ model: modelOf(job), isStale: !agrees && (await this.#check(job, entry)), savedMs })
  }

  /** True if the entry is stale, in which case it has been evicted and reported. */
  async #check(job: ReadJob, entry: Entry): Promise<boolean> {
    // Lets the response go first, and keeps Prisma from merging this query with those of the app's tick.
    await sleep(this.#host.runtime, 0)
    const { answer, refusal } = await this.#database.fetch(job)
    if (answer.status === 'rejected' && codeOf(answer.reason) !== NOT_FOUND) throw answer.reason
    // Merged with another check, it may have missed a row that exists. Inside a transaction, it saw uncommitted ones.
    if (refusal === 'unsupported' || refusal === 'write-in-progress') return false
    if (this.#agrees(job, entry, answer.status === 'fulfilled' ? answer.value : null)) return false
    // An outside write that the query saw has placed no hold. It is known only once capture has published it.
    if (this.#capture && !(await this.#capture.outwaitsLag(job.read.caller.tenant))) return false
    if (!(await this.#isStillValid(job, entry)) || reported.has(entry)) return false
    reported.add(entry)
    await this.#evict(job, entry)
    const cause =
      'Something wrote without the cached client: turn on `capture`, or declare it in `sideEffects`.'
    const message = `a cached read of ${modelOf(job)} differed from the database, and was evicted. ${cause}`
    this.#host.report(new CacheError('STALE_ENTRY', message), 'verify')
    return true
  }

  #agrees({ query, makeDecimal }: ReadJob, entry: Entry, fresh: unknown): boolean {
    const cached = decodeValue(entry.payload, makeDecimal)
    const isSame =
      'model' in query
        ? answersAgree(query, cached, fresh, this.#ignored)
        : rawAnswersAgree(String((query.statement as { text?: unknown }).text), cached, fresh)
    if (isSame) return true
    // The entry's own watches may be wider than its query, which would excuse too much.
    const watches =
      'model' in query && !query.model.config.view
        ? [cached, fresh].flatMap((result) => analyseRead(query, { result }).watches)
        : footprintOf(entry)
    return restsOnIgnored(watches, this.#ignored)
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

const modelOf = ({ query }: ReadJob): string => ('model' in query ? query.model.name : '$raw')
