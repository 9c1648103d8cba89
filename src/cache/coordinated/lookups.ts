import { DEFAULT_SPACE, isTenantSpace } from '../../../shards/address.ts'
import { randomId } from '../../../shards/runtime.ts'
import { ENROLMENT_MS, LEASE_MS } from '../../../shards/timing.ts'
import type { Lookup, Position } from '../../../shards/wire.ts'
import type { BypassReason } from '../../telemetry/events.ts'
import type { Candidate, Decision, Read } from '../authority.ts'
import { type Entry, footprintOf } from '../entry.ts'
import { Fills } from './fills.ts'
import { type Answer, Inquiry, type Step, stampAt } from './inquiry.ts'
import type { Mirror } from './mirror.ts'
import type { Stop } from './router.ts'
import { isFresh } from './session.ts'
import type { Touch, WatermarkClaims } from './watermark-claims.ts'
import type { Wiring } from './wiring.ts'

interface Task {
  readonly inquiry: Inquiry
  readonly resolve: (decision: Decision | Promise<Decision>) => void
  stops: readonly Stop[]
  /** By stop. One stays missing if its shard refused the layout or failed. */
  answers: (Answer | undefined)[]
  hasFailed: boolean
}

/** The lookups of one round that go to one shard. */
interface Errand {
  readonly stop: Stop
  readonly items: { readonly task: Task; readonly index: number; readonly lookup: Lookup }[]
  touch?: Touch
}

/** Asks the shards about reads: one call for each shard in a round, however many reads there are. */
export class Lookups {
  readonly #wiring: Wiring
  readonly #claims: WatermarkClaims
  readonly #fills: Fills

  constructor(wiring: Wiring, claims: WatermarkClaims) {
    this.#wiring = wiring
    this.#claims = claims
    this.#fills = new Fills(wiring)
  }

  recall(read: Read, entry: Entry): boolean {
    if (read.consistency === 'strong') return false
    const { router, session, outbox } = this.#wiring
    const notBefore = this.#claims.notBefore(read.caller)
    const stops = router.stops(read)
    const isVouched = (stop: Stop): boolean =>
      !outbox.covers(stop.space, stop.topics) && this.#vouch(stop, entry, notBefore) !== undefined
    if (!stops?.every(isVouched)) return false
    for (const stop of stops) session.used(stop.key)
    session.saw(entry.arrivedAt)
    return true
  }

