import { PrismaD1 } from '@prisma/adapter-d1'
import * as config from '../../../prisma/blog/generated/cacheConfig.ts'
import { PrismaClient } from '../../../prisma/blog/generated/client.ts'
import { createKVAdapter } from '../../../src/adapters/index.ts'
import { createCacheExtension } from '../../../src/index.ts'
import { watchStatements } from '../statement-log.ts'

export { EpochCoordinator } from '../../../coordinator/index.ts'

const where = { id: 1 }

/** Each gives the view count of post 1. */
const ROUTES = {
  '/seed': async (db) =>
    (await db.post.create({ data: { title: 'a', author: { create: { email: 'a' } } } })).views,
  '/bump': async (db) => (await db.post.update({ where, data: { views: { increment: 1 } } })).views,
  '/by-id': async (db) => (await db.post.findUnique({ where })).views,
  '/list': async (db) => (await db.post.findMany({ where: { authorId: 1 } }))[0].views,
  '/sum': async (db) => (await db.post.aggregate({ _sum: { views: true } }))._sum.views,
  '/include': async (db) => (await db.user.findFirst({ include: { posts: true } })).posts[0].views,
}

export default {
  async fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url)
    let statements = 0
    let outcome: string | undefined
    const adapter = watchStatements(new PrismaD1(env.DB), {
      before: () => void statements++,
      after: () =>
        searchParams.has('delay') ? scheduler.wait(Number(searchParams.get('delay'))) : undefined,
    })
    const cache = createCacheExtension({
      config,
      adapter: createKVAdapter({ kv: env.KV }),
      coordinator: { namespace: env.EPOCH_COORDINATOR },
      executionCtx: ctx,
      operationTimeout: 30_000,
      namespace: searchParams.get('namespace') ?? '',
      onRead(event) {
        outcome = event.outcome
      },
    })
    const views = await ROUTES[pathname](new PrismaClient({ adapter }).$extends(cache))
    return Response.json({ views, statements, outcome })
  },
}
