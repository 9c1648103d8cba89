import type { Change } from '../../../../shards/protocol/matching.ts'
import type { Hold, Position } from '../../../../shards/protocol/wire.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import type { Host } from '../../state/host.ts'
import type { Outbox } from '../write/outbox.ts'
import type { Router, ShardRef } from './router.ts'
import type { ShardClient } from './shard-client.ts'

/** A shard as it stood at some moment before a query began. */
export interface ShardSnapshot {
  readonly target: ShardRef
  readonly head: Position
  readonly holds: readonly Hold[]
}

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly router: Router
  readonly shards: ShardClient
  readonly outbox: Outbox
}

/** Takes snapshots of shards that no lookup has asked. */
export class Snapshots {
  readonly #host: Host
  readonly #topology: Topology
  readonly #router: Router
  readonly #shards: ShardClient
  readonly #outbox: Outbox

  constructor({ host, topology, router, shards, outbox }: Dependencies) {
    this.#host = host
    this.#topology = topology
    this.#router = router
    this.#shards = shards
    this.#outbox = outbox
  }

  /** From the mirrors, however old: a stamp that is too early can only cost a miss. */
  remembered(targets: readonly ShardRef[] | undefined): ShardSnapshot[] | undefined {
    const snapshots = targets?.flatMap((target) => {
      const mirror = this.#shards.mirrors.get(target.key)
      const isCurrent = mirror?.requested.layout === target.layout.version
      return isCurrent ? [{ target, head: mirror.log.head, holds: mirror.holds }] : []
    })
    return snapshots?.length === targets?.length ? snapshots : undefined
  }

  /** Calls the shards that answer for the topics, for a caller with no tenant. Never rejects. */
  async take(topics: readonly string[], key: string): Promise<ShardSnapshot[] | undefined> {
    const read = { key, topics, tenant: undefined }
    const spaces = this.#router.spaces(read)
    if (spaces.some(([space, own]) => this.#outbox.covers(space, own) || this.#shards.isDown(space, 0)))
      return undefined
    try {
      await Promise.all(spaces.map(([space]) => this.#topology.resolve(space)))
      const replies = await Promise.all(
        (this.#router.targets(read) ?? []).map(({ space, layout, shard }) =>
          this.#topology.send(space, layout, shard, 'fill', { fills: [] }),
        ),
      )
      return replies.every(Boolean) ? this.remembered(this.#router.targets(read)) : undefined
    } catch (error) {
      this.#host.report(error, 'read')
      return undefined
    }
  }

  /** The changes of the writes, other than `ownId`, that ran between two snapshots. `undefined` if not all are known. */
  changesBetween(
    before: readonly ShardSnapshot[],
    after: readonly ShardSnapshot[] | undefined,
    ownId: string | undefined,
  ): Change[] | undefined {
    const changes: Change[] = []
    for (const [index, { target, head }] of before.entries()) {
      const now = after?.[index]
      const mirror = this.#shards.mirrors.get(target.key)
      const isSame = now?.target.key === target.key && now.target.layout.version === target.layout.version
      if (!isSame || !mirror?.log.knows(head)) return undefined
      const writes = [...mirror.log.since(head), ...mirror.holds.filter(({ id }) => id !== ownId)]
      for (const write of writes) changes.push(...write.changes)
    }
    return changes
  }
}
