import { EVERYTHING } from '../../shards/protocol/matching.ts'
import { type Args, asArgs, isPlain } from '../analysis/arguments/values.ts'
import type { Model, Schema } from '../analysis/schema/schema.ts'
import { divertedEffects, rawEffects } from '../analysis/write/declared-effects.ts'
import { everything } from '../analysis/write/effects.ts'
import type { QueryCache } from '../cache/query-cache.ts'
import type { Context } from '../cache/state/context.ts'
import type { WriteUnit } from '../cache/write/write-unit.ts'
import { type BypassReason, reasonOf } from '../telemetry/events.ts'
import { MergedReads } from './merged-reads.ts'
import type { Assembly } from './planning/assemble.ts'
import type { Catalogues } from './planning/catalogues.ts'
import { isRead, type QueryOptions } from './planning/read-planner.ts'
import type { Reads } from './planning/reads.ts'
import { NO_STATEMENT, type Operation } from './planning/runner.ts'
import type { Writes } from './planning/writes.ts'
import type { Described, InteractiveCall, Intercepted, Interceptor, Transaction } from './prisma/requests.ts'
import { statementOf } from './prisma/statements.ts'
import type { ClientTraits } from './prisma/traits.ts'
import { takeQueryOptions } from './query-options.ts'
import { assertCacheable, leavesTransactionOpen, modelsRead, unknownFunctionError } from './raw-statements.ts'
import type { QueueSlot } from './statement-queue.ts'
import type { Transactions, Work } from './transactions.ts'

type BatchMember = Extract<Transaction, { kind: 'batch' }>

/** What `$queryRawCached` attaches to its call. */
export interface RawRequest {
  /** Those that the app says the statement's functions read, if it says. */
  readonly models: readonly Model[] | undefined
  readonly options: QueryOptions | false
}

/** The app has kept these reads out of the cache. Any other may have hit before, and must not go back in time. */
const LEFT_TO_REPLICAS = new Set<BypassReason>([
  'disabled',
  'model-not-cached',
  'no-key-field',
  'view',
  'excluded',
  'diverted',
])

/** Sorts Prisma's operations into reads and writes for the cache. */
export class CacheInterceptor implements Interceptor {
  readonly #cache: QueryCache
  readonly #reads: Reads
  readonly #writes: Writes
  readonly #catalogues: Catalogues
  readonly #schema: Schema
  readonly #transactions: Transactions
  readonly #mergedReads = new MergedReads()
  readonly #batchesWithRawSql = new WeakSet<object>()
  #isAskingForParent = false

  constructor({ cache, reads, writes, catalogues }: Assembly, schema: Schema, transactions: Transactions) {
    this.#cache = cache
    this.#reads = reads
    this.#writes = writes
    this.#catalogues = catalogues
    this.#schema = schema
    this.#transactions = transactions
  }

  intercept(intercepted: Intercepted, traits: ClientTraits): Promise<unknown> {
    const { transaction } = intercepted
    if (!transaction) return this.#runAlone(intercepted, traits)
    if (transaction.kind === 'batch') return this.#runInBatch(intercepted, traits, transaction)
    const slot = this.#transactions.join(transaction)
    const queued = slot ? inTurn(intercepted, slot) : intercepted
    const run = (unit: WriteUnit): Promise<unknown> => this.#run(queued, traits, unit)
    return this.#transactions.within(transaction, run, !this.#mayWrite(intercepted)).finally(slot?.leave)
  }

  transaction(call: InteractiveCall): Promise<unknown> {
    return this.#writes.protect(this.#transactions.interactive(call))
  }

