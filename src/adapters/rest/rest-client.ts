import { Breaker } from '../../../shards/transport/breaker.ts'
import { backoffMs } from '../../../shards/transport/retry.ts'
import { CacheError } from '../../../shards/util/errors.ts'
import { digest } from '../../../shards/util/hash.ts'
import { Lru } from '../../../shards/util/lru.ts'
import { sleep, systemRuntime } from '../../../shards/util/runtime.ts'
import type { RemoteCloudflareAdapterOptions } from './remote-options.ts'
import { Throttle } from './throttle.ts'

export interface RestRequest {
  readonly method: 'GET' | 'PUT' | 'POST'
  readonly path: string
  /** Bytes go as they are, anything else as JSON. */
  readonly body?: Uint8Array | object
  /** Whether an error status is an expected answer, such as 404 for an absent key. */
  readonly tolerates?: (reply: RestReply) => boolean
}

export interface RestReply {
  readonly status: number
  readonly headers: Headers
  readonly bytes: Uint8Array
}

export interface Envelope<Result> {
  readonly success?: boolean
  readonly errors?: readonly { readonly code?: number; readonly message?: string }[]
  readonly result?: Result | null
  readonly result_info?: { readonly cursor?: string }
}

const MAX_RETRIES = 2
const ABSENT_KEY = 10009
const ABSENT_NAMESPACE = 10013

const throttles = new Lru<string, Throttle>(64)
const breakers = new Lru<string, Breaker>(64)

function shared<State>(states: Lru<string, State>, key: string, Kind: new () => State): State {
  const state = states.get(key) ?? new Kind()
  states.set(key, state)
  return state
}

export function envelopeOf<Result>({ bytes }: RestReply): Envelope<Result> {
  try {
    return JSON.parse(new TextDecoder().decode(bytes)) ?? {}
  } catch {
    return {}
  }
}

const hasCode = (reply: RestReply, code: number): boolean => envelopeOf(reply).errors?.[0]?.code === code

/** An absent namespace is a 404 too, and must not pass for an empty cache. */
export const isAbsentKey = (reply: RestReply): boolean => reply.status === 404 && hasCode(reply, ABSENT_KEY)

/** Calls one namespace of the KV REST API, with a throttle, a breaker, retries and a deadline. */
export class RestClient {
  readonly url: string
  readonly #token: string
  readonly #timeoutMs: number
  readonly #limit: number
  readonly #throttle: Throttle
  readonly #breaker: Breaker | undefined

  constructor(options: RemoteCloudflareAdapterOptions) {
    const { baseUrl = 'https://api.cloudflare.com/client/v4', enableCircuitBreaker = true } = options
    const account = `${baseUrl.replace(/\/$/, '')}/accounts/${options.accountId}`
    this.url = `${account}/storage/kv/namespaces/${options.namespaceId}`
    this.#token = options.apiToken
    this.#timeoutMs = options.operationTimeout ?? 5000
    this.#limit = options.maxCallsPer5Minutes ?? 1000
    this.#throttle = shared(throttles, account, Throttle)
    const backend = `${this.url} ${digest(this.#token, 2)}`
    this.#breaker = enableCircuitBreaker ? shared(breakers, backend, Breaker) : undefined
  }

  /** For the read path. It gives `undefined` at once where the call would have to queue or the API is down. */
  async ifFree(request: RestRequest): Promise<RestReply | undefined> {
    if (this.#breaker?.isOpen) {
      // The probe's failure is the one already reported, and the breaker has taken note of it.
      if (this.#breaker.claimProbe(Date.now())) this.#probe().catch(() => {})
      return undefined
    }
    return this.#send(request, false)
  }

  /** For invalidations and explicit calls. It ignores the breaker and waits its turn, up to the deadline. */
  async surely(request: RestRequest): Promise<RestReply> {
    const reply = await this.#send(request, true)
    if (reply) return reply
    throw new CacheError('ADAPTER_FAILED', 'the KV REST API is at its rate limit. Try again later.')
  }

  #probe(): Promise<unknown> {
    return this.#send({ method: 'GET', path: '/values/pb-probe', tolerates: isAbsentKey }, false)
  }

