/** A memoized function that reads through a client of its own, as a framework's page does. */
import { PrismaD1 } from '@prisma/adapter-d1'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/blog/generated/client.ts'
import { withCache } from '../../src/index.ts'

export { EpochCoordinator } from '../../coordinator/index.ts'

export default {
  async fetch(request, env, ctx) {
    const reads = []
    const database = () =>
      withCache(new PrismaClient({ adapter: new PrismaD1(env.DB) }), {
        config,
        namespace: env.NAMESPACE,
        coordinator: { namespace: env.EPOCH_COORDINATOR },
        executionCtx: { waitUntil: (work) => ctx.waitUntil(work) },
        learn: false,
        onRead: (event) => reads.push(event),
      })
    const prisma = database()
    if (request.method === 'POST') await prisma.user.create({ data: { email: crypto.randomUUID() } })
    const count = await prisma.$memoize('users', () => database().user.count())
    await prisma.$cleanup()
    const { outcome, detail } = reads.at(-1)
    return Response.json({ count, outcome, detail })
  },
}
