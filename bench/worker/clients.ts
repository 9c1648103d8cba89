import { PrismaD1 } from '@prisma/adapter-d1'
import { PrismaPg } from '@prisma/adapter-pg'
import * as d1Config from '../../prisma/blog/generated/cacheConfig.ts'
import { PrismaClient as D1Client } from '../../prisma/blog/generated/client.ts'
import * as postgresConfig from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient as PostgresClient } from '../../prisma/blog-pg/generated/client.ts'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { warmClient, withCache } from '../../src/index.ts'
import { watchStatements } from '../../tests/support/statement-log.ts'
import { dateJson } from '../date-json.ts'
import { type Env, type Meter, pause } from './meter.ts'
import { type App, isPoll } from './protocol.ts'

export interface Client {
  $extends(extension: unknown): Client
  $disconnect(): Promise<void>
  $cacheBookmark(): string
  $invalidateCache(model: string): Promise<unknown>
}

export interface Surroundings {
  readonly env: Env
  readonly meter: Meter
  waitUntil(work: Promise<unknown>): void
  onError(error: unknown): void
  tenant?: string | undefined
}

interface Operation {
  readonly model: string
  readonly operation: string
  readonly args: unknown
  query(args: unknown): Promise<unknown>
}

const READS = /^(find|count|aggregate|groupBy)/
const TTL_SECONDS = 60
const PLAIN = { D1: D1Client, PostgreSQL: PostgresClient }
const WARM = { D1: warmClient(D1Client), PostgreSQL: warmClient(PostgresClient) }

/** Builds a client as an app does for each request. */
export function openClient(app: App, around: Surroundings): Client {
  const plain = plainClient(app, around)
  if (app.cache === 'none' || app.cache === 'warm') return plain
  if (app.cache === 'ttl') return plain.$extends({ query: { $allOperations: ttlCache(app, around) } })
  const { meter } = around
  const cached = withCache(plain, {
    config: app.engine === 'D1' ? d1Config : postgresConfig,
    namespace: app.id,
    consistency: app.cache,
    capture: app.capture,
    ...(app.cache === 'session' && { bookmark: app.bookmark }),
    coordinator: { namespace: meter.coordinatorFor(app.isolate) },
    adapter: app.kv ? createKVAdapter({ kv: meter.kv }) : undefined,
    executionCtx: around,
    getPrivateContext: () => (around.tenant ? { tenantId: around.tenant } : undefined),
    // A stall on a busy machine should show as a slow sample, not as a bypass.
    operationTimeout: 30_000,
    onError: around.onError,
    onRead:
      meter.outcomes &&
      (({ outcome, reason }) => meter.outcomes?.push(reason ? `${outcome} (${reason})` : outcome)),
  })
  return cached as Client
}

function plainClient({ engine, cache, database = 0, delays }: App, { env, meter }: Surroundings): Client {
  const before = (sql: string) => {
    if (!isPoll(sql)) meter.counts.statements++
    return delays?.statement ? pause(delays.statement) : undefined
  }
  const adapter =
    engine === 'D1'
      ? new PrismaD1(meter.d1(env[`D1_${database}`] as D1Database))
      : new PrismaPg({ connectionString: env[`PostgreSQL_${database}`]?.connectionString })
  const Class = (cache === 'none' ? PLAIN : WARM)[engine] as typeof D1Client
  return new Class({ adapter: watchStatements(adapter, { before }) }) as unknown as Client
}

/** The cache that an app writes for itself: KV with the shortest life KV allows, and no invalidation. */
function ttlCache({ id }: App, around: Surroundings) {
  const { kv } = around.meter
  return async ({ model, operation, args, query }: Operation): Promise<unknown> => {
    if (!READS.test(operation)) return await query(args)
    const key = JSON.stringify([id, model, operation, args])
    const { value } = await kv.getWithMetadata(key, 'arrayBuffer')
    if (value) return dateJson.deserialize(new TextDecoder().decode(value))
    const result = await query(args)
    around.waitUntil(kv.put(key, dateJson.serialize(result), { expirationTtl: TTL_SECONDS }))
    return result
  }
}
