import type { CaptureCall } from '../../../shards/protocol/capture-wire.ts'
import { digest } from '../../../shards/util/hash.ts'
import type { ReadRules } from '../../analysis/read/read-plan.ts'
import type { WriteRules } from '../../analysis/write/write-rules.ts'
import type { Authority } from '../../cache/authority.ts'
import type { Host } from '../../cache/state/host.ts'
import type { Setup } from '../../cache/state/setup.ts'
import { changeSourceOf } from '../log/change-source.ts'
import type { Database } from '../log/log-reader.ts'
import { CaptureGate } from './capture-gate.ts'
import { OwnWrites } from './own-writes.ts'
import { Poller } from './poller.ts'

export interface Capture {
  readonly gate: CaptureGate
  readonly ownWrites: OwnWrites
}

/** Stands for the tenants, fields and rows that a client's polls leave out. Others may need them, and so poll too. */
function omissionsOf({ provesTenants, fieldTracking, fallback }: WriteRules): string {
  return digest(JSON.stringify([provesTenants, [...fieldTracking], fallback === 'allow-incomplete']), 2)
}

interface CaptureSetup extends Setup {
  readonly policy: { readonly rules: Pick<ReadRules, 'views'> }
}

/** `undefined` where capture is off. The database is known only once the cache is put on a client. */
export function createCapture(
  setup: CaptureSetup,
  host: Host,
  authority: Authority,
  database: () => Database,
): Capture | undefined {
  const { capture, isolate, schema, transport, writeRules: rules } = setup
  if (!capture || !transport) return undefined
  const log = changeSourceOf(schema, [...setup.policy.rules.views.keys()])
  const poller = new Poller({
    host,
    schema,
    authority,
    transport: transport as unknown as CaptureCall,
    logId: () => `${log.id}.${omissionsOf(rules)}${database().id}`,
    variant: log.variant,
    readLog: (cursor, claims, tenant) => log.read(database(), cursor, { schema, rules, tenant }, claims),
  })
  return {
    gate: new CaptureGate({ host, isolate, authority, poller, maxLagMs: capture.maxLagMs }),
    ownWrites: new OwnWrites({ host, isolate, schema, authority, poller, database }),
  }
}
