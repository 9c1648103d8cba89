import type { KVBinding } from '../../src/adapters/kv-binding.ts'

export type KVOperation = 'get' | 'put' | 'delete' | 'list'

export interface RealisticKVOptions {
  now(): number
  random(): number
  /** Where the bytes really live: a real namespace, or a plain Map (the default). */
  store?: KVBinding | Map<string, Uint8Array>
  /** The longest that a location goes on showing an old value, or an absence. */
  lagMs?: number
  /** The chance that a location sees its own write at once, which KV does not promise. */
  seesOwnWrites?: number
  /** Awaited before and after each operation takes effect, to delay or reorder it. */
  travel?(operation: KVOperation): Promise<void>
}

/** `before` fails with no effect, `after` fails once the operation has taken effect, `hang` never answers. */
export type KVFault = 'before' | 'after' | 'hang' | undefined

interface Version {
  bytes: Uint8Array
  metadata: unknown
  expiresAt: number
}

type Copies = Map<string, { version: Version | null; until: number }>

const encoder = new TextEncoder()
const decoder = new TextDecoder()
const noCounts = () => ({ calls: 0, gets: 0, keysRead: 0, puts: 0, refused: 0, deletes: 0, lists: 0 })

/** Workers KV with the habits that Miniflare leaves out. `at(location)` gives a binding. */
export class RealisticKV {
  /** `calls` count towards a request's limit; `keysRead` and `puts` are billed. */
  counts = noCounts()
  /** Decides the fate of each operation. */
  fault: (operation: KVOperation, keys: string[], location: string) => KVFault = () => undefined

  readonly #options: RealisticKVOptions
  readonly #store: KVBinding | Map<string, Uint8Array>
  readonly #index = new Map<string, Omit<Version, 'bytes'>>()
  readonly #writtenAt = new Map<string, number>()
  readonly #locations = new Map<string, Copies>()

  constructor(options: RealisticKVOptions) {
    this.#options = options
    this.#store = options.store ?? new Map()
  }

