import { type Env, MAX_LAG_MS, openBlog } from './blog.ts'
import seed from './seed.sql'

/** Puts the blog back as it began, with nothing cached. */
export async function reset(env: Env, ctx: ExecutionContext): Promise<Response> {
  const startedAt = performance.now()
  const statements = seed.split(/;\s*$/m).filter((statement) => statement.trim())
  await env.DB.batch(statements.map((statement) => env.DB.prepare(statement)))
  const durationMs = performance.now() - startedAt
  // Otherwise capture would find these writes a moment later, and evict what the tour has just cached.
  await scheduler.wait(MAX_LAG_MS)
  await openBlog(env, ctx).prisma.$invalidateCache()
  return Response.json({
    outcome: 'write',
    why: 'The blog is as it began, and the cache is empty.',
    statements,
    durationMs,
  })
}
