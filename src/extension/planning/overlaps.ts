/** Tells whether a query ran at the same time as another of its kind, with which Prisma may have merged it. */
export class Overlaps {
  readonly #running = new Map<string, { count: number; hasOverlapped: boolean }>()

  /** Call the result once, when the query ends: it says whether that ran alone. Those of no `kind` always do. */
  begin(kind: string | undefined): () => boolean {
    if (kind === undefined) return () => true
    const state = this.#running.get(kind) ?? { count: 0, hasOverlapped: false }
    this.#running.set(kind, state)
    state.hasOverlapped ||= state.count > 0
    state.count++
    return () => {
      if (--state.count === 0) this.#running.delete(kind)
      return !state.hasOverlapped
    }
  }
}
