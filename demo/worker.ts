import { serveDashboard } from 'prisma-boost/coordinator'
import { refuse } from './access.ts'
import type { Env } from './blog.ts'
import { addComment, showComments } from './comments.ts'
import { writeOutside } from './outside-write.ts'
import { describeSchema, runQuery } from './playground.ts'
import { explainPost, showPost } from './post-page.ts'
import { reset } from './reset.ts'

export { EpochCoordinator } from 'prisma-boost/coordinator'

const POLICY =
  "default-src 'self'; img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"

export default {
  async fetch(request, env, ctx): Promise<Response> {
    const url = new URL(request.url)
    const refusal = await refuse(request, url, env)
    if (refusal) return refusal
    if (/^\/dashboard(\/|$)/.test(url.pathname)) return serveDashboard(request, env)
    const routed = await route(request, url, env, ctx)
    const response = new Response(routed.body, routed)
    response.headers.set('content-security-policy', POLICY)
    response.headers.set('cache-control', 'no-store')
    return response
  },
} satisfies ExportedHandler<Env>

async function route(request: Request, url: URL, env: Env, ctx: ExecutionContext): Promise<Response> {
  switch (`${request.method} ${url.pathname}`) {
    case 'GET /api/schema':
      return describeSchema()
    case 'POST /api/query':
      return runQuery(await request.text(), env, ctx)
    case 'POST /api/outside-write':
      return writeOutside(env)
    case 'POST /api/reset':
      return reset(env, ctx)
    case 'POST /api/page':
      return explainPost(url, env, ctx)
    case 'GET /post':
      return showPost(request, env, ctx)
    case 'GET /comments':
      return showComments(request, env, ctx)
    case 'POST /comments':
      return addComment(await request.text(), request, env, ctx)
    // Whoever gets this far is on this machine, or has just sent the token. An app must never hand out its own.
    case 'GET /open-dashboard':
      return Response.redirect(`${url.origin}/dashboard#token=${env.ADMIN_TOKEN}`, 303)
    default:
      return env.ASSETS.fetch(request)
  }
}
