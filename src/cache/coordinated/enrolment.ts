import { DEFAULT_SPACE, isTenantSpace } from '../../../shards/address.ts'
import { ENROLMENT_MS } from '../../../shards/timing.ts'
import type { BypassReason } from '../../telemetry/events.ts'
import type { Wiring } from './wiring.ts'

/** `again`: the tenant is enrolled now, and must be asked afresh. */
export type Enrolled = 'again' | BypassReason

/**
 * A tenant's answers count only while writes with no context are known to reach it. Enrols those of the spaces
 * whose enrolment has run out, and renews in the background those that are half way there.
 */
export function enrolLapsed(
  wiring: Wiring,
  spaces: Iterable<string>,
): Promise<Map<string, Enrolled>> | undefined {
  const lapsed: Promise<[string, Enrolled]>[] = []
  for (const tenant of spaces) {
    const leftMs = isTenantSpace(tenant) ? wiring.topology.enrolledMs(tenant) : Infinity
    if (leftMs <= 0) lapsed.push(enrol(wiring, tenant).then((outcome) => [tenant, outcome]))
    else if (leftMs <= ENROLMENT_MS / 2) wiring.host.defer(enrol(wiring, tenant))
  }
  return lapsed.length > 0 ? Promise.all(lapsed).then((outcomes) => new Map(outcomes)) : undefined
}

async function enrol({ host, topology, link }: Wiring, tenant: string): Promise<Enrolled> {
  if (link.isDown(DEFAULT_SPACE, 0)) return 'unavailable'
  try {
    return (await topology.enrol(tenant)) ? 'again' : 'write-in-progress'
  } catch (error) {
    host.report(error, 'enrol')
    return 'unavailable'
  }
}
