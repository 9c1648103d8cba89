/** A response as plain data, and back. */
import { withTimeout } from '../../../shards/transport/retry.ts'
import type { Runtime } from '../../../shards/util/runtime.ts'
import { isKnownTo, type RequestHead } from './http-rules.ts'

/** Others wait for a body that is being stored, so one that takes longer is let go. */
const MAX_BODY_MS = 10_000
const CONNECTION_HEADERS = /^(connection|keep-alive|transfer-encoding|proxy-.*)$/
const HEADERS_OF_304 = /^(age|cache-(control|status)|content-location|date|etag|expires|vary)$/

export interface StoredResponse {
  readonly status: number
  readonly statusText: string
  readonly headers: [name: string, value: string][]
  readonly body: Uint8Array | null
  /** The headers that `Vary` names, and a digest of their values in the request that it answered. */
  readonly vary: readonly string[]
  readonly variant: string
  readonly storedAt: number
}

export const storedHeadersOf = (headers: Headers): StoredResponse['headers'] =>
  [...headers].filter(([name]) => !CONNECTION_HEADERS.test(name))

/** The whole body, or why not. It is read as fast as it comes, so that a slow visitor keeps nobody else waiting. */
export async function collect(
  runtime: Runtime,
  body: ReadableStream<unknown>,
  maxBytes: number,
): Promise<Uint8Array | 'too-large' | 'unfinished'> {
  const reader = body.getReader()
  const readAll = async (): Promise<Uint8Array | 'too-large'> => {
    const chunks: Uint8Array[] = []
    let length = 0
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      const chunk = bytesOf(next.value)
      length += chunk.length
      if (length > maxBytes) return 'too-large'
      // The stream's source may fill the same buffer again.
      chunks.push(chunk.slice())
    }
    const bytes = new Uint8Array(length)
    let offset = 0
    for (const chunk of chunks) {
      bytes.set(chunk, offset)
      offset += chunk.length
    }
    return bytes
  }
  const collected = await withTimeout(runtime, readAll(), MAX_BODY_MS, 'the body').catch(
    () => 'unfinished' as const,
  )
  // The visitor's copy goes on, and reports any error.
  if (typeof collected === 'string') reader.cancel().catch(() => {})
  return collected
}

/** Workers send any buffer or view as its bytes. Servers differ on all else, so that is not stored. */
function bytesOf(chunk: unknown): Uint8Array {
  if (ArrayBuffer.isView(chunk)) return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength)
  if (chunk instanceof ArrayBuffer) return new Uint8Array(chunk)
  throw new TypeError('A chunk of the body is not bytes.')
}

export function replay(request: RequestHead, stored: StoredResponse, nowMs: number): Response {
  const { status, statusText, body } = stored
  const headers = new Headers(stored.headers)
  const age = Number(headers.get('Age')) + Math.max(0, Math.floor((nowMs - stored.storedAt) / 1000))
  headers.set('Age', String(age))
  headers.append('Cache-Status', 'prisma-boost; hit')
  if (isKnownTo(request, status, headers.get('ETag'))) return notModified(headers)
  return new Response(body, { status, statusText, headers })
}

/** The handler's own response, with the reason why it was asked. */
export function forwarded(
  request: RequestHead,
  response: Response,
  reason: 'miss' | 'bypass' | 'method',
): Response {
  // A WebSocket's handshake and `Response.error()` cannot be copied.
  if (response.status < 200) return response
  const copy = new Response(response.body, response)
  copy.headers.append('Cache-Status', `prisma-boost; fwd=${reason}`)
  if (reason !== 'miss' || !isKnownTo(request, copy.status, copy.headers.get('ETag'))) return copy
  copy.body?.cancel().catch(() => {})
  return notModified(copy.headers)
}

function notModified(headers: Headers): Response {
  return new Response(null, {
    status: 304,
    headers: [...headers].filter(([name]) => HEADERS_OF_304.test(name)),
  })
}
