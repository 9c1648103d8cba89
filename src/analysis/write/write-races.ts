/** What other writers can do to a write's rows while it runs, and what can therefore still be said of them. */

import { keep } from '../arguments/rows.ts'
import { selectsRelations } from '../arguments/selection.ts'
import { asList, isGiven } from '../arguments/values.ts'
import type { Query } from '../read/footprint.ts'
import type { Schema } from '../schema/schema.ts'
import type { Draft } from './change-set.ts'
import type { PlanContext } from './write-rules.ts'

type Write = Omit<Query, 'shape'>

/** How Prisma carries out a write. */
export interface Execution {
  readonly hasNested: boolean
  /** One statement finds the rows and changes them. */
  readonly isAtomic: boolean
  /** A bulk write's ids are picked before its rows are locked, and the filter is not applied again. */
  readonly picksFirst: boolean
  /** The model has a declared trigger, which can write though the statement reports no row, as a soft delete does. */
  readonly hasTrigger: boolean
  /** One statement writes its one row, and any others only read. So "not found" shows that it has done nothing. */
  readonly isSimple: boolean
}

/** Whether Prisma sends nothing besides the write itself, on a database that returns its rows. */
export const isOneStatement = ({ config }: Schema, { model, args }: Write, hasNested: boolean): boolean =>
  !hasNested && config.relationMode !== 'prisma' && !selectsRelations(model, args)

export function executionOf(
  { schema, rules, guarantees }: PlanContext,
  write: Write,
  hasNested: boolean,
): Execution {
  const { model, operation, args } = write
  const emulatesRelations = schema.config.relationMode === 'prisma'
  const isAlone = isOneStatement(schema, write, hasNested)
  const picksFirst =
    // A subquery picks the ids, and a row that moves while its lock is awaited is still changed.
    (isGiven(args.limit) && !guarantees.hasOneWriter) ||
    // Prisma selects the ids, and leaves the filter out of its update.
    (emulatesRelations && operation.startsWith('updateMany'))
  // Prisma selects the row before it writes, and reports success even if the write itself no longer finds it.
  const readsFirst = !guarantees.returnsRows || emulatesRelations || (operation === 'delete' && !isAlone)
  const hasTrigger = Boolean(rules.sideEffects.get(model.name)?.length)
  const isSimple = !hasNested && !readsFirst && !hasTrigger && /^(create|update|delete)$/.test(operation)
  return { hasNested, isAtomic: isAlone && !picksFirst, picksFirst, hasTrigger, isSimple }
}

/**
 * Whether a write that moves this one's rows is sure to be noticed. A coordinator sees those that overlap the hold,
 * but a transaction's snapshot can be older than that.
 */
export const noticesMoves = ({ rules, guarantees, setting }: PlanContext): boolean =>
  rules.hasCoordinator && (setting === 'alone' || guarantees.findsCurrentRows)

/** The columns of a write's result that show its row as the statement left it. */
export function trustedColumns(context: PlanContext, { model, operation }: Write): string[] {
  if (context.guarantees.returnsRows) return [...model.fields.keys()]
  // A deleted row is returned as it was selected, and may have left that tenant since.
  const showsTenant = operation !== 'delete' || noticesMoves(context)
  return [...model.id, ...(showsTenant ? (asList(model.config.tenantField) as string[]) : [])]
}

/** Drops from the drafts what another writer could have made untrue. */
export function despiteRaces(
  context: PlanContext,
  { isAtomic }: Execution,
  drafts: readonly Draft[],
): readonly Draft[] {
  return isAtomic || noticesMoves(context) ? drafts : drafts.map((draft) => byIdOnly(context.schema, draft))
}

/** Prisma finds such a write's rows and then changes them by id, and another write may move them in between. */
function byIdOnly(schema: Schema, draft: Draft): Draft {
  const { topic, before, after, fields } = draft
  const id = schema.find(topic)?.id
  if (!id || !before) return draft
  const isCertain = (column: string): boolean => id.includes(column)
  const isWritten = (column: string): boolean => isCertain(column) || Boolean(fields?.includes(column))
  return { ...draft, before: keep(before, isCertain), ...(after && { after: keep(after, isWritten) }) }
}
