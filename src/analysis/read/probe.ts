import type { Args } from '../arguments/values.ts'
import type { Field, Model } from '../schema/schema.ts'

/** A statement that runs beside a read. It finds the least `take` values that a field has in some rows. */
export interface Probe {
  readonly model: Model
  readonly field: Field
  readonly where: Args
  readonly take: number
}

/** What each of a read's probes found. One that failed, or was not run, has no list. */
export type Findings = readonly (readonly unknown[] | undefined)[]
