import { AdapterBreakers } from '../../../shards/transport/breaker.ts'
import { withTimeout } from '../../../shards/transport/retry.ts'
import { sleep } from '../../../shards/util/runtime.ts'
import type { CacheAdapter, StoredValue } from '../../adapters/adapter.ts'
import type { Entry } from '../state/entry.ts'
import type { Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import { encodeEntry } from '../state/stored-entry.ts'
import { Semaphore } from './semaphore.ts'

/** Entries' keys start with this, which carries the version of their format. */
const PREFIX = 'pb1:'

type Operation = keyof AdapterBreakers

/** An adapter that cannot fail or hang a read. */
export class AdapterGuard {
  readonly #adapter: CacheAdapter
  readonly #host: Host
  readonly #breakers: AdapterBreakers
  #slots: Semaphore | undefined

  constructor(adapter: CacheAdapter, host: Host, isolate: Isolate) {
    this.#adapter = adapter
    this.#host = host
    this.#breakers = isolate.part(AdapterBreakers)
  }

  get(key: string): Promise<StoredValue | undefined> {
    return this.#whenFree('get', async () => this.#adapter.get(PREFIX + key, this.#host))
  }

  async set(entry: Entry, ttlMs: number): Promise<void> {
    const { perRequest, canDefer, runtime } = this.#host
    // Nobody waits for it, so the app's response and its next query go first.
    if (perRequest && canDefer) await sleep(runtime, 0)
    await this.#whenFree('set', async () =>
      this.#adapter.set(PREFIX + entry.key, encodeEntry(entry), Math.ceil(ttlMs / 1000), this.#host),
    )
  }

  /** A Worker queues calls beyond its six connections. They wait here instead, where their timeout is not running. */
  async #whenFree<Result>(operation: Operation, call: () => Promise<Result>): Promise<Result | undefined> {
    const { perRequest, settings, runtime } = this.#host
    const breaker = this.#breakers[operation]
    if (breaker.isOpen) {
      if (breaker.claimProbe(runtime.now())) this.#host.defer(this.#guard(operation, call))
      return undefined
    }
    if (!perRequest) return this.#guard(operation, call)
    this.#slots ??= new Semaphore(runtime, settings.bulkConcurrency, settings.timeoutMs)
    const release = await this.#slots.take()
    const result = breaker.isOpen ? undefined : await this.#guard(operation, call)
    release()
    return result
  }

  async #guard<Result>(operation: Operation, call: () => Promise<Result>): Promise<Result | undefined> {
    const { runtime, settings } = this.#host
    const { selfGuarded, name } = this.#adapter
    try {
      const result = await (selfGuarded
        ? call()
        : withTimeout(runtime, call(), settings.timeoutMs, `the ${name} adapter`))
      this.#breakers[operation].succeed()
      return result
    } catch (error) {
      if (!selfGuarded) this.#breakers[operation].fail(runtime.now())
      this.#host.report(error, operation)
      return undefined
    }
  }
}
