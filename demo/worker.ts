import { serveDashboard } from 'prisma-boost/coordinator'
import type { Env } from './blog.ts'
import { addComment, showComments } from './comments.ts'
import { writeOutside } from './outside-write.ts'
import { describeSchema, runQuery } from './playground.ts'

export { EpochCoordinator } from 'prisma-boost/coordinator'

const LOOPBACK = ['127.0.0.1', 'localhost', '[::1]']
const MAX_BODY_BYTES = 16_384
const POLICY =
  "default-src 'self'; img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"

export default {
  async fetch(request, env, ctx): Promise<Response> {
    const url = new URL(request.url)
    const refusal = refuse(request, url)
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
    case 'GET /comments':
      return showComments(request, env, ctx)
    case 'POST /comments':
      return addComment(await request.text(), request, env, ctx)
    // Whoever can open this can already run any query here. A deployed Worker must never hand out its token.
    case 'GET /open-dashboard':
      return Response.redirect(`${url.origin}/dashboard#token=${env.ADMIN_TOKEN}`, 303)
    default:
      return env.ASSETS.fetch(request)
  }
}

/** The example has no sign-in, so it answers only this machine, and takes posts only from its own pages. */
function refuse(request: Request, url: URL): Response | undefined {
  if (!LOOPBACK.includes(url.hostname)) {
    return new Response('This example is local only. Open it at 127.0.0.1.', { status: 403 })
  }
  if (request.method === 'GET' || request.method === 'HEAD') return undefined
  if (request.headers.get('origin') !== url.origin) {
    return new Response(`This example takes posts only with the Origin ${url.origin}.`, { status: 403 })
  }
  if (Number(request.headers.get('content-length') ?? Infinity) > MAX_BODY_BYTES) {
    return new Response(`A post needs a Content-Length of at most ${MAX_BODY_BYTES}.`, { status: 413 })
  }
  return undefined
}
