import { Breaker } from '../../shards/breaker.ts'
import { withTimeout } from '../../shards/retry.ts'
import type { CacheAdapter, StoredValue } from '../adapters/adapter.ts'
import type { Host } from './host.ts'
import type { Isolate } from './isolate.ts'

/** Entries' keys start with this, which carries the version of their format. */
const PREFIX = 'pb1:'

class AdapterBreaker extends Breaker {}

/** An adapter that cannot fail or hang a read. */
export class AdapterGuard {
  readonly #adapter: CacheAdapter
  readonly #host: Host
  readonly #breaker: Breaker
  readonly #waiting: (() => void)[] = []
  /** Running or waiting. */
  #calls = 0

  constructor(adapter: CacheAdapter, host: Host, isolate: Isolate) {
    this.#adapter = adapter
    this.#host = host
    this.#breaker = isolate.part(AdapterBreaker)
  }

  async get(key: string): Promise<StoredValue | undefined> {
    const get = (): Promise<StoredValue | undefined> => this.#adapter.get(PREFIX + key, this.#host)
    if (!this.#breaker.isOpen) return this.#inTurn('get', get)
    if (this.#breaker.claimProbe(this.#host.runtime.now())) this.#host.defer(this.#guard('get', get))
    return undefined
  }

  async set(key: string, bytes: Uint8Array, ttlMs: number): Promise<void> {
    await this.#inTurn('set', () =>
      this.#adapter.set(PREFIX + key, bytes, Math.ceil(ttlMs / 1000), this.#host),
    )
  }

  /** A Worker queues calls beyond its six connections. They wait here instead, where no timeout is running. */
  async #inTurn<Result>(operation: string, call: () => Promise<Result>): Promise<Result | undefined> {
    const { perRequest, settings } = this.#host
    if (++this.#calls > settings.bulkConcurrency && perRequest) {
      await new Promise<void>((resume) => this.#waiting.push(resume))
    }
    const result = this.#breaker.isOpen ? undefined : await this.#guard(operation, call)
    this.#calls--
    this.#waiting.shift()?.()
    return result
  }

  async #guard<Result>(operation: string, call: () => Promise<Result>): Promise<Result | undefined> {
    const { runtime, settings } = this.#host
    const { selfGuarded, name } = this.#adapter
    try {
      const result = await (selfGuarded
        ? call()
        : withTimeout(runtime, call(), settings.timeoutMs, `the ${name} adapter`))
      this.#breaker.succeed()
      return result
    } catch (error) {
      if (!selfGuarded) this.#breaker.fail(runtime.now())
      this.#host.report(error, operation)
      return undefined
    }
  }
}
