/** What other writers can do to a write's rows while it runs, and what can therefore still be said of them. */

import { keep } from '../arguments/rows.ts'
import { selectsRelations } from '../arguments/selection.ts'
import { asList, isGiven } from '../arguments/values.ts'
import type { Query } from '../read/footprint.ts'
import type { Schema } from '../schema/schema.ts'
import type { Draft } from './change-set.ts'
import type { WriteContext } from './effects.ts'

type Write = Omit<Query, 'shape'>

/** How Prisma carries out a write. */
export interface Execution {
  readonly isOneStatement: boolean
  /** A bulk write's ids are picked before its rows are locked, and the filter is not applied again. */
  readonly picksFirst: boolean
  /** The row is selected first, and success is reported whether or not the statement then finds it. */
  readonly readsFirst: boolean
}

/** Elsewhere Prisma reads the row in a separate statement, under a snapshot that may be older than the hold. */
const RETURNING_PROVIDERS = new Set(['sqlite', 'postgresql', 'cockroachdb'])

export function executionOf({ config }: Schema, write: Write, hasNested: boolean): Execution {
  const { operation, args } = write
  const emulatesRelations = config.relationMode === 'prisma'
  const isOneStatement = !hasNested && !emulatesRelations && !selectsRelations(write.model, args)
  return {
    isOneStatement,
    picksFirst:
      // A subquery picks the ids, and a row that moves while its lock is awaited is still changed. SQLite has one writer.
      (isGiven(args.limit) && config.provider !== 'sqlite') ||
      // Prisma selects the ids, and leaves the filter out of its update.
      (emulatesRelations && operation.startsWith('updateMany')),
    readsFirst:
      !RETURNING_PROVIDERS.has(config.provider) ||
      emulatesRelations ||
      (operation === 'delete' && !isOneStatement),
  }
}

/** The columns of a write's result that show its row as the statement left it. */
export function trustedColumns({ schema, rules }: WriteContext, { model, operation }: Write): string[] {
  if (RETURNING_PROVIDERS.has(schema.config.provider)) return [...model.fields.keys()]
  // A deleted row is returned as it was selected, and unless races are guarded it may have left that tenant since.
  const showsTenant = operation !== 'delete' || rules.guardsRaces
  return [...model.id, ...(showsTenant ? (asList(model.config.tenantField) as string[]) : [])]
}

/** Drops from the drafts what another writer could have made untrue. */
export function despiteRaces(
  { schema, rules }: WriteContext,
  { isOneStatement, picksFirst }: Execution,
  drafts: readonly Draft[],
): readonly Draft[] {
  const isAtomic = isOneStatement && !picksFirst
  return isAtomic || rules.guardsRaces ? drafts : drafts.map((draft) => byIdOnly(schema, draft))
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
