/** What HTTP lets a shared cache store and reuse (RFC 9111). */
import type { Context } from '../../cache/state/context.ts'
import { type Bypass, naming } from '../../telemetry/events.ts'
import type { Scope } from '../planning/read-planner.ts'

/** Those that are cacheable by default, less partial content and the server's errors. */
const CACHEABLE_STATUSES = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414])
/** Only the app can answer a request that has one of these. */
const FORWARDED_HEADERS = ['Range', 'Upgrade', 'If-Match', 'If-Unmodified-Since']
const FORBIDDING_DIRECTIVES = ['no-store', 'private', 'no-cache']
export const CREDENTIALS: readonly string[] = ['authorization', 'cookie']

export type RequestHead = Pick<Request, 'method' | 'url' | 'headers'>

/** A response's headers by their names in lower case. They are read once, since each call to `Headers` is slow. */
export type Fields = ReadonlyMap<string, string>

export interface Tagged {
  readonly status: number
  readonly etag: string
}

/** On what terms a response may be stored. */
export interface Terms {
  /** The headers that `Vary` names. */
  readonly vary: readonly string[]
  /** When its `Age` was zero. */
  readonly madeAt: number
  /** From now, and infinite if its headers set no limit. */
  readonly maxAgeMs: number
}

const FIELD_NAME = /^[\w!#$%&'+.^`|~-]+$/

const listOf = (value: string | null | undefined): string[] =>
  value?.split(',').flatMap((item) => item.trim().toLowerCase() || []) ?? []

/** The directives of `Cache-Control`, each with its value or an empty one. Of two with one name, the first counts. */
function directivesOf(cacheControl: string | null | undefined): Map<string, string> {
  const directives = listOf(cacheControl).map((item): [string, string] => {
    const [name = '', value = ''] = item.split('=')
    return [name.trim(), value.replaceAll('"', '')]
  })
  return new Map(directives.reverse())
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
  if (directivesOf(headers.get('Cache-Control')).has('no-store'))
    return naming('uncacheable-request', 'Cache-Control: no-store')
  // With nobody named, a signed-in visitor would share the entries of all others.
  const isNamed = scope === 'public' || context[scope] !== undefined
  return hasCredentials(request) && !isNamed ? 'credentials' : undefined
}

/** Judges a response by its head. A string names what keeps it from being stored. */
export function termsOf(status: number, fields: Fields, nowMs: number): Terms | string {
  if (!CACHEABLE_STATUSES.has(status)) return `status ${status}`
  if (fields.has('set-cookie')) return 'Set-Cookie'
  // A Response does not show whether its bytes are encoded already, or will be as they are sent.
  if (fields.has('content-encoding')) return 'Content-Encoding'
  const directives = directivesOf(fields.get('cache-control'))
  const forbidding = FORBIDDING_DIRECTIVES.find((name) => directives.has(name))
  if (forbidding) return `Cache-Control: ${forbidding}`
  const vary = listOf(fields.get('vary')).sort()
  if (!vary.every((name) => FIELD_NAME.test(name))) return 'Vary: *'
  if (/^text\/event-stream/i.test(fields.get('content-type') ?? '')) return 'an event stream'
  const madeAt = nowMs - Number(fields.get('age') ?? 0) * 1000
  const maxAgeMs = expiryOf(fields, directives, madeAt) - nowMs
  return maxAgeMs > 0 && Number.isFinite(madeAt)
    ? { vary, madeAt, maxAgeMs }
    : 'no lifetime for a shared cache'
}

/** NaN where the headers say it wrongly. */
function expiryOf(fields: Fields, directives: Map<string, string>, madeAt: number): number {
  const seconds = directives.get('s-maxage') ?? directives.get('max-age')
  if (seconds !== undefined) return madeAt + Number(seconds) * 1000
  const expires = fields.get('expires')
  return expires === undefined ? Infinity : Date.parse(expires)
}

/** Stands for a request's values of some headers. They may be secrets, so the digest is a cryptographic one. */
export async function digestOfHeaders({ headers }: RequestHead, names: readonly string[]): Promise<string> {
  if (names.length === 0) return ''
  const text = JSON.stringify(names.map((name) => [name, headers.get(name)]))
  const bytes = new Uint8Array(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(text)))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
}

/** Whether the request's `If-None-Match` shows that it has this response already. The comparison is the weak one. */
export function isKnownTo({ headers }: RequestHead, { status, etag }: Tagged): boolean {
  const known = headers.get('If-None-Match')
  if (known === null || status >= 300) return false
  return (
    known.trim() === '*' || Boolean(known.match(/"[^"]*"/g)?.some((tag) => tag === etag.replace(/^W\//, '')))
  )
}
