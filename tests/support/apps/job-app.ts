/** An app on PostgreSQL whose every request may make only 1,000 calls to the coordinator. */
import { PrismaPg } from '@prisma/adapter-pg'
import * as config from '../../../prisma/blog-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../../prisma/blog-pg/generated/client.ts'
import { createCacheExtension } from '../../../src/index.ts'
import { limitedBinding } from '../limited-binding.ts'

export { EpochCoordinator } from '../../../coordinator/index.ts'

export default {
  async fetch(request, env, ctx) {
    const writes = Number(new URL(request.url).searchParams.get('writes'))
    const { namespace, calls } = limitedBinding(env.EPOCH_COORDINATOR)
    const errors: string[] = []
    let outcome: string | undefined
    const plain = new PrismaClient({
      adapter: new PrismaPg({ connectionString: env.HYPERDRIVE.connectionString }),
    })
    const db = plain.$extends(
      createCacheExtension({
        config,
        coordinator: { namespace },
        executionCtx: ctx,
        operationTimeout: 30_000,
        learn: false,
        analytics: { enabled: true, dashboard: true },
        onRead(event) {
          outcome = event.outcome
        },
        onError: (error) => void errors.push(String(error)),
      }),
    )
    const read = async () => Number((await db.user.findUnique({ where: { id: 1 } }))?.name)
    for (let count = 1; count <= writes; count++) {
      await db.user.updateMany({ where: { id: 1 }, data: { name: String(count) } })
      if (count % 20 === 0 && (await read()) !== count) errors.push(`its own read missed write ${count}`)
    }
    const value = await read()
    await db.$cleanup()
    await plain.$disconnect()
    return Response.json({ value, outcome, errors, calls: calls() })
  },
}
