import { isTenantSpace } from '../../../../shards/protocol/address.ts'
import { LEASE_MS } from '../../../../shards/protocol/timing.ts'
import type { Hints, Lookup } from '../../../../shards/protocol/wire.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { randomId } from '../../../../shards/util/runtime.ts'
import type { BypassReason } from '../../../telemetry/events.ts'
import type { Candidate, Decision } from '../../authority.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import type { Errand, LookAhead, Outgoing } from '../ahead/look-ahead.ts'
import { type Enrolled, enrolLapsed } from '../calls/enrolment.ts'
import type { Router, ShardRef } from '../calls/router.ts'
import { headOf, type ShardClient } from '../calls/shard-client.ts'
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
  /** Absent until the read has been noted as part of the page. */
  wasExpected?: boolean
  hasLookedAhead?: boolean
}

/** The lookups of one round that go to one shard. */
interface ShardCall {
  readonly target: ShardRef
  readonly items: { readonly task: PendingRead; readonly index: number; readonly request: Lookup }[]
  watermark?: WatermarkUpdate
  errand?: Errand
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
  readonly learn: boolean
  /** Gives nothing unless the client learns, and serves one request. */
  readonly lookAhead: () => LookAhead | undefined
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
  readonly #lookAhead: Dependencies['lookAhead']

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
    learn,
    lookAhead,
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
    this.#lookAhead = lookAhead
    // A lasting session must ask again after each miss, so there too a lookup is likely to follow a fill.
    const isLastingSession = learn && !host.perRequest && host.settings.consistency === 'session'
    const mayRide = (): boolean => host.canDefer && (isLastingSession || lookAhead() !== undefined)
    this.#fills = new Fills({ host, topology, router, snapshots, mayRide })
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
    const exploring = tasks[0] && this.#lookAhead()?.explore(tasks[0].lookup.read, tasks[0].targets)
    const lacksLayout = tasks.some(({ targets }) => targets.length === 0)
    if (ownWrites || lacksLayout) {
      await Promise.all([ownWrites, lacksLayout && exploring, ...this.#findLayouts(tasks)])
      for (const task of tasks) {
        task.lookup.takeRemembered()
        task.targets = this.#router.targets(task.lookup.read, task.lookup.candidate) ?? []
      }
    }
    tasks = tasks.filter((task) => this.#begin(task))
    // The calls that only look ahead are awaited too, or the next read would ask again before their replies were in.
    await Promise.all([
      exploring,
      ...this.#calls(tasks, waitMs).map((call) => this.#send(call, caller, waitMs)),
    ])
    const answered = new Set<string>()
    for (const { answers } of tasks)
      for (const answer of answers) if (answer) answered.add(answer.target.space)
    const enrolling = enrolLapsed(
      { host: this.#host, topology: this.#topology, shards: this.#shards },
      answered,
    )
    const enrolled = enrolling && (await enrolling)
    const next: Record<'again' | 'wait', PendingRead[]> = { again: [], wait: [] }
    const surprised: PendingRead[] = []
    for (const task of tasks) {
      const step = this.#conclude(
        task,
        enrolled && task.targets.map(({ space }) => enrolled.get(space)).find(Boolean),
      )
      if (typeof step === 'string') next[step].push(task)
      else task.resolve(this.#afterWatermark(task, step))
      if (typeof step !== 'string' && step.kind === 'fill' && !task.hasLookedAhead) surprised.push(task)
    }
    // The request has spent its credit on this miss. While the query runs, it finds out which reads will still hit.
    for (const errand of this.#errands(surprised).values())
      this.#host.defer(this.#send({ target: errand.target, items: [], errand }, caller, 0))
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
    const answers = targets.map((target) =>
      notBefore === Infinity ? undefined : this.#validator.answer(target, lookup.entry, notBefore),
    )
    // Unless the mirrors have settled it, the home is asked: it has the lease to give if the entry is stale anywhere.
    task.answers = lookup.entry && answers.every(Boolean) ? answers : answers.with(0, undefined)
    task.wasExpected ??= this.#lookAhead()?.note(lookup.read, targets)
    return true
  }

  #errands(tasks: readonly PendingRead[]): Map<string, Errand> {
    for (const task of tasks) task.hasLookedAhead = true
    return (tasks.length > 0 && this.#lookAhead()?.plan(tasks.map(outgoing))) || new Map()
  }

  #calls(tasks: readonly PendingRead[], waitMs: number): ShardCall[] {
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
    const ahead = waitMs === 0 ? this.#lookAhead() : undefined
    const leading = tasks.filter((task) => !task.answers[0] && ahead?.isWorthwhile(outgoing(task)))
    for (const errand of this.#errands(leading).values()) callTo(errand.target).errand = errand
    return [...calls.values()]
  }

  async #send(
    { target, items, watermark, errand }: ShardCall,
    caller: string,
    waitMs: number,
  ): Promise<void> {
    const ahead = waitMs === 0 ? this.#lookAhead() : undefined
    const riders = waitMs === 0 ? this.#fills.board(target.key) : undefined
    const isFinal =
      errand?.follow.length && items.length > 0 && items.every(({ task }) => task.lookup.read.isFinal)
    const hints: Hints = {
      ...ahead?.hintsFor(target.key, errand),
      ...(isFinal && { isFinal }),
      ...(riders && { fills: riders.fills }),
    }
    let isIgnored = false
    try {
      const reply = await this.#topology.send(target.space, target.layout, target.shard, 'read', {
        lookups: items.map((item) => item.request),
        caller,
        ...(waitMs > 0 && { waitMs }),
        ...(items.every(({ task }) => task.lookup.isCounted) && { again: true }),
        ...(watermark && { session: watermark.session }),
        ...(Object.keys(hints).length > 0 && { hints }),
      })
      if (!reply) return
      watermark?.answered(reply)
      isIgnored = !reply.hinted
      if (errand && reply.hinted) ahead?.heard(errand, reply, reply.hinted)
      const { holds = [], revision } = reply.sync
      const head = headOf(reply.sync)
      const { version } = reply.layout ?? target.layout
      for (const [position, { task, index }] of items.entries()) {
        const verdict = reply.verdicts[position]
        if (!verdict) continue
        task.answers[index] = {
          target: task.targets[index] as ShardRef,
          head,
          holds,
          revision,
          version,
          verdict,
        }
        task.lookup.heard(task.answers[index])
      }
    } catch (error) {
      this.#host.report(error, 'read')
      for (const { task } of items) task.hasFailed = true
    } finally {
      riders?.end(isIgnored)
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

function outgoing({ lookup: { read, entry }, targets, wasExpected = false }: PendingRead): Outgoing {
  return { read, entry, targets, wasExpected }
}

function bypass(task: PendingRead, reason: BypassReason): false {
  task.resolve(task.lookup.bypass(reason))
  return false
}
