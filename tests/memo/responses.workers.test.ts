import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

const URL = 'https://example.com/posts/1'
const title = async (db) => (await db.post.findUnique({ where: { id: 1 } })).title
const page = (init?: ResponseInit) => async (db) => new Response(await title(db), init)

async function openSite(handler, options = {}) {
  const app = await openCache('blog', { consistency: 'request', executionCtx: newExecutionCtx(), ...options })
  await seedBlog(app.plain)
  const site = {
    ...app,
    runs: 0,
    /** Returns as soon as the response has a head. */
    async begin({ url = URL, context = {}, cache = undefined, overrides = {}, ...init } = {}) {
      const client = app.request({
        executionCtx: newExecutionCtx(),
        getPrivateContext: () => context,
        ...overrides,
      })
      const request = new Request(url, init)
      const handle = () => {
        site.runs++
        return handler(client.cached, request)
      }
      return { ...client, response: await client.cached.$cacheResponse(request, handle, cache) }
    },
    async get(init = {}) {
      const { response, cached, reads, errors } = await site.begin(init)
      const text = await response.text()
      await cached.$cleanup()
      const { status, headers } = response
      const how = headers.get('Cache-Status')?.replace('prisma-boost; ', '')
      return { status, headers, text, how, errors, ...(reads.length > 0 && { event: reads.at(-1) }) }
    },
    retitle: (text: string) =>
      app.outcome(() => app.cached.post.update({ where: { id: 1 }, data: { title: text } })),
  }
  return site
}

test('a response is served whole until its rows change, by URL and method', async () => {
  const site = await openSite(page({ status: 404, statusText: 'Gone fishing', headers: { 'X-Own': 'e' } }))
  expect(await site.get()).toMatchObject({ text: 'post 1', how: 'fwd=miss' })
  const { response } = await site.begin()
  expect([response.status, response.statusText, await response.text()]).toEqual([
    404,
    'Gone fishing',
    'post 1',
  ])
  expect(Object.fromEntries(response.headers)).toMatchObject({
    'x-own': 'e',
    'content-type': 'text/plain;charset=UTF-8',
    'cache-status': 'prisma-boost; hit',
  })
  for (const other of [
    { url: `${URL}?page=2` },
    { url: 'https://other.example/posts/1' },
    { method: 'HEAD' },
  ])
    expect([(await site.get(other)).how, (await site.get(other)).how]).toEqual(['fwd=miss', 'hit'])
  await site.retitle('new')
  expect(await site.get()).toMatchObject({ text: 'new', how: 'fwd=miss' })
})

test.each([
  ['before its head', (render) => render().then((text) => new Response(text))],
  [
    'in its body',
    (render) => {
      const pull = async (stream: ReadableStreamDefaultController) => {
        stream.enqueue(new TextEncoder().encode(await render()))
        stream.close()
      }
      return new Response(new ReadableStream({ pull }, { highWaterMark: 0 }))
    },
  ],
])('a page that builds a client of its own %s ends with what that read', async (_, respond) => {
  const site = await openSite(() =>
    respond(() => title(site.request({ executionCtx: newExecutionCtx() }).cached)),
  )
  expect([(await site.get()).how, (await site.get()).how]).toEqual(['fwd=miss', 'hit'])
  await site.retitle('new')
  expect((await site.get()).text).toBe('new')
})

test('a hit in a new isolate is one call', async () => {
  const site = await openSite(page(), { learn: true })
  const watcher = watchCoordinator()
  const overrides = { coordinator: { namespace: watcher.namespace } }
  const first = watchCoordinator()
  await site.get({ overrides: { coordinator: { namespace: first.namespace } } })
  expect(await site.get({ overrides })).toMatchObject({ text: 'post 1', how: 'hit' })
  expect(watcher.take()).toEqual(['read'])
})

test("a matching If-None-Match gets 304, by the cache's tag or the app's, until a write", async () => {
  for (const headers of [{}, { ETag: 'W/"v1"' }]) {
    const site = await openSite(page({ headers: { ...headers, 'Cache-Control': 'max-age=0, s-maxage=600' } }))
    const etag = (await site.get()).headers.get('ETag')
    expect(etag).toMatch(headers.ETag ?? /^"\w+"$/)
    const known = await site.get({ headers: { 'If-None-Match': `"other", ${etag.replace('W/', '')}` } })
    expect(known).toMatchObject({ status: 304, text: '', how: 'hit' })
    expect([known.headers.get('ETag'), known.headers.get('Content-Type')]).toEqual([etag, null])
    expect((await site.get({ headers: { 'If-None-Match': '"other"' } })).status).toBe(200)
    await site.retitle('new')
    expect((await site.get({ headers: { 'If-None-Match': etag } })).status).toBe(headers.ETag ? 304 : 200)
    expect(await site.get()).toMatchObject({ text: 'new', how: 'hit' })
  }
})

