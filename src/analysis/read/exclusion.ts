/** What the generator's `exclude` and `memoryOnly` mean for one read. */
import type { Model, Schema } from '../schema/schema.ts'

/** Gathers the marked data that a read returns, or filters, sorts or computes by. */
export class Secrets {
  isMemoryOnly = false
  readonly #excluded: string[] = []

  /** Why the read may not be stored at all, with the names as the generator block has them. */
  get refusal(): `excluded ${string}` | undefined {
    return this.#excluded.length > 0 ? `excluded ${this.#excluded.join(', ')}` : undefined
  }

  useFields({ name, config, fields }: Model, used: Iterable<string>): void {
    if (config.excluded) this.#exclude(name)
    if (config.memoryOnly) this.isMemoryOnly = true
    for (const each of used) {
      const field = fields.get(each)
      if (field?.excluded && !config.excluded) this.#exclude(`${name}.${each}`)
      if (field?.memoryOnly) this.isMemoryOnly = true
    }
  }

  /** For the topics beneath a view or a raw statement, which can select any of their columns. */
  useTopics(schema: Schema, topics: readonly string[]): this {
    for (const topic of topics) {
      const model = schema.find(topic)
      if (model) this.useFields(model, model.fields.keys())
      else if (schema.isExcluded(topic)) this.#exclude(topic)
      else if (schema.isMemoryOnly(topic)) this.isMemoryOnly = true
    }
    return this
  }

  #exclude(name: string): void {
    if (!this.#excluded.includes(name)) this.#excluded.push(name)
  }
}