  /** `ready` must settle before any shard is asked. */
  decide(candidates: readonly Candidate[], ready: () => Promise<unknown> | undefined): Promise<Decision>[] {
    const tasks: Task[] = []
    const decisions = candidates.map((candidate) => {
      const inquiry = new Inquiry(this.#wiring, this.#fills, candidate)
      return new Promise<Decision>((resolve) =>
        tasks.push({ inquiry, resolve, stops: [], answers: [], hasFailed: false }),
      )
    })
    this.#start(tasks, randomId(this.#wiring.host.runtime), 0, ready)
    return decisions
  }

  #start(tasks: Task[], caller: string, waitMs: number, ready?: () => Promise<unknown> | undefined): void {
    if (tasks.length === 0) return
    this.#round(tasks, caller, waitMs, ready).catch((error: unknown) => {
      this.#wiring.host.report(error, 'read')
      for (const task of tasks) task.resolve({ kind: 'bypass', reason: 'unavailable' })
    })
  }

  async #round(
    all: Task[],
    caller: string,
    waitMs: number,
    ready?: () => Promise<unknown> | undefined,
  ): Promise<void> {
    let tasks = all.filter((task) => this.#isOpenTo(task))
    const preparation = [tasks.length > 0 && ready?.(), ...this.#findLayouts(tasks)].filter(Boolean)
    if (preparation.length > 0) await Promise.all(preparation)
    tasks = tasks.filter((task) => this.#route(task))
    await Promise.all([...this.#errands(tasks)].map((errand) => this.#send(errand, caller, waitMs)))
    const enrolling = this.#enrol(tasks)
    const enrolled = enrolling.size > 0 ? await Promise.all(enrolling.values()) : []
    const next: Record<'again' | 'wait', Task[]> = { again: [], wait: [] }
    for (const task of tasks) {
      const outcome = enrolled[[...enrolling.keys()].indexOf(task.stops[0]?.space as string)]
      const step = outcome
        ? outcome === 'again'
          ? outcome
          : task.inquiry.bypass(outcome)
        : this.#conclude(task)
      if (typeof step === 'string') next[step].push(task)
      else
        task.resolve(
          (step.kind === 'hit' && this.#claims.cover(task.inquiry.read.caller)?.then(() => step)) || step,
        )
    }
    this.#start(next.again, caller, 0)
    this.#start(next.wait, caller, LEASE_MS)
  }

  /** Turns away, without waiting for anything, a read that is already known to be bound for the database. */
  #isOpenTo(task: Task): boolean {
    const { router, link, outbox } = this.#wiring
    const { read } = task.inquiry
    const spaces = router.spaces(read)
    if (spaces.some(([space, topics]) => outbox.covers(space, topics)))
      return turnAway(task, 'undelivered-invalidation')
    const needed = router.stops(read) ?? spaces.map(([space]) => ({ space, shard: 0 }))
    return !needed.some(({ space, shard }) => link.isDown(space, shard)) || turnAway(task, 'unavailable')
  }

  #findLayouts(tasks: readonly Task[]): Promise<unknown>[] {
    const { host, router, topology } = this.#wiring
    const spaces = new Set(
      tasks.flatMap(({ inquiry }) => router.spaces(inquiry.read).map(([space]) => space)),
    )
    return [...spaces]
      .filter((space) => !topology.current(space))
      .map((space) => topology.refresh(space).catch((error: unknown) => host.report(error, 'read')))
  }

  #route(task: Task): boolean {
    const stops = this.#wiring.router.stops(task.inquiry.read)
    if (!stops || !task.inquiry.begin(stops)) return turnAway(task, 'unavailable')
    task.stops = stops
    task.answers = stops.map((stop, index) => this.#answerFromMirror(task.inquiry, stop, index === 0))
    return true
  }

  /** Spares a call to a shard whose mirror can answer. */
  #answerFromMirror({ read, entry }: Inquiry, stop: Stop, isHome: boolean): Answer | undefined {
    // The home is always asked: it has the lease to give if another shard finds the entry stale.
    if (isHome || read.consistency === 'strong') return undefined
    const mirror = entry
      ? this.#vouch(stop, entry, this.#claims.notBefore(read.caller))
      : this.#mirrorAt(stop)
    // With no entry to judge, all that is needed is a stamp, and any past state makes a safe one.
    // Its holds may have ended since, though, and would keep the answer from being stored.
    if (!mirror || !isFresh(this.#wiring.host, mirror) || (!entry && mirror.holds.length > 0))
      return undefined
    return {
      stop,
      head: mirror.log.head,
      holds: mirror.holds,
      version: mirror.asked.layout,
      verdict: { status: entry ? 'valid' : 'stale' },
    }
  }

  #errands(tasks: readonly Task[]): Iterable<Errand> {
    const errands = new Map<string, Errand>()
    const errandTo = (stop: Stop): Errand => {
      if (!errands.has(stop.key)) errands.set(stop.key, { stop, items: [] })
      return errands.get(stop.key) as Errand
    }
    for (const task of tasks) {
      for (const [index, stop] of task.stops.entries()) {
        if (!task.answers[index])
          errandTo(stop).items.push({ task, index, lookup: task.inquiry.lookup(stop, index === 0) })
      }
      const touch = this.#claims.due(task.inquiry.read.caller)
      if (touch && !this.#wiring.link.isDown(touch.stop.space, touch.stop.shard))
        errandTo(touch.stop).touch ??= touch
    }
    return errands.values()
  }

  async #send({ stop, items, touch }: Errand, caller: string, waitMs: number): Promise<void> {
    try {
      const reply = await this.#wiring.topology.send(stop.space, stop.layout, stop.shard, 'read', {
        lookups: items.map((item) => item.lookup),
        caller,
        ...(waitMs > 0 && { waitMs }),
        ...(items.every(({ task }) => task.inquiry.isCounted) && { again: true }),
        ...(touch && { session: touch.session }),
      })
      if (!reply) return
      touch?.answered(reply)
      const { records, from, holds = [] } = reply.sync
      const head = records.at(-1)?.at ?? from
      const { version } = reply.layout ?? stop.layout
      for (const [position, { task, index }] of items.entries()) {
        const verdict = reply.verdicts[position]
        if (!verdict) continue
        task.answers[index] = { stop: task.stops[index] as Stop, head, holds, version, verdict }
        task.inquiry.heard(task.answers[index])
      }
    } catch (error) {
      this.#wiring.host.report(error, 'read')
      for (const { task } of items) task.hasFailed = true
    }
  }

  /** A tenant's answers count only while writes with no context are known to reach it. */
  #enrol(tasks: readonly Task[]): Map<string, Promise<'again' | BypassReason>> {
    const { host, topology, link } = this.#wiring
    const enrolling = new Map<string, Promise<'again' | BypassReason>>()
    const answered = tasks.flatMap((task) => task.answers[0]?.stop.space ?? [])
    for (const tenant of new Set(answered.filter(isTenantSpace))) {
      const leftMs = topology.enrolledMs(tenant)
      if (leftMs > ENROLMENT_MS / 2) continue
      const attempt = link.isDown(DEFAULT_SPACE, 0) ? undefined : topology.enrol(tenant)
      const failed = (error: unknown): BypassReason => {
        host.report(error, 'enrol')
        return 'unavailable'
      }
      const outcome = attempt?.then((isEnrolled) => (isEnrolled ? 'again' : 'write-in-progress'), failed)
      if (leftMs <= 0) enrolling.set(tenant, outcome ?? Promise.resolve('unavailable'))
      else if (outcome) host.defer(outcome)
    }
    return enrolling
  }

  #conclude({ inquiry, answers, stops, hasFailed }: Task): Step {
    const { outbox, topology } = this.#wiring
    if (hasFailed) return inquiry.bypass('unavailable')
    // A write of this isolate may have lost its hold while the shards were being asked.
    if (stops.some(({ space, topics }) => outbox.covers(space, topics)))
      return inquiry.bypass('undelivered-invalidation')
    // An enrolment vouches only for its own layout. An answer from before it may have missed a broadcast.
    const counts = (answer: Answer | undefined): answer is Answer =>
      answer !== undefined &&
      (!isTenantSpace(answer.stop.space) || topology.current(answer.stop.space)?.version === answer.version)
    return answers.every(counts) ? inquiry.conclude(answers) : 'again'
  }

  /** The stop's mirror, if it is new enough for this session and finds the entry valid. */
  #vouch(stop: Stop, entry: Entry, notBefore: number): Mirror | undefined {
    const mirror = this.#mirrorAt(stop)
    const stamp = stampAt(entry, stop)
    if (
      !mirror ||
      !stamp ||
      !this.#wiring.session.admits(stop.key, mirror, Math.max(entry.arrivedAt, notBefore))
    ) {
      return undefined
    }
    if (mirror.log.judge(stamp[1] as Position, () => footprintOf(entry), mirror.holds).status !== 'valid')
      return undefined
    stamp[1] = mirror.log.head
    return mirror
  }

  #mirrorAt({ key, space, layout }: Stop): Mirror | undefined {
    const { link, topology } = this.#wiring
    const mirror = link.mirrors.get(key)
    const isEnrolled = !isTenantSpace(space) || topology.enrolledMs(space) > 0
    return isEnrolled && mirror?.asked.layout === layout.version ? mirror : undefined
  }
}

function turnAway(task: Task, reason: BypassReason): false {
  task.resolve(task.inquiry.bypass(reason))
  return false
}
