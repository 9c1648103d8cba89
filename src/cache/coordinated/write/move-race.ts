/**
 * Prisma finds a nested write's rows and then changes them by id. If another write moves one to tenant B in between,
 * it is changed under B, where the first write has no hold and would publish nothing.
 *
 * So both put a mark in their holds, and the marks meet on one shard of the default space. Whichever comes second
 * sees the other in that shard's reply, before its own statement and at no further call:
 *
 * - A finder that sees a move is held at every tenant.
 * - A mover that sees a finder copies the finder's hold to its own tenants.
 *
 * A finder also looks at the replies to its renewals and its publish. If a move shows there it tells every tenant,
 * which renews or ends the copies.
 */
import { isTenantSpace } from '../../../../shards/protocol/address.ts'
import { widen } from '../../../../shards/protocol/matching.ts'
import type { SpaceUpdate, Undelivered } from '../../../../shards/routing/delivery.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { MOVES, movesFoundRows } from '../../../analysis/tenants/marks.ts'
import type { Effects } from '../../authority.ts'
import type { Host } from '../../state/host.ts'
import type { Router } from '../calls/router.ts'
import type { ShardSnapshot, Snapshots } from '../calls/snapshots.ts'
import { newDelivery } from './outbox-sender.ts'

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly router: Router
  readonly snapshots: Snapshots
}

/** One write's part in that race, as finder, mover or both. */
export class MoveRace {
  /** The write may reach rows of any tenant. */
  isNoticed = false
  readonly #dependencies: Dependencies
  readonly #id: string
  #seen: ShardSnapshot[] | undefined

  constructor(dependencies: Dependencies, id: string) {
    this.#dependencies = dependencies
    this.#id = id
  }

  /**
   * For a finder, after each delivery. True the first time that a move cannot be ruled out. A failed delivery counts
   * for a signup too, since the new tenant may then have enrolled and stored a part of its rows.
   */
  notice({ marks = [] }: Effects, failure: Undelivered | undefined): boolean {
    if (this.isNoticed || marks.every(({ after }) => after)) return false
    if (!failure && !marks.some(({ before }) => before)) return false
    const now = this.#look()
    const others =
      !failure && now && this.#dependencies.snapshots.changesBetween(this.#seen ?? now, now, this.#id)
    this.#seen = now
    this.isNoticed = !others || movesFoundRows(marks, others)
    return this.isNoticed
  }

  /** For a mover, once it has placed its own hold with these updates. */
  async extendHolds(updates: readonly SpaceUpdate[]): Promise<Undelivered[]> {
    const { host, topology } = this.#dependencies
    const own = updates.flatMap(({ changes }) => changes)
    const finders = (this.#look()?.[0]?.holds ?? []).filter(
      ({ id, changes }) => id !== this.#id && movesFoundRows(changes, own),
    )
    const audience = updates.filter(({ space, broadcast }) => broadcast || isTenantSpace(space))
    const copies = finders.map(({ id, label, lifeMs, sequence, changes: held }) => {
      // Where the finder has its own hold, this takes its place. So it covers as much, and keeps the marks.
      const changes = held.flatMap((change) => (change.topic === MOVES ? change : widen([change])))
      const earlier = { holds: sequence - 1, spaces: [] }
      const delivery = newDelivery(host, topology, { id, label, lifeMs, earlier })
      return delivery.hold(audience.map((update) => ({ ...update, changes })))
    })
    return (await Promise.all(copies)).flat()
  }

  /** One key for all, so that a topic which is spread over the shards still has one meeting place. */
  #look(): ShardSnapshot[] | undefined {
    const { router, snapshots } = this.#dependencies
    return snapshots.remembered(router.targets({ key: MOVES, topics: [MOVES], tenant: undefined }))
  }
}