  async #send(request: RestRequest, isUrgent: boolean): Promise<RestReply | undefined> {
    const deadline = Date.now() + this.#timeoutMs
    let failure: CacheError | undefined
    for (let attempt = 0; await this.#takeTurn(deadline, isUrgent); attempt++) {
      const reply = await this.#fetch(request, deadline)
      if (!(reply instanceof CacheError)) {
        const retryAfter = Number(reply.headers.get('retry-after'))
        if (reply.status === 429 && retryAfter > 0) this.#throttle.pause(Date.now(), retryAfter * 1000)
        if (reply.status === 200 || request.tolerates?.(reply)) {
          this.#breaker?.succeed()
          return reply
        }
      }
      failure = reply instanceof CacheError ? reply : this.refusal(reply)
      const delayMs = backoffMs(systemRuntime, attempt, 100)
      if (attempt === MAX_RETRIES || !isWorthRetrying(request, reply) || Date.now() + delayMs >= deadline)
        break
      await sleep(systemRuntime, delayMs)
    }
    if (!failure) return undefined
    this.#breaker?.fail(Date.now())
    throw failure
  }

  async #takeTurn(deadline: number, isUrgent: boolean): Promise<boolean> {
    for (;;) {
      const waitMs = this.#throttle.take(Date.now(), this.#limit, isUrgent)
      if (waitMs === 0) return true
      if (!isUrgent || Date.now() + waitMs >= deadline) return false
      await sleep(systemRuntime, waitMs)
    }
  }

  async #fetch({ method, path, body }: RestRequest, deadline: number): Promise<RestReply | CacheError> {
    const signal = AbortSignal.timeout(Math.max(1, Math.ceil(deadline - Date.now())))
    const isRaw = body === undefined || body instanceof Uint8Array
    try {
      const response = await fetch(this.url + path, {
        method,
        signal,
        redirect: 'manual',
        headers: {
          authorization: `Bearer ${this.#token}`,
          'content-type': isRaw ? 'application/octet-stream' : 'application/json',
        },
        body: isRaw ? body : JSON.stringify(body),
      })
      const bytes = new Uint8Array(await response.arrayBuffer())
      return { status: response.status, headers: response.headers, bytes }
    } catch (cause) {
      return signal.aborted
        ? new CacheError('TIMEOUT', `the KV REST API did not answer within ${this.#timeoutMs} ms.`)
        : new CacheError('ADAPTER_FAILED', 'the KV REST API could not be reached.', { cause })
    }
  }

  refusal(reply: RestReply): CacheError {
    const { code, message = 'no explanation' } = envelopeOf(reply).errors?.[0] ?? {}
    const said = String(message).replaceAll(this.#token, '[token]').slice(0, 200)
    const advice = hasCode(reply, ABSENT_NAMESPACE)
      ? ' Check `namespaceId`: it is the id of a KV namespace in this account, not its title.'
      : reply.status === 401 || reply.status === 403
        ? ' Check `accountId`, and that `apiToken` has Workers KV Storage: Edit.'
        : ''
    const status = code === undefined ? reply.status : `${reply.status}, code ${code}`
    return new CacheError('ADAPTER_FAILED', `the KV REST API answered ${status} (${said}).${advice}`)
  }
}

function isWorthRetrying({ method }: RestRequest, reply: RestReply | CacheError): boolean {
  const status = reply instanceof CacheError ? undefined : reply.status
  if (status === 429) return true
  // A write that failed otherwise may have taken effect. Repeating it could put an old epoch back over a new one.
  return method !== 'PUT' && (status === undefined || status === 408 || status === 409 || status >= 500)
}
