const SAMPLES = 16
const LATEST = 3

/** The mean of the faster half of the latest durations, so that a cold start or a stall does not count. */
export class Latency {
  readonly #samples: number[] = []
  #typicalMs: number | undefined

  get count(): number {
    return this.#samples.length
  }

  get typicalMs(): number {
    if (this.#typicalMs === undefined) {
      const faster = this.#samples.toSorted((left, right) => left - right).slice(0, (this.count + 1) >> 1)
      this.#typicalMs = faster.reduce((sum, ms) => sum + ms, 0) / (faster.length || 1)
    }
    return this.#typicalMs
  }

  /** The least of the latest few. */
  get floorMs(): number {
    return this.count === 0 ? 0 : Math.min(...this.#samples.slice(-LATEST))
  }

  add(durationMs: number): void {
    if (this.#samples.push(durationMs) > SAMPLES) this.#samples.shift()
    this.#typicalMs = undefined
  }
}
