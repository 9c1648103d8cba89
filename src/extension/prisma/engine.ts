/** The parts of Prisma 7's query engine that a warm client relies on. */

export interface TransactionOptions {
  readonly maxWait?: number | undefined
  readonly timeout?: number | undefined
  readonly isolationLevel?: string | undefined
}

/** Tells the engine which arguments are values, so that queries of one shape share a plan. */
export interface ParameterGraph {
  readonly strings: readonly string[]
  readonly graph: string
}

export interface EngineConfig {
  readonly adapter: unknown
  readonly tracingHelper: TracingHelper
  readonly transactionOptions: TransactionOptions
  readonly queryPlanCacheMaxSize?: number | undefined
  readonly parameterizationSchema: ParameterGraph
}

export interface TracingHelper {
  runInChildSpan(span: unknown, run: () => unknown): unknown
}

/** What plans are compiled for. Adapters that agree on it can share them. */
export interface Dialect {
  readonly provider: string
  readonly connectionInfo?: unknown
}

/** One plan with its values. `customFetch` is what the call's `customDataProxyFetch` returned. */
export interface Execution {
  readonly plan: unknown
  readonly transaction: unknown
  readonly customFetch: unknown
}

/** Owns a driver's connection, its transactions and its query log. */
export interface Executor {
  execute(execution: Execution): Promise<unknown>
}

/** Turns the JSON of a query, or of a batch, into a plan. */
export type QueryCompiler = Record<'compile' | 'compileBatch', (query: string) => object>

/** What an engine holds while it is connected. */
export interface Connected<Compiler = unknown> {
  readonly executor: Executor
  readonly queryCompiler: Compiler
}

export type QueryMethod = 'request' | 'requestBatch'

export interface Engine extends Record<QueryMethod, (query: unknown, options: object) => Promise<unknown>> {
  readonly config: EngineConfig
  tracingHelper: TracingHelper
  start(): Promise<void>
  stop(): Promise<void>
  transaction(action: 'start' | 'commit' | 'rollback', headers: object, subject: unknown): Promise<unknown>
  /** Only on a warm client's engine, whose config would not do for an ordinary one: another, just as cheap. */
  withAdapter?(adapter: unknown): Engine
}

export type EngineClass = new (config: EngineConfig, loader?: { loadQueryCompiler(): unknown }) => Engine

/** An engine keeps its executor private, but returns it through the tracing span in which it connects. */
export function onConnect<Compiler>(
  engine: Engine,
  listener: (connected: Connected<Compiler>) => void,
): void {
  const helper = engine.tracingHelper
  const spy: TracingHelper = Object.create(helper)
  spy.runInChildSpan = (span, run) => {
    if (span !== 'connect') return helper.runInChildSpan(span, run)
    return helper.runInChildSpan(span, async () => {
      const connected = (await run()) as Connected<Compiler>
      listener(connected)
      return connected
    })
  }
  engine.tracingHelper = spy
}

/** A driver adapter that describes a database and reaches none. */
export function unconnectedAdapter({ provider, connectionInfo }: Dialect): object {
  const driver = { provider, getConnectionInfo: () => connectionInfo, dispose: async () => {} }
  return { provider, adapterName: 'prisma-boost', connect: async () => driver }
}
