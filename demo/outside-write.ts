/** A write that the cached client never sees, as a seed script or `wrangler d1 execute` would make it. */
import { type Env, MAX_LAG_MS } from './blog.ts'

const SQL = 'UPDATE Post SET title = ? WHERE id = 3'

export async function writeOutside(env: Env): Promise<Response> {
  const startedAt = performance.now()
  await env.DB.prepare(SQL).bind(`Edited in SQL at ${new Date().toISOString()}`).run()
  const durationMs = performance.now() - startedAt
  // Capture promises the write to every read that begins this much later.
  await scheduler.wait(MAX_LAG_MS)
  return Response.json({
    outcome: 'write',
    call: `env.DB.prepare('${SQL}').bind(title).run()`,
    why: `Nothing told the cache. A trigger logged the row, and reads show it within ${MAX_LAG_MS} ms.`,
    statements: [SQL],
    durationMs,
  })
}
