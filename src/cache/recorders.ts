import type { Bypass } from '../telemetry/events.ts'
import type { ReadJob } from './read/read-job.ts'
import type { Isolate } from './state/isolate.ts'

/** Is told of each operation that a client begins, for as long as a function runs whose result may be stored. */
export interface Recorder {
  /** The same job, which also tells the recorder what its answer rests on. */
  follow(job: ReadJob): ReadJob
  spoil(reason: Bypass): void
}

/** With the isolate of the client that runs the function. An app can make several clients for one request. */
const byRequest = new WeakMap<object, Map<Recorder, Isolate>>()

/** The recorders of one client's request. */
export class Recorders {
  readonly #request: object
  readonly #isolate: Isolate

  constructor(executionCtx: object | undefined, isolate: Isolate) {
    this.#request = executionCtx ?? this
    this.#isolate = isolate
  }

  get isRecording(): boolean {
    return Boolean(byRequest.get(this.#request)?.size)
  }

  /** Call the result to remove it. */
  add(recorder: Recorder): () => void {
    const recorders = byRequest.get(this.#request) ?? new Map<Recorder, Isolate>()
    byRequest.set(this.#request, recorders.set(recorder, this.#isolate))
    return () => void recorders.delete(recorder)
  }

  follow(job: ReadJob): ReadJob {
    let followed = job
    for (const [recorder, isolate] of byRequest.get(this.#request) ?? []) {
      // The writes of another namespace never reach the function's entry.
      if (isolate === this.#isolate) followed = recorder.follow(followed)
      else recorder.spoil(`unfollowed-read ${job.model}: another namespace`)
    }
    return followed
  }

  spoil(reason: () => Bypass): void {
    for (const recorder of byRequest.get(this.#request)?.keys() ?? []) recorder.spoil(reason())
  }
}
