import { EVERYTHING, tagTopic, wideChange } from '../../shards/matching.ts'
import { ChangeSet, type Draft } from './change-set.ts'
import { bound, Compactor } from './compaction.ts'
import { audienceOf, type Effects, mergeEffects, NO_EFFECTS } from './effects.ts'
import type { Query } from './footprint.ts'
import { tablesWritten } from './raw-sql.ts'
import { type Row, Tokenizer, UNKNOWN } from './rows.ts'
import type { Model, Schema } from './schema.ts'
import { type Widened, widenSelection } from './selection.ts'
import { UsageReader } from './usage.ts'
import { type Args, asArgs, asList, givenEntries, isGiven, isPlain } from './values.ts'
import type { WriteRules } from './write-rules.ts'
import { WriteWalker } from './write-walker.ts'

export interface Outcome extends Effects {
  /** Why the write fell back to less precision, or under `allow-incomplete` to less than all. */
  readonly fallbackReason?: string | undefined
}

export interface WritePlan extends Widened {
  /** Covers whatever the write may do, however far it gets. */
  readonly wide: Outcome
  /** What it did, given its result before stripping. */
  exact(result: unknown): Outcome
}

export interface WriteContext {
  readonly schema: Schema
  readonly rules: WriteRules
  readonly tenant: string | undefined
}

const COUNTING_WRITES = new Set(['createMany', 'updateMany', 'deleteMany'])

/** Elsewhere Prisma reads the row in a separate statement, under a snapshot that may be older than the hold. */
const RETURNING_PROVIDERS = new Set(['sqlite', 'postgresql', 'cockroachdb'])

export function planWrite(context: WriteContext, query: Query): WritePlan {
  const { model, operation, args, shape } = query
  const writers = new Map<string, number>()
  const analyse = (returned?: readonly Args[]): ReturnType<typeof walk> =>
    walk(context, query, writers, returned)
  let first = analyse()
  if (first.hasNested) {
    // Nested writes can move the keys that other nested writes start from. Find out which, and look again.
    for (const { topic, fields = [] } of first.drafts) {
      for (const field of fields)
        writers.set(`${topic}.${field}`, (writers.get(`${topic}.${field}`) ?? 0) + 1)
    }
    first = analyse()
  }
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
  // After nested writes Prisma reads the row again by id. If they deleted it or moved ids, it finds none or another.
  const idsMove = model.id.some((name) => writers.has(`${model.name}.${name}`))
  return {
    ...widenSelection(model, args, shape, [...model.keyFields, ...computed]),
    wide,
    exact(result) {
      const records = asList(result) as Args[]
      const isLost = first.hasNested && (idsMove || records.length === 0)
      return isLost ? wide : analyse(records).outcome
    },
  }
}

function walk(
  context: WriteContext,
  { model, operation, args }: Omit<Query, 'shape'>,
  writers: ReadonlyMap<string, number>,
  returned: readonly Args[] | undefined,
): { outcome: Outcome; drafts: readonly Draft[]; hasNested: boolean } {
  const tokenizer = new Tokenizer()
  const changes = new ChangeSet(context.rules.sideEffects, context.schema.config.relationMode)
  const compactor = new Compactor(context.rules, tokenizer)
  const walker = new WriteWalker({
    changes,
    tokenizer,
    writersOf: ({ name }, field) => writers.get(`${name}.${field}`) ?? 0,
    summarise: (...input) => compactor.summarise(...input),
  })
  const columns = RETURNING_PROVIDERS.has(context.schema.config.provider)
    ? [...model.fields.keys()]
    : [...model.id, ...(asList(model.config.tenantField) as string[])]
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
  const outcome = walker.isPartial ? everything(true) : finish(context, changes.drafts, tokenizer, compactor)
  return { outcome, drafts: changes.drafts, hasNested: walker.hasNested }
}

/** What raw SQL may do: `undefined` if it writes nothing. */
export function rawEffects(context: WriteContext, sql: string | undefined): Outcome | undefined {
  const tables =
    sql === undefined ? 'unknown' : tablesWritten(sql, context.schema.config, context.rules.pureFunctions)
  if (tables === 'unknown') return everything(context.tenant === undefined)
  return tables.length > 0 ? modelEffects(context, tables) : undefined
}

/** A write that another extension ran in its own way: it may have become any other, with the same nested writes. */
export function divertedEffects(context: WriteContext, model: Model, operation: string, args: Args): Outcome {
  const { changes, tenants, everyTenant } = walk(
    context,
    { model, operation, args },
    new Map(),
    undefined,
  ).outcome
  const reached = modelEffects(context, [model.name, ...changes.map((change) => change.topic)])
  return mergeEffects(reached, { changes: [], tenants, everyTenant })
}

/** Anything may have been done to these models or join tables, with all that follows from it. */
function modelEffects(context: WriteContext, topics: readonly string[]): Outcome {
  const changes = new ChangeSet(context.rules.sideEffects, context.schema.config.relationMode)
  for (const topic of topics) {
    const model = context.schema.find(topic)
    if (model) changes.anything(model)
    else changes.drafts.push({ topic, before: UNKNOWN, after: UNKNOWN })
  }
  return finish(context, changes.drafts, new Tokenizer())
}

/** For `$invalidateCache(model, where)`: anything may have happened to the rows that match, before and after. */
export function rowEffects(context: WriteContext, model: Model, where: unknown): Outcome | undefined {
  const tokenizer = new Tokenizer()
  const reader = new UsageReader(tokenizer)
  const { values } = reader.filter(model, where)
  if (reader.isPartial) return undefined
  return finish(context, [{ topic: model.name, before: values, after: values }], tokenizer)
}

export function tagEffects({ tenant }: WriteContext, tags: readonly string[]): Outcome {
  return {
    changes: bound(tags.map((tag) => wideChange(tagTopic(tag)))),
    tenants: [],
    everyTenant: tenant === undefined,
  }
}

export function everything(everyTenant: boolean): Outcome {
  return { changes: [wideChange(EVERYTHING)], tenants: [], everyTenant }
}

function finish(
  { schema, rules, tenant }: WriteContext,
  drafts: readonly Draft[],
  tokenizer: Tokenizer,
  compactor = new Compactor(rules, tokenizer),
): Outcome {
  const changes = compactor.compact(drafts)
  return {
    changes,
    ...audienceOf(schema, drafts, tokenizer, tenant),
    fallbackReason: compactor.fallbackReason,
  }
}
