/** Times what a request builds before its first query. The driver points the two imports at each schema. */
import { PrismaPg } from '@prisma/adapter-pg'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog-pg/generated/client.ts'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { createCacheExtension } from '../../src/index.ts'
import type { Env } from './meter.ts'
import { serve } from './serve.ts'

export { Floor, MeteredCoordinator } from './objects.ts'

export type Part = 'client' | 'empty' | 'cache'

const client = () => new PrismaClient({ adapter: new PrismaPg({}) })
const base = client()

const commands = {
  models: (): number => config.models.length,

  /** Milliseconds for each. Nothing connects to a database. */
  build({ part, count }: { part: Part; count: number }, env: Env, executionCtx: ExecutionContext): number {
    const builders: Record<Part, () => unknown> = {
      client,
      empty: () => base.$extends({}),
      cache: () =>
        base.$extends(
          createCacheExtension({
            config,
            adapter: createKVAdapter({ kv: env.KV }),
            coordinator: { namespace: env.EPOCH_COORDINATOR },
            executionCtx,
          }),
        ),
    }
    const startedAt = performance.now()
    for (let index = 0; index < count; index++) builders[part]()
    return (performance.now() - startedAt) / count
  },
}

export type BuildCommands = typeof commands
export default serve<Env>(commands)