test.each([
  [{ status: 500 }, 'status 500'],
  [{ status: 302, headers: { Location: '/' } }, 'status 302'],
  [{ status: 206 }, 'status 206'],
  [{ headers: { 'Set-Cookie': 'a=b' } }, 'Set-Cookie'],
  [{ headers: { 'Cache-Control': 'max-age=5, No-Store' } }, 'Cache-Control: no-store'],
  [{ headers: { 'Cache-Control': 'private="X-User"' } }, 'Cache-Control: private'],
  [{ headers: { 'Cache-Control': 'no-cache' } }, 'Cache-Control: no-cache'],
  [{ headers: { 'Cache-Control': 'max-age=0' } }, 'no lifetime for a shared cache'],
  [{ headers: { Expires: 'never' } }, 'no lifetime for a shared cache'],
  [{ headers: { Vary: 'Accept, *' } }, 'Vary: *'],
  [{ headers: { 'Content-Type': 'text/event-stream' } }, 'an event stream'],
])('a response with %j is not stored', async (init, detail) => {
  const site = await openSite(page(init))
  for (const _ of [1, 2]) {
    const event = { reason: 'uncacheable-response', detail }
    expect(await site.get()).toMatchObject({
      status: init.status ?? 200,
      text: 'post 1',
      how: 'fwd=bypass',
      event,
    })
  }
})

test.each([
  [{ method: 'POST' }, 'fwd=method'],
  [{ headers: { Range: 'bytes=0-1' } }, 'fwd=bypass'],
  [{ headers: { 'Cache-Control': 'no-store' } }, 'fwd=bypass'],
])('a request with %j always reaches the handler', async (init, how) => {
  const site = await openSite(page())
  await site.get()
  expect([(await site.get(init)).how, (await site.get(init)).how, site.runs]).toEqual([how, how, 3])
})

test('a response is kept no longer than its s-maxage, and says its age', async () => {
  const site = await openSite(page({ headers: { 'Cache-Control': 'max-age=900, s-maxage=100' } }))
  await site.get()
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 50_000 })
  onTestFinished(() => void vi.useRealTimers())
  expect(Number((await site.get()).headers.get('Age'))).toBeGreaterThanOrEqual(50)
  vi.setSystemTime(Date.now() + 51_000)
  expect((await site.get()).how).toBe('fwd=miss')
})

test("a response's own Age counts against its life, and one that is no number keeps it out", async () => {
  const site = await openSite(page({ headers: { 'Cache-Control': 's-maxage=100', Age: '70' } }))
  await site.get()
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 20_000 })
  onTestFinished(() => void vi.useRealTimers())
  expect((await site.get()).headers.get('Age')).toMatch(/^9\d$/)
  vi.setSystemTime(Date.now() + 11_000)
  expect((await site.get()).how).toBe('fwd=miss')
  expect((await (await openSite(page({ headers: { Age: 'old' } }))).get()).how).toBe('fwd=bypass')
})

test.each([
  ['no body', null, 204],
  ['an empty body', new Uint8Array(), 200],
  ['every byte', Uint8Array.from({ length: 512 }, (_, index) => (index + 10) % 256), 200],
])('a response with %s is the same on a miss, a hit and in a new isolate', async (_, body, status) => {
  const headers = { 'X-Text': 'a "quoted" \\n' }
  const site = await openSite(() => new Response(body, { status, headers }))
  const elsewhere = { coordinator: { namespace: watchCoordinator().namespace } }
  const hows = []
  for (const overrides of [{}, {}, {}, elsewhere]) {
    const { response, cached } = await site.begin({ overrides })
    expect([response.status, response.headers.get('X-Text')]).toEqual([status, headers['X-Text']])
    const bytes = response.body && new Uint8Array(await response.arrayBuffer())
    expect(bytes).toEqual(body)
    // What a visitor does with its bytes is nobody else's concern.
    bytes?.fill(0)
    await cached.$cleanup()
    hows.push(response.headers.get('Cache-Status').replace('prisma-boost; ', ''))
  }
  expect(hows).toEqual(['fwd=miss', 'hit', 'hit', 'hit'])
})

