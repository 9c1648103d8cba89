/** Many queries on one client, in the API that every release has. The driver may swap the library for a release's. */
import { PrismaPg } from '@prisma/adapter-pg'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog-pg/generated/client.ts'
import { createCacheExtension } from '../../src/index.ts'
import { serve } from './serve.ts'

export { EpochCoordinator } from '../../coordinator/index.ts'

interface Env {
  readonly EPOCH_COORDINATOR: DurableObjectNamespace
  readonly POSTGRESQL: Hyperdrive
}

export interface Repeat {
  readonly kind: 'read' | 'write'
  readonly isCached: boolean
  readonly count: number
}

let edits = 0

const QUERIES = {
  read: (prisma: PrismaClient) => prisma.post.findUniqueOrThrow({ where: { id: 1 } }),
  write: (prisma: PrismaClient) =>
    prisma.post.update({ where: { id: 2 }, data: { title: `Edit ${++edits}` } }),
}

const commands = {
  /** Resolves to the number of hits, once all background work is over. */
  async repeat({ kind, isCached, count }: Repeat, env: Env, ctx: ExecutionContext): Promise<number> {
    const { connectionString } = env.POSTGRESQL
    const plain = new PrismaClient({ adapter: new PrismaPg({ connectionString }) })
    const faults: unknown[] = []
    const cached = plain.$extends(
      createCacheExtension({
        config,
        coordinator: { namespace: env.EPOCH_COORDINATOR },
        executionCtx: ctx,
        operationTimeout: 30_000,
        onError: (error) => faults.push(error),
      }),
    )
    const prisma = isCached ? (cached as unknown as PrismaClient) : plain
    for (let index = 0; index < count; index++) await QUERIES[kind](prisma)
    await cached.$cleanup()
    await plain.$disconnect()
    if (faults.length > 0) throw new Error(`The cache reported: ${faults[0]}`)
    return cached.$cacheStats().hits
  },
}

export type KeptClientCommands = typeof commands
export default serve<Env>(commands)
