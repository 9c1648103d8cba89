// Compiled by tests/types/types.test.ts, and by tests/compat on other versions of Prisma and TypeScript. Never run.
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { Prisma, PrismaClient } from '../../prisma/blog/generated/client.ts'
import { type CacheOptions, createCacheExtension, withCache } from '../../src/index.ts'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...proof: Same<Actual, Expected> extends true ? [] : [never]): void
}
declare const adapter: NonNullable<Prisma.PrismaClientOptions['adapter']>
declare const flag: boolean

const options: CacheOptions = { config }
const plain = new PrismaClient({ adapter })
export const prisma = withCache(new PrismaClient({ adapter }), options)
const select = { title: true } as const

// An app's own annotations hold.
export const annotated: PrismaClient = prisma
export const viewed: PrismaClient = prisma.$cache(false)
const count = (db: Prisma.TransactionClient) => db.post.count()
await count(prisma)
typeOf(await prisma.$transaction(count)).is<number>()
typeOf(await prisma.$transaction((tx) => count(tx), { timeout: 5 })).is<number>()
typeOf(await prisma.$transaction([prisma.post.count(), prisma.tag.count()])).is<[number, number]>()
await prisma.$transaction((tx) => tx.$invalidateCache('Post'))

// Calls on a union of clients.
export async function either(tx: Prisma.TransactionClient | undefined, db: PrismaClient | typeof prisma) {
  typeOf(await (tx ?? prisma).post.findFirst({ select })).is<{ title: string } | null>()
  typeOf(await (flag ? prisma : plain).post.findMany({ select })).is<{ title: string }[]>()
  typeOf(await db.post.findMany({ select })).is<{ title: string }[]>()
  typeOf(await db.$transaction((inner) => inner.post.count())).is<number>()
  typeOf(await (flag ? prisma : plain).$transaction(count)).is<number>()
}

const fluent = prisma.$cache({ ttl: 5 }).user.findUnique({ where: { id: 1 } })
typeOf(await fluent.posts({ select })).is<{ title: string }[] | null>()

const logging = withCache(new PrismaClient({ adapter, log: [{ emit: 'event', level: 'query' }] }), options)
logging.$on('query', (event) => typeOf(event.query).is<string>())

const hiding = withCache(new PrismaClient({ adapter, omit: { user: { email: true } } }), options)
typeOf(await hiding.$cache({}).user.findMany()).is<{ id: number; name: string | null }[]>()

// Other extensions, after and before.
const loud = Prisma.defineExtension({
  result: { tag: { loud: { needs: { name: true }, compute: (tag) => tag.name.length } } },
})
const later = prisma
  .$extends(loud)
  .$extends((client) => client.$extends({ client: { $one: (): number => 1 } }))
typeOf(await later.$cache(false).tag.findMany({ select: { loud: true } })).is<{ loud: number }[]>()
typeOf(later.$cache(false).$one()).is<number>()
const earlier = withCache(plain.$extends(loud), options)
typeOf(await earlier.$cache(false).tag.findMany({ select: { loud: true } })).is<{ loud: number }[]>()

// The `$extends` form, with options among the arguments.
const extended = new PrismaClient({ adapter, omit: { user: { email: true } } }).$extends(
  createCacheExtension(options),
)
typeOf(await extended.post.findMany({ select, cache: { ttl: 5 } })).is<{ title: string }[]>()
typeOf(await extended.$cache(false).user.findMany()).is<{ id: number; name: string | null }[]>()
typeOf(await extended.$extends(loud).tag.findMany({ select: { loud: true } })).is<{ loud: number }[]>()
typeOf(await extended.$queryRawCached<number>(Prisma.sql`SELECT 1`, { models: ['Post'] })).is<number[]>()
typeOf((await prisma.$explainCache(prisma.post.count())).cacheable).is<boolean>()

// Functions and responses.
typeOf(await prisma.$memoize('titles', () => prisma.post.findMany({ select }))).is<{ title: string }[]>()
typeOf(await extended.$memoize(['at', 1], async () => new Date(), { ttl: 5 })).is<Date>()
typeOf(await prisma.$cache({ ttl: 5 }).$cacheResponse(new Request(''), () => new Response())).is<Response>()

// @ts-expect-error not a key
prisma.$memoize(1, () => 1)
// @ts-expect-error not a field
extended.post.findMany({ where: { nope: 1 }, cache: false })
// @ts-expect-error not a scope
prisma.$cache({ scope: 'all' })
// @ts-expect-error not a field
prisma.$cache(false).post.findMany({ where: { nope: 1 } })
// @ts-expect-error the helper above can fail
typeOf(1 as number).is<string>()
