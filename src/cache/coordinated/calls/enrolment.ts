/**
 * Enrolment. Invariant: a tenant's shards are believed only while the tenant is listed in the directory.
 *
 * A write that cannot name its tenants goes to those that the directory lists. A tenant that is not listed would
 * miss it and go on calling old entries valid. So a reader enrols the tenant before it takes an answer, and a
 * tenant that has been off the list gets a new record, which makes its shards evict everything.
 */
import { DEFAULT_SPACE, isTenantSpace } from '../../../../shards/protocol/address.ts'
import { ENROLMENT_MS } from '../../../../shards/protocol/timing.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import type { BypassReason } from '../../../telemetry/events.ts'
import type { Host } from '../../state/host.ts'
import type { ShardClient } from './shard-client.ts'

/** `again`: the tenant is enrolled now, and must be asked afresh. */
export type Enrolled = 'again' | BypassReason

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly shards: ShardClient
}

/** Enrols the tenants whose enrolment has run out, and renews in the background those that are half way there. */
export function enrolLapsed(
  dependencies: Dependencies,
  spaces: Iterable<string>,
): Promise<Map<string, Enrolled>> | undefined {
  const { host, topology } = dependencies
  const lapsed: Promise<[string, Enrolled]>[] = []
  for (const tenant of spaces) {
    const leftMs = isTenantSpace(tenant) ? topology.enrolledMs(tenant) : Infinity
    if (leftMs <= 0) lapsed.push(enrol(dependencies, tenant).then((outcome) => [tenant, outcome]))
    else if (leftMs <= ENROLMENT_MS / 2) host.defer(enrol(dependencies, tenant))
  }
  return lapsed.length > 0 ? Promise.all(lapsed).then((outcomes) => new Map(outcomes)) : undefined
}

async function enrol({ host, topology, shards }: Dependencies, tenant: string): Promise<Enrolled> {
  if (shards.isDown(DEFAULT_SPACE, 0)) return 'unavailable'
  try {
    return (await topology.enrol(tenant)) ? 'again' : 'write-in-progress'
  } catch (error) {
    host.report(error, 'enrol')
    return 'unavailable'
  }
}