  /** A new binding object each time, so that two isolates can share a location. */
  at(location: string): KVBinding {
    const copies: Copies = this.#locations.get(location) ?? new Map()
    this.#locations.set(location, copies)
    const run = <Result>(operation: KVOperation, keys: string[], effect: () => Promise<Result>) =>
      this.#run(operation, keys, location, effect)

    const get = (key: string | string[], type = 'text') =>
      run('get', [key].flat(), async () => {
        if (typeof key === 'string') return present(await this.#read(copies, key), type)
        if (key.length === 0 || key.length > 100) throw failure('get', '400 A bulk get takes 1 to 100 keys')
        if (type !== 'text') throw failure('get', `400 "${type}" is not a valid type for a bulk get`)
        const values = new Map<string, unknown>()
        for (const name of key) values.set(name, present(await this.#read(copies, name), type))
        return values
      })

    return {
      get: get as KVBinding['get'],
      getWithMetadata: (key, type) =>
        run('get', [key], async () => {
          const version = await this.#read(copies, key)
          return { value: present(version, type) as ArrayBuffer | null, metadata: version?.metadata ?? null }
        }),
      put: (key, value, { expirationTtl, metadata } = {}) =>
        run('put', [key], async () => {
          if (expirationTtl !== undefined && !(expirationTtl >= 60)) {
            throw failure('put', `400 Invalid expiration_ttl of ${expirationTtl}. It must be at least 60.`)
          }
          const bytes = typeof value === 'string' ? encoder.encode(value) : new Uint8Array(value)
          if (bytes.length > 25 * 2 ** 20) throw failure('put', '413 Value length exceeds the limit')
          const expiresAt = this.#options.now() + (expirationTtl ?? Infinity) * 1000
          await this.#write('put', copies, key, { bytes, metadata, expiresAt })
        }),
      delete: (key) => run('delete', [key], () => this.#write('delete', copies, key, null)),
      list: ({ prefix = '', limit = 1000, cursor = '' } = {}) =>
        run('list', [], async () => {
          if (limit < 1 || limit > 1000) throw failure('list', `400 Invalid key_count_limit of ${limit}`)
          // Deleted and expired keys use up the page, so one can be empty and still not be the last.
          const rest = [...this.#writtenAt.keys()].filter((key) => key.startsWith(prefix) && key > cursor)
          const page = rest.sort().slice(0, limit)
          const live = new Set(this.keys())
          const keys = page.filter((name) => live.has(name)).map((name) => ({ name }))
          if (rest.length <= limit) return { keys, list_complete: true }
          return { keys, list_complete: false, cursor: page.at(-1) }
        }),
    }
  }

  /** The keys that the central store holds now. */
  keys(): string[] {
    return [...this.#index].filter(([, { expiresAt }]) => expiresAt > this.#options.now()).map(([key]) => key)
  }

  /** Returns the counts so far and starts again from zero. */
  takeCounts(): ReturnType<typeof noCounts> {
    const { counts } = this
    this.counts = noCounts()
    return counts
  }

  /** Every location catches up at once. */
  settle(): void {
    for (const copies of this.#locations.values()) copies.clear()
  }

  /** Loses keys at the centre, by default all. Locations keep their copies until these lapse. */
  lose(which: (key: string) => boolean = () => true): void {
    for (const key of this.keys().filter(which)) this.#index.delete(key)
  }

  /** Damages a value at the centre. */
  async corrupt(key: string, damage: (bytes: Uint8Array) => Uint8Array): Promise<void> {
    const version = await this.#central(key)
    if (version) await this.#keep(key, damage(new Uint8Array(version.bytes)))
  }

  async #run<Result>(
    operation: KVOperation,
    keys: string[],
    location: string,
    effect: () => Promise<Result>,
  ) {
    const counter = ({ get: 'gets', put: 'puts', delete: 'deletes', list: 'lists' } as const)[operation]
    this.counts.calls++
    this.counts[counter]++
    if (operation === 'get') this.counts.keysRead += keys.length
    for (const key of keys) {
      if (/^\.{0,2}$/.test(key)) throw new TypeError(`"${key}" is not allowed as a key name.`)
      if (encoder.encode(key).length > 512)
        throw failure(operation, '414 Key length exceeds the limit of 512')
    }
    const fault = this.fault(operation, keys, location)
    await this.#options.travel?.(operation)
    if (fault === 'hang') await new Promise(() => {})
    if (fault === 'before') throw failure(operation, '500 Internal Server Error')
    const result = await effect()
    await this.#options.travel?.(operation)
    if (fault === 'after') throw failure(operation, '500 Internal Server Error')
    return result
  }

  async #read(copies: Copies, key: string): Promise<Version | null> {
    const { now, lagMs = 60_000 } = this.#options
    let copy = copies.get(key)
    if (!copy || copy.until <= now()) {
      const before = copy
      copy = { until: now() + lagMs, version: await this.#central(key) }
      if (copies.get(key) === before) copies.set(key, copy)
    }
    return copy.version && copy.version.expiresAt > now() ? copy.version : null
  }

  async #write(operation: KVOperation, own: Copies, key: string, version: Version | null): Promise<void> {
    const { now, random, lagMs = 60_000, seesOwnWrites = 1 } = this.#options
    if (now() - (this.#writtenAt.get(key) ?? -Infinity) < 1000) {
      this.counts.refused++
      throw failure(operation, '429 Too Many Requests')
    }
    this.#writtenAt.set(key, now())
    const old = await this.#central(key)
    if (version) {
      await this.#keep(key, version.bytes)
      this.#index.set(key, { metadata: version.metadata, expiresAt: version.expiresAt })
    } else this.#index.delete(key)

    for (const copies of this.#locations.values()) {
      if (copies === own && random() < seesOwnWrites) copies.set(key, { version, until: now() + lagMs })
      // A location with no copy of its own may still be given the old value by a regional cache.
      else if ((copies.get(key)?.until ?? 0) <= now() && random() < 0.5) {
        copies.set(key, { version: old, until: now() + random() * lagMs })
      }
    }
  }

  async #central(key: string): Promise<Version | null> {
    const known = this.#index.get(key)
    if (!known) return null
    const store = this.#store
    const value =
      store instanceof Map ? store.get(key) : (await store.getWithMetadata(key, 'arrayBuffer')).value
    return value ? { ...known, bytes: new Uint8Array(value) } : null
  }

  async #keep(key: string, bytes: Uint8Array): Promise<void> {
    if (this.#store instanceof Map) this.#store.set(key, bytes)
    else await this.#store.put(key, bytes)
  }
}

function present(version: Version | null, type: string) {
  return version && (type === 'text' ? decoder.decode(version.bytes) : version.bytes.slice().buffer)
}

function failure(operation: KVOperation, text: string): Error {
  return new Error(`KV ${operation.toUpperCase()} failed: ${text}`)
}
