import { DEFAULT_SPACE, PUBLIC_SPACE } from '../../../shards/address.ts'
import type { Parcel } from '../../../shards/delivery.ts'
import type { Layout } from '../../../shards/layout.ts'
import { isGlobalTopic } from '../../../shards/matching.ts'
import { readShards } from '../../../shards/routing.ts'
import type { Topology } from '../../../shards/topology.ts'
import type { Effects } from '../../analysis/effects.ts'
import type { Schema } from '../../analysis/schema.ts'
import type { Read } from '../authority.ts'
import { shardKey } from './link.ts'

/** A shard on a read's route. */
export interface Stop {
  readonly key: string
  readonly space: string
  readonly layout: Layout
  readonly shard: number
  /** The read's topics in this space. */
  readonly topics: readonly string[]
}

export function stopAt(space: string, layout: Layout, shard: number, topics: readonly string[] = []): Stop {
  return { key: shardKey(space, shard), space, layout, shard, topics }
}

/** Says which spaces, and which shards in them, a read or a write concerns. */
export class Router {
  readonly #schema: Schema
  readonly #topology: Topology

  constructor(schema: Schema, topology: Topology) {
    this.#schema = schema
    this.#topology = topology
  }

  /** The read's topics by space: its tenant's first, so that its value and lease live there. */
  spaces({ topics, tenant = DEFAULT_SPACE }: Read): [space: string, topics: readonly string[]][] {
    if (!this.#schema.hasShared) return [[tenant, topics]]
    const spaces: [string, string[]][] = [
      [tenant, topics.filter((topic) => !this.#schema.isShared(topic))],
      [PUBLIC_SPACE, topics.filter((topic) => this.#schema.isShared(topic))],
    ]
    return spaces.filter((entry) => entry[1].length > 0)
  }

  /** The first stop is the read's home. `undefined` until the layouts are known. */
  stops(read: Read): Stop[] | undefined {
    const stops: Stop[] = []
    for (const [space, topics] of this.spaces(read)) {
      const layout = this.#topology.current(space)
      if (!layout) return undefined
      for (const shard of readShards(layout, topics, read.key))
        stops.push(stopAt(space, layout, shard, topics))
    }
    return stops
  }

  parcels({ changes, tenants, everyTenant }: Effects, tenant: string | undefined): Parcel[] {
    const schema = this.#schema
    const owned = changes.filter(({ topic }) => !schema.isShared(topic))
    const shared = changes.filter(
      ({ topic }) => schema.isShared(topic) || (schema.hasShared && isGlobalTopic(topic)),
    )
    const spaces = new Set(tenant === undefined ? tenants : [tenant, ...tenants])
    // Readers with no tenant see every tenant's rows, and ask only the default space about them.
    if (tenant === undefined || everyTenant || schema.config.contextFreeReads === 'cache')
      spaces.add(DEFAULT_SPACE)
    const parcels: Parcel[] = [...spaces].map((space) => ({
      space,
      changes: owned,
      broadcast: everyTenant && space === DEFAULT_SPACE,
    }))
    return [...parcels, { space: PUBLIC_SPACE, changes: shared }].filter(
      (parcel) => parcel.changes.length > 0,
    )
  }
}
