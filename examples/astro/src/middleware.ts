import { defineMiddleware } from 'astro:middleware'
import { env, waitUntil } from 'cloudflare:workers'
import { database } from './database'

export const onRequest = defineMiddleware(({ request, url, locals }, next) => {
  // The page must read through this client, or the cache cannot know what it depends on.
  locals.prisma = database(env, { waitUntil })
  return url.pathname === '/archive' ? locals.prisma.$cacheResponse(request, () => next()) : next()
})
