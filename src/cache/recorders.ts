import type { AsyncLocalStorage } from 'node:async_hooks'
import type { Bypass } from '../telemetry/events.ts'
import type { ReadJob } from './read/read-job.ts'
import type { Isolate } from './state/isolate.ts'

/** One call of a function. */
export interface Called {
  readonly identity: string
  /** The isolate's moment, from before its lookup. */
  readonly moment: number
}

/** Is told of each operation that a client begins, for as long as a function runs whose result may be stored. */
export interface Recorder {
  readonly called: Called
  /** The same job, which also tells the recorder what its answer rests on. `isOwn`: the function is known to make it. */
  follow(job: ReadJob, isOwn: boolean): ReadJob
  spoil(reason: Bypass): void
}

const NONE: readonly Recorder[] = []

/** Those whose functions have yet to return, each with those of the client that runs it. */
const running = new WeakMap<Recorder, Recorders>()

/** An app can make several clients for one request. */
const byRequest = new WeakMap<object, readonly Recorder[]>()

/**
 * Those of the functions that the present code was called from. A client that is built there may share nothing else
 * with theirs: `{ waitUntil }` is a new `executionCtx` each time. Workers have this only with `nodejs_compat`.
 */
let callers: AsyncLocalStorage<readonly Recorder[]> | undefined

const currentCallers = (): readonly Recorder[] =>
  callers?.getStore()?.filter((recorder) => running.has(recorder)) ?? NONE

function runUnder<Result>(recorder: Recorder, run: () => Result): Result {
  const hooks = callers ? undefined : globalThis.process?.getBuiltinModule?.('node:async_hooks')
  callers ??= hooks && new hooks.AsyncLocalStorage()
  if (callers) return callers.run([...currentCallers(), recorder], run)
  recorder.spoil('unfollowed-read the Worker lacks nodejs_compat')
  return run()
}

/** The recorders that one client's operations count for. */
export class Recorders {
  readonly #request: object
  readonly #isolate: Isolate

  constructor(executionCtx: object | undefined, isolate: Isolate) {
    this.#request = executionCtx ?? this
    this.#isolate = isolate
  }

  get isRecording(): boolean {
    return this.#active().length > 0
  }

  /** Whether the present code was called from a function. Where calls cannot be followed: whether it may have been. */
  get isInFunction(): boolean {
    return callers ? currentCallers().length > 0 : this.isRecording
  }

  /** Whether the present code was called from the function of this identity. */
  isWithin(identity: string): boolean {
    return currentCallers().some(
      (recorder) => recorder.called.identity === identity && this.#sharesIsolate(recorder),
    )
  }

  /**
   * The latest call of a function that another client runs, and that this one's reads count for. That client may have
   * seen anything up to then, and the function may have begun before its lookup could bring the mirrors that far.
   */
  get othersMoment(): number | undefined {
    const others = this.#active().filter(
      (recorder) => running.get(recorder) !== this && this.#sharesIsolate(recorder),
    )
    return others.length > 0 ? Math.max(...others.map(({ called }) => called.moment)) : undefined
  }

  async record<Result>(recorder: Recorder, run: () => Promise<Result>): Promise<Result> {
    running.set(recorder, this)
    byRequest.set(this.#request, [...this.#ofRequest(), recorder])
    try {
      return await runUnder(recorder, run)
    } finally {
      running.delete(recorder)
      byRequest.set(
        this.#request,
        this.#ofRequest().filter((each) => each !== recorder),
      )
    }
  }

  follow(job: ReadJob): ReadJob {
    let followed = job
    for (const recorder of this.#active()) {
      const isOwn = currentCallers().includes(recorder)
      // The writes of another namespace never reach the function's entry.
      if (this.#sharesIsolate(recorder)) followed = recorder.follow(followed, isOwn)
      else recorder.spoil(`unfollowed-read ${job.model}: another namespace`)
    }
    return followed
  }

  spoil(reason: () => Bypass): void {
    for (const recorder of this.#active()) recorder.spoil(reason())
  }

  #sharesIsolate(recorder: Recorder): boolean {
    const owner = running.get(recorder)
    return owner !== undefined && owner.#isolate === this.#isolate
  }

  #ofRequest(): readonly Recorder[] {
    return byRequest.get(this.#request) ?? NONE
  }

  #active(): readonly Recorder[] {
    const enclosing = currentCallers()
    return enclosing.length > 0 ? [...new Set([...this.#ofRequest(), ...enclosing])] : this.#ofRequest()
  }
}
