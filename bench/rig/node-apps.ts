/** Long-lived clients in this process: plain, through the front, and with the Redis peer. */
import { spawnSync } from 'node:child_process'
import { PrismaPg } from '@prisma/adapter-pg'
import { Redis } from 'iovalkey'
import { PrismaExtensionRedis } from 'prisma-extension-redis'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog-pg/node/generated/client.ts'
import { withCache } from '../../src/index.ts'
import { runOperation } from '../../tests/differential/blog-workload.ts'
import type { Call } from '../../tests/differential/steps.ts'
import { freePort } from '../../tests/support/free-port.ts'
import { watchStatements } from '../../tests/support/statement-log.ts'
import { dateJson } from '../date-json.ts'
import type { Bench } from './bench.ts'
import { SETUP } from './blog.ts'
import { startServer } from './server.ts'

export interface NodeApp {
  readonly name: string
  run(call: Call): Promise<unknown>
  statements(): number
  /** Waits for background work, and throws if the cache has reported a fault. */
  settle(): Promise<void>
}

export type NodeApps = Record<'none' | 'strong' | 'session', NodeApp> & { redis?: NodeApp }

export const NO_REDIS = 'redis-server is not installed, so prisma-extension-redis was not measured.'

/** Nothing if it is not installed. */
export const redisVersion = (): string | undefined =>
  /v=(\S+)/.exec(spawnSync('redis-server', ['--version'], { encoding: 'utf8' }).stdout ?? '')?.[1]

/** An app on a seeded database of its own. */
export async function openNodeApp(
  bench: Bench,
  name: string,
  extend: (plain: PrismaClient, onError: (error: unknown) => void) => object = (plain) => plain,
): Promise<NodeApp> {
  let statements = 0
  const faults: unknown[] = []
  const adapter = new PrismaPg({ connectionString: await bench.postgresDatabase() })
  const plain = new PrismaClient({ adapter: watchStatements(adapter, { before: () => void statements++ }) })
  bench.onRelease(() => plain.$disconnect())
  for (const call of SETUP) await runOperation(plain, call)
  const client: { $cleanup?(): Promise<void> } = extend(plain, (error) => faults.push(error))
  return {
    name,
    run: (call) => runOperation(client, call),
    statements: () => statements,
    async settle() {
      await client.$cleanup?.()
      if (faults.length > 0) throw new Error(`${name} reported a fault.`, { cause: faults[0] })
    },
  }
}

export async function openNodeApps(bench: Bench): Promise<NodeApps> {
  const token = crypto.randomUUID()
  const front = await bench.workerd({
    entry: 'coordinator/worker.ts',
    bindings: {
      bindings: { CLIENT_TOKEN: token, ADMIN_TOKEN: crypto.randomUUID() },
      durableObjects: { EPOCH_COORDINATOR: { className: 'EpochCoordinator', useSQLite: true } },
    },
  })
  const ours = (consistency: 'strong' | 'session') =>
    openNodeApp(bench, consistency === 'strong' ? 'Strong' : 'Session', (plain, onError) =>
      withCache(plain, {
        config,
        consistency,
        namespace: crypto.randomUUID(),
        coordinator: { url: front.url.href, token },
        operationTimeout: 30_000,
        onError,
      }),
    )
  const apps = {
    none: await openNodeApp(bench, 'Plain client'),
    strong: await ours('strong'),
    session: await ours('session'),
  }
  if (!redisVersion()) return apps
  const client = await startRedis(bench)
  // Plain strings are its fastest storage, and with no stale window it is as fresh as it can be.
  const life = { ttl: 300, stale: 0 }
  const auto = { ...life, invalidateOnWrite: true }
  const redis = await openNodeApp(bench, 'prisma-extension-redis', (plain, onError) =>
    plain.$extends(
      PrismaExtensionRedis({
        client,
        config: { ...life, auto, type: 'STRING', transformer: dateJson, onError },
      }),
    ),
  )
  return { ...apps, redis }
}

async function startRedis(bench: Bench): Promise<Redis> {
  const port = await freePort()
  const flags = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', '--appendonly', 'no']
  await startServer(bench, 'redis-server', flags, /ready to accept connections/i)
  const client = new Redis({ host: '127.0.0.1', port })
  bench.onRelease(() => client.disconnect())
  return client
}
