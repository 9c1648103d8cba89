/**
 * Post-redirect-get under session consistency. The redirect sets the write's bookmark as a cookie, so the page
 * that follows shows the new comment whichever isolate serves it.
 */
import { type Env, openBlog } from './blog.ts'
import { escapeHtml } from './html.ts'
import { describeRead } from './verdict.ts'

const POST_ID = 1
const MAX_COMMENT_LENGTH = 500

export async function addComment(
  body: string,
  request: Request,
  env: Env,
  ctx: ExecutionContext,
): Promise<Response> {
  const text = new URLSearchParams(body).get('text')?.trim()
  if (!text || text.length > MAX_COMMENT_LENGTH) {
    return new Response(`A comment has 1 to ${MAX_COMMENT_LENGTH} characters.`, { status: 400 })
  }
  const { prisma } = openBlog(env, ctx, { consistency: 'session', bookmark: readBookmark(request) })
  if (await prisma.post.findUnique({ where: { id: POST_ID }, select: { id: true } })) {
    await prisma.comment.create({ data: { text, postId: POST_ID } })
  }
  return new Response(null, {
    status: 303,
    headers: { location: '/comments', 'set-cookie': bookmarkCookie(prisma.$cacheBookmark()) },
  })
}

export async function showComments(request: Request, env: Env, ctx: ExecutionContext): Promise<Response> {
  const bookmark = readBookmark(request)
  const { prisma, reads, statements } = openBlog(env, ctx, { consistency: 'session', bookmark })
  const post = await prisma.post.findUnique({
    where: { id: POST_ID },
    include: { comments: { include: { author: true }, orderBy: { id: 'asc' } } },
  })
  const [read] = reads
  if (!post || !read)
    return new Response('Post 1 was deleted. Reset the data in the playground to restore it.', {
      status: 404,
    })

  const comments = post.comments.map(
    ({ author, text }) => `<li><b>${escapeHtml(author?.name ?? 'Guest')}</b> ${escapeHtml(text)}</li>`,
  )
  const text = (value: string) => ({ element: (slot: Element): void => void slot.setInnerContent(value) })
  const template = await env.ASSETS.fetch(new URL('/comments', request.url))
  const headers = {
    'content-type': 'text/html; charset=utf-8',
    'set-cookie': bookmarkCookie(prisma.$cacheBookmark()),
  }
  return new HTMLRewriter()
    .on('#title', text(post.title))
    .on('#content', text(post.content))
    .on('#comments', { element: (list) => void list.setInnerContent(comments.join(''), { html: true }) })
    .on('.run', { element: (run) => void run.setAttribute('data-outcome', read.outcome) })
    .on('.badge', text(read.outcome))
    .on('.cost', text(`${statements.length} SQL · ${read.durationMs.toFixed(0)} ms`))
    .on('.why', text(describeRead(read)))
    .on('#bookmark', text(bookmark ?? 'None: this was the first visit.'))
    .transform(new Response(template.body, { headers }))
}

const readBookmark = (request: Request): string | undefined =>
  /(?:^|;\s*)bookmark=([^;]+)/.exec(request.headers.get('cookie') ?? '')?.[1]

const bookmarkCookie = (bookmark: string): string => `bookmark=${bookmark}; Path=/; HttpOnly; SameSite=Lax`
