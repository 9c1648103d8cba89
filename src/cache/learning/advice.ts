import { Lru, Partition } from '../../../shards/util/lru.ts'
import type { Decision, Prospect, Read } from '../authority.ts'
import type { Fetched, Source } from '../read/read-job.ts'
import { REQUEST_MS } from '../state/allowance.ts'
import type { Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import type { Pace } from './pace.ts'

const MAX_EARLY_QUERIES = 1000

/** Why a query does not wait for its lookup. */
export type EarlyStart = 'likely-miss' | 'database-faster'

/** One limit for all namespaces, since they share the isolate's memory. */
const allEarlyQueries = /* @__PURE__ */ new Lru<string, number>(MAX_EARLY_QUERIES)

/** When each query that did not wait for its lookup began, by key. */
class EarlyQueries extends Partition<number> {
  constructor() {
    super(allEarlyQueries)
  }
}

/** Whether one read should wait for its lookup, going by how its request has fared. */
export abstract class Advice {
  protected readonly host: Host
  protected readonly pace: Pace
  protected isEarly = false
  readonly #earlyQueries: EarlyQueries

  constructor(host: Host, isolate: Isolate, pace: Pace) {
    this.host = host
    this.pace = pace
    this.#earlyQueries = isolate.part(EarlyQueries)
  }

  /** Why the query should start without waiting for the lookup, if it should. */
  startsEarly(read: Read, prospect: Prospect): EarlyStart | undefined {
    const { canDefer, runtime } = this.host
    const reason = canDefer && !this.pace.isInHerd ? this.reasonNotToWait(read, prospect) : undefined
    // The rest of a herd waits for the lease of the first. One that began long ago may have died with its request.
    const isFirst = reason && runtime.now() - (this.#earlyQueries.get(read.key) ?? -Infinity) > REQUEST_MS
    return isFirst ? reason : undefined
  }

  async runEarly(read: Read, fetching: Promise<Fetched>): Promise<Fetched> {
    this.isEarly = true
    this.#earlyQueries.set(read.key, this.host.runtime.now(), 1)
    const fetched = await fetching
    this.endEarly(read)
    this.queried?.(fetched.durationMs)
    return fetched
  }

  lookedUp(decision: Decision): void {
    this.pace.lookedUp(decision, !this.isEarly)
  }

  hitLocally(_read: Read): void {
    this.pace.hitLocally()
  }

  queried?(durationMs: number): void

  /** The lookup found nothing, and this is what came of the query. */
  missed?(source: Source): void

  protected endEarly({ key }: Read): void {
    this.#earlyQueries.delete(key)
  }

  protected reasonNotToWait(_read: Read, { entry, evictedBy }: Prospect): EarlyStart | undefined {
    const { hasCredit, expectsMiss } = this.pace
    const isAbsent = entry === 'absent' || (expectsMiss && evictedBy !== undefined)
    return isAbsent || (entry !== 'valid' && !hasCredit) ? 'likely-miss' : undefined
  }
}

/** A function is not timed: a deployed Worker's clock stands still while it renders, so it would seem to cost nothing. */
export class FunctionAdvice extends Advice {
  /** Made when it starts early, and settled by its lookup. */
  #lookup: PromiseWithResolvers<void> | undefined

  override runEarly(read: Read, fetching: Promise<Fetched>): Promise<Fetched> {
    this.pace.expectsMiss = true
    this.#lookup = Promise.withResolvers()
    return super.runEarly(read, fetching)
  }

  override lookedUp(decision: Decision): void {
    super.lookedUp(decision)
    this.#lookup?.resolve()
    if (decision.kind === 'fill' && !this.isEarly) this.pace.expectsMiss = true
  }

  /** A quick function ends long before there is an entry for the next caller, who must not run it again. */
  protected override endEarly(read: Read): void {
    void this.#lookup?.promise.then(() => super.endEarly(read))
  }

  /**
   * Once begun, it is seen to its end even if the lookup hits, and it is not run again to be stored. So an entry that
   * may be valid is worth the wait, and so are stamps that the checkpoint could not vouch for.
   */
  protected override reasonNotToWait(read: Read, prospect: Prospect): EarlyStart | undefined {
    const reason = prospect.entry === 'unchecked' ? undefined : super.reasonNotToWait(read, prospect)
    return reason && prospect.isMirrored() ? reason : undefined
  }
}
