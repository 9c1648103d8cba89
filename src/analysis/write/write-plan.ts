import { NEW_TOKEN, type Row, Tokenizer, UNKNOWN } from '../arguments/rows.ts'
import { selectsRelations, type Widened, widenSelection } from '../arguments/selection.ts'
import { type Args, asArgs, asList, givenEntries, isGiven, isPlain } from '../arguments/values.ts'
import type { Query } from '../read/footprint.ts'
import { alsoById } from '../read/late-writers.ts'
import type { Model } from '../schema/schema.ts'
import { hasUnknownOwner } from '../tenants/audience.ts'
import { findMarks, SIGNUP, withoutNewIds } from '../tenants/marks.ts'
import {
  type Drafted,
  type OwnerPlan,
  type ParentPlan,
  planOwners,
  planParents,
} from '../tenants/owner-plan.ts'
import { filterOfRows, listFilter, ownerQueries, withOwners } from '../tenants/owners.ts'
import { ChangeSet, type Draft } from './change-set.ts'
import { bound, Compactor } from './compaction.ts'
import { everything, NO_EFFECTS, type Outcome, outcomeOf, type WriteContext } from './effects.ts'
import { despiteRaces, executionOf, trustedColumns } from './write-races.ts'
import { WriteWalker } from './write-walker.ts'

export interface WritePlan extends Widened {
  /** Covers whatever the write may do, however far it gets. */
  readonly wide: Outcome
  /** What it did, given its result before stripping. */
  exact(result: unknown): Outcome
  /** Present where `wide` concerns every tenant because the owners of some rows are unknown. */
  readonly owners?: OwnerPlan<WritePlan> | undefined
  /** Present where the write would otherwise evict every tenant's entries for a model with no tenant field. */
  readonly parents?: ParentPlan<WritePlan> | undefined
  /** It may return rows of a model that is not excluded. */
  readonly showsCachedRows?: boolean
}

interface Walk extends Drafted {
  readonly outcome: Outcome
}

const COUNTING_WRITES = new Set(['createMany', 'updateMany', 'deleteMany'])

export function planWrite(context: WriteContext, query: Query): WritePlan {
  const { plan, first } = planFor(context, query)
  const replan = (args: Args, owners?: readonly string[]): WritePlan =>
    planFor(context, { ...query, args }, owners).plan
  return {
    ...plan,
    owners: planOwners(context, query, plan, first, replan),
    parents: planParents(context, query, replan),
  }
}

function planFor(
  context: WriteContext,
  query: Query,
  owners?: readonly string[],
): { plan: WritePlan; first: Walk } {
  const writers = new Map<string, number>()
  const analyse = (returned?: readonly Args[]): Walk => walk(context, query, writers, returned, owners)
  let first = analyse()
  if (first.hasNested) {
    // Nested writes can move the keys that other nested writes start from. Find out which, and look again.
    for (const { topic, fields = [] } of first.drafts) {
      for (const field of fields)
        writers.set(`${topic}.${field}`, (writers.get(`${topic}.${field}`) ?? 0) + 1)
    }
    first = analyse()
  }
  const idsMove = query.model.id.some((name) => writers.has(`${query.model.name}.${name}`))
  const showsCachedRows = !query.model.config.excluded || selectsRelations(query.model, query.args)
  return { plan: { ...narrowing(context, query, first, idsMove, analyse), showsCachedRows }, first }
}

/** Says what the write should return, and what that tells. */
function narrowing(
  context: WriteContext,
  { model, operation, args, shape }: Query,
  first: Walk,
  idsMove: boolean,
  analyse: (returned: readonly Args[]) => Walk,
): WritePlan {
  const wide = first.outcome
  // Where Prisma carries out referential actions itself, it does so first and then applies the filter afresh.
  // The result may then leave out rows whose children were changed.
  const emulatesActions = context.schema.config.relationMode === 'prisma' && first.drafts.length > 1
  if (emulatesActions && /^(update|delete)Many/.test(operation))
    return { args, strip: () => {}, wide, exact: () => wide }
  if (COUNTING_WRITES.has(operation)) {
    // A trigger can swallow rows or fire for none.
    const isSilent = context.rules.sideEffects.size === 0
    return {
      args,
      strip: () => {},
      wide,
      exact: (result) => (isSilent && asArgs(result).count === 0 ? NO_EFFECTS : wide),
    }
  }
  // Other written values are known from the arguments, and may be large.
  const computed = givenEntries(args.data ?? args.update)
    .filter(
      ([name, value]) =>
        (isPlain(value) && !isGiven(value.set)) || model.fields.get(name)?.comparison === 'decimal',
    )
    .map(([name]) => name)
  return {
    ...widenSelection(model, args, shape, [...model.keyFields, ...computed]),
    wide,
    exact(result) {
      const records = asList(result) as Args[]
      // After nested writes Prisma reads the row again by id. If they deleted it or moved ids, it finds none or another.
      const isLost = first.hasNested && (idsMove || records.length === 0)
      return isLost ? wide : analyse(records).outcome
    },
  }
}

