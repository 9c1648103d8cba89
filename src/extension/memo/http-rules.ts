/** What HTTP lets a shared cache store and reuse (RFC 9111). */
import type { Context } from '../../cache/state/context.ts'
import { type Bypass, naming } from '../../telemetry/events.ts'
import type { Scope } from '../planning/read-planner.ts'

/** Those that are cacheable by default, less partial content and the server's errors. */
const CACHEABLE_STATUSES = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414])
/** Only the app can answer a request that has one of these. */
const FORWARDED_HEADERS = ['Range', 'Upgrade', 'If-Match', 'If-Unmodified-Since']
export const CREDENTIALS: readonly string[] = ['authorization', 'cookie']

export type RequestHead = Pick<Request, 'method' | 'url' | 'headers' | 'signal'>

const FIELD_NAME = /^[\w!#$%&'+.^`|~-]+$/

const listOf = (headers: Headers, name: string): string[] =>
  (headers.get(name) ?? '').split(',').flatMap((item) => item.trim().toLowerCase() || [])

/** The value of a directive of `Cache-Control`: empty if it has none, `undefined` if it is absent. */
function directive(headers: Headers, name: string): string | undefined {
  const found = listOf(headers, 'Cache-Control').find((item) => item.split('=')[0]?.trim() === name)
  return found && (found.split('=')[1] ?? '').replaceAll('"', '')
}

export const hasCredentials = ({ headers }: RequestHead): boolean =>
  CREDENTIALS.some((name) => headers.has(name))

/** Why the cache may neither answer this GET or HEAD, nor store its response. */
export function requestRefusal(
  request: RequestHead,
  context: Context,
  scope: Scope = 'user',
): Bypass | undefined {
  const { headers } = request
  const header = FORWARDED_HEADERS.find((name) => headers.has(name))
  if (header) return naming('uncacheable-request', header)
  if (directive(headers, 'no-store') !== undefined)
    return naming('uncacheable-request', 'Cache-Control: no-store')
  // With nobody named, a signed-in visitor would share the entries of all others.
  const isNamed = scope === 'public' || context[scope] !== undefined
  return hasCredentials(request) && !isNamed ? 'credentials' : undefined
}

/** What keeps a response from being stored, judging by its head. */
export function obstacleIn({ status, headers }: Response, nowMs: number): string | undefined {
  if (!CACHEABLE_STATUSES.has(status)) return `status ${status}`
  // A Response does not show whether its bytes are encoded already, or will be as they are sent.
  const header = ['Set-Cookie', 'Content-Encoding'].find((name) => headers.has(name))
  if (header) return header
  const forbidding = ['no-store', 'private', 'no-cache'].find(
    (name) => directive(headers, name) !== undefined,
  )
  if (forbidding) return `Cache-Control: ${forbidding}`
  if (!variedBy(headers).every((name) => FIELD_NAME.test(name))) return 'Vary: *'
  if (/^text\/event-stream/i.test(headers.get('Content-Type') ?? '')) return 'an event stream'
  return (lifetimeMsOf(headers, nowMs) ?? 1) > 0 ? undefined : 'no lifetime for a shared cache'
}

/** How long its headers let a shared cache keep a response, if they say. NaN where they say it wrongly. */
export function lifetimeMsOf(headers: Headers, nowMs: number): number | undefined {
  const seconds = directive(headers, 's-maxage') ?? directive(headers, 'max-age')
  if (seconds !== undefined) return (Number(seconds) - Number(headers.get('Age'))) * 1000
  const expires = headers.get('Expires')
  return expires === null ? undefined : Date.parse(expires) - nowMs
}

export const variedBy = (headers: Headers): string[] => listOf(headers, 'Vary').sort()

/** Stands for a request's values of some headers. They may be secrets, so the digest is a cryptographic one. */
export async function digestOfHeaders({ headers }: RequestHead, names: readonly string[]): Promise<string> {
  if (names.length === 0) return ''
  const text = JSON.stringify(names.map((name) => [name, headers.get(name)]))
  const bytes = new Uint8Array(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(text)))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
}

/** Whether the request's `If-None-Match` shows that it has this response already. The comparison is the weak one. */
export function isKnownTo({ headers }: RequestHead, status: number, etag: string | null): boolean {
  const known = headers.get('If-None-Match')
  if (known === null || etag === null || status >= 300) return false
  return (
    known.trim() === '*' || Boolean(known.match(/"[^"]*"/g)?.some((tag) => tag === etag.replace(/^W\//, '')))
  )
}
