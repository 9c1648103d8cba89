/**
 * Some writes find their rows first and change them later: Prisma does so for a nested write, and the cache when it
 * looks up a row's tenant. If another write moves such a row to tenant B in between, or gives B a row with the key
 * that was looked up, it is changed under B, where the first write has no hold.
 *
 * So the finder puts a mark in its hold before it looks, on the shards of the default space that the mover must call
 * too. Whichever comes second sees the other in a reply, before its own statement and at no further call:
 *
 * - A finder that sees a move is held at every tenant.
 * - A mover that sees a finder copies the finder's hold to its own tenants.
 *
 * A finder also looks at the replies to its renewals and its publish. If a move shows there it tells every tenant,
 * which renews or ends the copies.
 */
import { DEFAULT_SPACE, isTenantSpace } from '../../../../shards/protocol/address.ts'
import { type Change, widen } from '../../../../shards/protocol/matching.ts'
import type { SpaceUpdate, Undelivered } from '../../../../shards/routing/delivery.ts'
import { writeShards } from '../../../../shards/routing/ring.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { isFinder, movesFoundRows, SIGNUP } from '../../../analysis/tenants/marks.ts'
import type { Effects } from '../../authority.ts'
import type { Host } from '../../state/host.ts'
import { shardRef } from '../calls/router.ts'
import type { ShardSnapshot, Snapshots } from '../calls/snapshots.ts'
import { newDelivery } from './outbox-sender.ts'

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly snapshots: Snapshots
}

/** One write's part in that race, as finder, mover or both. */
export class MoveRace {
  /** The write may reach rows of any tenant. */
  isNoticed = false
  readonly #dependencies: Dependencies
  readonly #id: string
  /** Each shard as its last reply showed it, by its key. */
  readonly #seen = new Map<string, ShardSnapshot>()

  constructor(dependencies: Dependencies, id: string) {
    this.#dependencies = dependencies
    this.#id = id
  }

  /**
   * For a finder, after each delivery. True the first time that a move cannot be ruled out. A failed delivery counts
   * for a signup too, since the new tenant may then have enrolled and stored a part of its rows.
   */
  notice({ marks = [] }: Effects, failure: Undelivered | undefined): boolean {
    if (this.isNoticed || !(marks.some(isFinder) || (failure && marks.includes(SIGNUP)))) return false
    const now = failure ? undefined : this.#look(marks.filter((mark) => mark !== SIGNUP))
    const before = now?.map((snapshot) => this.#seen.get(snapshot.target.key) ?? snapshot)
    const others = before && this.#dependencies.snapshots.changesBetween(before, now, this.#id)
    for (const snapshot of now ?? []) this.#seen.set(snapshot.target.key, snapshot)
    this.isNoticed = !others || movesFoundRows(marks, others)
    return this.isNoticed
  }

  /** For a mover, once it has placed its own hold with these updates. */
  async extendHolds(updates: readonly SpaceUpdate[]): Promise<Undelivered[]> {
    const { host, topology } = this.#dependencies
    const own = updates.find(({ space }) => space === DEFAULT_SPACE)?.changes ?? []
    const holds = (this.#look(own) ?? []).flatMap((snapshot) => snapshot.holds)
    const raced = holds.filter(({ id, changes }) => id !== this.#id && movesFoundRows(changes, own))
    const finders = [...new Map(raced.map((hold) => [hold.id, hold])).values()]
    const audience = updates.filter(({ space, broadcast }) => broadcast || isTenantSpace(space))
    const copies = finders.map(({ id, label, lifeMs, sequence, changes: held }) => {
      // Where the finder has its own hold, this takes its place. So it covers as much, and keeps the marks.
      const changes = held.flatMap((change) => (change.topic.startsWith('^') ? change : widen([change])))
      const earlier = { holds: sequence - 1, spaces: [] }
      const delivery = newDelivery(host, topology, { id, label, lifeMs, earlier })
      return delivery.hold(audience.map((update) => ({ ...update, changes })))
    })
    return (await Promise.all(copies)).flat()
  }

  /** The shards of the default space that hear of these changes, as their latest replies showed them. */
  #look(changes: readonly Change[]): ShardSnapshot[] | undefined {
    const { topology, snapshots } = this.#dependencies
    const layout = topology.current(DEFAULT_SPACE)
    if (!layout) return undefined
    const shards = new Set(changes.flatMap(({ topic }) => writeShards(layout, topic)))
    return snapshots.remembered([...shards].map((shard) => shardRef(DEFAULT_SPACE, layout, shard)))
  }
}
