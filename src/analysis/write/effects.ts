import { type Change, EVERYTHING, wideChange } from '../../../shards/protocol/matching.ts'
import type { Tokenizer } from '../arguments/rows.ts'
import { type Audience, audienceOf, capped } from '../tenants/audience.ts'
import { moveMarks, withOwner } from '../tenants/marks.ts'
import type { Draft } from './change-set.ts'
import { bound, Compactor, type Overrun } from './compaction.ts'
import type { WriteContext } from './write-rules.ts'

/** What a write does, and whom it concerns besides its caller's tenant. */
export interface Effects extends Audience {
  /** Those on the written model come first. */
  readonly changes: readonly Change[]
  /** For the default space alone. See `marks.ts`. */
  readonly marks?: readonly Change[] | undefined
  /** The write failed or was widened, so these are what it may have changed. */
  readonly isUncertain?: boolean
}

export interface Outcome extends Effects {
  /** Why the write fell back to less precision, or under `allow-incomplete` to less than all. */
  readonly overrun?: Overrun | undefined
}

export const NO_EFFECTS: Effects = { changes: [], tenants: [], everyTenant: false }

export function everything(everyTenant: boolean): Outcome {
  return { changes: [wideChange(EVERYTHING)], tenants: [], everyTenant }
}

export function outcomeOf(
  context: WriteContext,
  all: readonly Draft[],
  tokenizer: Tokenizer,
  compactor = new Compactor(context.rules, tokenizer),
): Outcome {
  const drafts = all.filter(({ topic }) => !context.schema.isExcluded(topic))
  const { schema, rules } = context
  const changes = compactor.compact(
    rules.provesTenants ? drafts.map((draft) => withOwner(schema, draft, tokenizer)) : drafts,
  )
  const marks = rules.provesTenants ? moveMarks(schema, drafts, tokenizer) : []
  return { changes, marks, ...audienceOf(context, drafts, tokenizer), overrun: compactor.overrun }
}

export function mergeEffects(left: Effects, right: Effects): Effects {
  if (left === NO_EFFECTS) return right
  const tenants = new Set([...left.tenants, ...right.tenants])
  return {
    changes: bound(union(left.changes, right.changes)),
    marks: union(left.marks, right.marks),
    ...capped(tenants, left.everyTenant || right.everyTenant),
  }
}

function union(left: readonly Change[] = [], right: readonly Change[] = []): Change[] {
  return [...new Map([...left, ...right].map((change) => [JSON.stringify(change), change])).values()]
}
