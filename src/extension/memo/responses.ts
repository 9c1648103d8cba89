/**
 * Responses as memoized results. The first variant of a URL is stored under the URL alone, and so tells a later
 * request which headers the response varies by. Each other variant is stored under those headers' values too.
 */
import { CacheError } from '../../../shards/util/errors.ts'
import { randomId } from '../../../shards/util/runtime.ts'
import type { Host } from '../../cache/state/host.ts'
import { naming } from '../../telemetry/events.ts'
import {
  CREDENTIALS,
  digestOfHeaders,
  hasCredentials,
  lifetimeMsOf,
  obstacleIn,
  type RequestHead,
  requestRefusal,
  variedBy,
} from './http-rules.ts'
import type { Call, Computed, Memoizer } from './memoizer.ts'
import { collect, forwarded, replay, type StoredResponse, storedHeadersOf } from './stored-response.ts'

export type Handler = () => Response | PromiseLike<Response>

/** A variant can vary by further headers, and so lead to yet another. */
const MAX_LOOKUPS = 3
/** These differ between two runs of a handler that gives the same page. */
const UNCOMPARED_HEADERS = /^(age|cache-status|date|etag|expires)$/

/** One call of `$cacheResponse`, for a GET or a HEAD. */
export class Exchange {
  readonly #memoizer: Memoizer
  readonly #host: Host
  /** As it came. The handler may change the headers of its own. */
  readonly #request: RequestHead
  readonly #handler: Handler
  /** Settles as soon as the handler has given the head of a response. Its body is still to come. */
  readonly #live = Promise.withResolvers<Response>()
  #isAnswered = false

  constructor(memoizer: Memoizer, host: Host, { method, url, headers, signal }: Request, handler: Handler) {
    this.#memoizer = memoizer
    this.#host = host
    this.#request = { method, url, headers: new Headers(headers), signal }
    this.#handler = handler
  }

  respond(call: Call): Promise<Response> {
    const looking = this.#lookUp(call)
    this.#host.defer(
      looking.catch(() => {}),
      'fill',
    )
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
        run: () => this.#forward(),
        compute: () => this.#compute(),
        compared: (cached, fresh) =>
          comparable(cached as StoredResponse, fresh as StoredResponse | undefined),
      })) as StoredResponse
      if (this.#isAnswered) return this.#live.promise
      const variant = await digestOfHeaders(request, stored.vary)
      if (variant === stored.variant) {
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
    this.#answer(await this.#handle(), 'bypass')
  }

  async #compute(): Promise<Computed> {
    const { runtime, settings } = this.#host
    const given = await this.#handle()
    const storedAt = runtime.now()
    const obstacle = obstacleIn(given, storedAt)
    if (obstacle) {
      this.#answer(given, 'bypass')
      return { value: undefined, refusal: naming('uncacheable-response', obstacle) }
    }
    const [sent = null, kept] = given.body?.tee() ?? []
    const response = new Response(sent, given)
    const { status, statusText, headers } = response
    // The head leaves before the body is known, so the tag names this run and not its bytes.
    if (!headers.has('ETag')) headers.set('ETag', `"${randomId(runtime)}"`)
    const head = { status, statusText, headers: storedHeadersOf(headers), vary: variedBy(headers), storedAt }
    const maxAgeMs = lifetimeMsOf(headers, storedAt)
    this.#answer(response, 'miss')
    const body = kept ? await collect(runtime, kept, settings.maxValueBytes) : null
    if (body === 'too-large') return { value: undefined, refusal: body }
    // A renderer that was given the signal ends the page early, and with no error.
    if (body === 'unfinished' || this.#request.signal?.aborted)
      return { value: undefined, refusal: naming('uncacheable-response', 'a slow or broken body') }
    const value: StoredResponse = { ...head, body, variant: await digestOfHeaders(this.#request, head.vary) }
    return { value, maxAgeMs }
  }

  async #handle(): Promise<Response> {
    const response: unknown = await this.#handler()
    if (typeof (response as Response | undefined)?.headers?.get === 'function') return response as Response
    throw new CacheError('INVALID_ARGUMENT', 'the handler of `$cacheResponse` must return a Response.')
  }

  #answer(response: Response, reason: 'miss' | 'bypass'): void {
    // `verify` runs the handler after the visitor has been given a hit.
    if (this.#isAnswered) response.body?.cancel().catch(() => {})
    else this.#live.resolve(forwarded(this.#request, response, reason))
    this.#isAnswered = true
  }
}

function comparable(cached: StoredResponse, fresh: StoredResponse | undefined): [unknown, unknown] {
  const essenceOf = ({ status, headers, body }: StoredResponse): unknown => [
    status,
    headers.filter(([name]) => !UNCOMPARED_HEADERS.test(name)),
    body,
  ]
  // The entry was another variant's, and only showed the way to this request's own.
  if (fresh && fresh.vary.join() === cached.vary.join() && fresh.variant !== cached.variant)
    return [null, null]
  return [essenceOf(cached), fresh && essenceOf(fresh)]
}
