/** The blog Worker, with a page that React renders. */
import { createElement } from 'react'
import { renderToReadableStream } from 'react-dom/server.edge'
import type { PrismaClient } from '../../prisma/blog/generated/client.ts'
import type { CachedClient } from '../../src/index.ts'
import { commands as blog } from './blog.ts'
import type { Env } from './meter.ts'
import { MeteredCoordinator as Coordinator } from './objects.ts'
import { postPage } from './page.ts'
import { type PostData, PostView } from './post-view.ts'
import type { App } from './protocol.ts'
import { serve } from './serve.ts'
import { Visit } from './visit.ts'

type Cached = CachedClient<PrismaClient>

export class MeteredCoordinator extends Coordinator {
  /** Does nothing with a page, so that a call shows what the platform alone takes to bring it here. */
  receive(_page: ArrayBuffer): void {}
}

const TAGS = ['page']

const WAYS = {
  queries: ({ render }) => render(),
  whole: ({ render, prisma, request }) => prisma.$cacheResponse(request, render, { tags: TAGS }),
  /** The least that a miss can cost in any cache whose pages other isolates can get. */
  async sent({ render, visit }) {
    const response = await render()
    const page = await response.arrayBuffer()
    const objects = visit.env.EPOCH_COORDINATOR as DurableObjectNamespace<MeteredCoordinator>
    visit.meter.counts.calls++
    visit.waitUntil(objects.getByName('receiver').receive(page))
    return new Response(page, response)
  },
} satisfies Record<string, (page: Page) => Promise<Response>>

interface Page {
  readonly request: Request
  readonly visit: Visit
  readonly prisma: Cached
  render(): Promise<Response>
}

/** A request for a page carries this as JSON, in the header `Order`. */
export interface Order {
  readonly app: App
  readonly id: number
  readonly way: keyof typeof WAYS
}

async function respond(request: Request, { app, id, way }: Order, env: Env, ctx: ExecutionContext) {
  const visit = new Visit(app, env, ctx)
  const prisma = visit.client as unknown as Cached
  const render = async (): Promise<Response> => {
    const view = createElement(PostView, (await postPage(prisma as never, id)) as PostData)
    const headers = { 'Content-Type': 'text/html; charset=utf-8' }
    return new Response(await renderToReadableStream(view), { headers })
  }
  const response = await WAYS[way]({ request, visit, prisma, render })
  visit.close()
  return response
}

const commands = {
  ...blog,

  /** A write that evicts no query, and either all the responses or none. */
  async write(
    { app, evicts }: { app: App; evicts: boolean },
    env: Env,
    ctx: ExecutionContext,
  ): Promise<void> {
    const prisma = new Visit(app, env, ctx).client as unknown as Cached
    await prisma.$invalidateCache({ tags: evicts ? TAGS : ['other'] })
  },
}

export type RenderedCommands = typeof commands

const commanded = serve<Env>(commands)

export default {
  fetch(request, env, ctx) {
    if (request.method !== 'GET') return commanded.fetch?.(request, env, ctx) as Promise<Response>
    const order = request.headers.get('Order')
    return order ? respond(request, JSON.parse(order) as Order, env, ctx) : new Response()
  },
} satisfies ExportedHandler<Env>
