import { setTimeout as sleep } from 'node:timers/promises'

/** Lets a few scenes work at a time. One that only waits gives up its slot meanwhile, so that all waits overlap. */
export class Slots {
  readonly #waiting: (() => void)[] = []
  readonly #overlapsWaits: boolean
  #free: number

  constructor(size: number, overlapsWaits = true) {
    this.#overlapsWaits = overlapsWaits
    this.#free = size
  }

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    await this.#take('push')
    return work().finally(() => this.#give())
  }

  /** Call only from within `run`. */
  async wait(ms: number): Promise<void> {
    if (!this.#overlapsWaits) return sleep(ms)
    this.#give()
    await sleep(ms)
    await this.#take('unshift')
  }

  async #take(place: 'push' | 'unshift'): Promise<void> {
    if (this.#free > 0) this.#free--
    else await new Promise<void>((resolve) => this.#waiting[place](resolve))
  }

  #give(): void {
    const next = this.#waiting.shift()
    if (next) next()
    else this.#free++
  }
}
