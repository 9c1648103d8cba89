/** One operation's slot in a {@link StatementQueue}. */
export interface QueueSlot {
  /** Sends the statement once every earlier one has gone. */
  send(start: () => PromiseLike<unknown>): PromiseLike<unknown>
  /** For an operation that ends with nothing sent. Harmless after `send`. */
  leave(): void
}

/**
 * Keeps a transaction's statements in the order of their calls. Without it, a read would overtake an earlier write
 * that is still waiting for its hold.
 */
export class StatementQueue {
  #last: Promise<unknown> | undefined
  #waiting = 0

  join(): QueueSlot {
    const earlier = this.#waiting > 0 ? this.#last : undefined
    let hasLeft = false
    let release: () => void
    const left = new Promise<void>((resolve) => {
      release = resolve
    })
    this.#last = earlier ? earlier.then(() => left) : left
    this.#waiting++
    const leave = (): void => {
      if (!hasLeft) this.#waiting--
      hasLeft = true
      release()
    }
    // Prisma's promises are lazy: it is `then` that hands the statement over.
    const go = (start: () => PromiseLike<unknown>): PromiseLike<unknown> => {
      const sent = start().then((result) => result)
      leave()
      return sent
    }
    return {
      send: (start) => (earlier ? earlier.then(() => go(start)) : go(start)),
      leave,
    }
  }
}
