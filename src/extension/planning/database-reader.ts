import type { ReadPlan } from '../../analysis/read/read-plan.ts'
import type { Fetched } from '../../cache/read/read-job.ts'
import { encodeValue } from '../../cache/state/codec.ts'
import type { Host } from '../../cache/state/host.ts'
import type { Database } from '../../capture/log/log-reader.ts'
import { Overlaps } from './overlaps.ts'
import { Prober } from './prober.ts'
import {
  codeOf,
  isConnectionError,
  isDecodeError,
  NOT_FOUND,
  POOL_TIMEOUT,
  type Runner,
  runWidened,
} from './runner.ts'

/** One read's way to the database. */
export interface ReadStatement {
  readonly runner: Runner
  /** Prisma merges queries of one kind that are made together. */
  readonly mergeKind: string | undefined
  plan(): ReadPlan
  /** Told of each statement that is run besides the read's own. */
  onProbe(): void
}

/** Runs one client's reads on the database, and knows which of them Prisma may have merged. */
export class DatabaseReader {
  readonly #host: Host
  readonly #logged: (() => Database) | undefined
  readonly #overlaps = new Overlaps()

  /** `logged` gives the database whose log capture reads, if it is on. */
  constructor(host: Host, logged?: () => Database) {
    this.#host = host
    this.#logged = logged
  }

  async runAsGiven({ runner, mergeKind }: Pick<ReadStatement, 'runner' | 'mergeKind'>): Promise<unknown> {
    const end = this.#overlaps.begin(mergeKind)
    try {
      return await runner.run(runner.args)
    } finally {
      end()
    }
  }

  /** Runs a read so that its answer can be stored. Never rejects. */
  async fetch(job: ReadStatement): Promise<Fetched> {
    const { runtime } = this.#host
    const startedAt = runtime.now()
    const metTransaction = this.#logged?.().watchTransactions?.()
    try {
      const ran = await this.#runWidened(job)
      const durationMs = runtime.now() - startedAt
      // A rollback would take away the rows that it saw, and their entries in the log too.
      if (metTransaction && (await metTransaction()))
        return { answer: ran.answer, refusal: 'write-in-progress', durationMs }
      return { ...ran, durationMs }
    } catch (reason) {
      return { answer: { status: 'rejected', reason }, durationMs: runtime.now() - startedAt }
    }
  }

  async #runWidened(job: ReadStatement): Promise<Omit<Fetched, 'durationMs'>> {
    const plan = job.plan()
    const widened = plan.widen()
    const prober = new Prober(job.runner.ask, job.onProbe)
    const end = this.#overlaps.begin(job.mergeKind)
    // They run side by side, and may reach the database in any order.
    const running = Promise.allSettled([runWidened(job.runner, widened.args)])
    const probing = prober.runAll(this.#guarded(() => plan.probes?.()) ?? [])
    const [answer] = await running
    const isAlone = end()
    const findings = probing ? await probing : []
    // A value that Prisma cannot decode may be in a field that only the cache asked for.
    const mayBeOurFault =
      answer.status === 'rejected' && widened.args !== job.runner.args && isDecodeError(answer.reason)
    if (mayBeOurFault || (!isAlone && mayBeSpoiled(answer, plan))) {
      const [again] = await Promise.allSettled([this.runAsGiven(job)])
      return { answer: again, refusal: 'unsupported' }
    }
    if (answer.status === 'rejected') return { answer }
    const narrowed = this.#guarded(() => plan.narrow(answer.value, isAlone, findings)) ?? 'unsupported'
    const reaches = this.#guarded(() => plan.reaches?.(answer.value, findings))
    widened.strip(answer.value)
    const payload = this.#guarded(() => encodeValue(answer.value, this.#host.settings.maxValueBytes))
    if (typeof narrowed === 'string') return { answer, payload, refusal: narrowed }
    const spans = reaches?.length ? prober.settle(reaches) : undefined
    if (spans) this.#host.defer(spans, 'probe')
    return { answer, payload, footprint: narrowed, spans, ...(!payload && { refusal: 'too-large' }) }
  }

  /** A fault in the cache's own code must not fail a read that the database has answered. */
  #guarded<Result>(work: () => Result): Result | undefined {
    try {
      return work()
    } catch (error) {
      this.#host.report(error, 'fill')
      return undefined
    }
  }
}

/** Whether a merged query may have missed rows, or failed on another's value. */
function mayBeSpoiled(ran: PromiseSettledResult<unknown>, plan: ReadPlan): boolean {
  if (ran.status === 'fulfilled')
    return ran.value === null ? plan.doubtsAbsence() : Boolean(plan.differsWhenMerged?.())
  const code = codeOf(ran.reason)
  return code === NOT_FOUND ? plan.doubtsAbsence() : code !== POOL_TIMEOUT && !isConnectionError(ran.reason)
}
