/** An ordinary page of a blog, served with each kind of client so that they can be compared. */
import { PrismaD1 } from '@prisma/adapter-d1'
import { PrismaClient } from '../prisma/blog/generated/client.ts'
import { type Env, openBlog, WarmClient } from './blog.ts'
import { escapeHtml } from './html.ts'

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

export async function showPost(request: Request, env: Env, ctx: ExecutionContext): Promise<Response> {
  const adapter = new PrismaD1(env.DB)
  switch (new URL(request.url).searchParams.get('client') ?? 'cached') {
    case 'plain':
      return render(new PrismaClient({ adapter }))
    case 'warm':
      return render(new WarmClient({ adapter }))
    case 'cached': {
      const { prisma, statements } = openBlog(env, ctx)
      const response = await render(prisma as unknown as Blog)
      response.headers.set('x-statements', String(statements.length))
      return response
    }
    default:
      return new Response('The client must be plain, warm or cached.', { status: 400 })
  }
}
