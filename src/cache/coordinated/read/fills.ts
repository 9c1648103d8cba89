/**
 * Fills. Invariant: an entry is stamped with the position that each shard's log had *before* its query began.
 *
 * So a slow fill cannot revive old data. Say the query reads a row, a write then changes it and publishes, and the
 * fill arrives last. The write's changes lie after the entry's stamp, and the next lookup finds that they meet its
 * footprint (`ChangeLog.judge`).
 */

import { DEFAULT_SPACE } from '../../../../shards/protocol/address.ts'
import { findCause } from '../../../../shards/protocol/change-log.ts'
import type { Footprint } from '../../../../shards/protocol/matching.ts'
import { LEASE_RENEWAL_MS, MAX_LEASE_RENEWALS } from '../../../../shards/protocol/timing.ts'
import type { Fill as WireFill } from '../../../../shards/protocol/wire.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { Batch } from '../../../../shards/util/batch.ts'
import { spansTenants } from '../../../analysis/tenants/proof.ts'
import type { Fill, Read } from '../../authority.ts'
import type { Entry, Stamp } from '../../state/entry.ts'
import type { Host } from '../../state/host.ts'
import { encodeEntry } from '../../state/stored-entry.ts'
import type { Router, ShardRef } from '../calls/router.ts'
import type { ShardSnapshot, Snapshots } from '../calls/snapshots.ts'

/** Larger entries stay in the isolate and the adapter. */
export const MAX_SHARED_BYTES = 1024 * 1024
const MAX_CALL_BYTES = 3 * 1024 * 1024
/** Somebody waits for a lookup, so only a few small fills ride on it. */
const MAX_RIDERS = 8
const MAX_RIDER_BYTES = 16 * 1024

interface PendingFill {
  readonly target: ShardRef
  readonly fill: WireFill | undefined
  readonly done: () => void
}

/** Fills that go with a lookup. */
export interface Riders {
  readonly fills: readonly WireFill[]
  /** Called once. They are sent again by themselves if the shard answered and did not take them. */
  end(isIgnored: boolean): void
}

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly router: Router
  readonly snapshots: Snapshots
  /** Whether a fill may wait a moment for the request's next lookup. */
  readonly mayRide: () => boolean
}

const sizeOf = ({ fill }: PendingFill): number =>
  fill?.value ? fill.value.bytes.length + fill.value.footprint.length : 0

const stampOf = ({ target, head }: ShardSnapshot): Stamp => [target.key, head]

/** With no value, a fill only ends the lease. */
function wireFillOf({ key, maxAgeMs }: Read, entry: Entry, home: ShardSnapshot): WireFill {
  const bytes = entry.isMemoryOnly ? undefined : encodeEntry(entry)
  if (!bytes || bytes.length > MAX_SHARED_BYTES) return { key }
  return {
    key,
    value: { id: entry.id, at: home.head, footprint: entry.footprintJson, bytes, ttlMs: maxAgeMs },
  }
}

/** Hands finished fills to their home shards, which ends their leases. Those of one tick share a call, or ride on a lookup. */
export class Fills {
  readonly #host: Host
  readonly #topology: Topology
  readonly #router: Router
  readonly #snapshots: Snapshots
  readonly #mayRide: () => boolean
  readonly #waiting = new Set<PendingFill>()
  readonly #batch = new Batch<PendingFill>(200, (batch) => this.#send(batch))

  constructor({ host, topology, router, snapshots, mayRide }: Dependencies) {
    this.#mayRide = mayRide
    this.#router = router
    this.#snapshots = snapshots
    this.#host = host
    this.#topology = topology
  }

