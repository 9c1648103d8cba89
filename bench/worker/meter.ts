import type { CoordinatorNamespace } from '../../shards/transport/namespace-call.ts'
import type { KVBinding } from '../../src/adapters/kv-binding.ts'
import { storageUse } from './objects.ts'
import { type App, type Counts, type Delays, NO_COUNTS, NO_STORAGE_USE, type Usage } from './protocol.ts'

export interface Env {
  readonly KV: KVNamespace
  readonly EPOCH_COORDINATOR: DurableObjectNamespace
  readonly [d1: `D1_${number}`]: D1Database
  readonly [hyperdrive: `PostgreSQL_${number}`]: Hyperdrive
}

type Stub = Record<string, (request: unknown) => Promise<unknown>>

export const pause = (delayMs: number): Promise<void> => new Promise((done) => setTimeout(done, delayMs))

/** Bindings that count and delay their calls. The cache knows an isolate by its bindings, so each is made once. */
export class Meter {
  readonly counts: Counts = { ...NO_COUNTS }
  /** Those of the app's latest request. */
  delays: Delays = {}
  /** While it is set, D1's queries are added to it. */
  queries: [sql: string, values: unknown[]][] | undefined
  /** While it is set, how each read was served is added to it. */
  outcomes: string[] | undefined
  readonly kv: KVBinding
  readonly #env: Env
  readonly #objects = new Set<string>()
  readonly #coordinators = new Map<string, CoordinatorNamespace>()

  constructor(env: Env) {
    this.#env = env
    const kvCall =
      (method: keyof KVBinding, counter: 'kvReads' | 'kvWrites') =>
      async (...args: unknown[]) => {
        this.counts[counter] += Array.isArray(args[0]) ? args[0].length : 1
        return Reflect.apply(env.KV[method], env.KV, args)
      }
    this.kv = {
      get: kvCall('get', 'kvReads'),
      getWithMetadata: kvCall('getWithMetadata', 'kvReads'),
      // Deletes and lists have the price of a write.
      put: kvCall('put', 'kvWrites'),
      delete: kvCall('delete', 'kvWrites'),
      list: kvCall('list', 'kvWrites'),
    }
  }

  coordinatorFor(isolate = ''): CoordinatorNamespace {
    const binding = this.#coordinators.get(isolate) ?? this.#watch(this.#env.EPOCH_COORDINATOR)
    this.#coordinators.set(isolate, binding)
    return binding
  }

  d1(database: D1Database): D1Database {
    const { queries } = this
    if (!queries) return database
    const prepare = (sql: string) => ({
      bind(...values: unknown[]) {
        if (sql.startsWith('SELECT')) queries.push([sql, values])
        return database.prepare(sql).bind(...values)
      },
    })
    return { prepare } as D1Database
  }

  usage(): Usage {
    const total = { ...NO_STORAGE_USE }
    for (const name of this.#objects) {
      const use = storageUse.get(String(this.#env.EPOCH_COORDINATOR.idFromName(name)))
      if (!use) throw new Error('An object does not run in this isolate, so its rows were not counted.')
      total.rowsWritten += use.rowsWritten
      total.alarms += use.alarms
    }
    return { ...this.counts, ...total }
  }

  #watch(objects: DurableObjectNamespace): CoordinatorNamespace {
    // A profile charges the runtime's own work for a call, serialising included, to this function.
    const objectCall = async (id: DurableObjectId, method: string, request: object): Promise<unknown> => {
      this.#objects.add(id.name as string)
      this.counts.calls++
      if (this.delays.coordinator) await pause(this.delays.coordinator)
      return await (objects.get(id) as unknown as Stub)[method]?.(request)
    }
    return {
      // The cache would know two bindings for one by the id of this name, and so for one isolate's.
      idFromName: (name) => (name === 'prisma-boost' ? name : objects.idFromName(name)),
      get: (id) =>
        new Proxy({}, { get: (_, method: string) => (request: object) => objectCall(id, method, request) }),
    }
  }
}

const meters = new Map<string, Meter>()

export function meterOf(env: Env, { id }: App): Meter {
  if (!meters.has(id)) meters.set(id, new Meter(env))
  return meters.get(id) as Meter
}
