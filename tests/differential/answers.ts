import type { ModelConfig } from '../../src/analysis/schema/config.ts'
import { isObject, maskUnrepeatable, type PrismaNamespace } from './literals.ts'
import type { Args, Call } from './steps.ts'

/** Turns results into text that is equal exactly when a caller could not tell them apart. */
export class Answers {
  readonly #models: readonly ModelConfig[]
  readonly #Prisma: PrismaNamespace
  readonly #mask: (text: string) => string

  /** `masked` is for results from two databases, whose timestamps and random ids differ. */
  constructor(models: readonly ModelConfig[], Prisma: PrismaNamespace, masked: boolean) {
    this.#models = models
    this.#Prisma = Prisma
    this.#mask = masked ? maskUnrepeatable : (text) => text
  }

  of(call: Call, result: unknown): string {
    let model = this.#model(call.model)
    let args = call.args
    for (const hop of call.fluent ?? []) {
      model = this.#model(model.relations.find(({ name }) => name === hop.relation)?.model)
      args = hop.args
    }
    return this.#rows(model, args, result)
  }

  ofError(error: unknown): string {
    if (!(error instanceof Error)) return `throws ${this.ofValue(error)}`
    const { code, meta } = error as { code?: string; meta?: unknown }
    const kind = Reflect.get(this.#Prisma, error.name)
    const isGenuine = typeof kind === 'function' && error instanceof kind
    const detail = this.#mask(`${error.message.trim()} ${JSON.stringify(meta) ?? ''}`)
    return `throws ${code ?? error.name} (${isGenuine ? 'Prisma.' : ''}${error.name}) ${detail}`
  }

  /** Keeps types, the order of keys, and `undefined`. */
  ofValue(value: unknown): string {
    if (typeof value === 'bigint') return `${value}n`
    if (typeof value === 'string') return this.#mask(JSON.stringify(value))
    if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value)
    if (Array.isArray(value)) return `[${value.map((item) => this.ofValue(item)).join(', ')}]`
    if (value instanceof Date) return this.#mask(`Date(${value.toJSON()})`)
    if (value instanceof this.#Prisma.Decimal) return `Decimal(${value})`
    if (value instanceof Uint8Array) return `${value.constructor.name}(${value.join()})`
    return this.#object(value, (_, item) => this.ofValue(item))
  }

  #object(value: object, describe: (key: string, item: unknown) => string): string {
    const kind = Object.getPrototypeOf(value) === Object.prototype ? '' : `${value.constructor?.name} `
    return `${kind}{ ${Object.entries(value)
      .map(([key, item]) => `${key}: ${describe(key, item)}`)
      .join(', ')} }`
  }

  #rows(model: ModelConfig, args: Args, value: unknown): string {
    if (Array.isArray(value)) {
      const rows = value.map((row) => this.#rows(model, args, row))
      return `[${(isTotallyOrdered(model, args) ? rows : rows.sort()).join(', ')}]`
    }
    if (!isObject(value)) return this.ofValue(value)
    return this.#object(value, (key, item) => {
      const relation = model.relations.find(({ name }) => name === key)
      if (!relation) return this.ofValue(item)
      const nested = ((args.select ?? args.include) as Args | undefined)?.[key]
      return this.#rows(this.#model(relation.model), isObject(nested) ? nested : {}, item)
    })
  }

  #model(name: string | undefined): ModelConfig {
    const model = this.#models.find((candidate) => candidate.name === name)
    if (!model) throw new Error(`There is no model ${name}.`)
    return model
  }
}

/** Otherwise the database may order the rows as it likes, and they are compared as a set. */
function isTotallyOrdered(model: ModelConfig, args: Args): boolean {
  const sorted = [args.orderBy ?? []].flat().flatMap((term) => Object.keys(term))
  const identifying = (args.by as string[] | undefined) ?? model.keys[0]?.fields
  return identifying?.every((name) => sorted.includes(name)) ?? false
}

/** Ruins a result, so that a cache which hands out the same objects twice is caught. */
export function scribbleOn(value: unknown): void {
  if (value instanceof Date) value.setTime(0)
  else if (value instanceof Uint8Array) value.fill(7)
  else if (Array.isArray(value)) for (const item of value.splice(0)) scribbleOn(item)
  else if (isObject(value) && Object.getPrototypeOf(value) === Object.prototype) {
    for (const [key, item] of Object.entries(value)) {
      scribbleOn(item)
      value[key] = 'scribbled'
    }
  }
}
