/** One isolate of the app. It uses only the public API, and the rig decides which source `prisma-boost` stands for. */
import { driver } from 'driver'
import * as config from 'generated/cacheConfig.ts'
import { PrismaClient } from 'generated/client.ts'
import { warmClient, withCache } from 'prisma-boost'
import { Random } from '../../differential/random.ts'
import type { Query } from '../judge/judge.ts'
import type { Caller } from '../judge/rows.ts'
import type { Connection } from './driver.ts'
import { runReads, type Wrapping } from './reads.ts'
import type { Tap } from './statements.ts'
import { runWrite, type Write } from './writes.ts'

export interface Platform {
  readonly env?: { DB: D1Database }
  /** Only a Worker can leave work to `waitUntil`. */
  readonly isWorker: boolean
  /** The id of a Durable Object. */
  idFromName(name: string): unknown
  call(id: unknown, method: string, request: unknown): Promise<unknown>
}

export interface Visit {
  readonly connection: Connection
  readonly caller: Caller
  readonly options: { readonly sharding?: object; readonly [option: string]: unknown }
  readonly wrapping: Wrapping
  /** Seeds the delays of its calls to the coordinator. Without it there are none. */
  readonly jitter?: number
  /** How long its fills take to reach the coordinator. */
  readonly fillDelayMs?: number
}

export type App = ReturnType<typeof createApp>

const Client = warmClient(PrismaClient)

const sleep = (ms: number) => new Promise((wake) => setTimeout(wake, ms))

export function createApp(platform: Platform) {
  const clients = new Map<string, { plain: PrismaClient; tap?: Tap }>()

  function clientFor(connection: Connection) {
    if (!clients.has(connection.name)) {
      const adapter = driver(connection, () => clients.get(connection.name)?.tap, platform.env)
      clients.set(connection.name, { plain: new Client({ adapter }) })
    }
    return clients.get(connection.name)
  }

  return {
    /** Runs SQL behind the cache's back. */
    sql: async (connection: Connection, sql: string) =>
      await clientFor(connection).plain.$queryRawUnsafe(sql),

    disconnect(name: string): void {
      // Not awaited, since a pool can wait long for a connection that was cut.
      clients
        .get(name)
        ?.plain.$disconnect()
        .catch(() => {})
      clients.delete(name)
    },

    /** Begins a request, with a cached client of its own. */
    open({ connection, caller, options: { sharding, ...options }, wrapping, jitter, fillDelayMs }: Visit) {
      const client = clientFor(connection)
      const random = jitter === undefined ? undefined : new Random(jitter)
      const delay = () => random?.chance(0.3) && sleep(random.int(1, 30))
      let isCutOff = false
      let fetches = 0
      let onReply: (() => Promise<void>) | undefined
      const method = (id: unknown, name: string) => async (request: unknown) => {
        await (fillDelayMs && name === 'fill' ? sleep(fillDelayMs) : delay())
        if (isCutOff) throw new Error('Network connection lost.')
        const reply = await platform.call(id, name, request)
        if (name === 'read') await onReply?.()
        await delay()
        return reply
      }
      const namespace = {
        idFromName: platform.idFromName,
        get: (id: unknown) => new Proxy({}, { get: (_, name: string) => method(id, name) }),
      }
      let prisma = withCache(client.plain, {
        config,
        coordinator: { namespace, sharding },
        executionCtx: platform.isWorker ? { waitUntil() {} } : undefined,
        getPrivateContext: () => caller,
        // A busy machine must not pass for a coordinator that is down.
        operationTimeout: 30_000,
        defaultTTL: 3600,
        onRead({ outcome }) {
          if (outcome === 'miss' || outcome === 'bypass') fetches++
        },
        onError() {},
        ...options,
      })

      return {
        async read(queries: readonly Query[], isLast: boolean, pause?: () => Promise<void>) {
          onReply = pause
          const earlier = fetches
          const results = await runReads(prisma, queries, wrapping, () => fetches++)
          onReply = undefined
          const isHit = fetches === earlier
          if (isLast) await prisma.$cleanup()
          return { results, isHit }
        },
        async write(write: Write, pause: () => Promise<void>, tap?: Tap) {
          if (tap) client.tap = tap
          try {
            return { result: await runWrite(prisma, write, pause) }
          } catch (error) {
            return { error: `${error.code ?? error.name}: ${error.message.trim().split('\n').at(-1)}` }
          } finally {
            if (tap) client.tap = undefined
          }
        },
        /** Goes on with a client that is derived from the last. */
        extend(): void {
          prisma = prisma.$extends({})
        },
        /** Whether this request's calls fail to reach the coordinator. */
        cutOff(value: boolean): void {
          isCutOff = value
        },
        settle: (): Promise<void> => prisma.$cleanup(),
      }
    },
  }
}
