import { asArgs } from '../../analysis/arguments/values.ts'
import type { Findings, Probe } from '../../analysis/read/probe.ts'
import type { Reach } from '../../analysis/read/spans.ts'
import { CALL_SAVED } from '../../cache/state/call-budget.ts'
import type { Span } from '../../cache/state/entry.ts'
import type { Ask } from './runner.ts'

/** Runs one read's probes. Nothing here rejects: a probe that fails costs only precision. */
export class Prober {
  readonly #ask: Ask | undefined
  readonly #onProbe: () => void

  constructor(ask: Ask | undefined, onProbe: () => void) {
    this.#ask = ask
    this.#onProbe = onProbe
  }

  runAll(probes: readonly Probe[]): Promise<Findings> | undefined {
    return probes.length > 0 ? Promise.all(probes.map((probe) => this.#run(probe))) : undefined
  }

  /** Puts any doubts to the database. */
  settle(reaches: readonly Reach[]): Promise<Span[]> {
    return Promise.all(
      reaches.map(async ({ first, last, doubt }): Promise<Span> => {
        const isSure = !doubt || (await this.#run(doubt))?.length === 0
        return [first, isSure ? last : first]
      }),
    )
  }

  async #run({ model, field: { name }, where, take }: Probe): Promise<unknown[] | undefined> {
    if (!this.#ask) return undefined
    const args = { where, by: [name], select: { [name]: true }, orderBy: { [name]: 'asc' }, take }
    try {
      const groups = await this.#ask(model.name, 'groupBy', args)
      this.#onProbe()
      return (groups as unknown[]).map((group) => asArgs(group)[name])
    } catch (error) {
      // A filter that is refused here is refused in the app's own statement too, whose error is the one to show.
      if (error !== CALL_SAVED) this.#onProbe()
      return undefined
    }
  }
}
