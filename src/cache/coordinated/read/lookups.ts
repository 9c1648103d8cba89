import { isTenantSpace } from '../../../../shards/protocol/address.ts'
import { LEASE_MS } from '../../../../shards/protocol/timing.ts'
import type { Lookup } from '../../../../shards/protocol/wire.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { randomId } from '../../../../shards/util/runtime.ts'
import type { BypassReason } from '../../../telemetry/events.ts'
import type { Candidate, Decision } from '../../authority.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import { type Enrolled, enrolLapsed } from '../calls/enrolment.ts'
import type { Router, ShardRef } from '../calls/router.ts'
import type { ShardClient } from '../calls/shard-client.ts'
import type { Snapshots } from '../calls/snapshots.ts'
import type { MirrorValidator } from '../session/mirror-validator.ts'
import type { NamedSessions, WatermarkUpdate } from '../session/named-sessions.ts'
import type { Session } from '../session/session.ts'
import type { Outbox } from '../write/outbox.ts'
import { Fills } from './fills.ts'
import { type Answer, ReadLookup, type Step } from './read-lookup.ts'

interface PendingRead {
  readonly lookup: ReadLookup
  readonly resolve: (decision: Decision | Promise<Decision>) => void
  /** Empty while a layout is unknown. */
  targets: readonly ShardRef[]
  /** By target. One stays missing if its shard refused the layout or failed. */
  answers: (Answer | undefined)[]
  hasFailed: boolean
}

/** The lookups of one round that go to one shard. */
interface ShardCall {
  readonly target: ShardRef
  readonly items: { readonly task: PendingRead; readonly index: number; readonly request: Lookup }[]
  watermark?: WatermarkUpdate
}

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly topology: Topology
  readonly router: Router
  readonly shards: ShardClient
  readonly outbox: Outbox
  readonly session: Session
  readonly namedSessions: NamedSessions
  readonly validator: MirrorValidator
  readonly snapshots: Snapshots
}

/** Asks the shards about reads: one call for each shard in a round, however many reads there are. */
export class Lookups {
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #topology: Topology
  readonly #router: Router
  readonly #shards: ShardClient
  readonly #outbox: Outbox
  readonly #session: Session
  readonly #namedSessions: NamedSessions
  readonly #validator: MirrorValidator
  readonly #fills: Fills

  constructor({
    host,
    isolate,
    topology,
    router,
    shards,
    outbox,
    session,
    namedSessions,
    validator,
    snapshots,
  }: Dependencies) {
    this.#host = host
    this.#isolate = isolate
    this.#topology = topology
    this.#router = router
    this.#shards = shards
    this.#outbox = outbox
    this.#session = session
    this.#namedSessions = namedSessions
    this.#validator = validator
    this.#fills = new Fills({ host, topology, router, snapshots })
  }

  /** `ready` must settle before any shard is asked. */
  decide(candidates: readonly Candidate[], ready: () => Promise<unknown> | undefined): Promise<Decision>[] {
    const tasks: PendingRead[] = []
    const dependencies = {
      host: this.#host,
      isolate: this.#isolate,
      session: this.#session,
      fills: this.#fills,
    }
    const decisions = candidates.map((candidate) => {
      const lookup = new ReadLookup(dependencies, candidate)
      return new Promise<Decision>((resolve) =>
        tasks.push({ lookup, resolve, targets: [], answers: [], hasFailed: false }),
      )
    })
    this.#start(tasks, randomId(this.#host.runtime), 0, ready)
    return decisions
  }

