import * as cacheConfig from '../prisma/blog/generated/cacheConfig.ts'
import type { Prisma } from '../prisma/blog/generated/client.ts'
import { type Env, openBlog } from './blog.ts'
import { describeRefusal } from './refusal.ts'
import { describeRead } from './verdict.ts'

const READS = ['findUnique', 'findFirst', 'findMany', 'count']
const WRITES = ['create', 'update', 'updateMany', 'delete', 'deleteMany']

interface Query {
  readonly model: string
  readonly operation: string
  readonly args: object
}

type Delegate = Record<string, (args: object) => Prisma.PrismaPromise<unknown>>

/** What the page builds its form from. */
export const describeSchema = (): Response =>
  Response.json({ models: cacheConfig.models, reads: READS, writes: WRITES })

/** Runs one query and tells how it was served. Prisma checks the arguments. */
export async function runQuery(body: string, env: Env, ctx: ExecutionContext): Promise<Response> {
  const query = parseQuery(body)
  if (typeof query === 'string') return Response.json({ error: query }, { status: 400 })
  const { prisma, reads, statements } = openBlog(env, ctx)
  const delegate = (prisma as unknown as Record<string, Delegate>)[query.model.toLowerCase()]
  const call = (): Prisma.PrismaPromise<unknown> => delegate?.[query.operation]?.(query.args) as never
  try {
    const startedAt = performance.now()
    const result = await call()
    const durationMs = performance.now() - startedAt
    const [read] = reads
    const explanation = read && (await prisma.$explainCache(call()))
    // An app would leave this to waitUntil. Waiting here makes the page's next query see the fill.
    await prisma.$cleanup()
    return Response.json({
      outcome: read?.outcome ?? 'write',
      why: read ? describeRead(read, query.args) : 'Evicts the entries whose answer it could have changed.',
      statements,
      durationMs,
      explanation,
      result,
    })
  } catch (error) {
    return Response.json(describeRefusal(error), { status: 400 })
  }
}

/** The query, or what is wrong with it. */
function parseQuery(body: string): Query | string {
  let query: Query | null
  try {
    query = JSON.parse(body)
  } catch {
    return 'The request is not JSON.'
  }
  const models: string[] = cacheConfig.models.map(({ name }) => name)
  const operations = [...READS, ...WRITES]
  if (!query || !models.includes(query.model)) return `The model must be one of ${models.join(', ')}.`
  if (!operations.includes(query.operation)) return `The operation must be one of ${operations.join(', ')}.`
  if (typeof query.args !== 'object' || !query.args || Array.isArray(query.args)) {
    return 'The arguments must be an object.'
  }
  return query
}
