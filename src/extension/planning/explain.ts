import { wordsFor } from '../../../shards/report/reasons.ts'
import { describeWatch } from '../../analysis/read/describe.ts'
import { type Bypass, type BypassReason, splitReason } from '../../telemetry/events.ts'
import type { Planned } from './read-planner.ts'

/** What goes into a read's key. */
export interface KeyInputs {
  readonly model: string
  readonly operation: string
  readonly args: unknown
  readonly scope: string
  readonly tenantId?: string | undefined
  readonly userId?: string | undefined
  readonly tags: readonly string[]
  readonly version: string
  readonly namespace: string
  readonly schemaHash: string
  /** The client's global `omit` and what its computed fields need, as text. Empty for a plain client. */
  readonly clientShape: string
}

export interface Explanation {
  readonly cacheable: boolean
  readonly bypass?: {
    readonly reason: BypassReason | 'write'
    /** What the reason is about, such as the excluded field `User.password`. */
    readonly detail?: string
    readonly explanation: string
    readonly fix?: string
  }
  /** Present where the generator's `memoryOnly` keeps the entry in this isolate. */
  readonly isMemoryOnly?: true
  /** Absent when the read bypasses. */
  readonly key?: string
  readonly inputs: KeyInputs
  /** What would evict it, judging by the arguments alone. A stored entry narrows this to the rows it holds. */
  readonly footprint: readonly string[]
}

export function explain(inputs: KeyInputs, planned: Planned | Bypass | 'write'): Explanation {
  if (typeof planned === 'string')
    return { cacheable: false, bypass: bypassOf(planned), inputs, footprint: [] }
  return {
    cacheable: true,
    ...(planned.read.isMemoryOnly && { isMemoryOnly: true }),
    key: planned.read.key,
    inputs,
    footprint: planned.plan().footprint.map(describeWatch),
  }
}

function bypassOf(bypass: Bypass | 'write'): NonNullable<Explanation['bypass']> {
  if (bypass === 'write') return { reason: bypass, explanation: 'It is a write.' }
  const named = splitReason<BypassReason>(bypass)
  const { why, ...fix } = wordsFor(named.reason, named.detail)
  return { ...named, explanation: why, ...fix }
}