  /**
   * `asked` are the shards that answered the lookup, the read's home first. A read that is expected to be proven
   * asks only its tenant's shards, and its rows may then turn out to be another tenant's. The entry then needs a
   * stamp from the default space too. That must also predate the query, so it is taken from the mirrors now.
   */
  open(read: Read, asked: readonly ShardSnapshot[], hasLease: boolean): Fill {
    const home = asked[0] as ShardSnapshot
    const stopRenewing = hasLease ? this.#renew(read.key, home.target) : undefined
    const { key, proof } = read
    const isDefault = ({ target }: ShardSnapshot): boolean => target.space === DEFAULT_SPACE
    const own = proof ? asked.filter((snapshot) => !isDefault(snapshot)) : asked
    const skippedDefault = proof !== undefined && own.length === asked.length
    let defaults = skippedDefault
      ? this.#snapshots.remembered(this.#router.defaultTargets(read))
      : asked.filter(isDefault)
    const snapshotsFor = (footprint: Footprint): readonly ShardSnapshot[] | undefined =>
      spansTenants(footprint) ? defaults && [...own, ...defaults] : own
    const isHeld = (footprint: Footprint): boolean =>
      snapshotsFor(footprint)?.some(({ holds }) => findCause(holds, footprint)) ?? false
    return {
      stampsFor: (footprint) => snapshotsFor(footprint)?.map(stampOf),
      // An old mirror's holds may have ended long ago.
      needsRestamp: (footprint) =>
        skippedDefault && spansTenants(footprint) && (!defaults || isHeld(footprint)),
      restamp: async () => {
        defaults = await this.#snapshots.take(home.target.topics, key)
        return defaults !== undefined
      },
      isHeld,
      abandon: () => {
        stopRenewing?.()
        return this.release(read, home.target)
      },
      store: async ({ footprint }, seal) => {
        stopRenewing?.()
        const snapshots = snapshotsFor(footprint)
        if (!snapshots) return this.release(read, home.target)
        const entry = seal(snapshots.map(stampOf))
        await Promise.all([
          this.#run(home.target, wireFillOf(read, entry, home)),
          this.confirm(
            read,
            snapshots.slice(1).map((snapshot) => snapshot.target),
          ),
        ])
      },
    }
  }

  release({ key }: Read, home: ShardRef): Promise<void> {
    return this.#run(home, { key })
  }

  /** Brings mirrors past the arrival of a new entry, so that a session's next hit on it needs no call. */
  async confirm(read: Read, targets: readonly ShardRef[]): Promise<void> {
    if (read.consistency === 'session')
      await Promise.all(targets.map((target) => this.#run(target, undefined)))
  }

  /** Takes the fills that are waiting for a call to this shard. */
  board(shard: string): Riders | undefined {
    const riders = [...this.#waiting].filter(({ target }) => target.key === shard).slice(0, MAX_RIDERS)
    if (riders.length === 0) return undefined
    for (const rider of riders) this.#waiting.delete(rider)
    return {
      fills: riders.flatMap(({ fill }) => fill ?? []),
      end: (isIgnored) => {
        for (const rider of riders) isIgnored ? this.#batch.add(rider) : rider.done()
      },
    }
  }

  /** Tells the shard from time to time that the query is still running, until the result is called. */
  #renew(key: string, { space, layout, shard }: ShardRef): () => void {
    let renewals = 0
    const renew = (): void => {
      if (++renewals < MAX_LEASE_RENEWALS) cancel = this.#host.runtime.setTimer(renew, LEASE_RENEWAL_MS, true)
      const request = { lookups: [], caller: '', again: true, hints: { renew: [key] } }
      this.#host.defer(this.#topology.send(space, layout, shard, 'read', request), 'fill')
    }
    let cancel = this.#host.runtime.setTimer(renew, LEASE_RENEWAL_MS, true)
    return () => cancel()
  }

  #run(target: ShardRef, fill: WireFill | undefined): Promise<void> {
    return new Promise((done) => {
      const pending = { target, fill, done }
      if (!this.#mayRide() || sizeOf(pending) > MAX_RIDER_BYTES) return this.#batch.add(pending)
      this.#waiting.add(pending)
      if (this.#waiting.size === 1) this.#host.runtime.setImmediate(() => this.#sendWaiting())
    })
  }

  #sendWaiting(): void {
    for (const pending of this.#waiting) this.#batch.add(pending)
    this.#waiting.clear()
  }

  #send(batch: PendingFill[]): void {
    const calls = new Map<string, PendingFill[]>()
    let bytes = 0
    for (const pending of batch) {
      bytes += sizeOf(pending)
      const name = `${Math.floor(bytes / (MAX_CALL_BYTES - MAX_SHARED_BYTES))} ${pending.target.key}`
      calls.set(name, [...(calls.get(name) ?? []), pending])
    }
    for (const group of calls.values()) {
      const { space, layout, shard } = (group[0] as PendingFill).target
      void this.#topology
        .send(space, layout, shard, 'fill', { fills: group.flatMap((pending) => pending.fill ?? []) })
        .catch((error: unknown) => this.#host.report(error, 'fill'))
        .then(() => {
          for (const pending of group) pending.done()
        })
    }
  }
}
