import type { ShardingConfig } from '../../../shards/protocol/layout.ts'
import { LONGEST_HOLD_MS } from '../../../shards/protocol/timing.ts'
import type { Call } from '../../../shards/protocol/wire.ts'
import { KnownLayouts, Topology } from '../../../shards/routing/topology.ts'
import { withTimeout } from '../../../shards/transport/retry.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import type {
  Authority,
  Caller,
  Candidate,
  Checkpoint,
  Decision,
  Invalidation,
  Prospect,
  Read,
} from '../authority.ts'
import type { Entry } from '../state/entry.ts'
import type { Consistency, Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import { LookAhead } from './ahead/look-ahead.ts'
import { Outlook } from './ahead/outlook.ts'
import { Router, type ShardRef } from './calls/router.ts'
import { ShardClient } from './calls/shard-client.ts'
import { Snapshots } from './calls/snapshots.ts'
import { takeCheckpoint } from './read/checkpoint.ts'
import { MAX_SHARED_BYTES } from './read/fills.ts'
import { Lookups } from './read/lookups.ts'
import { evictionOf } from './read/read-lookup.ts'
import { MirrorValidator } from './session/mirror-validator.ts'
import { NamedSessions } from './session/named-sessions.ts'
import { refreshIfBusy } from './session/refresh-ahead.ts'
import { isFresh, Session } from './session/session.ts'
import { BudgetedWrite } from './write/budgeted-write.ts'
import { HeldWrite } from './write/held-write.ts'
import { JobHold, jobHoldsOf } from './write/job-hold.ts'
import { Outbox } from './write/outbox.ts'
import { OutboxSender } from './write/outbox-sender.ts'
import { OwnPublishes } from './write/own-publishes.ts'

/** Long enough for a round trip to another continent, and far short of a timeout. */
const PROBE_WAIT_MS = 400
/** An object that idles for about twice this long hibernates, and loses its entries. */
const AWAKE_MS = 5000
const MAX_ENDED_WRITES = 16

export interface CoordinatedOptions {
  readonly host: Host
  readonly isolate: Isolate
  readonly schema: Schema
  readonly transport: Call
  readonly sharding: ShardingConfig | undefined
  readonly learn: boolean
}

/** The authority that asks the coordinators. It decides nothing that their replies have not told it. */
export class CoordinatedAuthority implements Authority {
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #schema: Schema
  readonly #shards: ShardClient
  readonly #topology: Topology
  readonly #router: Router
  readonly #session: Session
  readonly #namedSessions: NamedSessions
  readonly #outbox: Outbox
  readonly #sender: OutboxSender
  readonly #validator: MirrorValidator
  readonly #lookups: Lookups
  readonly #snapshots: Snapshots
  readonly #publishes: OwnPublishes
  readonly #outlook: Outlook
  readonly #lookAhead: () => LookAhead | undefined
  /** The ids of this client's latest writes that are over. */
  #ended: readonly string[] = []

  constructor({ host, isolate, schema, transport, sharding, learn }: CoordinatedOptions) {
    const shards = new ShardClient(host, isolate, transport)
    const topology = new Topology({
      call: shards.call,
      runtime: host.runtime,
      namespace: host.settings.namespace,
      known: isolate.part(KnownLayouts),
      sharding,
      seeds: schema.config.affinity,
      defer: (work) => host.defer(work, 'layout'),
    })
    const router = new Router(schema, topology)
    const session = new Session(host, isolate)
    const outbox = isolate.part(Outbox)
    const namedSessions = new NamedSessions({ host, isolate, schema, topology, shards, session })
    const validator = new MirrorValidator({
      host,
      isolate,
      topology,
      mirrors: shards.mirrors,
      session,
      namedSessions,
      outbox,
    })
    const outlook = new Outlook(shards.mirrors, session)
    let ahead: LookAhead | undefined
    this.#lookAhead = () => {
      if (!learn || !host.servesOneRequest) return undefined
      ahead ??= new LookAhead({ host, isolate, schema, sharding, topology, shards, validator, outlook })
      return ahead
    }
    this.#outlook = outlook
    this.#host = host
    this.#isolate = isolate
    this.#schema = schema
    this.#shards = shards
    this.#topology = topology
    this.#router = router
    this.#session = session
    this.#namedSessions = namedSessions
    this.#outbox = outbox
    this.#validator = validator
    this.#publishes = new OwnPublishes(host)
    this.#sender = new OutboxSender({ host, topology, outbox })
    this.#snapshots = new Snapshots({ host, topology, router, shards, outbox })
    this.#lookups = new Lookups({
      host,
      isolate,
      topology,
      router,
      shards,
      outbox,
      session,
      namedSessions,
      validator,
      snapshots: this.#snapshots,
      learn,
      lookAhead: this.#lookAhead,
    })
  }

  isValidLocally(read: Read, entry: Entry): boolean {
    const notBefore = this.#validator.notBefore(read)
    if (notBefore === Infinity) return false
    const targets = this.#router.targets(read, entry)
    if (!targets || !this.#validator.isValid(targets, entry, notBefore)) return false
    this.#lookAhead()?.note(read, targets)
    return true
  }

  hasEntries(read: Read): boolean {
    const targets = this.#router.targets(read)
    // With several shards, an entry that comes from one of them takes a second round of calls.
    const requested =
      targets?.length === 1 ? this.#shards.mirrors.get((targets[0] as ShardRef).key)?.requested : undefined
    return (
      requested !== undefined &&
      requested.keptMs >= read.maxAgeMs &&
      this.#host.runtime.now() - requested.timeMs < AWAKE_MS &&
      this.#host.settings.maxValueBytes <= MAX_SHARED_BYTES / 2
    )
  }

  prospect(read: Read, entry: Entry | undefined): Prospect {
    const { cause, ...outlook } = this.#outlook.of(read, entry)
    const distances = this.#router.targets(read, entry)?.map(({ key }) => this.#shards.distanceMs(key)) ?? []
    const isRecent = ({ key }: ShardRef): boolean => {
      const mirror = this.#shards.mirrors.get(key)
      return mirror !== undefined && isFresh(this.#host, mirror)
    }
    return {
      ...outlook,
      evictedBy: cause && evictionOf(cause),
      lookupMs: Math.max(0, ...distances),
      isMirrored: () => this.#router.targets(read)?.every(isRecent) ?? false,
    }
  }

  checkpoint(read: Read): Checkpoint | undefined {
    const targets = this.#router.targets(read)
    return targets && takeCheckpoint(this.#shards, targets, this.#ended)
  }

  refreshAhead(read: Read): void {
    if (read.consistency !== 'session') return
    const dependencies = { host: this.#host, topology: this.#topology, shards: this.#shards }
    for (const target of this.#router.targets(read) ?? []) refreshIfBusy(dependencies, target)
  }

  decide(candidates: readonly Candidate[]): Promise<Decision>[] {
    if (this.#host.calls.isLow)
      return candidates.map(() => Promise.resolve({ kind: 'bypass', reason: 'call-limit' } as const))
    const retry = this.#retryUndelivered()
    const decisions = this.#lookups.decide(candidates, () => this.#publishes.concerning(candidates))
    const recovery = this.#recovery(retry)
    return recovery ? decisions.map((decision) => recovery.then(() => decision)) : decisions
  }

  sawDatabase(caller: Caller): Promise<void> | undefined {
    this.#session.saw(this.#isolate.moment())
    return this.#namedSessions.cover(caller)
  }

  noteNewClient(): void {
    this.#session.beganAt = this.#isolate.moment()
  }

  includeUpTo(moment: number): void {
    this.#session.saw(moment)
  }

  catchUp(consistency: Consistency, caller: Caller): void {
    if (consistency === 'session') return
    this.includeUpTo(Math.min(this.#validator.notBefore({ consistency, caller }), this.#isolate.moment()))
  }

  hasUndelivered(): boolean {
    return !this.#outbox.isEmpty
  }

  begin(label: string, caller: Caller): Invalidation {
    void this.#retryUndelivered()
    const { settings, calls } = this.#host
    const held = this.#heldWrite(label, caller)
    const write = settings.callLimit ? new BudgetedWrite(held, calls, caller, () => this.#jobHold()) : held
    return {
      id: held.id,
      hold: (effects) => write.hold(effects),
      publish: (effects, unsure) => {
        if (!unsure) this.#ended = [...this.#ended.slice(1 - MAX_ENDED_WRITES), held.id]
        if (this.#host.servesOneRequest) this.#outlook.wrote(effects.changes.map(({ topic }) => topic))
        return write.publish(effects, unsure)
      },
    }
  }

  sendPostponed(): void {
    this.#publishes.sendNow()
  }

  bookmark(): string {
    const notBefore = Math.max(this.#namedSessions.latestInheritance, this.#outbox.deliveredBy(this.#isolate))
    return this.#session.bookmark(this.#shards.mirrors, notBefore)
  }

  async flush(): Promise<void> {
    await jobHoldsOf(this.#host, this.#isolate).get(this.#schema)?.endIfIdle()
    await this.#sender.finish()
  }

  #heldWrite(label: string, caller: Caller, lifeMs?: number): HeldWrite {
    const dependencies = {
      host: this.#host,
      topology: this.#topology,
      router: this.#router,
      shards: this.#shards,
      outbox: this.#outbox,
      sender: this.#sender,
      snapshots: this.#snapshots,
      publishes: this.#publishes,
    }
    return new HeldWrite(dependencies, label, caller, lifeMs)
  }

  #jobHold(): JobHold {
    const jobs = jobHoldsOf(this.#host, this.#isolate)
    const job =
      jobs.get(this.#schema) ??
      new JobHold(this.#host, () => this.#heldWrite('a long job', {}, LONGEST_HOLD_MS))
    jobs.set(this.#schema, job)
    return job
  }

  #retryUndelivered(): Promise<void> | undefined {
    if (this.#outbox.isEmpty) return undefined
    const retry = this.#sender.flush(false)
    this.#host.defer(retry)
    return retry
  }

  /** With no `waitUntil`, every short request would cut off the retry and the probe, so reads wait for them. */
  #recovery(retry: Promise<void> | undefined): Promise<unknown> | undefined {
    if (this.#host.canDefer || !(retry || this.#shards.probe)) return undefined
    if (!this.#shards.isAnyDown) return retry
    const work = Promise.allSettled([retry, this.#shards.probe])
    return withTimeout(this.#host.runtime, work, PROBE_WAIT_MS, 'the probe').catch(() => {})
  }
}
