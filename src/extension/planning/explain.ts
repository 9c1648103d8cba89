import { describeWatch } from '../../analysis/read/describe.ts'
import type { BypassReason } from '../../telemetry/events.ts'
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
  readonly bypass?: { readonly reason: BypassReason | 'write'; readonly explanation: string }
  /** Absent when the read bypasses. */
  readonly key?: string
  readonly inputs: KeyInputs
  /** What would evict it, judging by the arguments alone. A stored entry narrows this to the rows it holds. */
  readonly footprint: readonly string[]
}

const REASONS: Partial<Record<BypassReason | 'write', string>> = {
  write: 'It is a write.',
  disabled: 'The query has `cache: false`, its TTL is 0, or the cache has `enabled: false`.',
  'model-not-cached': 'The model is not in the `models` option.',
  'no-key-field': "The query does not filter on the model's `cacheKeyField`.",
  view: 'It reads a view that is not declared in the `views` option.',
  transaction: 'It is inside a transaction.',
  unsupported: 'Its arguments are too large, or hold something that the cache does not know.',
  'context-error': '`getPrivateContext` failed.',
  'other-tenant':
    'It may read rows of other tenants than its own, and `contextFreeReads` is "bypass" or `trustTenantContext` is on.',
  excluded: "It returns or filters on something in the generator's `exclude`.",
  'no-tenant': 'It reads tenant-owned models with no tenant, and `contextFreeReads` is "bypass".',
  'call-limit': 'This invocation is near its limit of subrequests, and the rest are kept for writes.',
  budget: "The month's budget is spent.",
  'never-repeats':
    'Queries of this shape have not been repeated lately, as when a filter holds `new Date()`.',
  'always-evicted': 'Queries of this shape have lately been evicted by a write before they were read again.',
  'always-too-large': 'Answers to queries of this shape have lately been larger than `maxValueBytes`.',
}

export function explain(inputs: KeyInputs, planned: Planned | BypassReason | 'write'): Explanation {
  if (typeof planned === 'string') {
    const bypass = { reason: planned, explanation: REASONS[planned] ?? planned }
    return { cacheable: false, bypass, inputs, footprint: [] }
  }
  return {
    cacheable: true,
    key: planned.read.key,
    inputs,
    footprint: planned.plan().footprint.map(describeWatch),
  }
}
