import type { Runtime } from '../../shards/util/runtime.ts'
import type { Random } from '../differential/random.ts'

/** What the machines' clocks show, give or take their skew, when a run begins. */
const START_MS = Date.UTC(2026, 0, 15)

interface Timer {
  readonly at: number
  callback: (() => void) | undefined
}

/** True time, which only the simulation can read. It moves when nothing else is left to do. */
export class Clock {
  now = 0
  /** Latest first. Timers that fall due together run in the order they were set. */
  readonly #timers: Timer[] = []

  after(delayMs: number, callback: () => void): () => void {
    const timer: Timer = { at: this.now + Math.max(delayMs, 0), callback }
    let index = this.#timers.length
    while (index > 0 && (this.#timers[index - 1] as Timer).at <= timer.at) index--
    this.#timers.splice(index, 0, timer)
    return () => {
      timer.callback = undefined
    }
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve))
  }

  get pendingTimers(): number {
    return this.#timers.filter((timer) => timer.callback).length
  }

  /** Fires timers until `work` settles or none is left. `onIdle` runs once each one's consequences have. */
  async run(work: Promise<unknown>, onIdle: () => void = () => {}): Promise<void> {
    let isOver = false
    const end = () => {
      isOver = true
    }
    work.then(end, end)
    await microtasks()
    while (!isOver) {
      const timer = this.#timers.pop()
      if (!timer) throw new Error('Nothing is left to happen, yet the work has not ended.')
      if (!timer.callback) continue
      this.now = timer.at
      timer.callback()
      await microtasks()
      onIdle()
    }
    await work
  }
}

const microtasks = (): Promise<void> => new Promise((resolve) => setImmediate(resolve))

/** An isolate, a request or an object's instance. Once it is killed, nothing that it waits for happens. */
export class Process implements Runtime {
  readonly #clock: Clock
  readonly #random: Random
  readonly #skewMs: number
  readonly #onDeath = new Set<() => void>()
  isAlive = true

  constructor(clock: Clock, random: Random, skewMs = 0) {
    this.#clock = clock
    this.#random = random
    this.#skewMs = skewMs
  }

  now(): number {
    return Math.floor(START_MS + this.#clock.now + this.#skewMs)
  }

  random(): number {
    return this.#random.next()
  }

  setTimer(callback: () => void, delayMs: number): () => void {
    return this.#clock.after(delayMs, () => this.isAlive && callback())
  }

  setImmediate(callback: () => void): () => void {
    return this.setTimer(callback, 0)
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.setTimer(resolve, delayMs))
  }

  /** Settles as `work` does, unless this process is dead by then. */
  awaits<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      work.then(
        (result) => this.isAlive && resolve(result),
        (error) => this.isAlive && reject(error),
      )
    })
  }

  /** A process on the same machine, which dies with this one. */
  spawn(): Process {
    const child = new Process(this.#clock, this.#random, this.#skewMs)
    child.onDeath(this.onDeath(() => child.kill()))
    return child
  }

  /** Returns a function that takes the listener off again. */
  onDeath(listener: () => void): () => void {
    this.#onDeath.add(listener)
    return () => this.#onDeath.delete(listener)
  }

  kill(): void {
    if (!this.isAlive) return
    this.isAlive = false
    for (const listener of this.#onDeath) listener()
  }
}
