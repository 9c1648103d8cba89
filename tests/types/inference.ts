// Compiled by tests/types/types.test.ts and never run.
import type { PrismaD1 } from '@prisma/adapter-d1'
import { expectTypeOf } from 'vitest'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { Prisma, PrismaClient } from '../../prisma/blog/generated/client.ts'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { createCacheExtension } from '../../src/index.ts'

declare const adapter: PrismaD1
declare const env: { EPOCH_COORDINATOR: DurableObjectNamespace; KV: KVNamespace }
declare const ctx: ExecutionContext

const cache = createCacheExtension({
  config,
  adapter: createKVAdapter({ kv: env.KV }),
  coordinator: { namespace: env.EPOCH_COORDINATOR },
  executionCtx: ctx,
  getPrivateContext: async () => ({ userId: 1 }),
})
const db = new PrismaClient({ adapter, omit: { user: { email: true } } }).$extends(cache)
const where = { id: 1 }

expectTypeOf(
  await db.post.findMany({ select: { title: true }, orderBy: { id: 'asc' }, cache: { ttl: 5 } }),
).toEqualTypeOf<{ title: string }[]>()
expectTypeOf(await db.user.findFirst()).toEqualTypeOf<{ id: number; name: string | null } | null>()
expectTypeOf(await db.user.findFirstOrThrow({ cache: false })).toEqualTypeOf<{
  id: number
  name: string | null
}>()
expectTypeOf(await db.post.count({ cacheStrategy: { ttl: 5, swr: 5 } })).toEqualTypeOf<number>()
expectTypeOf((await db.post.aggregate({ _sum: { views: true }, cache: false }))._sum).toEqualTypeOf<{
  views: number | null
}>()
expectTypeOf((await db.post.groupBy({ by: ['authorId'], cache: false }))[0]?.authorId).toEqualTypeOf<
  number | undefined
>()

const post = await db.post.findUniqueOrThrow({ where, include: { tags: true }, cache: { scope: 'public' } })
expectTypeOf(post.tags).toEqualTypeOf<{ id: number; name: string }[]>()

const fluent = db.post.findUnique({ where, cache: { tags: ['a'] } }).tags({ select: { name: true } })
expectTypeOf(await fluent).toEqualTypeOf<{ name: string }[] | null>()

const loud = db.$extends({
  result: { tag: { loud: { needs: { name: true }, compute: (tag) => tag.name.length } } },
})
expectTypeOf(await loud.tag.findMany({ select: { loud: true }, cache: false })).toEqualTypeOf<
  { loud: number }[]
>()

expectTypeOf(await db.$transaction([db.post.count(), db.tag.count()])).toEqualTypeOf<[number, number]>()
expectTypeOf(await db.$transaction((tx) => tx.post.count({ cache: false }))).toEqualTypeOf<number>()
await db.$transaction((tx) => tx.$invalidateCache('Post', where))
expectTypeOf(
  await db.$queryRawCached<{ n: number }>(Prisma.sql`SELECT 1`, { models: ['Post'] }),
).toEqualTypeOf<{ n: number }[]>()

// @ts-expect-error not a scope
db.post.findMany({ cache: { scope: 'all' } })
// @ts-expect-error not a field
db.post.findMany({ where: { nope: 1 }, cache: false })
// @ts-expect-error `where` is required
db.post.findUnique({ cache: false })
// @ts-expect-error writes take no cache option
db.post.deleteMany({ cache: false })
