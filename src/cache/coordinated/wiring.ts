import type { Topology } from '../../../shards/topology.ts'
import type { Schema } from '../../analysis/schema.ts'
import type { Host } from '../host.ts'
import type { Isolate } from '../isolate.ts'
import type { Link } from './link.ts'
import type { Outbox } from './outbox.ts'
import type { Router } from './router.ts'
import type { Session } from './session.ts'

/** The parts that one client's reads and writes share. */
export interface Wiring {
  readonly host: Host
  readonly isolate: Isolate
  readonly schema: Schema
  readonly link: Link
  readonly topology: Topology
  readonly router: Router
  readonly session: Session
  readonly outbox: Outbox
  /** The calls that this client may still spend on the outbox. */
  readonly allowance: { calls: number }
}
