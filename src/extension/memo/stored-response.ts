/** A response as bytes, and back: its head as a line of JSON, and then its body. */
import { concatBytes } from '../../../shards/util/bytes.ts'
import { type Fields, isKnownTo, type RequestHead } from './http-rules.ts'

const CONNECTION_HEADERS = /^(connection|keep-alive|transfer-encoding|proxy-.*)$/
const HEADERS_OF_304 = /^(age|cache-(control|status)|content-location|date|etag|expires|vary)$/
const NEWLINE = 0x0a

const encoder = /* @__PURE__ */ new TextEncoder()
const decoder = /* @__PURE__ */ new TextDecoder()

export interface StoredHead {
  readonly status: number
  readonly statusText: string
  readonly headers: [name: string, value: string][]
  readonly hasBody: boolean
  /** The headers that `Vary` names, and a digest of their values in the request that it answered. */
  readonly vary: readonly string[]
  readonly variant: string
  readonly storedAt: number
}

export interface StoredResponse {
  readonly head: StoredHead
  /** A view of the entry's own bytes. It is only ever given to `new Response`, which copies them. */
  readonly body: Uint8Array | null
}

export const storedHeadersOf = (fields: Fields): StoredHead['headers'] =>
  [...fields].filter(([name]) => !CONNECTION_HEADERS.test(name))

export function encodeResponse(
  head: StoredHead,
  chunks: readonly Uint8Array[],
): { payload: Uint8Array; value: StoredResponse } {
  const line = encoder.encode(`${JSON.stringify(head)}\n`)
  const payload = concatBytes([line, ...chunks])
  return { payload, value: { head, body: head.hasBody ? payload.subarray(line.length) : null } }
}

export function decodeResponse(payload: Uint8Array): StoredResponse {
  const bodyAt = payload.indexOf(NEWLINE) + 1
  const head = JSON.parse(decoder.decode(payload.subarray(0, bodyAt))) as StoredHead
  return { head, body: head.hasBody ? payload.subarray(bodyAt) : null }
}

export function replay(request: RequestHead, { head, body }: StoredResponse, nowMs: number): Response {
  const response = new Response(body, head)
  const { headers } = response
  const age = Number(headers.get('Age')) + Math.max(0, Math.floor((nowMs - head.storedAt) / 1000))
  headers.set('Age', String(age))
  headers.append('Cache-Status', 'prisma-boost; hit')
  return unlessKnownTo(request, response)
}

/** The handler's own response, with the reason why it was asked. */
export function forwarded(response: Response, reason: 'bypass' | 'method'): Response {
  // A WebSocket's handshake and `Response.error()` cannot be copied.
  if (response.status < 200) return response
  const copy = new Response(response.body, response)
  copy.headers.append('Cache-Status', `prisma-boost; fwd=${reason}`)
  return copy
}

/** The handler's own response, which is being stored under this tag. */
export function missed(request: RequestHead, given: Response, body: BodyInit | null, etag: string): Response {
  const response = new Response(body, given)
  const { headers } = response
  headers.set('ETag', etag)
  headers.append('Cache-Status', 'prisma-boost; fwd=miss')
  return unlessKnownTo(request, response)
}

function unlessKnownTo(request: RequestHead, response: Response): Response {
  if (!isKnownTo(request, response)) return response
  response.body?.cancel().catch(() => {})
  return new Response(null, {
    status: 304,
    headers: [...response.headers].filter(([name]) => HEADERS_OF_304.test(name)),
  })
}
