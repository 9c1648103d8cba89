import type { Schema } from '../schema/schema.ts'
import type { SideEffects } from './change-set.ts'
import type { Guarantees } from './guarantees.ts'

export type Fallback = 'epoch-model' | 'epoch-prefix' | 'allow-incomplete'

export interface FieldTracking {
  /** `false` makes every update of the model count as writing all of its fields. */
  readonly enabled?: boolean
  /** Writes to these fields evict nothing: cached reads may show old values of them until they expire. */
  readonly neverInvalidateOn?: readonly string[]
  /** A write to one of these counts as writing all fields. */
  readonly alwaysInvalidateOn?: readonly string[]
}

/** How an app wants its writes analysed. */
export interface WriteRules {
  /** Rows and fields, or only models. */
  readonly isPrecise: boolean
  /** A coordinator widens a write that overlapped another. */
  readonly hasCoordinator: boolean
  /** Others write too, and the cache hears of that late, as with `capture`. */
  readonly hasLateWriters: boolean
  /** A write must reach the tenant of each row that it touches, whatever its own context. */
  readonly provesTenants: boolean
  /** The client has a `getPrivateContext`. */
  readonly hasContext: boolean
  /** How many rows of one model a write is followed for, one by one. */
  maxRows(model: string): number
  readonly fallback: Fallback
  readonly fieldTracking: ReadonlyMap<string, FieldTracking>
  readonly sideEffects: SideEffects
  /** Database functions that write nothing, in lower case. */
  readonly pureFunctions: readonly string[]
}

export interface WriteContext {
  readonly schema: Schema
  readonly rules: WriteRules
  readonly tenant: string | undefined
}

/** Whether a write is sent by itself, or in which kind of transaction. */
export type Setting = 'alone' | 'interactive' | 'batch'

/** For a write whose arguments are known, where it also matters how it will be run. */
export interface PlanContext extends WriteContext {
  readonly guarantees: Guarantees
  readonly setting: Setting
}
