import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import type { AddressInfo } from 'node:net'
import { nodeHttpBatchRpcResponse, RpcTarget } from 'capnweb'
import { describe, expect, it, onTestFinished } from 'vitest'
import { MAX_BODY_BYTES } from '../../shards/protocol/front-wire.ts'
import type { ObjectCall } from '../../shards/transport/namespace-call.ts'
import { createFrontCall } from '../../src/client/front-call.ts'
import { createFrontClient } from '../../src/client/index.ts'

const token = 'a-secret-token'
const address = { namespace: '', space: 'a', shard: 0 }

async function serve(listener: RequestListener) {
  const posts: number[] = []
  const server = createServer((request, response) => {
    if (request.method === 'POST') posts.push(Number(request.headers['content-length']))
    listener(request, response)
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  return { url, posts, call: createFrontCall({ url, token }) as ObjectCall }
}

/** The library's own server, to hold our encoding of its protocol to. */
function capnweb(answer: (request: { waitMs?: number }) => unknown) {
  class Data extends RpcTarget {
    call(_address: unknown, _method: string, request: object) {
      return answer(request)
    }
  }
  class Front extends RpcTarget {
    client() {
      return new Data()
    }
  }
  return serve((request, response) => void nodeHttpBatchRpcResponse(request, response, new Front()))
}

describe('calls through the front', () => {
  it('carry plain data to capnweb and back unchanged', async () => {
    const { call } = await capnweb((request) => request)
    const request = {
      lists: [[], [[]], ['bytes', 'AA'], [['undefined']], [null, 1.5, true]],
      text: 'line\nbreak \ud800 \u2028 😀',
      absent: undefined,
      bytes: [0, 1, 2, 3, 20_000].map((length) => Uint8Array.from({ length }, (_, index) => index * 7)),
      view: new Uint8Array([1, 2, 3, 4]).subarray(1, 3),
    }
    expect(await call(address, 'fill', request)).toStrictEqual(request)
  })

  it('share one POST within a tick, and fail one by one', async () => {
    const { call, posts } = await capnweb((request) =>
      'bad' in request ? Promise.reject(new Error('no')) : request,
    )
    const outcomes = await Promise.allSettled(
      [{ id: 1 }, { bad: 1 }, { id: 3 }].map((body) => call(address, 'read', body)),
    )
    expect(outcomes).toMatchObject([{ value: { id: 1 } }, { status: 'rejected' }, { value: { id: 3 } }])
    expect(posts).toHaveLength(1)
    await call(address, 'read', {})
    expect(posts).toHaveLength(2)
  })

  it('are not held up by a read that waits for a lease', async () => {
    let release = (_answer: string) => {}
    const lease = new Promise((resolve) => {
      release = resolve
    })
    const { call, posts } = await capnweb(({ waitMs }) => (waitMs ? lease : 'at once'))
    const [before, waiting, after] = [{}, { waitMs: 3000 }, {}].map((body) => call(address, 'read', body))
    expect([await before, await after]).toEqual(['at once', 'at once'])
    release('filled')
    expect(await waiting).toBe('filled')
    expect(posts).toHaveLength(2)
  })

  it("are split to stay within the front's limits", async () => {
    const { call, posts } = await capnweb(() => true)
    await Promise.all(Array.from({ length: 600 }, () => call(address, 'read', {})))
    expect(posts).toHaveLength(3)
    await Promise.all(Array.from({ length: 6 }, () => call(address, 'fill', { text: '€'.repeat(900_000) })))
    expect(Math.max(...posts)).toBeLessThan(MAX_BODY_BYTES)
  })

  it.each([
    { retryable: true, overloaded: false },
    { retryable: true, overloaded: true },
    { retryable: false, overloaded: false },
  ])("keep an object's flags %j", async (flags) => {
    const { call } = await capnweb(() => Promise.reject(Object.assign(new Error('reset'), flags)))
    await expect(call(address, 'read', {})).rejects.toMatchObject({
      ...flags,
      code: 'COORDINATOR_UNAVAILABLE',
    })
  })

  it.each([
    [503, { retryable: true }],
    [429, { retryable: false, overloaded: true }],
    [404, { retryable: false }],
    [413, { retryable: false, code: 'INVALID_ARGUMENT' }],
    [200, { retryable: false, code: 'COORDINATOR_UNAVAILABLE' }],
  ])('judge HTTP %i, and never repeat a reply that quotes the token', async (status, expected) => {
    const { call } = await serve((request, response) => request.pipe(response.writeHead(status)))
    const error = await call(address, 'read', {}).catch((error) => error)
    expect(error).toMatchObject(expected)
    expect(`${error.stack} ${JSON.stringify(error)} ${error.cause}`).not.toContain(token)
  })

  it('cut the token out of an error', async () => {
    const { call } = await capnweb(() => Promise.reject(new Error(`bad token ${token}`)))
    await expect(call(address, 'read', {})).rejects.toThrow('prisma-boost: bad token ***')
  })

  it('do not follow a redirect with the token', async () => {
    const elsewhere = await serve((_, response) => response.end())
    const { call } = await serve((_, response) => response.writeHead(307, { Location: elsewhere.url }).end())
    await expect(call(address, 'read', {})).rejects.toThrow(/HTTP 307/)
    expect(elsewhere.posts).toEqual([])
  })

  it('may be retried after a dropped connection or silence', async () => {
    const dropping = await serve((request) => request.destroy())
    await expect(dropping.call(address, 'read', {})).rejects.toMatchObject({ retryable: true })
    const silent = await serve(() => {})
    const stats = createFrontClient({ url: silent.url, token, timeoutMs: 30 }).stats()
    await expect(stats).rejects.toMatchObject({ code: 'TIMEOUT', retryable: true })
  })

  it('are not sent with a tenant id that JSON would drop', async () => {
    const { url, posts } = await capnweb(() => true)
    const front = createFrontClient({ url, token })
    const tenantId = (() => 'a') as never
    for (const call of [front.invalidate({ everything: true, tenantId }), front.purgeTenant(tenantId)]) {
      await expect(call).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
        message: expect.stringContaining('tenantId must be'),
      })
    }
    expect(posts).toEqual([])
  })

  it.each([
    [{ url: 'front.example' }, /url must be/],
    [{ url: 'https://user:password@front.example' }, /no user name or password/],
    [{ token: '' }, /token must be/],
    [{ transport: 'grpc' }, /transport must be/],
    [{ timeoutMs: 0 }, /timeoutMs must be/],
    [{ tenant: 'a' }, /tenant is not an option/],
  ])('refuse the options %j', (options, message) => {
    expect(() => createFrontClient({ url: 'https://front.example', token, ...options } as never)).toThrow(
      message,
    )
  })
})
