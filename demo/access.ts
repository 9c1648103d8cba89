/** The demo runs any query that it is sent, so it decides first who may send one. */
import type { Env } from './blog.ts'

const LOOPBACK = ['127.0.0.1', 'localhost', '[::1]']
const MAX_BODY_BYTES = 16_384

/** The response to a request that may not go on. */
export async function refuse(request: Request, url: URL, env: Env): Promise<Response | undefined> {
  if (env.IS_LOCAL) {
    if (!LOOPBACK.includes(url.hostname)) {
      return new Response('This demo is local only. Open it at 127.0.0.1.', { status: 403 })
    }
    // The dashboard checks the same token itself, in a header of its own.
  } else if (url.pathname !== '/dashboard/view' && !(await hasPassword(request, env))) {
    const headers = { 'www-authenticate': 'Basic realm="prisma-boost demo"' }
    return new Response('This demo needs its password.', { status: 401, headers })
  }
  if (request.method === 'GET' || request.method === 'HEAD') return undefined
  if (request.headers.get('origin') !== url.origin) {
    return new Response(`This demo takes posts only with the Origin ${url.origin}.`, { status: 403 })
  }
  if (Number(request.headers.get('content-length') ?? Infinity) > MAX_BODY_BYTES) {
    return new Response(`A post needs a Content-Length of at most ${MAX_BODY_BYTES}.`, { status: 413 })
  }
  return undefined
}

/** A Worker that has no token yet lets nobody in. Digests have one length, as the comparison needs. */
async function hasPassword(request: Request, { ADMIN_TOKEN }: Env): Promise<boolean> {
  if (!ADMIN_TOKEN) return false
  const digest = (text: string) => crypto.subtle.digest('SHA-256', new TextEncoder().encode(text))
  return crypto.subtle.timingSafeEqual(
    await digest(request.headers.get('authorization') ?? ''),
    await digest(`Basic ${btoa(`demo:${ADMIN_TOKEN}`)}`),
  )
}