/** Whatever the arguments alone allow. */
export function possibleEffects(context: WriteContext, query: Omit<Query, 'shape'>): Outcome {
  return walk(context, query, new Map(), undefined).outcome
}

function walk(
  context: WriteContext,
  write: Omit<Query, 'shape'>,
  writers: ReadonlyMap<string, number>,
  returned: readonly Args[] | undefined,
  owners?: readonly string[],
): Walk {
  const { model, operation, args } = write
  const tokenizer = new Tokenizer(undefined, context.rules.provesTenants && !returned)
  const changes = new ChangeSet(context.rules.sideEffects, context.schema.config.relationMode)
  const compactor = new Compactor(context.rules, tokenizer)
  const walker = new WriteWalker({
    changes,
    tokenizer,
    writersOf: ({ name }, field) => writers.get(`${name}.${field}`) ?? 0,
    summarise: (...input) => compactor.summarise(...input),
  })
  const columns = trustedColumns(context, write)
  const where = walker.where(model, args.where)
  const filter = context.rules.provesTenants ? listFilter(model, args.where) : undefined
  const rows: Row[] = returned ? compactor.summarise(model, returned, columns) : [UNKNOWN]
  for (const row of rows) {
    switch (operation) {
      case 'create':
        walker.create(model, args.data, UNKNOWN, row)
        break
      case 'createMany':
      case 'createManyAndReturn':
        if (returned) changes.insert(model, row)
        else walker.createMany(model, asList(args.data) as Args[])
        break
      case 'upsert':
        walker.update(model, where, args.update, row, filter)
        walker.create(model, args.create, UNKNOWN, row)
        break
      case 'update':
      case 'updateMany':
      case 'updateManyAndReturn':
        walker.update(model, where, args.data, row, filter)
        break
      case 'delete':
      case 'deleteMany':
        changes.delete(model, new Map([...where, ...row]), filter)
        break
      default:
        walker.isPartial = true
    }
  }
  const { schema, rules } = context
  const { provider, relationMode } = schema.config
  const execution = executionOf(schema, write, walker.hasNested)
  const { picksFirst, readsFirst } = execution
  const drafts = despiteRaces(context, execution, changes.drafts)
  const origin = walker.leavesShared ? { ...context, tenant: undefined } : context
  // D1 has no transactions, so others can read between a nested write's statements.
  const isOpenSignup = walker.hasNested && provider === 'sqlite' && tokenizer.tenants.has(NEW_TOKEN)
  const owned = owners ? withOwners(schema, drafts, tokenizer, owners) : drafts
  const outcome = walker.isPartial ? everything(true) : outcomeOf(origin, owned, tokenizer, compactor)
  const heard = changes.drafts.filter(({ topic }) => !schema.isExcluded(topic))
  const goesById =
    walker.hasNested ||
    picksFirst ||
    (relationMode === 'prisma' && drafts.length > 1) ||
    // Its result shows the tenant that the row had when it was selected.
    (operation === 'delete' && readsFirst && heard.some((draft) => hasUnknownOwner(schema, draft)))
  const marks = [
    ...(outcome.marks ?? []),
    ...(goesById && rules.provesTenants ? findMarks(schema, heard) : []),
    ...(isOpenSignup ? [SIGNUP] : []),
  ]
  // Earlier statements of a nested write can move rows into a later one's filter, but only rows that are drafted too.
  const filterOf = (each: Model, draft: Draft): Args | undefined =>
    (changes.hasFilters && !walker.hasNested ? draft.filter : undefined) ??
    filterOfRows(each, draft.before ?? UNKNOWN, tokenizer)
  const told = rules.hasLateWriters
    ? bound(alsoById(schema, outcome.changes, returned && model.name))
    : outcome.changes
  return {
    outcome: { ...outcome, marks, changes: isOpenSignup ? told.map(withoutNewIds) : told },
    drafts: changes.drafts,
    hasNested: walker.hasNested,
    readsFirst,
    ownerQueries: () => ownerQueries(schema, heard, filterOf),
  }
}
