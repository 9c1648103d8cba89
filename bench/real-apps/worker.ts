/** Plays an app's requests, one at a time. It is bundled with the client and config of that app's schema. */
import { PrismaD1 } from '@prisma/adapter-d1'
import { PrismaPg } from '@prisma/adapter-pg'
import * as config from 'schema-under-test/cacheConfig.ts'
import { Prisma, PrismaClient } from 'schema-under-test/client.ts'
import { digest } from '../../shards/util/hash.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { warmClient, withCache } from '../../src/index.ts'
import type { ReadEvent } from '../../src/telemetry/events.ts'
import { Answers } from '../../tests/differential/answers.ts'
import { type Client, delegateOf, invoke } from '../../tests/differential/caller.ts'
import { Random } from '../../tests/differential/random.ts'
import { serve } from '../worker/serve.ts'
import { type App, type Query, REQUEST_GAP_MS, START } from './app.ts'
import { Distance } from './distance.ts'
import { Notes } from './notes/app.ts'
import { type Played, type Run, TRIP_MS } from './protocol.ts'
import { RealWorld } from './realworld/app.ts'

export { EpochCoordinator } from '../../coordinator/index.ts'

interface Env extends Record<Run['database'], D1Database & Hyperdrive> {
  readonly EPOCH_COORDINATOR: DurableObjectNamespace
}

const STATEMENTS = new Set<PropertyKey>(['queryRaw', 'executeRaw', 'startTransaction'])
const realTimeout = setTimeout
const isD1 = config.provider === 'sqlite'
const Warm = warmClient(PrismaClient)
const answers = new Answers(config.models, Prisma, false)

/** One database connection or transaction, with each statement a trip away. */
function distantConnection(connection: object, send: Distance['trip']): object {
  return new Proxy(connection, {
    get(target, name) {
      const member = Reflect.get(target, name)
      if (typeof member !== 'function') return member
      if (name === 'dispose') return async () => {}
      if (!STATEMENTS.has(name)) return member.bind(target)
      const call = (args: unknown[]): Promise<object> => member.apply(target, args)
      if (name !== 'startTransaction') return (...args: unknown[]) => send(() => call(args))
      // D1 has no transactions, so nothing is sent to begin one.
      return async (...args: unknown[]) =>
        distantConnection(await (isD1 ? call(args) : send(() => call(args))), send)
    },
  })
}

/** The cache knows an isolate by its binding, so each of these is another. */
function distantBinding(objects: DurableObjectNamespace, distance: Distance): object {
  const call = (name: string, method: string) => (request: unknown) =>
    distance.trip(() => Reflect.get(objects.get(objects.idFromName(name)), method)(request))
  return {
    idFromName: (name: string) => name,
    get: (name: string) => new Proxy({}, { get: (_, method: string) => call(name, method) }),
  }
}

/** The same for any time of day, so that an ideal cache is one that needs no new key for a later `now`. */
const keyOf = (...call: Parameters<Query>): string =>
  digest(JSON.stringify(call).replace(/"gt":"[^"]*"/g, ''), 2)

async function play({ database, client: kind, isolates, requests }: Run, env: Env): Promise<Played[]> {
  const factory = isD1
    ? new PrismaD1(env[database])
    : new PrismaPg({ connectionString: env[database].connectionString })
  const connection = await factory.connect()
  const adapterOn = (connected: object): object =>
    new Proxy(factory, {
      get: (target, name) => (name === 'connect' ? async () => connected : Reflect.get(target, name)),
    })
  const app: App = new (isD1 ? Notes : RealWorld)(new Random(1))
  const near = new Warm({ adapter: adapterOn(connection) })
  await app.seed((model, operation, args) => invoke(delegateOf(near, model), operation, args))

  const distance = new Distance(TRIP_MS)
  const startedAt = Date.now()
  systemRuntime.now = () => startedAt + distance.now
  systemRuntime.setImmediate = (callback) => void distance.soon(callback)
  // Prisma gathers `findUnique` calls until a timer of no delay fires.
  const timer = (callback: () => void, delayMs?: number) =>
    delayMs === 0 ? distance.soon(callback) : realTimeout(callback, delayMs)
  Object.assign(globalThis, { setTimeout: timer })
  let statements = 0
  const adapter = adapterOn(
    distantConnection(connection, (work) => {
      statements++
      return distance.trip(work)
    }),
  )
  const plain = new PrismaClient({ adapter })
  const bindings = Array.from({ length: isolates }, () => distantBinding(env.EPOCH_COORDINATOR, distance))
  const balancer = new Random(2)
  const background: Promise<unknown>[] = []
  const errors: unknown[] = []

  const open = (onRead: (event: ReadEvent) => void): Client => {
    if (kind !== 'cached') return kind === 'plain' ? plain : new Warm({ adapter })
    return withCache(new Warm({ adapter }), {
      config,
      coordinator: { namespace: balancer.pick(bindings) as DurableObjectNamespace },
      executionCtx: { waitUntil: (work: Promise<unknown>) => void background.push(work) },
      consistency: 'request',
      namespace: database,
      // A stall on a busy machine must not look like an outage.
      operationTimeout: 30_000,
      onRead,
      onError: (error) => void errors.push(error),
    })
  }

  const log: Played[] = []
  for (let index = 0; index < requests; index++) {
    // Requests that would overlap are played in turn, so the clock goes back to each one's arrival.
    const arrival = index * REQUEST_GAP_MS
    distance.now = arrival
    statements = 0
    const { endpoint, isWrite, handle } = app.next(new Date(START + arrival))
    const calls: [key: string, answer: string][] = []
    const events: ReadEvent[] = []
    const client = open((event) => events.push(event))
    await handle(async (model, operation, args) => {
      const result = await invoke(delegateOf(client, model), operation, args)
      calls.push([keyOf(model, operation, args), digest(answers.of({ model, operation, args }, result), 2)])
      return result
    })
    const ms = distance.now - arrival
    if (kind === 'cached') await invoke(client, '$cleanup')
    while (background.length > 0) await background.shift()
    if (errors.length > 0) throw errors[0]
    const hits = events.filter(({ outcome }) => outcome === 'hit' || outcome === 'shared').length
    log.push({ endpoint, isWrite, ms, statements, hits, calls: calls.sort(), events })
  }
  await connection.dispose()
  return log
}

export type Commands = { play: typeof play }

export default serve<Env>({ play })
