import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'

export interface RestCall {
  method: string
  /** After the namespace, such as `/values/a` or `/bulk/get`. */
  path: string
  query: URLSearchParams
}

/** What to do in place of the real answer. */
export type RestFault =
  { status: number; retryAfter?: string; body?: string } | 'hang' | 'stall-body' | 'drop' | undefined

interface Answer {
  status: number
  body: string | Uint8Array
  headers?: Record<string, string>
}

const ok = (result: unknown, extra = {}): Answer => ({
  status: 200,
  body: JSON.stringify({ success: true, errors: [], messages: [], result, ...extra }),
})

const refusal = (status: number, code: number, message: string): Answer => ({
  status,
  body: JSON.stringify({ success: false, errors: [{ code, message }], messages: [], result: null }),
})

const isKey = (key: string) => /^[^\s\p{Cc}]+$/u.test(key) && Buffer.byteLength(key) <= 512
const isTtl = (ttl: number | undefined) => ttl === undefined || (Number.isInteger(ttl) && ttl >= 60)

/** The KV REST API on loopback, with one account and one namespace. */
export async function startKVRestServer() {
  const credentials = { accountId: 'account-1', namespaceId: 'namespace-1', apiToken: 'test-only-token' }
  const values = new Map<string, { bytes: Buffer; expiration?: number }>()
  const rest = {
    values,
    calls: [] as RestCall[],
    fault: (_call: RestCall): RestFault => undefined,
    /** Keys that a bulk write or delete reports as unsuccessful. */
    refuses: (_key: string) => false,
  }

  const live = (key: string) => {
    const value = values.get(key)
    return value && (value.expiration ?? Infinity) > Date.now() / 1000 ? value : undefined
  }
  const keep = (key: string, bytes: Buffer, ttl?: number) =>
    values.set(key, { bytes, expiration: ttl && Math.floor(Date.now() / 1000) + ttl })

  function bulk(keys: string[], apply: (key: string, index: number) => void): Answer {
    if (keys.length > 10_000 || !keys.every(isKey)) return refusal(400, 10012, 'bad bulk request')
    const refused = keys.filter((key) => rest.refuses(key))
    for (const [index, key] of keys.entries()) if (!refused.includes(key)) apply(key, index)
    return ok({ successful_key_count: keys.length - refused.length, unsuccessful_keys: refused })
  }

  function single(method: string, key: string, query: URLSearchParams, body: Buffer): Answer {
    if (!isKey(key)) return refusal(400, 10030, 'invalid key')
    if (method === 'GET') {
      const value = live(key)
      if (!value) return refusal(404, 10009, "get: 'key not found'")
      return {
        status: 200,
        body: value.bytes,
        headers: value.expiration ? { expiration: `${value.expiration}` } : {},
      }
    }
    const ttl = query.has('expiration_ttl') ? Number(query.get('expiration_ttl')) : undefined
    if (!isTtl(ttl)) return refusal(400, 10034, 'invalid expiration_ttl')
    if (method === 'PUT') keep(key, body, ttl)
    else values.delete(key)
    return ok(null)
  }

  function list(query: URLSearchParams): Answer {
    const limit = Number(query.get('limit') ?? 1000)
    if (!(limit >= 10 && limit <= 1000)) return refusal(400, 10028, 'limit must be from 10 to 1000')
    const after = Buffer.from(query.get('cursor') ?? '', 'base64').toString()
    const remaining = [...values.keys()].filter(
      (key) => key.startsWith(query.get('prefix') ?? '') && key > after,
    )
    const page = remaining.sort().slice(0, limit)
    const cursor = remaining.length > limit ? Buffer.from(page.at(-1) ?? '').toString('base64') : ''
    const result = page.filter(live).map((name) => ({ name }))
    return ok(result, { result_info: { count: result.length, cursor } })
  }

  function route({ method, path, query }: RestCall, body: Buffer): Answer {
    if (/^\/values\/[^/]+$/.test(path)) return single(method, decodeURIComponent(path.slice(8)), query, body)
    if (method === 'GET' && path === '/keys') return list(query)
    const input = JSON.parse(body.toString() || 'null')
    if (method === 'POST' && path === '/bulk/delete') return bulk(input, (key) => values.delete(key))
    if (method === 'PUT' && path === '/bulk') {
      const items: { key: string; value: string; base64?: boolean; expiration_ttl?: number }[] = input
      if (!items.every((item) => isTtl(item.expiration_ttl)))
        return refusal(400, 10034, 'invalid expiration_ttl')
      return bulk(
        items.map(({ key }) => key),
        (key, index) => {
          const { value, base64, expiration_ttl } = items[index] as (typeof items)[0]
          keep(key, Buffer.from(value, base64 ? 'base64' : 'utf8'), expiration_ttl)
        },
      )
    }
    if (method === 'POST' && path === '/bulk/get') {
      const keys: string[] = input.keys
      if (keys.length < 1 || keys.length > 100) return refusal(400, 10029, 'a bulk get takes 1 to 100 keys')
      return ok({ values: Object.fromEntries(keys.map((key) => [key, live(key)?.bytes.toString() ?? null])) })
    }
    return refusal(404, 7000, 'No route for that URI')
  }

  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray())
    const url = new URL(request.url ?? '', 'http://localhost')
    const [, account, namespace, path = ''] =
      /^\/client\/v4\/accounts\/([^/]+)\/storage\/kv\/namespaces\/([^/]+)(.*)$/.exec(url.pathname) ?? []
    const call = { method: request.method ?? '', path, query: url.searchParams }
    const send = (answer: Answer) => void response.writeHead(answer.status, answer.headers).end(answer.body)
    rest.calls.push(call)

    const fault = rest.fault(call)
    if (fault === 'hang') return
    if (fault === 'stall-body') return void response.writeHead(200).write('{')
    if (fault === 'drop') return void request.socket.destroy()
    if (fault) {
      const { status, retryAfter, body = refusal(status, 971, 'injected fault').body } = fault
      return send({ status, body, headers: retryAfter ? { 'retry-after': retryAfter } : {} })
    }
    if (
      request.headers.authorization !== `Bearer ${credentials.apiToken}` ||
      account !== credentials.accountId
    ) {
      return send(refusal(401, 10000, 'Authentication error'))
    }
    send(
      namespace === credentials.namespaceId ? route(call, body) : refusal(404, 10013, 'namespace not found'),
    )
  })
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))

  return Object.assign(rest, {
    /** What `createRemoteCloudflareAdapter` needs to reach this server. */
    options: {
      ...credentials,
      baseUrl: `http://127.0.0.1:${(server.address() as AddressInfo).port}/client/v4`,
    },
    close() {
      server.closeAllConnections()
      return new Promise((resolve) => server.close(resolve))
    },
  })
}