  #start(
    tasks: PendingRead[],
    caller: string,
    waitMs: number,
    ready?: () => Promise<unknown> | undefined,
  ): void {
    if (tasks.length === 0) return
    this.#round(tasks, caller, waitMs, ready).catch((error: unknown) => {
      this.#host.report(error, 'read')
      for (const task of tasks) task.resolve({ kind: 'bypass', reason: 'unavailable' })
    })
  }

  async #round(
    all: PendingRead[],
    caller: string,
    waitMs: number,
    ready?: () => Promise<unknown> | undefined,
  ): Promise<void> {
    let tasks = all.filter((task) => this.#route(task))
    const ownWrites = tasks.length > 0 ? ready?.() : undefined
    if (ownWrites || tasks.some(({ targets }) => targets.length === 0)) {
      await Promise.all([ownWrites, ...this.#findLayouts(tasks)])
      for (const task of tasks)
        task.targets = this.#router.targets(task.lookup.read, task.lookup.candidate) ?? []
    }
    tasks = tasks.filter((task) => this.#begin(task))
    await Promise.all(this.#calls(tasks).map((call) => this.#send(call, caller, waitMs)))
    const answered = new Set<string>()
    for (const { answers } of tasks)
      for (const answer of answers) if (answer) answered.add(answer.target.space)
    const enrolling = enrolLapsed(
      { host: this.#host, topology: this.#topology, shards: this.#shards },
      answered,
    )
    const enrolled = enrolling && (await enrolling)
    const next: Record<'again' | 'wait', PendingRead[]> = { again: [], wait: [] }
    for (const task of tasks) {
      const step = this.#conclude(
        task,
        enrolled && task.targets.map(({ space }) => enrolled.get(space)).find(Boolean),
      )
      if (typeof step === 'string') next[step].push(task)
      else task.resolve(this.#afterWatermark(task, step))
    }
    this.#start(next.again, caller, 0)
    this.#start(next.wait, caller, LEASE_MS)
  }

  /** Routes a read. False if it must go to the database whatever the shards say, so that it waits for nothing. */
  #route(task: PendingRead): boolean {
    const { read, candidate } = task.lookup
    const targets = this.#router.targets(read, candidate)
    task.targets = targets ?? []
    const needed =
      targets ?? this.#router.spaces(read, candidate).map(([space, topics]) => ({ space, topics, shard: 0 }))
    if (needed.some(({ space, topics }) => this.#outbox.covers(space, topics))) {
      return bypass(task, 'undelivered-invalidation')
    }
    return (
      !needed.some(({ space, shard }) => this.#shards.isDown(space, shard)) || bypass(task, 'unavailable')
    )
  }

  #findLayouts(tasks: readonly PendingRead[]): Promise<unknown>[] {
    const spaces = new Set(
      tasks.flatMap(({ lookup }) =>
        this.#router.spaces(lookup.read, lookup.candidate).map(([space]) => space),
      ),
    )
    return [...spaces]
      .filter((space) => !this.#topology.current(space))
      .map((space) =>
        this.#topology.refresh(space).catch((error: unknown) => this.#host.report(error, 'read')),
      )
  }

  #begin(task: PendingRead): boolean {
    const { lookup, targets } = task
    if (targets.length === 0 || !lookup.begin(targets)) return bypass(task, 'unavailable')
    const notBefore = this.#validator.notBefore(lookup.read)
    // The home is always asked: it has the lease to give if another shard finds the entry stale.
    task.answers = targets.map((target, index) =>
      index === 0 || notBefore === Infinity
        ? undefined
        : this.#validator.answer(target, lookup.entry, notBefore),
    )
    return true
  }

  #calls(tasks: readonly PendingRead[]): ShardCall[] {
    const calls = new Map<string, ShardCall>()
    const callTo = (target: ShardRef): ShardCall => {
      if (!calls.has(target.key)) calls.set(target.key, { target, items: [] })
      return calls.get(target.key) as ShardCall
    }
    for (const task of tasks) {
      for (const [index, target] of task.targets.entries()) {
        if (!task.answers[index])
          callTo(target).items.push({ task, index, request: task.lookup.requestFor(target, index === 0) })
      }
      const watermark = this.#namedSessions.due(task.lookup.read.caller)
      if (watermark && !this.#shards.isDown(watermark.target.space, watermark.target.shard))
        callTo(watermark.target).watermark ??= watermark
    }
    return [...calls.values()]
  }

  async #send({ target, items, watermark }: ShardCall, caller: string, waitMs: number): Promise<void> {
    try {
      const reply = await this.#topology.send(target.space, target.layout, target.shard, 'read', {
        lookups: items.map((item) => item.request),
        caller,
        ...(waitMs > 0 && { waitMs }),
        ...(items.every(({ task }) => task.lookup.isCounted) && { again: true }),
        ...(watermark && { session: watermark.session }),
      })
      if (!reply) return
      watermark?.answered(reply)
      const { records, from, holds = [] } = reply.sync
      const head = records.at(-1)?.at ?? from
      const { version } = reply.layout ?? target.layout
      for (const [position, { task, index }] of items.entries()) {
        const verdict = reply.verdicts[position]
        if (!verdict) continue
        task.answers[index] = { target: task.targets[index] as ShardRef, head, holds, version, verdict }
        task.lookup.heard(task.answers[index])
      }
    } catch (error) {
      this.#host.report(error, 'read')
      for (const { task } of items) task.hasFailed = true
    }
  }

  #conclude({ lookup, answers, targets, hasFailed }: PendingRead, enrolled: Enrolled | undefined): Step {
    if (enrolled) return enrolled === 'again' ? enrolled : lookup.bypass(enrolled)
    if (hasFailed) return lookup.bypass('unavailable')
    // While the shards were being asked, a write of this isolate may have failed to place its hold and gone ahead.
    // Their answers know nothing of it, so a `valid` could serve a row that the write has changed.
    if (targets.some(({ space, topics }) => this.#outbox.covers(space, topics)))
      return lookup.bypass('undelivered-invalidation')
    // A tenant that is off the directory answers `valid`, having missed a broadcast; then another request enrols it.
    // Enrolling changes the layout's version, so an answer under an older version is not believed.
    const counts = (answer: Answer | undefined): answer is Answer =>
      answer !== undefined &&
      (!isTenantSpace(answer.target.space) ||
        this.#topology.current(answer.target.space)?.version === answer.version)
    return answers.every(counts) ? lookup.conclude(answers) : 'again'
  }

  /**
   * A slow lookup can end after its session's watermark has passed. If the hit were returned first, the session's next
   * request would be told that it had been idle, and could trust a mirror from before this entry. So it is moved first.
   */
  #afterWatermark({ lookup }: PendingRead, decision: Decision): Decision | Promise<Decision> {
    const covering = decision.kind === 'hit' ? this.#namedSessions.cover(lookup.read.caller) : undefined
    return covering ? covering.then(() => decision) : decision
  }
}

function bypass(task: PendingRead, reason: BypassReason): false {
  task.resolve(task.lookup.bypass(reason))
  return false
}
