/** Tells whether a query ran at the same time as another of its kind, with which Prisma may have merged it. */
export class Overlaps {
  readonly #running = new Map<string, { count: number; hasOverlapped: boolean }>()

  /** Queries of no `kind` are never merged. */
  async run(
    kind: string | undefined,
    query: () => PromiseLike<unknown>,
  ): Promise<[result: unknown, isAlone: boolean]> {
    if (kind === undefined) return [await query(), true]
    const state = this.#running.get(kind) ?? { count: 0, hasOverlapped: false }
    this.#running.set(kind, state)
    state.hasOverlapped ||= state.count > 0
    state.count++
    try {
      return [await query(), !state.hasOverlapped]
    } finally {
      if (--state.count === 0) this.#running.delete(kind)
    }
  }
}
