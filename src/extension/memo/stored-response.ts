/** A response as bytes, and back: its head as a line of JSON, and then its body. */
import { concatBytes } from '../../../shards/util/bytes.ts'
import { type Fields, isKnownTo, type RequestHead, type Tagged, type Terms } from './http-rules.ts'

/** The first two are given anew with each hit, and the rest are about one connection. */
const UNSTORED_HEADERS = /^(age|etag|connection|keep-alive|transfer-encoding|proxy-.*)$/
const HEADERS_OF_304 = /^(age|cache-(control|status)|content-location|date|etag|expires|vary)$/i
const NEWLINE = 0x0a

const encoder = /* @__PURE__ */ new TextEncoder()
const decoder = /* @__PURE__ */ new TextDecoder()
/** The app never sees a stored response, so an entry's hits can all share one. */
const decoded = new WeakMap<Uint8Array, StoredResponse>()

export interface StoredHead extends Tagged, Pick<Terms, 'vary' | 'madeAt'> {
  readonly statusText: string
  readonly headers: [name: string, value: string][]
  readonly hasBody: boolean
  /** A digest of the headers that it varies by, in the request that it answered. */
  readonly variant: string
}

export interface StoredResponse {
  readonly head: StoredHead
  /** A view of the entry's own bytes. The app gets them only through a `Response`, whose readers get copies. */
  readonly body: Uint8Array | null
}

export const storedHeadersOf = (fields: Fields): StoredHead['headers'] =>
  [...fields].filter(([name]) => !UNSTORED_HEADERS.test(name))

export function encodeResponse(
  head: StoredHead,
  chunks: readonly Uint8Array[],
): { payload: Uint8Array; value: StoredResponse } {
  const line = encoder.encode(`${JSON.stringify(head)}\n`)
  const payload = concatBytes([line, ...chunks])
  return { payload, value: { head, body: head.hasBody ? payload.subarray(line.length) : null } }
}

export function decodeResponse(payload: Uint8Array): StoredResponse {
  const known = decoded.get(payload)
  if (known) return known
  const bodyAt = payload.indexOf(NEWLINE) + 1
  const head = JSON.parse(decoder.decode(payload.subarray(0, bodyAt))) as StoredHead
  const stored = { head, body: head.hasBody ? payload.subarray(bodyAt) : null }
  decoded.set(payload, stored)
  return stored
}

export function replay(request: RequestHead, { head, body }: StoredResponse, nowMs: number): Response {
  const { status, statusText, etag, madeAt } = head
  const age = Math.max(0, Math.floor((nowMs - madeAt) / 1000))
  const headers = [
    ...head.headers,
    ['Age', String(age)],
    ['ETag', etag],
    ['Cache-Status', 'prisma-boost; hit'],
  ]
  return isKnownTo(request, head) ? notModified(headers) : new Response(body, { status, statusText, headers })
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
  if (!isKnownTo(request, { status: response.status, etag })) return response
  response.body?.cancel().catch(() => {})
  return notModified([...headers])
}

function notModified(headers: string[][]): Response {
  return new Response(null, {
    status: 304,
    headers: headers.filter(([name = '']) => HEADERS_OF_304.test(name)),
  })
}
