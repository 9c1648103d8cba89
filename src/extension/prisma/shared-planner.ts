import {
  type Dialect,
  type Engine,
  type EngineClass,
  type EngineConfig,
  type Execution,
  type Executor,
  onConnect,
  type QueryCompiler,
  type QueryMethod,
  type TracingHelper,
  type TransactionOptions,
  unconnectedAdapter,
} from './engine.ts'
import { MAX_PLAN_BYTES, PlanCache } from './plan-cache.ts'

/** The client that a query came from: its own engine, and that engine's executor. */
export interface Caller {
  readonly engine: Engine
  readonly executor: Executor
}

/**
 * An engine that the isolate keeps for its parameter graph, query compiler and plans. It has no connection.
 * Each query carries its caller along, and the plan is handed back to that caller to run.
 */
export class SharedPlanner {
  readonly #engine: Engine
  readonly #free: () => Promise<void>
  readonly #plans: PlanCache
  /** Before it had `queryPlanCacheMaxSize`, an engine kept every plan, and only a new engine is rid of them. */
  readonly #keepsPlans: boolean
  #running = 0
  #isRetired = false

  constructor(Engine: EngineClass, config: EngineConfig, dialect: Dialect) {
    // It outlives the client whose config this is, so it must keep none of that client's objects.
    const unowned = { logEmitter: undefined, logQueries: false, sqlCommenters: undefined }
    const adapter = unconnectedAdapter(dialect)
    const engine = new Engine({
      ...config,
      ...unowned,
      adapter,
      transactionOptions: {},
      queryPlanCacheMaxSize: 0,
    })
    this.#plans = new PlanCache(config.queryPlanCacheMaxSize)
    this.#keepsPlans = !String(Engine).includes('queryPlanCacheMaxSize')
    const spans = new PlannerSpans(config.tracingHelper)
    engine.tracingHelper = spans
    onConnect<QueryCompiler>(engine, ({ executor, queryCompiler }) => {
      executor.execute = executeAsCaller
      const planner = (compile: QueryCompiler['compile']) => (query: string) =>
        this.#plans.planFor(query, () => spans.compiling(() => compile.call(queryCompiler, query)))
      const planOne = planner(queryCompiler.compile)
      queryCompiler.compile = this.#keepsPlans ? planOne : (query) => new PlanTicket(planOne(query))
      queryCompiler.compileBatch = planner(queryCompiler.compileBatch)
    })
    engine.transaction = async (action, _headers, subject) =>
      action === 'start'
        ? new BatchTransaction(subject as TransactionOptions)
        : (subject as BatchTransaction).end(action)
    this.#free = engine.stop.bind(engine)
    // An engine stops itself when its compiler panics.
    engine.stop = async () => this.retire()
    this.#engine = engine
  }

  get isRetired(): boolean {
    return this.#isRetired
  }

  async run(method: QueryMethod, query: unknown, options: object, caller: Caller): Promise<unknown> {
    this.#running++
    try {
      return await this.#engine[method](query, { ...options, customDataProxyFetch: () => caller })
    } finally {
      this.#running--
      if (this.#isRetired || (this.#keepsPlans && this.#plans.compiledBytes > MAX_PLAN_BYTES)) this.retire()
    }
  }

  /**
   * Frees the compiler's WebAssembly memory once no query is running: a query takes the compiler a few ticks
   * before it uses it. After a cancelled request the count stays up, and the garbage collector frees it instead.
   */
  retire(): void {
    this.#isRetired = true
    // A compiler that panicked may refuse to be freed.
    if (this.#running === 0) this.#free().catch(() => {})
  }
}

/**
 * Keeps the planner out of the app's traces, but for the plans that it really compiles. Its `connect` reaches no
 * database, and with the engine's own cache off, every query would seem to be compiled.
 */
class PlannerSpans implements TracingHelper {
  readonly #helper: TracingHelper
  #latest: unknown

  constructor(helper: TracingHelper) {
    this.#helper = helper
  }

  runInChildSpan(span: unknown, run: () => unknown): unknown {
    this.#latest = span
    return run()
  }

  /** The engine opens its `compile` span and calls the compiler in one synchronous step. */
  compiling(compile: () => object): object {
    return this.#helper.runInChildSpan(this.#latest, compile) as object
  }
}

/** Prisma's debug log keeps its last hundred lines even while it is off, plans included. It gets only a spent ticket. */
class PlanTicket {
  plan: object | undefined

  constructor(plan: object) {
    this.plan = plan
  }

  redeem(): object | undefined {
    const { plan } = this
    this.plan = undefined
    return plan
  }
}

async function executeAsCaller(execution: Execution): Promise<unknown> {
  const caller = execution.customFetch as Caller
  const plan = execution.plan instanceof PlanTicket ? execution.plan.redeem() : execution.plan
  let { transaction } = execution
  if (transaction instanceof BatchTransaction) transaction = await transaction.begin(caller.engine)
  return caller.executor.execute({ ...execution, plan, transaction })
}

/** The engine opens a batch's transaction without saying whose it is, so it begins with its first statement. */
class BatchTransaction {
  readonly #options: TransactionOptions
  #begun: { readonly engine: Engine; readonly handle: Promise<unknown> } | undefined

  constructor(options: TransactionOptions) {
    this.#options = options
  }

  begin(engine: Engine): Promise<unknown> {
    const defaults = engine.config.transactionOptions
    const {
      maxWait = defaults.maxWait,
      timeout = defaults.timeout,
      isolationLevel = defaults.isolationLevel,
    } = this.#options
    this.#begun ??= { engine, handle: engine.transaction('start', {}, { maxWait, timeout, isolationLevel }) }
    return this.#begun.handle
  }

  /** Throws if it could not begin, which fails the batch as a whole, as it does on the plain client. */
  async end(action: 'commit' | 'rollback'): Promise<void> {
    await this.#begun?.engine.transaction(action, {}, await this.#begun.handle)
  }
}
