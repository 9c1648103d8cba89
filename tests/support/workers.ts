import { convertV4MiniflareOptions, Miniflare, type V4WorkerOptions } from 'miniflare'
import { type BundleOptions, bundleWorker, ROOT } from './bundle.ts'
import { resetD1 } from './migrate-d1.ts'
import { COMPATIBILITY, goOffline } from './platform.ts'

export interface WorkerSpec extends BundleOptions {
  /** Relative to the project's root. */
  readonly entry: string
  /** Further Miniflare options: `bindings` for variables, `serviceBindings` and so on. */
  readonly options?: Partial<V4WorkerOptions>
}

export interface Shared {
  /** Applied to `DB`. */
  readonly migrations?: readonly string[]
  /** Bound as `HYPERDRIVE`. */
  readonly postgresUrl?: string
}

/**
 * Runs Workers, each in an isolate of its own, on one `DB`, `KV` and `EPOCH_COORDINATOR`.
 * The first hosts the objects, so its entry must export `EpochCoordinator`.
 */
export async function startWorkers<Name extends string>(
  specs: Record<Name, WorkerSpec>,
  shared: Shared = {},
) {
  goOffline()
  const entries = Object.entries<WorkerSpec>(specs)
  const host = entries[0]?.[0]
  const workers = await Promise.all(
    entries.map(async ([name, spec]) => ({
      name,
      ...COMPATIBILITY,
      modules: await bundleWorker(spec.entry, spec),
      modulesRoot: ROOT,
      d1Databases: { DB: 'db' },
      kvNamespaces: { KV: 'kv' },
      durableObjects: {
        EPOCH_COORDINATOR: {
          className: 'EpochCoordinator',
          useSQLite: true,
          ...(name !== host && { scriptName: host }),
        },
      },
      ...(shared.postgresUrl && { hyperdrives: { HYPERDRIVE: shared.postgresUrl } }),
      unsafeDirectSockets: [{ host: '127.0.0.1' }],
      ...spec.options,
    })),
  )
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({ workers: workers as V4WorkerOptions[], cf: false }),
  )
  const urls = {} as Record<Name, URL>
  try {
    await miniflare.ready
    for (const [name] of entries) urls[name as Name] = await miniflare.unsafeGetDirectURL(name)
    if (shared.migrations)
      await resetD1((await miniflare.getD1Database('DB')) as D1Database, shared.migrations)
  } catch (error) {
    await miniflare.dispose().catch(() => {})
    throw error
  }

  return {
    miniflare,
    /** Each Worker's own address on loopback. */
    urls,
    fetch: (name: Name, path: string, init?: RequestInit) => fetch(new URL(path, urls[name]), init),
    stop: () => miniflare.dispose(),
  }
}
