const realTimeout = setTimeout

/**
 * A clock on which a trip to the database or the coordinator takes a set time, and all else none. The work itself is
 * real. The clock jumps to the next arrival whenever nothing else can run, so trips that overlap are counted once.
 */
export class Distance {
  now = 0
  readonly #tripMs: number
  readonly #arrivals: { readonly at: number; readonly arrive: () => void }[] = []
  #working = 0
  #isScheduled = false

  constructor(tripMs: number) {
    this.#tripMs = tripMs
  }

  async trip<Result>(work: () => Promise<Result>): Promise<Result> {
    await this.#wait(this.#tripMs / 2)
    const back = this.#wait(this.#tripMs / 2)
    this.#working++
    try {
      return await work()
    } finally {
      this.#working--
      this.#schedule()
      await back
    }
  }

  /** Calls back in the next turn, with the clock held until then. */
  soon(callback: () => void): ReturnType<typeof setTimeout> {
    this.#working++
    return realTimeout(() => {
      this.#working--
      this.#schedule()
      callback()
    }, 0)
  }

  #wait(delayMs: number): Promise<void> {
    return new Promise((arrive) => {
      this.#arrivals.push({ at: this.now + delayMs, arrive })
      this.#schedule()
    })
  }

  #schedule(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    realTimeout(() => {
      this.#isScheduled = false
      if (this.#working > 0 || this.#arrivals.length === 0) return
      this.#arrivals.sort((left, right) => left.at - right.at)
      this.now = this.#arrivals[0]?.at ?? this.now
      while (this.#arrivals[0]?.at === this.now) this.#arrivals.shift()?.arrive()
      this.#schedule()
    }, 0)
  }
}
