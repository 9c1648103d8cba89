import { isTenantSpace } from '../../../shards/address.ts'
import { randomId } from '../../../shards/runtime.ts'
import { LEASE_MS } from '../../../shards/timing.ts'
import type { Lookup } from '../../../shards/wire.ts'
import type { BypassReason } from '../../telemetry/events.ts'
import type { Candidate, Decision } from '../authority.ts'
import { type Enrolled, enrolLapsed } from './enrolment.ts'
import { Fills } from './fills.ts'
import { type Answer, Inquiry, type Step } from './inquiry.ts'
import { answerFromMirror } from './recall.ts'
import type { Stop } from './router.ts'
import type { Touch, WatermarkClaims } from './watermark-claims.ts'
import type { Wiring } from './wiring.ts'

interface Task {
  readonly inquiry: Inquiry
  readonly resolve: (decision: Decision | Promise<Decision>) => void
  /** Empty while a layout is unknown. */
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
    const ownWrites = tasks.length > 0 ? ready?.() : undefined
    if (ownWrites || tasks.some(({ stops }) => stops.length === 0)) {
      await Promise.all([ownWrites, ...this.#findLayouts(tasks)])
      for (const task of tasks) task.stops = this.#wiring.router.stops(task.inquiry.read) ?? []
    }
    tasks = tasks.filter((task) => this.#begin(task))
    await Promise.all(this.#errands(tasks).map((errand) => this.#send(errand, caller, waitMs)))
    const answered = new Set<string>()
    for (const { answers } of tasks) if (answers[0]) answered.add(answers[0].stop.space)
    const enrolling = enrolLapsed(this.#wiring, answered)
    const enrolled = enrolling && (await enrolling)
    const next: Record<'again' | 'wait', Task[]> = { again: [], wait: [] }
    for (const task of tasks) {
      const step = this.#conclude(task, enrolled?.get((task.stops[0] as Stop).space))
      if (typeof step === 'string') next[step].push(task)
      else task.resolve(this.#covered(task, step))
    }
    this.#start(next.again, caller, 0)
    this.#start(next.wait, caller, LEASE_MS)
  }

  /** Routes a read, or turns it away without waiting for anything if it is bound for the database anyway. */
  #isOpenTo(task: Task): boolean {
    const { router, link, outbox } = this.#wiring
    const { read } = task.inquiry
    const stops = router.stops(read)
    task.stops = stops ?? []
    const needed = stops ?? router.spaces(read).map(([space, topics]) => ({ space, topics, shard: 0 }))
    if (needed.some(({ space, topics }) => outbox.covers(space, topics))) {
      return turnAway(task, 'undelivered-invalidation')
    }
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

  #begin(task: Task): boolean {
    const { inquiry, stops } = task
    if (stops.length === 0 || !inquiry.begin(stops)) return turnAway(task, 'unavailable')
    const { consistency, caller } = inquiry.read
    // The home is always asked: it has the lease to give if another shard finds the entry stale.
    task.answers = stops.map((stop, index) =>
      index === 0 || consistency === 'strong'
        ? undefined
        : answerFromMirror(this.#wiring, stop, inquiry.entry, this.#claims.notBefore(caller)),
    )
    return true
  }

  #errands(tasks: readonly Task[]): Errand[] {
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
    return [...errands.values()]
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

  #conclude({ inquiry, answers, stops, hasFailed }: Task, enrolled: Enrolled | undefined): Step {
    if (enrolled) return enrolled === 'again' ? enrolled : inquiry.bypass(enrolled)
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

  /** A hit that took long may have outrun its session's watermark, which must then be moved first. */
  #covered({ inquiry }: Task, decision: Decision): Decision | Promise<Decision> {
    const covering = decision.kind === 'hit' ? this.#claims.cover(inquiry.read.caller) : undefined
    return covering ? covering.then(() => decision) : decision
  }
}

function turnAway(task: Task, reason: BypassReason): false {
  task.resolve(task.inquiry.bypass(reason))
  return false
}