test('Vary is honoured, also in a herd and when a variant varies by more', async () => {
  const site = await openSite(async (db, { headers }) => {
    const language = headers.get('Accept-Language')
    const region = language === 'de' ? headers.get('X-Region') : ''
    const Vary = language === 'de' ? 'X-Region, Accept-Language' : 'accept-language'
    return new Response(`${await title(db)} ${language}${region}`, { headers: { Vary } })
  })
  const variants = [
    ['en', ''],
    ['fr', ''],
    ['de', 'at'],
    ['de', 'ch'],
    ['', ''],
  ]
  const get = ([language, region]) =>
    site.get({ headers: { 'Accept-Language': language, 'X-Region': region } })
  const texts = variants.map((variant) => `post 1 ${variant.join('')}`)
  for (const _ of [1, 2])
    expect((await Promise.all(variants.map(get))).map(({ text }) => text)).toEqual(texts)
  expect((await get(['fr', 'any'])).how).toBe('hit')
})

test('a variant is that of the request as it came, whatever the handler does to its headers', async () => {
  const site = await openSite((_, { headers }) => {
    const key = headers.get('X-Api-Key')
    headers.delete('X-Api-Key')
    return new Response(`for ${key}`, { headers: { Vary: 'X-Api-Key' } })
  })
  const ann = { headers: { 'X-Api-Key': 'ann' } }
  await site.get(ann)
  expect((await site.get()).text).toBe('for null')
  expect(await site.get(ann)).toMatchObject({ text: 'for ann', how: 'hit' })
})

describe.each(['Cookie', 'Authorization'])('a request with %s', (name) => {
  const greeting = async (db, { headers }) =>
    new Response(`${await title(db.$cache({ scope: 'public' }))} for ${headers.get(name)}`)
  const from = (secret: string, rest = {}) => ({ headers: { [name]: secret }, ...rest })

  test.each([
    [{}, undefined],
    [{ tenantId: 'a' }, undefined],
    [{}, { scope: 'user' }],
    [{}, { scope: 'tenant' }],
  ])('is neither served nor stored while nobody is named: %j, %j', async (context, cache) => {
    const site = await openSite(greeting)
    await site.get({ context, cache })
    for (const secret of ['ann', 'ann', 'bob']) {
      const expected = { text: `post 1 for ${secret}`, event: { reason: 'credentials' } }
      expect(await site.get(from(secret, { context, cache }))).toMatchObject(expected)
    }
    expect(await site.get({ context, cache })).toMatchObject({ text: 'post 1 for null', how: 'hit' })
  })

  test('hits for its own user and credentials, which reach no object', async () => {
    const watcher = watchCoordinator()
    const site = await openSite(async (db) => new Response(await title(db)), {
      coordinator: { namespace: watcher.namespace },
    })
    const hows = []
    for (const [userId, secret] of [
      [1, 'secret-1'],
      [1, 'secret-1'],
      [1, 'secret-2'],
      [2, 'secret-1'],
    ])
      hows.push((await site.get(from(secret, { context: { userId } }))).how)
    expect(hows).toEqual(['fwd=miss', 'hit', 'fwd=miss', 'fwd=miss'])
    const sent = JSON.stringify(watcher.calls, (_, value) =>
      value instanceof Uint8Array ? new TextDecoder().decode(value) : value,
    )
    expect([sent.includes('post 1'), sent.includes('secret-')]).toEqual([true, false])
  })

  test('is shared where the app says so', async () => {
    const site = await openSite(greeting)
    const cache = { scope: 'public' }
    await site.get(from('ann', { cache }))
    expect((await site.get(from('bob', { cache }))).how).toBe('hit')
  })
})

