import { DEFAULT_SPACE, PUBLIC_SPACE } from '../../../../shards/protocol/address.ts'
import type { Layout } from '../../../../shards/protocol/layout.ts'
import { isGlobalTopic } from '../../../../shards/protocol/matching.ts'
import type { SpaceUpdate } from '../../../../shards/routing/delivery.ts'
import { allShards, readShards } from '../../../../shards/routing/ring.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import type { Schema } from '../../../analysis/schema/schema.ts'
import { canonicalTenant } from '../../../analysis/schema/tenant-ids.ts'
import { SIGNUP } from '../../../analysis/tenants/marks.ts'
import { spansTenants } from '../../../analysis/tenants/proof.ts'
import type { Effects } from '../../../analysis/write/effects.ts'
import type { Read } from '../../authority.ts'
import { type Entry, footprintOf } from '../../state/entry.ts'
import { shardKey } from './shard-client.ts'

/** A shard on a read's route. */
export interface ShardRef {
  readonly key: string
  readonly space: string
  readonly layout: Layout
  readonly shard: number
  /** The read's topics in this space. */
  readonly topics: readonly string[]
}

export function shardRef(
  space: string,
  layout: Layout,
  shard: number,
  topics: readonly string[] = [],
): ShardRef {
  return { key: shardKey(space, shard), space, layout, shard, topics }
}

/** What routing needs to know of a read. */
export type Routed = Pick<Read, 'key' | 'topics' | 'tenant' | 'proof' | 'runsOnce'>

type SpaceTopics = [space: string, topics: readonly string[]]

/** Says which spaces, and which shards in them, a read or a write concerns. */
export class Router {
  readonly #schema: Schema
  readonly #topology: Topology

  constructor(schema: Schema, topology: Topology) {
    this.#schema = schema
    this.#topology = topology
  }

  /**
   * The read's topics by space: its tenant's first, so that its value and lease live there and its load is counted
   * there. An entry decides whether the default space is among them; with none, it is a guess.
   */
  spaces(read: Routed, entry?: Entry): SpaceTopics[] {
    const { topics, tenant = DEFAULT_SPACE, proof } = read
    if (!this.#schema.hasShared && !proof) return [[tenant, topics]]
    const owned = this.#owned(read)
    const spaces: SpaceTopics[] = [[tenant, owned]]
    if (proof) {
      for (const field of this.#schema.tenantFields) {
        const canonical = canonicalTenant(field, tenant) ?? tenant
        if (spaces.every(([space]) => space !== canonical)) spaces.push([canonical, owned])
      }
      if (entry ? spansTenants(footprintOf(entry)) : !proof.isLikely) spaces.push([DEFAULT_SPACE, owned])
    }
    spaces.push([PUBLIC_SPACE, topics.filter((topic) => this.#schema.isShared(topic))])
    return spaces.filter((each) => each[1].length > 0)
  }

  /** The first target is the read's home. `undefined` until the layouts are known. */
  targets(read: Routed, entry?: Entry): ShardRef[] | undefined {
    return this.#shards(this.spaces(read, entry), read)
  }

  /** The shards that validate the read's entry besides, should its rows not prove it confined to its tenant. */
  defaultTargets(read: Routed): ShardRef[] | undefined {
    return this.#shards([[DEFAULT_SPACE, this.#owned(read)]], read)
  }

  updates({ changes, marks = [], tenants, everyTenant }: Effects, tenant: string | undefined): SpaceUpdate[] {
    const schema = this.#schema
    const owned = changes.filter(({ topic }) => !schema.isShared(topic))
    const shared = changes.filter(
      ({ topic }) => schema.isShared(topic) || (schema.hasShared && isGlobalTopic(topic)),
    )
    const spaces = new Set(tenant === undefined ? tenants : [tenant, ...tenants])
    // Readers with no tenant see every tenant's rows, and ask only the default space about them.
    if (tenant === undefined || everyTenant || marks.length > 0 || schema.config.contextFreeReads === 'cache')
      spaces.add(DEFAULT_SPACE)
    const ofDefault = {
      changes: [...owned, ...marks.filter((mark) => mark !== SIGNUP)],
      broadcast: everyTenant,
      delaysEnrolment: marks.includes(SIGNUP),
    }
    const updates: SpaceUpdate[] = [...spaces].map((space) => ({
      space,
      ...(space === DEFAULT_SPACE ? ofDefault : { changes: owned }),
    }))
    return [...updates, { space: PUBLIC_SPACE, changes: shared }].filter(
      (update) => update.changes.length > 0,
    )
  }

  #owned({ topics }: Routed): string[] {
    return topics.filter((topic) => !this.#schema.isShared(topic))
  }

  #shards(spaces: readonly SpaceTopics[], { key, runsOnce }: Routed): ShardRef[] | undefined {
    const targets: ShardRef[] = []
    for (const [space, topics] of spaces) {
      const layout = this.#topology.current(space)
      if (!layout) return undefined
      const fewest = readShards(layout, topics, key)
      // Any shard may judge a function's read of a spread model, from a mirror that has yet to hear of a write. Only a
      // stamp of that same shard is sure to lie before the write.
      const isOpenToAll = runsOnce && layout.spread.some((topic) => topics.includes(topic))
      for (const shard of isOpenToAll ? new Set([...fewest, ...allShards(layout)]) : fewest)
        targets.push(shardRef(space, layout, shard, topics))
    }
    return targets
  }
}
