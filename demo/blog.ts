import { PrismaD1 } from '@prisma/adapter-d1'
import { type ReadEvent, warmClient, withCache } from 'prisma-boost'
import { createKVAdapter } from 'prisma-boost/adapters'
import * as cacheConfig from '../prisma/blog/generated/cacheConfig.ts'
import { PrismaClient } from '../prisma/blog/generated/client.ts'

export interface Env {
  readonly ASSETS: Fetcher
  readonly DB: D1Database
  readonly CACHE: KVNamespace
  readonly EPOCH_COORDINATOR: DurableObjectNamespace
  readonly CACHE_ANALYTICS?: AnalyticsEngineDataset
  readonly CACHE_INVALIDATION_EVENTS?: AnalyticsEngineDataset
  readonly ADMIN_TOKEN?: string
  /** Set by `npm start` alone. Without it, every request needs the token as its password. */
  readonly IS_LOCAL?: string
}

export const MAX_LAG_MS = 500

export const WarmClient = warmClient(PrismaClient)

interface Session {
  readonly consistency?: 'session'
  readonly bookmark?: string | undefined
}

/** One request's cached client, with a record of its reads and SQL for the pages to show. */
export function openBlog(env: Env, executionCtx: ExecutionContext, session: Session = {}) {
  const reads: ReadEvent[] = []
  const statements: string[] = []
  const plain = new WarmClient({ adapter: new PrismaD1(env.DB), log: [{ emit: 'event', level: 'query' }] })
  plain.$on('query', ({ query }) => {
    // Capture's poll is for all requests, whichever of them happens to send it.
    if (!query.includes('_prisma_boost')) statements.push(query)
  })

  const prisma = withCache(plain, {
    config: cacheConfig,
    coordinator: { namespace: env.EPOCH_COORDINATOR },
    adapter: createKVAdapter({ kv: env.CACHE }),
    executionCtx,
    capture: { maxLagMs: MAX_LAG_MS },
    consistency: 'request',
    ...session,
    // Local objects can be slow to start on a busy machine.
    operationTimeout: 10_000,
    budget: { monthlyUsd: 5 },
    analytics: {
      dataset: env.CACHE_ANALYTICS,
      invalidationDataset: env.CACHE_INVALIDATION_EVENTS,
      dashboard: true,
    },
    onRead: (event) => reads.push(event),
    onError: (error, operation) => console.error(operation, error),
  })
  return { prisma, reads, statements }
}
