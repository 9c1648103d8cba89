/** Holds a group of operations until all are ready, and then releases them in one tick. If one fails, all reject. */
export class Barrier {
  #missing = 0
  #waiting: ((failure: unknown) => void)[] = []
  #failure: unknown

  /**
   * Adds an operation to the group. It calls the returned function once it is ready, or with its error if it failed,
   * and awaits the result. Repeated calls return the same promise.
   */
  expect(): (failure?: unknown) => Promise<void> {
    let opened: Promise<void> | undefined
    this.#missing++
    return (failure) => {
      opened ??= new Promise((resolve, reject) => {
        this.#failure ??= failure
        this.#waiting.push((error) => (error ? reject(error) : resolve()))
        if (--this.#missing === 0) this.#open()
      })
      return opened
    }
  }

  #open(): void {
    for (const settle of this.#waiting.splice(0)) settle(this.#failure)
    this.#failure = undefined
  }
}
