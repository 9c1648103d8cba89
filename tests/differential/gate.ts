/** Holds back some of the statements of one read, so that a write can come between them and the rest. */
export class Gate {
  #pass: (() => Promise<void> | undefined) | undefined

  /** Called before each statement of the cached clients. */
  pass(): Promise<void> | undefined {
    return this.#pass?.()
  }

  /** `late` are the places of the statements that wait, in the order in which the read sends them. */
  async straddle(
    late: readonly number[],
    read: () => Promise<void>,
    write: () => Promise<void>,
  ): Promise<void> {
    const [reached, opened] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()]
    let place = 0
    this.#pass = () => {
      if (!late.includes(place++)) return undefined
      reached.resolve()
      return opened.promise
    }
    const reading = read()
    await Promise.race([reached.promise, reading])
    // The statements that start beside the first to wait get their answers.
    await new Promise((resolve) => setTimeout(resolve, 5))
    this.#pass = undefined
    await write().finally(opened.resolve)
    await reading
  }
}
