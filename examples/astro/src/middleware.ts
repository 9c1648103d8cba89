import { defineMiddleware } from 'astro:middleware'
import { env, waitUntil } from 'cloudflare:workers'
import { database } from './database'

export const onRequest = defineMiddleware(({ request, url, locals, cookies }, next) => {
  locals.prisma = database(env, { waitUntil })
  if (url.pathname !== '/archive') return next()
  return locals.prisma.$cacheResponse(request, async () => {
    const response = await next()
    // Astro adds `Set-Cookie` only after the middleware, where the cache cannot see it.
    if ([...cookies.headers()].length > 0) response.headers.append('Cache-Control', 'private')
    return response
  })
})
