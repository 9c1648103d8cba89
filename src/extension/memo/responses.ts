/**
 * Responses as memoized results. The first variant of a URL is stored under the URL alone, and so tells a later
 * request which headers the response varies by. Each other variant is stored under those headers' values too.
 */
import { CacheError } from '../../../shards/util/errors.ts'
import { randomId } from '../../../shards/util/runtime.ts'
import type { Host } from '../../cache/state/host.ts'
import { naming } from '../../telemetry/events.ts'
import { collect } from './body.ts'
import {
  CREDENTIALS,
  digestOfHeaders,
  hasCredentials,
  type RequestHead,
  requestRefusal,
  termsOf,
} from './http-rules.ts'
import type { Call, Computed, Memoizer } from './memoizer.ts'
import {
  decodeResponse,
  encodeResponse,
  forwarded,
  missed,
  replay,
  type StoredResponse,
  storedHeadersOf,
} from './stored-response.ts'

export type Handler = () => Response | PromiseLike<Response>

/** A variant can vary by further headers, and so lead to yet another. */
const MAX_LOOKUPS = 3
/** These differ between two runs of a handler that gives the same page. */
const UNCOMPARED_HEADERS = /^(cache-status|date|expires)$/
const UNFINISHED: Computed = { refusal: naming('uncacheable-response', 'a slow or broken body') }

/** One call of `$cacheResponse`, for a GET or a HEAD. */
export class Exchange {
  readonly #memoizer: Memoizer
  readonly #host: Host
  /** As it came. The handler may change the headers of its own. */
  readonly #request: RequestHead
  readonly #original: Request
  readonly #handler: Handler
  /** Settles as soon as the handler has given the head of a response. Its body is still to come. */
  readonly #live = Promise.withResolvers<Response>()
  #isAnswered = false

  constructor(memoizer: Memoizer, host: Host, request: Request, handler: Handler) {
    const { method, url, headers } = request
    this.#memoizer = memoizer
    this.#host = host
    this.#request = { method, url, headers: new Headers(headers) }
    this.#original = request
    this.#handler = handler
  }

  respond(call: Call): Promise<Response> {
    const looking = this.#lookUp(call)
    // The visitor does not wait for the response to be stored.
    void this.#live.promise.then(() => this.#host.defer(Promise.allSettled([looking]), 'fill', true))
    return Promise.race([this.#live.promise, looking])
  }

  async #lookUp(call: Call): Promise<Response> {
    const request = this.#request
    const { scope } = call.options || {}
    const refusal = requestRefusal(request, call.context, scope)
    // One user's sessions can get different pages, unless the app has said who shares them.
    const secrets = scope === undefined && hasCredentials(request) ? CREDENTIALS : []
    let key = JSON.stringify([request.method, request.url, await digestOfHeaders(request, secrets)])
    for (let count = 0; !refusal && count < MAX_LOOKUPS; count++) {
      const stored = (await this.#memoizer.memoize(call, {
        key,
        isFinal: true,
        run: () => this.#forward(),
        compute: () => this.#compute(),
        decode: decodeResponse,
        compared: (cached, fresh) =>
          comparable(cached as StoredResponse, fresh as StoredResponse | undefined),
      })) as StoredResponse
      if (this.#isAnswered) return this.#live.promise
      const variant = await digestOfHeaders(request, stored.head.vary)
      if (variant === stored.head.variant) {
        this.#isAnswered = true
        return replay(request, stored, this.#host.runtime.now())
      }
      key += variant
    }
    await this.#memoizer.bypass(call, refusal ?? naming('uncacheable-response', 'Vary'), () =>
      this.#forward(),
    )
    return this.#live.promise
  }

  async #forward(): Promise<void> {
    this.#answer(forwarded(await this.#handle(), 'bypass'))
  }

  async #compute(): Promise<Computed> {
    const { runtime, settings } = this.#host
    const given = await this.#handle()
    const { status, statusText, body } = given
    const fields = new Map(given.headers)
    const terms = termsOf(status, fields, runtime.now())
    if (typeof terms === 'string') {
      this.#answer(forwarded(given, 'bypass'))
      return { refusal: naming('uncacheable-response', terms) }
    }
    // The head may leave before the body is known, so the tag names this run and not its bytes.
    const etag = fields.get('etag') ?? `"${randomId(runtime)}"`
    const send = (sent: BodyInit | null): void => this.#answer(missed(this.#request, given, sent, etag))
    const chunks = body ? await collect(runtime, body, settings.maxValueBytes, send) : []
    if (chunks === 'too-large') return { refusal: chunks }
    if (chunks === 'unfinished') return UNFINISHED
    const { vary, madeAt, maxAgeMs } = terms
    const variant = await digestOfHeaders(this.#request, vary)
    const headers = storedHeadersOf(fields)
    const head = { status, statusText, headers, etag, hasBody: body !== null, vary, variant, madeAt }
    const { value, payload } = encodeResponse(head, chunks)
    if (!this.#isAnswered) send(value.body)
    // A renderer that was given the signal ends the page early, and with no error.
    if (this.#original.signal?.aborted) return UNFINISHED
    return { value, payload: payload.length > settings.maxValueBytes ? 'too-large' : payload, maxAgeMs }
  }

  async #handle(): Promise<Response> {
    const response: unknown = await this.#handler()
    if (typeof (response as Response | undefined)?.headers?.get === 'function') return response as Response
    throw new CacheError('INVALID_ARGUMENT', 'the handler of `$cacheResponse` must return a Response.')
  }

  #answer(response: Response): void {
    // `verify` runs the handler after the visitor has been given a hit.
    if (this.#isAnswered) response.body?.cancel().catch(() => {})
    else this.#live.resolve(response)
    this.#isAnswered = true
  }
}

function comparable(cached: StoredResponse, fresh: StoredResponse | undefined): [unknown, unknown] {
  const essenceOf = ({ head: { status, headers }, body }: StoredResponse): unknown => [
    status,
    headers.filter(([name]) => !UNCOMPARED_HEADERS.test(name)),
    body,
  ]
  // The entry was another variant's, and only showed the way to this request's own.
  if (
    fresh &&
    fresh.head.vary.join() === cached.head.vary.join() &&
    fresh.head.variant !== cached.head.variant
  )
    return [null, null]
  return [essenceOf(cached), fresh && essenceOf(fresh)]
}
