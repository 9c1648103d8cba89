import { onTestFinished } from 'vitest'
import { Ledger } from '../../coordinator/ledger.ts'
import { PollLeases } from '../../coordinator/poll-leases.ts'
import { ValueMemory } from '../../coordinator/recent-values.ts'
import { Shard } from '../../coordinator/shard.ts'
import { LEDGER_SPACE } from '../../shards/protocol/address.ts'
import { CAPTURE_SPACE } from '../../shards/protocol/capture-wire.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { createCacheExtension } from '../../src/index.ts'
import type { ReadEvent } from '../../src/telemetry/events.ts'
import { MemoryStore } from '../simulation/memory-store.ts'

type Options = Parameters<typeof createCacheExtension>[0]

/** Real shards in this process, for the database drivers that only run in Node. Each call takes a turn of the event loop. */
export function localCoordinator(): NonNullable<Options['coordinator']> {
  const memory = new ValueMemory()
  const shards = new Map<string, object>()
  const open = (id: string) => {
    const store = new MemoryStore()
    if (id.includes(CAPTURE_SPACE)) return new PollLeases(store, systemRuntime)
    if (id.includes(LEDGER_SPACE)) return new Ledger(store, systemRuntime)
    return new Shard({ id, store, runtime: systemRuntime, memory, setAlarm() {} })
  }
  const get = (id: string) => {
    const shard = shards.get(id) ?? open(id)
    shards.set(id, shard)
    const method = (_: object, name: 'read') => async (request: never) => {
      await new Promise(setImmediate)
      return structuredClone(await shard[name](structuredClone(request)))
    }
    return new Proxy({}, { get: method })
  }
  return { namespace: { idFromName: (name) => name, get } }
}

// biome-ignore lint/suspicious/noExplicitAny: the tests use clients of several schemas
type AnyClient = any

/** Puts the cache on a Prisma client, and disconnects it when the test ends. */
export function cacheOn(plain: AnyClient, options: Options, extension = createCacheExtension) {
  const reads: ReadEvent[] = []
  const errors: AnyClient[] = []
  const cached = plain.$extends(
    extension({
      coordinator: localCoordinator(),
      operationTimeout: 30_000,
      learn: false,
      onRead: (event) => reads.push(event),
      onError: (error) => errors.push(error),
      ...options,
    }),
  )
  onTestFinished(() => cached.$cleanup().then(() => plain.$disconnect()))
  /** One read with no background work before or after it: its answer, and how it was served. */
  async function serve(read: (client: AnyClient) => PromiseLike<unknown>): Promise<[unknown, unknown]> {
    await cached.$cleanup()
    const answer = await read(cached)
    const outcome = reads.at(-1)?.outcome
    await cached.$cleanup()
    return [answer, outcome]
  }
  return { plain, cached, reads, errors, serve }
}