  /** A soft-delete extension, say, may have written through a client that the cache is not on. */
  async diverted({ model: name, operation, args, transaction }: Described): Promise<void> {
    const model = this.#schema.find(name ?? '')
    if (!model) return
    const context = await this.#cache.context()
    const call = { model: model.name, operation, context, runner: NO_STATEMENT }
    if (isRead(operation)) return void (await this.#reads.bypass(call, 'diverted'))
    const effects = divertedEffects(this.#writes.writeContext(context), model, operation, asArgs(args))
    const evict = (unit?: WriteUnit): Promise<unknown> => this.#writes.writeDeclared(call, effects, unit)
    await (transaction?.kind === 'interactive' ? this.#transactions.within(transaction, evict) : evict())
  }

  refused(transaction: Transaction): Promise<void> {
    return this.#transactions.abandon(transaction)
  }

  extended(): void {
    this.#cache.noteNewClient()
  }

  disconnecting(): Promise<unknown> | undefined {
    return this.#cache.finishQueries()
  }

  #runAlone(intercepted: Intercepted, traits: ClientTraits): Promise<unknown> {
    const { model, operation } = intercepted
    if (model === undefined || !operation.startsWith('findUnique'))
      return this.#run(intercepted, traits, undefined)
    const run = (args: unknown): Promise<unknown> => this.#mergedReads.run(model, () => intercepted.run(args))
    return this.#run({ ...intercepted, run }, traits, undefined)
  }

  /**
   * A write waits for its hold, so a later read could overtake it twice. On the way in, the first member to reach
   * Prisma gets the batch's tracing spans. On the way out, a failed write ends its hold before it rethrows, and
   * Prisma rejects a batch with the first error. So members are queued in both directions.
   */
  #runInBatch(intercepted: Intercepted, traits: ClientTraits, batch: BatchMember): Promise<unknown> {
    // Raw SQL can set a role or a search path, and a query outside the batch would then see other rows.
    if (intercepted.model === undefined) this.#batchesWithRawSql.add(batch.token)
    const ask = this.#batchesWithRawSql.has(batch.token) ? undefined : intercepted.ask
    let failure: QueueSlot | undefined
    const work: Work = (unit, together) => {
      const slot = this.#transactions.join(batch) as QueueSlot
      const send = (args: unknown): PromiseLike<unknown> => slot.send(() => intercepted.run(args))
      const run = (args: unknown): PromiseLike<unknown> =>
        (together ? together().then(() => send(args)) : send(args)).then(undefined, (error: unknown) => {
          failure ??= this.#transactions.join(batch)
          throw error
        })
      return this.#run({ ...intercepted, run, ask }, traits, unit).finally(slot.leave)
    }
    return this.#transactions
      .within(batch, work)
      .catch((error: unknown) => failure?.send(() => Promise.reject(error)) ?? Promise.reject(error))
  }

  async #run(intercepted: Intercepted, traits: ClientTraits, unit: WriteUnit | undefined): Promise<unknown> {
    if (intercepted.model === undefined)
      this.#catalogues.of(traits)?.noteStatement(statementOf(intercepted.args).text)
    if (intercepted.isOnParent && !this.#mayWrite(intercepted)) {
      this.#cache.recorders.spoil(() => `unfollowed-read ${intercepted.model ?? '$raw'}: diverted`)
      return unwrapFluent(await intercepted.run(intercepted.args), intercepted)
    }
    const { recorders } = this.#cache
    // A function that does not wait for its write may have returned by the time the context is known.
    if (recorders.isRecording && this.#mayWrite(intercepted))
      recorders.spoil(() => `wrote ${intercepted.model ?? '$raw'}.${intercepted.operation}`)
    const asked = intercepted.isOnParent ? this.#contextForParent() : this.#cache.context()
    const context = asked instanceof Promise ? await asked : asked
    if (intercepted.model === undefined) return this.#runRaw(intercepted, context, traits, unit)
    return unwrapFluent(await this.#runModel(intercepted, context, traits, unit), intercepted)
  }

  #mayWrite({ model, operation, args }: Intercepted): boolean {
    if (model !== undefined) return !isRead(operation)
    return rawEffects(this.#writes.writeContext({}), statementOf(args).text) !== undefined
  }

  /** The context hook may itself write through a parent, and would ask itself for ever. No context reaches everyone. */
  async #contextForParent(): Promise<Context> {
    if (this.#isAskingForParent) return {}
    this.#isAskingForParent = true
    try {
      return await this.#cache.context()
    } finally {
      this.#isAskingForParent = false
    }
  }

  #runModel(
    intercepted: Intercepted,
    context: Context,
    traits: ClientTraits,
    unit: WriteUnit | undefined,
  ): Promise<unknown> {
    const { operation } = intercepted
    const reads = isRead(operation)
    const { args, options } = reads
      ? takeQueryOptions(intercepted.args, intercepted.layers)
      : { args: asArgs(intercepted.args), options: {} }
    const isOdd = intercepted.args !== undefined && !isPlain(intercepted.args)
    const call = callOf(intercepted, context, isOdd ? intercepted.args : args)
    const model = this.#schema.find(call.model)
    if (!model || isOdd) {
      // The config is older than the client, or the arguments are no object: there is no telling what Prisma does.
      return reads
        ? this.#reads.bypass(call, 'unsupported')
        : this.#writes.writeDeclared(call, everything(true), unit)
    }
    const query = { model, operation, args, shape: traits }
    if (!reads) return this.#writes.write(call, query, unit)
    const { replica } = intercepted
    if (replica) {
      const planned = replica.matchesPrimary ? this.#reads.plan(query, options, context) : 'diverted'
      if (typeof planned === 'string' && LEFT_TO_REPLICAS.has(reasonOf(planned))) {
        return this.#reads.bypass({ ...call, runner: { args, run: replica.run } }, planned)
      }
    }
    return unit
      ? this.#reads.bypass(call, 'transaction')
      : this.#reads.read(call, query, options, traits.makeDecimal)
  }

  #runRaw(
    intercepted: Intercepted,
    context: Context,
    traits: ClientTraits,
    unit: WriteUnit | undefined,
  ): Promise<unknown> {
    const { args } = intercepted
    const call = callOf(intercepted, context, args)
    const statement = statementOf(args)
    const request = intercepted.attachment as RawRequest | undefined
    const effects = rawEffects(this.#writes.writeContext(context), statement.text, (verdict) => {
      if (request) assertCacheable(verdict)
      for (const name of verdict.unknownFunctions) {
        this.#catalogues.of(traits)?.noteUnknownFunction()
        this.#cache.warnOnce(name.slice(0, 130), () => unknownFunctionError(name))
      }
    })
    // What may write any table may also change its policies.
    const isOpaque = effects?.changes[0]?.topic === EVERYTHING
    const onEnd = (isUnsure: boolean): void => {
      this.#catalogues.of(traits)?.noteSchemaChange(isUnsure)
      const isOpen = unit ? undefined : leavesTransactionOpen(statement.text, this.#schema)
      if (isOpen !== undefined) this.#cache.isInRawTransaction = isOpen
    }
    if (effects) return this.#writes.writeDeclared(call, effects, unit, isOpaque ? onEnd : undefined)
    if (unit || !request) return this.#reads.bypass(call, request ? 'transaction' : 'raw')
    const models = modelsRead(this.#schema, statement.text, request.models)
    if (typeof models === 'string') return this.#reads.bypass(call, models)
    const values = [traits.database, statement.values]
    const query = { models, statement: { ...statement, values }, args, shape: traits }
    return this.#reads.read(call, query, request.options, traits.makeDecimal)
  }
}

function unwrapFluent(tree: unknown, { fluentPath }: Intercepted): unknown {
  let result = tree
  for (const relation of fluentPath) result &&= (result as Args)[relation]
  return result
}

function inTurn(intercepted: Intercepted, slot: QueueSlot): Intercepted {
  return { ...intercepted, run: (args) => slot.send(() => intercepted.run(args)) }
}

function callOf(
  { model = '$raw', operation, transaction, run, ask }: Intercepted,
  context: Context,
  args: unknown,
): Operation {
  const isSingleUse = transaction !== undefined
  const isInBatch = transaction?.kind === 'batch'
  return { model, operation, context, runner: { args, run, ask, isSingleUse, isInBatch } }
}
