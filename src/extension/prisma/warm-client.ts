import { CacheError } from '../../../shards/util/errors.ts'
import type { Client } from './client.ts'
import { type Engine, type EngineClass, type ParameterGraph, unconnectedAdapter } from './engine.ts'
import { unbuiltClient } from './unbuilt-client.ts'
import { WarmEngines } from './warm-engines.ts'

type ClientClass = new (options: unknown) => Client & { readonly _originalClient: { _engine: Engine } }

/** What `prisma generate` wrote. All clients of a class read this one object. */
interface GeneratedConfig {
  readonly clientVersion: string
  readonly activeProvider: string
  parameterizationSchema: ParameterGraph
}

/** No input nodes, no output nodes and no roots. */
const EMPTY_GRAPH: ParameterGraph = { strings: [], graph: 'AAAA' }

const warmed = new WeakMap<object, ClientClass>()

/**
 * A `PrismaClient` class whose instances are cheap enough to build for each request. They share the isolate's
 * parsed schema, query compiler and plans. Each has its own connection, transactions, options and listeners.
 * With a version of Prisma that it does not know, it warns and returns the class that it was given.
 *
 * @example
 * const Client = warmClient(PrismaClient) // once, at module level
 * const prisma = new Client({ adapter }) // in each request
 */
export function warmClient<Class extends new (options: never) => object>(PrismaClient: Class): Class {
  if (typeof PrismaClient !== 'function') {
    throw new CacheError(
      'INVALID_ARGUMENT',
      'warmClient takes the class, not a client. Write `const Client = warmClient(PrismaClient)`.',
    )
  }
  const Plain = PrismaClient as unknown as ClientClass
  const Warm = warmed.get(Plain) ?? warmOrPlain(Plain)
  warmed.set(Plain, Warm).set(Warm, Warm)
  return Warm as unknown as Class
}

function warmOrPlain(Plain: ClientClass): ClientClass {
  try {
    return warm(Plain)
  } catch (error) {
    const reason = error instanceof Error ? error.message : String(error)
    console.warn(`prisma-boost: warmClient has no effect, and clients are built as usual: ${reason}`)
    return Plain
  }
}

function warm(Plain: ClientClass): ClientClass {
  const config = generatedConfigOf(Plain)
  const { activeProvider } = config
  const provider = ['postgresql', 'cockroachdb'].includes(activeProvider) ? 'postgres' : activeProvider
  const unconnected = (): InstanceType<ClientClass> =>
    withoutGraph(config, () => new Plain({ adapter: unconnectedAdapter({ provider }) }))
  const engines = new WarmEngines(
    engineClassOf(unconnected()._originalClient._engine, config),
    config.parameterizationSchema,
  )
  const twin = unconnected()
  const build = (options: unknown, newTarget: object): Client => {
    const client: InstanceType<ClientClass> = withoutGraph(config, () =>
      Reflect.construct(Plain, [options], newTarget as ClientClass),
    )
    const original = client._originalClient
    const engineConfig = original._engine.config
    if (engineConfig.parameterizationSchema === EMPTY_GRAPH) original._engine = engines.create(engineConfig)
    return client
  }
  // A subclass's constructor has work of its own, which may not wait.
  const isGenerated = !(Object.getPrototypeOf(Plain) as ClientClass).prototype
  const Warm: ClientClass = new Proxy(Plain, {
    construct(_, [options], newTarget) {
      // Accelerate has no adapter, and `__internal` can swap the schema.
      if (!options?.adapter || options.__internal) return Reflect.construct(Plain, [options], newTarget)
      const { adapter } = options
      // With any other option the constructor might throw, and it must do that now.
      const canWait =
        isGenerated &&
        newTarget === Warm &&
        adapter.provider === provider &&
        Object.keys(options).length === 1
      return canWait
        ? unbuiltClient(twin, adapter, () => build({ adapter }, Plain))
        : build(options, newTarget)
    },
  })
  return Warm
}

/** Decoding the graph is most of a constructor's time. `build` is synchronous, so no other client sees the swap. */
function withoutGraph<Result>(config: GeneratedConfig, build: () => Result): Result {
  const graph = config.parameterizationSchema
  config.parameterizationSchema = EMPTY_GRAPH
  try {
    return build()
  } finally {
    config.parameterizationSchema = graph
  }
}

function generatedConfigOf(Plain: ClientClass): GeneratedConfig {
  let found: GeneratedConfig | undefined
  const configOverride = (config: GeneratedConfig): never => {
    found = config
    throw new Error('The rest of the constructor is not needed.')
  }
  try {
    new Plain({ __internal: { configOverride } })
  } catch {}
  if (!found) throw new Error('this is not the PrismaClient class that `prisma generate` wrote.')
  if (!found.clientVersion.startsWith('7.') || !found.parameterizationSchema) {
    throw new Error(`it needs Prisma 7, from 7.4 on, and this is ${found.clientVersion}.`)
  }
  return found
}

/** Checks, on a client that never connects, each thing that a warm client needs of the engine. */
function engineClassOf(engine: Engine, config: GeneratedConfig): EngineClass {
  const spans: unknown[] = []
  engine.tracingHelper = { runInChildSpan: (span) => spans.push(span) }
  engine.start().catch(() => {})
  const takesCompilerLoader = engine.constructor.length === 2
  const passesCallerOn = [engine.request, engine.requestBatch].every((method) =>
    ['executor', 'customDataProxyFetch', 'customFetch'].every((name) => String(method).includes(name)),
  )
  if (spans[0] !== 'connect' || !takesCompilerLoader || !passesCallerOn) {
    throw new Error(`the query engine of Prisma ${config.clientVersion} is not one that it knows.`)
  }
  return engine.constructor as EngineClass
}
