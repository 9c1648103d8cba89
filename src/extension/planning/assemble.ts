import { QueryCache } from '../../cache/query-cache.ts'
import type { Database } from '../../capture/log/log-reader.ts'
import type { Capture } from '../../capture/polling/create-capture.ts'
import { createCapture } from '../../capture/polling/create-capture.ts'
import { Catalogues } from './catalogues.ts'
import { DatabaseReader } from './database-reader.ts'
import type { PlanningSetup } from './read-planner.ts'
import { Reads } from './reads.ts'
import { Writes } from './writes.ts'

/** One client's cache, and the two planners that turn Prisma's queries into its work. */
export interface Assembly {
  readonly cache: QueryCache
  readonly reads: Reads
  readonly writes: Writes
  readonly catalogues: Catalogues
}

/** `logged` gives the database whose log capture reads. */
export function assemble(setup: PlanningSetup, logged?: () => Database): Assembly {
  let capture: Capture | undefined
  const cache = new QueryCache(setup, (host, authority) => {
    capture = logged && createCapture(setup, host, authority, logged)
    return capture?.gate
  })
  const database = new DatabaseReader(cache.host, capture && logged)
  const catalogues = new Catalogues(cache, setup)
  return {
    cache,
    catalogues,
    reads: new Reads(cache, setup, database, catalogues),
    writes: new Writes(cache, setup, capture?.ownWrites, catalogues),
  }
}
