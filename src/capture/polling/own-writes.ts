import type { Query } from '../../analysis/read/footprint.ts'
import type { Schema } from '../../analysis/schema/schema.ts'

import type { Authority } from '../../cache/authority.ts'
import type { Host } from '../../cache/state/host.ts'
import type { Isolate } from '../../cache/state/isolate.ts'
import type { Database } from '../log/log-reader.ts'
import { type Claim, claimFor } from '../log/own-rows.ts'

import { KnownSources } from './freshness.ts'
import type { Poller } from './poller.ts'

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly schema: Schema
  readonly authority: Pick<Authority, 'hasUndelivered'>
  readonly poller: Poller
  readonly database: () => Database
}

/** Tells the next poll which of the log's entries are of this client's writes, and so are published already. */
export class OwnWrites {
  readonly #dependencies: Dependencies

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies
  }

  /** Not for a write in a transaction, which may be rolled back after it has succeeded. */
  run(
    query: Query,
    tenant: string | undefined,
    write: (see?: (result: unknown) => void) => Promise<unknown>,
  ): Promise<unknown> {
    const { host, isolate, schema, authority, poller, database } = this.#dependencies
    const claimOf = claimFor(schema, query)
    // A claim that is not made only costs some entries a second eviction.
    if (!claimOf || host.calls.isLow) return write()
    const metTransaction = database().watchTransactions?.()
    const source = poller.sourceFor(tenant)
    const known = isolate.part(KnownSources).of(source.name)
    // Taken before the write, whose entry therefore lies after this cursor.
    const { cursorId } = known
    let claim: Claim | undefined
    const see = (result: unknown): void => {
      claim = claimOf(result)
    }
    return write(see).then(async (result) => {
      // If the write's own invalidation is stuck, the log is the other way for it to arrive.
      if (!claim || known.fault || authority.hasUndelivered?.()) return result
      // A write that ran inside another's transaction commits long after it was published, or never.
      if (metTransaction && (await metTransaction())) return result
      const told = poller.claim(source, cursorId, claim).then((current) => {
        known.cursorId = current
      })
      host.defer(told, 'coordinator')
      if (!host.canDefer) await Promise.allSettled([told])
      return result
    })
  }
}
