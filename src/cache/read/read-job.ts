import type { Query } from '../../analysis/read/footprint.ts'
import type { ReadEvent } from '../../telemetry/events.ts'
import type { Runner } from '../runner.ts'
import type { MakeDecimal } from '../state/codec.ts'
import type { Planned, RawQuery } from './read-planner.ts'

export type Source = Pick<ReadEvent, 'outcome' | 'tier' | 'reason' | 'evictedBy'>

/** One cacheable read on its way to an answer. */
export interface ReadJob extends Planned {
  readonly query: Query | RawQuery
  readonly runner: Runner
  /** Prisma merges queries of one kind that are made together. */
  readonly mergeKind: string | undefined
  readonly makeDecimal: MakeDecimal
  /** Told once how the read was answered, also if the database then fails it. */
  answeredFrom(source: Source): void
}
