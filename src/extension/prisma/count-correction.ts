/** Puts the correction of D1's counts (`src/capture/counts/d1-counts.ts`) beneath a Prisma client. */
import { Lru } from '../../../shards/util/lru.ts'
import { type Driver, discountLog } from '../../capture/counts/d1-counts.ts'
import { type Engine, type EngineClass, onConnect } from './engine.ts'

interface DriverFactory {
  readonly adapterName?: string
  connect(): Promise<Driver>
}

interface Connections {
  count: number
}

/** How each kind of call to an engine names the transaction that it belongs to. */
interface InTransaction {
  readonly interactiveTransaction?: { readonly id: string }
  readonly transaction?: { readonly options?: { readonly id?: string } }
  readonly newTxId?: string
  readonly id?: string
}

const MAX_TRANSACTIONS = 10_000

const discounted = new WeakSet<Engine>()
const replacements = new WeakMap<object, Connections>()

export function correctCounts(engine: Engine): void {
  const factory = engine.config.adapter as DriverFactory | undefined
  if (!factory?.adapterName?.includes('adapter-d1') || discounted.has(engine)) return
  discounted.add(engine)
  const connections = discountConnections(factory)
  const before = connections.count
  let isCorrected = false
  // Other clients may share the factory, so its count alone does not show that this engine has connected since.
  onConnect(engine, () => {
    isCorrected = connections.count > before
  })
  let chosen: Engine | undefined
  /** A second engine's transactions, open or ended. One that is older than the cache is known only to the first. */
  const begun = new Lru<string | undefined, true>(MAX_TRANSACTIONS)
  const engineFor = async (transactionId: string | undefined): Promise<Engine> => {
    if (!chosen) await engine.start()
    // A client that connected before it got the cache has a driver that counts the log. Making it reconnect
    // could fail queries that are running, so a second engine takes over.
    chosen ??= isCorrected ? engine : secondEngine(engine, factory)
    return transactionId === undefined || begun.get(transactionId) ? chosen : engine
  }
  for (const method of ['request', 'requestBatch'] as const) {
    const request = engine[method].bind(engine)
    engine[method] = async (query, options: InTransaction) => {
      const target = chosen === engine ? engine : await engineFor(transactionIdIn(options))
      return target === engine ? request(query, options) : target[method](query, options)
    }
  }
  const transact = engine.transaction.bind(engine)
  engine.transaction = async (action, headers, subject) => {
    // The client's calls have tracing headers. One with none is this engine's own, for a batch that it is running.
    const target =
      'traceparent' in headers ? await engineFor(transactionIdIn(subject as InTransaction)) : engine
    if (target === engine) return transact(action, headers, subject)
    const result = await target.transaction(action, headers, subject)
    if (action === 'start') begun.set(transactionIdIn(result as InTransaction), true)
    return result
  }
}

const transactionIdIn = (given: InTransaction): string | undefined =>
  given.interactiveTransaction?.id ?? given.transaction?.options?.id ?? given.newTxId ?? given.id

function secondEngine(engine: Engine, factory: DriverFactory): Engine {
  const connect = async (): Promise<Driver> => discountLog(await factory.connect())
  const adapter = Object.create(factory, { connect: { value: connect } })
  const second =
    engine.withAdapter?.(adapter) ?? new (engine.constructor as EngineClass)({ ...engine.config, adapter })
  // `$disconnect()` frees the query compilers of both.
  const stop = engine.stop.bind(engine)
  engine.stop = async () => void (await Promise.all([stop(), second.stop()]))
  return second
}

/** An engine keeps the factory that it was built with, so the factory itself is changed, once. */
function discountConnections(factory: DriverFactory): Connections {
  // Past any proxy, which would otherwise wrap the driver twice.
  const connect: DriverFactory['connect'] =
    Object.getOwnPropertyDescriptor(factory, 'connect')?.value ?? factory.connect
  const known = replacements.get(connect)
  if (known) return known
  const connections = { count: 0 }
  const replacement = async (): Promise<Driver> => {
    const driver = discountLog(await connect.call(factory))
    connections.count++
    return driver
  }
  factory.connect = replacement
  replacements.set(replacement, connections)
  return connections
}
