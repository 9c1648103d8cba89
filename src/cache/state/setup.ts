import type { ShardingConfig } from '../../../shards/protocol/layout.ts'
import type { Call } from '../../../shards/protocol/wire.ts'
import type { CacheAdapter } from '../../adapters/adapter.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import type { WriteRules } from '../../analysis/write/write-rules.ts'
import type { ReadEvent } from '../../telemetry/events.ts'
import type { AnalyticsOptions, BudgetOptions } from '../../telemetry/telemetry.ts'
import type { HostOptions } from './client-host.ts'
import type { ContextHook } from './context.ts'
import type { Isolate } from './isolate.ts'

/** What `onInvalidate` is told about one write. */
export interface InvalidationResult {
  /** How many rows' entries were retired. Entries die when next read, so they are not themselves counted. */
  readonly deleted: number
  /** Under `allow-incomplete`: the write passed its cap, and entries for the rows beyond it may be stale. */
  readonly incomplete: boolean
  /** In US dollars. */
  readonly costEstimate: number
  readonly details?: { readonly fallbackReason: string }
}

/** The options, checked and with their defaults filled in. */
export interface Setup extends Omit<HostOptions, 'charge' | 'isInFunction'> {
  readonly isEnabled: boolean
  readonly debug: boolean
  readonly learn: boolean
  readonly verify: number
  readonly shadow: boolean
  readonly capture: { readonly maxLagMs: number } | undefined
  readonly isolate: Isolate
  readonly schema: Schema
  readonly writeRules: WriteRules
  readonly adapter: CacheAdapter | undefined
  readonly transport: Call | undefined
  readonly sharding: ShardingConfig | undefined
  readonly analytics: AnalyticsOptions | undefined
  readonly budget: BudgetOptions | undefined
  readonly getPrivateContext: ContextHook | undefined
  readonly onRead: ((event: ReadEvent) => unknown) | undefined
  readonly onInvalidate: ((model: string, result: InvalidationResult) => unknown) | undefined
}
