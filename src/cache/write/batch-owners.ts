/**
 * Finds the owners of a batch's one-row writes before it begins. A batch has committed by the time its results show
 * whose rows they were, which is too late for a hold.
 *
 * The queries run outside the batch and name rows by key alone. So they miss only a row that an earlier member
 * creates, moves or gives that key, and that member has put the row's tenant in the same hold.
 */
import { withTimeout } from '../../../shards/transport/retry.ts'
import { Batch } from '../../../shards/util/batch.ts'
import { MAX_QUERIES, mergeOwnerQueries } from '../../analysis/tenants/owners.ts'
import type { ValueQuery } from '../../analysis/tenants/parents.ts'
import type { Ask } from '../runner.ts'
import type { Host } from '../state/host.ts'
import { type Owners, ownersOf } from './owner-search.ts'

/** A query waits for a connection with no limit, where the batch would give up after its `maxWait`. */
const MAX_WAIT_MS = 500

interface Member {
  readonly queries: readonly ValueQuery[]
  readonly ask: Ask
  resolve(owners: Promise<Owners>): void
}

/** The members share one hold, so those that come in one tick can share their queries too. */
export class BatchOwners {
  readonly #host: Host
  readonly #members = new Batch<Member>(Infinity, (members) => {
    const merged = mergeOwnerQueries(members.flatMap(({ queries }) => queries))
    const owners = this.#findTogether(merged, (members[0] as Member).ask)
    for (const { resolve } of members) resolve(owners)
  })
  #queryCount = 0

  constructor(host: Host) {
    this.#host = host
  }

  /** Never rejects. */
  find(queries: readonly ValueQuery[], ask: Ask): Promise<Owners> {
    return new Promise((resolve) => this.#members.add({ queries, ask, resolve }))
  }

  async #findTogether(queries: readonly ValueQuery[], ask: Ask): Promise<Owners> {
    this.#queryCount += queries.length
    if (this.#queryCount > MAX_QUERIES) return undefined
    const finding = ownersOf(queries, ask)
    return withTimeout(this.#host.runtime, finding, MAX_WAIT_MS, 'the database').catch(() => {
      this.#host.defer(finding, 'owner-lookup')
      return undefined
    })
  }
}
