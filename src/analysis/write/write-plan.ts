import { NEW_TOKEN, type Row, Tokenizer, UNKNOWN } from '../arguments/rows.ts'
import { selectsRelations, type Widened, widenSelection } from '../arguments/selection.ts'
import { type Args, asArgs, asList, givenEntries, isGiven, isPlain } from '../arguments/values.ts'
import type { Query } from '../read/footprint.ts'
import { alsoById } from '../read/late-writers.ts'
import { namedBy } from '../tenants/audience.ts'
import { findMarks, SIGNUP, withoutNewIds } from '../tenants/marks.ts'
import { ChangeSet, type Draft } from './change-set.ts'
import { bound, Compactor } from './compaction.ts'
import { everything, NO_EFFECTS, type Outcome, outcomeOf } from './effects.ts'
import { despiteRaces, type Execution, executionOf, noticesMoves, trustedColumns } from './write-races.ts'
import type { PlanContext } from './write-rules.ts'
import { WriteWalker } from './write-walker.ts'

export interface WritePlan extends Narrowing, Omit<Walk, 'outcome'> {
  /** Covers whatever the write may do, however far it gets. */
  readonly wide: Outcome
  /** It may return rows of a model that is not excluded. */
  readonly showsCachedRows: boolean
}

/** What the write should return, and what that tells. */
interface Narrowing extends Widened {
  /** What it did, given its result before stripping. */
  exact(result: unknown): Outcome
}

interface Walk {
  readonly outcome: Outcome
  readonly drafts: readonly Draft[]
  readonly execution: Execution
  /** The tenants that the arguments name. */
  readonly named: readonly string[]
}

const COUNTING_WRITES = new Set(['createMany', 'updateMany', 'deleteMany'])

export function planWrite(context: PlanContext, query: Query): WritePlan {
  const writers = new Map<string, number>()
  const analyse = (returned?: readonly Args[]): Walk => walk(context, query, writers, returned)
  let first = analyse()
  if (first.execution.hasNested) {
    // Nested writes can move the keys that other nested writes start from. Find out which, and look again.
    for (const { topic, fields = [] } of first.drafts) {
      for (const field of fields)
        writers.set(`${topic}.${field}`, (writers.get(`${topic}.${field}`) ?? 0) + 1)
    }
    first = analyse()
  }
  const idsMove = query.model.id.some((name) => writers.has(`${query.model.name}.${name}`))
  const showsCachedRows = !query.model.config.excluded || selectsRelations(query.model, query.args)
  const { outcome: wide, ...walked } = first
  return { ...walked, ...narrowing(context, query, first, idsMove, analyse), wide, showsCachedRows }
}

function narrowing(
  context: PlanContext,
  { model, operation, args, shape }: Query,
  first: Walk,
  idsMove: boolean,
  analyse: (returned: readonly Args[]) => Walk,
): Narrowing {
  const wide = first.outcome
  // Where Prisma carries out referential actions itself, it does so first and then applies the filter afresh.
  // The result may then leave out rows whose children were changed.
  const emulatesActions = context.schema.config.relationMode === 'prisma' && first.drafts.length > 1
  const isOpaque = emulatesActions && /^(update|delete)Many/.test(operation)
  const ifNoRows = isOpaque || first.execution.hasTrigger ? wide : NO_EFFECTS
  if (isOpaque || COUNTING_WRITES.has(operation))
    return { args, strip: () => {}, exact: (result) => (asArgs(result).count === 0 ? ifNoRows : wide) }
  // Other written values are known from the arguments, and may be large.
  const computed = givenEntries(args.data ?? args.update)
    .filter(
      ([name, value]) =>
        (isPlain(value) && !isGiven(value.set)) || model.fields.get(name)?.comparison === 'decimal',
    )
    .map(([name]) => name)
  // SQLite can leave a fraction in a BigInt column, as after `divide`. Prisma then fails any query that returns it.
  const mayNotDecode = (name: string): boolean =>
    context.schema.config.provider === 'sqlite' &&
    model.fields.get(name)?.type === 'BigInt' &&
    !model.id.includes(name)
  const wanted = [...model.keyFields, ...computed].filter((name) => !mayNotDecode(name))
  return {
    ...widenSelection(model, args, shape, wanted),
    exact(result) {
      // After nested writes, or for an `include`, Prisma reads the row again by id. It finds none or another if the
      // nested writes moved ids or deleted it, or if another writer did so on a database with no transactions.
      const records = asList(result) as Args[]
      // Only from a bulk write does an empty result mean that it found nothing to write.
      if (records.length === 0) return operation.endsWith('AndReturn') ? ifNoRows : wide
      return idsMove ? wide : analyse(records).outcome
    },
  }
}

/** Whatever the arguments alone allow. */
export function possibleEffects(context: PlanContext, query: Omit<Query, 'shape'>): Outcome {
  return walk(context, query, new Map(), undefined).outcome
}

function walk(
  context: PlanContext,
  write: Omit<Query, 'shape'>,
  writers: ReadonlyMap<string, number>,
  returned: readonly Args[] | undefined,
): Walk {
  const { model, operation, args } = write
  const tokenizer = new Tokenizer()
  const changes = new ChangeSet(
    context.rules.sideEffects,
    context.schema.config.relationMode,
    context.rules.isPrecise && noticesMoves(context),
  )
  const compactor = new Compactor(context.rules, tokenizer)
  const walker = new WriteWalker({
    changes,
    tokenizer,
    writersOf: ({ name }, field) => writers.get(`${name}.${field}`) ?? 0,
    provesTenants: context.rules.provesTenants,
    summarise: (...input) => compactor.summarise(...input),
  })
  const columns = trustedColumns(context, write)
  const where = walker.where(model, args.where)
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
        walker.update(model, where, args.update, row)
        walker.create(model, args.create, UNKNOWN, row)
        break
      case 'update':
      case 'updateMany':
      case 'updateManyAndReturn':
        walker.update(model, where, args.data, row)
        break
      case 'delete':
      case 'deleteMany':
        changes.delete(model, new Map([...where, ...row]))
        break
      default:
        walker.isPartial = true
    }
  }
  const { schema, rules } = context
  const execution = executionOf(context, write, walker.hasNested)
  const drafts = despiteRaces(context, execution, changes.drafts)
  const origin = walker.leavesShared ? { ...context, tenant: undefined } : context
  // With no transactions, others can read between a nested write's statements.
  const isOpenSignup =
    walker.hasNested && !context.guarantees.hasTransactions && tokenizer.tenants.has(NEW_TOKEN)
  const outcome = walker.isPartial ? everything(true) : outcomeOf(origin, drafts, tokenizer, compactor)
  const heard = changes.drafts.filter(({ topic }) => !schema.isExcluded(topic))
  const goesById =
    walker.hasNested || execution.picksFirst || (schema.config.relationMode === 'prisma' && drafts.length > 1)
  const marks = [
    ...(outcome.marks ?? []),
    ...(goesById && rules.provesTenants ? findMarks(schema, heard) : []),
    ...(isOpenSignup ? [SIGNUP] : []),
  ]
  const told = rules.hasLateWriters
    ? bound(alsoById(schema, outcome.changes, returned && model.name))
    : outcome.changes
  return {
    outcome: { ...outcome, marks, changes: isOpenSignup ? told.map(withoutNewIds) : told },
    drafts: changes.drafts,
    execution,
    named: namedBy(tokenizer),
  }
}
