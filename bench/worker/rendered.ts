/** The blog Worker, with a page that React renders. */
import { createElement } from 'react'
import { renderToReadableStream } from 'react-dom/server.edge'
import type { PrismaClient } from '../../prisma/blog/generated/client.ts'
import type { CachedClient } from '../../src/index.ts'
import { commands as blog } from './blog.ts'
import type { Env } from './meter.ts'
import { postPage } from './page.ts'
import { type PostData, PostView } from './post-view.ts'
import type { App } from './protocol.ts'
import { serve } from './serve.ts'
import { Visit } from './visit.ts'

export { MeteredCoordinator } from './objects.ts'

export interface PageRequest {
  readonly app: App
  readonly id: number
  /** With `$cacheResponse`. Otherwise only its queries are cached. */
  readonly isWhole: boolean
}

export interface PageReply {
  readonly status: string | null
  readonly bytes: number
  /** Begun before the last byte. */
  readonly calls: number
  readonly statements: number
  readonly html?: string
}

const TAGS = ['page']

async function render(prisma: PrismaClient, id: number): Promise<Response> {
  const body = await renderToReadableStream(createElement(PostView, (await postPage(prisma, id)) as PostData))
  return new Response(body, { headers: { 'Content-Type': 'text/html; charset=utf-8' } })
}

const commands = {
  ...blog,

  /** It answers once its background work is done, so that its time includes storing the page. */
  async page(
    input: PageRequest & { isShown?: boolean },
    env: Env,
    ctx: ExecutionContext,
  ): Promise<PageReply> {
    const { app, id, isWhole, isShown } = input
    const visit = new Visit(app, env, ctx)
    const before = { ...visit.meter.counts }
    const prisma = visit.client as unknown as CachedClient<PrismaClient>
    const request = new Request(`https://blog.example/posts/${id}`)
    const response = await (isWhole
      ? prisma.$cacheResponse(request, () => render(prisma, id), { tags: TAGS })
      : render(prisma, id))
    const body = await response.arrayBuffer()
    const { calls, statements } = visit.meter.counts
    visit.close()
    await visit.settle()
    return {
      status: response.headers.get('Cache-Status'),
      bytes: body.byteLength,
      calls: calls - before.calls,
      statements: statements - before.statements,
      ...(isShown && { html: new TextDecoder().decode(body) }),
    }
  },

  /** Evicts the responses, and none of their queries. */
  async evictPages(app: App, env: Env, ctx: ExecutionContext): Promise<void> {
    const prisma = new Visit(app, env, ctx).client as unknown as CachedClient<PrismaClient>
    await prisma.$invalidateCache({ tags: TAGS })
  },

  nothing: (): null => null,
}

export type RenderedCommands = typeof commands
export default serve<Env>(commands)
