import { betterAuth } from 'better-auth'
import { prismaAdapter } from 'better-auth/adapters/prisma'
import { Hono } from 'hono'
import { html } from 'hono/html'
import { database } from './database'

export { EpochCoordinator } from 'prisma-boost/coordinator'

type Prisma = ReturnType<typeof database>

const authFor = (prisma: Prisma, env: Env, url: string) =>
  betterAuth({
    database: prismaAdapter(prisma, { provider: 'sqlite' }),
    baseURL: new URL(url).origin,
    secret: env.BETTER_AUTH_SECRET,
    emailAndPassword: { enabled: true },
  })

export default new Hono<{ Bindings: Env; Variables: { prisma: Prisma } }>()
  .use((c, next) => {
    c.set('prisma', database(c.env, c.executionCtx))
    return next()
  })
  .all('/api/auth/*', (c) => authFor(c.var.prisma, c.env, c.req.url).handler(c.req.raw))
  .get('/', async (c) => c.json(await c.var.prisma.post.findMany()))
  .get('/archive', (c) =>
    c.var.prisma.$cacheResponse(c.req.raw, async () => {
      const posts = await c.var.prisma.post.findMany({ orderBy: { title: 'asc' } })
      const rendered = new Date().toISOString()
      return c.html(
        html`${posts.map(({ title }) => html`<p>${title}</p>`)}<footer>Rendered at ${rendered}</footer>`,
      )
    }),
  )
  .get('/words', async (c) => {
    const index = await c.var.prisma.$memoize('words', async () => {
      const posts = await c.var.prisma.post.findMany({ select: { title: true } })
      return {
        words: [...new Set(posts.flatMap(({ title }) => title.split(' ')))].sort(),
        builtAt: new Date(),
      }
    })
    return c.json(index)
  })
  .post('/posts', async (c) => {
    const auth = authFor(c.var.prisma, c.env, c.req.url)
    if (!(await auth.api.getSession({ headers: c.req.raw.headers }))) return c.text('Sign in first.', 401)
    const { title } = await c.req.parseBody()
    return c.json(await c.var.prisma.post.create({ data: { title: String(title) } }))
  })
