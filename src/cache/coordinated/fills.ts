import { findCause } from '../../../shards/change-log.ts'
import type { Hold, Position, Fill as WireFill } from '../../../shards/wire.ts'
import type { Fill, Read } from '../authority.ts'
import { Batch } from '../batch.ts'
import { encodeEntry } from '../entry.ts'
import type { Stop } from './router.ts'
import type { Wiring } from './wiring.ts'

/** Larger entries stay in the isolate and the adapter. */
export const MAX_SHARED_BYTES = 1024 * 1024
const MAX_CALL_BYTES = 3 * 1024 * 1024

/** A shard as it stood at some moment before the query began. */
export interface View {
  readonly stop: Stop
  readonly head: Position
  readonly holds: readonly Hold[]
}

interface Errand {
  readonly stop: Stop
  readonly fill: WireFill | undefined
  readonly done: () => void
}

/** Hands finished fills to their home shards, which ends their leases. Those of one tick share a call. */
export class Fills {
  readonly #wiring: Wiring
  readonly #errands = new Batch<Errand>(200, (errands) => this.#send(errands))

  constructor(wiring: Wiring) {
    this.#wiring = wiring
  }

  /** The first view is of the read's home. */
  open(read: Read, views: readonly View[]): Fill {
    const home = views[0] as View
    const { key } = read
    return {
      isHeld: (footprint) => views.some(({ holds }) => findCause(holds, footprint)),
      abandon: () => this.release(read, home.stop),
      store: async (footprint, seal) => {
        const entry = seal(
          views.map(({ stop, head }) => [stop.key, head]),
          footprint,
        )
        const bytes = encodeEntry(entry)
        const value = {
          id: entry.id,
          at: home.head,
          footprint: entry.footprintJson,
          bytes,
          ttlMs: read.maxAgeMs,
        }
        await Promise.all([
          this.#run(home.stop, bytes.length <= MAX_SHARED_BYTES ? { key, value } : { key }),
          this.confirm(
            read,
            views.slice(1).map((view) => view.stop),
          ),
        ])
      },
    }
  }

  release({ key }: Read, home: Stop): Promise<void> {
    return this.#run(home, { key })
  }

  /** Brings mirrors past the arrival of a new entry, so that a session's next hit on it needs no call. */
  async confirm(read: Read, stops: readonly Stop[]): Promise<void> {
    if (read.consistency === 'session') await Promise.all(stops.map((stop) => this.#run(stop, undefined)))
  }

  #run(stop: Stop, fill: WireFill | undefined): Promise<void> {
    return new Promise((done) => this.#errands.add({ stop, fill, done }))
  }

  #send(errands: Errand[]): void {
    const { host, topology } = this.#wiring
    const calls = new Map<string, Errand[]>()
    let bytes = 0
    for (const errand of errands) {
      bytes += (errand.fill?.value?.bytes.length ?? 0) + (errand.fill?.value?.footprint.length ?? 0)
      const name = `${Math.floor(bytes / (MAX_CALL_BYTES - MAX_SHARED_BYTES))} ${errand.stop.key}`
      calls.set(name, [...(calls.get(name) ?? []), errand])
    }
    for (const group of calls.values()) {
      const { space, layout, shard } = (group[0] as Errand).stop
      void topology
        .send(space, layout, shard, 'fill', { fills: group.flatMap((errand) => errand.fill ?? []) })
        .catch((error: unknown) => host.report(error, 'fill'))
        .then(() => {
          for (const errand of group) errand.done()
        })
    }
  }
}
