/** An ordinary page of a blog, served with each kind of client so that they can be compared. */
import { PrismaD1 } from '@prisma/adapter-d1'
import { PrismaClient } from '../prisma/blog/generated/client.ts'
import { type Env, openBlog, WarmClient } from './blog.ts'
import { escapeHtml } from './html.ts'
import { describeRead } from './verdict.ts'

type Blog = Pick<PrismaClient, 'post' | 'comment' | 'tag'>

/** Its queries run one after another, as in most apps. */
async function render(prisma: Blog): Promise<Response> {
  const post = await prisma.post.findUnique({ where: { id: 3 }, include: { author: true } })
  if (!post) return new Response('Post 3 was deleted.', { status: 404 })
  const comments = await prisma.comment.findMany({ where: { postId: post.id }, orderBy: { id: 'asc' } })
  const tags = await prisma.tag.findMany({ orderBy: { name: 'asc' } })
  const published = await prisma.post.count({ where: { authorId: post.authorId, published: true } })
  const list = (items: string[]): string =>
    `<ul>${items.map((item) => `<li>${escapeHtml(item)}</li>`).join('')}</ul>`
  const html = `<!doctype html>
<title>${escapeHtml(post.title)}</title>
<h1>${escapeHtml(post.title)}</h1>
<p>By ${escapeHtml(post.author.name ?? 'a guest')}, who has published ${published}.</p>
<p>${escapeHtml(post.content)}</p>
${list(comments.map(({ text }) => text))}
${list(tags.map(({ name }) => name))}`
  return new Response(html, { headers: { 'content-type': 'text/html; charset=utf-8' } })
}

type Opened = ReturnType<typeof openBlog>

const renderCached = ({ prisma }: Opened): Promise<Response> => render(prisma as unknown as Blog)

/** Everyone gets the same page, so the password of a deployed demo does not make it private. */
const cachedPage = (blog: Opened, request: Request): Promise<Response> =>
  blog.prisma.$cacheResponse(request, () => renderCached(blog), { scope: 'public' })

export async function showPost(request: Request, env: Env, ctx: ExecutionContext): Promise<Response> {
  const client = new URL(request.url).searchParams.get('client') ?? 'page'
  if (client === 'plain') return render(new PrismaClient({ adapter: new PrismaD1(env.DB) }))
  if (client === 'warm') return render(new WarmClient({ adapter: new PrismaD1(env.DB) }))
  if (client !== 'cached' && client !== 'page') {
    return new Response('The client must be plain, warm, cached or page.', { status: 400 })
  }
  const blog = openBlog(env, ctx)
  const response = await (client === 'page' ? cachedPage(blog, request) : renderCached(blog))
  response.headers.set('x-statements', String(blog.statements.length))
  return response
}

/** Loads the page for the playground, and tells how it was served. */
export async function explainPost(url: URL, env: Env, ctx: ExecutionContext): Promise<Response> {
  const blog = openBlog(env, ctx)
  const startedAt = performance.now()
  const result = await (await cachedPage(blog, new Request(new URL('/post', url)))).text()
  const durationMs = performance.now() - startedAt
  await blog.prisma.$cleanup()
  const read = blog.reads.find(({ model }) => model === '$response')
  const call = 'prisma.$cacheResponse(request, renderPost3)'
  const why = read && describeRead(read)
  return Response.json({ outcome: read?.outcome, call, why, statements: blog.statements, durationMs, result })
}