describe('a streamed body', () => {
  const encoder = new TextEncoder()
  const streaming = (rest: (db) => Promise<string>) => (db) =>
    new Response(
      new ReadableStream({
        start: (stream) => stream.enqueue(encoder.encode('head ')),
        async pull(stream) {
          stream.enqueue(encoder.encode(await rest(db)))
          stream.close()
        },
      }),
    )

  test('reaches the visitor as it is made, and its reads count', async () => {
    const pause = gate()
    const site = await openSite(streaming((db) => pause.pass().then(() => title(db))))
    const { response, cached } = await site.begin()
    const reader = response.body.getReader()
    expect((await reader.read()).value).toEqual(encoder.encode('head '))
    pause.open()
    expect((await reader.read()).value).toEqual(encoder.encode('post 1'))
    await cached.$cleanup()
    expect(await site.get()).toMatchObject({ text: 'head post 1', how: 'hit' })
    await site.retitle('new')
    expect((await site.get()).text).toBe('head new')
  })

  test('is sent whole and not stored if it is too large', async () => {
    const site = await openSite(
      streaming(async () => 'x'.repeat(5000)),
      { maxValueBytes: 1000 },
    )
    for (const _ of [1, 2])
      expect(await site.get()).toMatchObject({
        text: `head ${'x'.repeat(5000)}`,
        event: { reason: 'too-large' },
      })
  })

  test.each([
    ['an ArrayBuffer', (bytes: Uint8Array) => bytes.buffer],
    ['a DataView', (bytes: Uint8Array) => new DataView(bytes.buffer)],
    ['a Uint16Array', (bytes: Uint8Array) => new Uint16Array(bytes.buffer)],
  ])('is the same on a hit if a chunk is %s', async (_, chunkOf) => {
    const start = (stream: ReadableStreamDefaultController) => {
      for (const text of ['head', 'tail']) stream.enqueue(chunkOf(encoder.encode(text)))
      stream.close()
    }
    const site = await openSite(() => new Response(new ReadableStream({ start })))
    expect((await site.get()).text).toBe('headtail')
    expect(await site.get()).toMatchObject({ text: 'headtail', how: 'hit' })
  })

  test('is stored as it was sent if its source fills one buffer again and again', async () => {
    const [buffer, parts] = [new Uint8Array(3), ['one', 'two']]
    const pull = (stream: ReadableStreamDefaultController) => {
      if (parts.length === 0) return stream.close()
      encoder.encodeInto(parts.shift(), buffer)
      stream.enqueue(buffer)
    }
    const site = await openSite(() => new Response(new ReadableStream({ pull }, { highWaterMark: 0 })))
    expect((await site.get()).text).toBe('onetwo')
    expect(await site.get()).toMatchObject({ text: 'onetwo', how: 'hit' })
  })

  test("has its head sent before its first byte, also under an app's fake timers", async () => {
    const pause = gate()
    const start = (stream: ReadableStreamDefaultController) => pause.pass().then(() => stream.close())
    const site = await openSite(() => new Response(new ReadableStream({ start })))
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => void vi.useRealTimers())
    const { response } = await site.begin()
    pause.open()
    expect(await response.text()).toBe('')
  })

  test('is not stored if its visitor has left, since a renderer then ends it early', async () => {
    const visitor = new AbortController()
    const site = await openSite((db, { signal }) =>
      streaming(async () => {
        visitor.abort()
        return signal.aborted ? 'loading' : title(db)
      })(db),
    )
    expect((await site.get({ signal: visitor.signal })).text).toBe('head loading')
    expect((await site.get()).text).toBe('head post 1')
  })

  test('is not stored if it breaks', async () => {
    const site = await openSite(
      streaming(async (db) => (site.runs === 1 ? Promise.reject(new Error('broken')) : title(db))),
    )
    await expect(site.get()).rejects.toThrow('broken')
    expect(await site.get()).toMatchObject({ text: 'head post 1', how: 'fwd=miss' })
  })
})

test('a herd runs the handler once, and each gets a body of its own', async () => {
  const site = await openSite(page(), { learn: true })
  const herd = await Promise.all(Array.from({ length: 12 }, () => site.get()))
  expect([new Set(herd.map(({ text }) => text)), site.runs]).toEqual([new Set(['post 1']), 1])
})

test("a handler's error is thrown, and bad arguments are named", async () => {
  const { cached } = await openCache('blog')
  const request = new Request(URL)
  await expect(cached.$cacheResponse(request, () => Promise.reject(new Error('own')))).rejects.toThrow('own')
  await expect(cached.$cacheResponse(request, () => 'text')).rejects.toThrow('must return a Response')
  await expect(cached.$cacheResponse(URL, () => new Response())).rejects.toThrow('takes a Request')
})

test('with the cache off, the handler is run each time', async () => {
  const site = await openSite(page(), { enabled: false })
  expect([(await site.get()).text, (await site.get()).text, site.runs]).toEqual(['post 1', 'post 1', 2])
})

test.each([{ verify: 1 }, { shadow: true }])('%j catches a header that Vary leaves out', async (options) => {
  const site = await openSite(
    async (db, { headers }) => new Response(`${await title(db)} ${headers.get('X-Theme')}`),
    options,
  )
  await site.outcome(() => site.cached.tag.count())
  for (const _ of [1, 2, 3]) expect(await site.get()).toMatchObject({ text: 'post 1 null', errors: [] })
  expect((await site.get({ headers: { 'X-Theme': 'dark' } })).errors).toMatchObject([{ code: 'STALE_ENTRY' }])
})
