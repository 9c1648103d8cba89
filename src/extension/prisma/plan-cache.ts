import { Lru, Partition } from '../../../shards/util/lru.ts'

/** For all the plans of an isolate. Prisma bounds its own cache by count, and one batch's plan can take megabytes. */
export const MAX_PLAN_BYTES = 8 * 2 ** 20

/** A larger plan is compiled each time, so that it cannot push the everyday ones out. */
const MAX_BYTES_OF_ONE = MAX_PLAN_BYTES / 8

const allPlans = /* @__PURE__ */ new Lru<string, object>(MAX_PLAN_BYTES)

/** The plans of one query compiler, by the JSON of their queries. */
export class PlanCache {
  readonly #plans = new Partition(allPlans)
  readonly #leastWeight: number
  #compiledBytes = 0

  /** `maxCount` is the client's `queryPlanCacheMaxSize`. */
  constructor(maxCount = Number.POSITIVE_INFINITY) {
    this.#leastWeight = Math.floor(MAX_PLAN_BYTES / maxCount)
  }

  /** The size of all the plans that it has been given, whether it kept them or not. */
  get compiledBytes(): number {
    return this.#compiledBytes
  }

  planFor(query: string, compile: () => object): object {
    const known = this.#plans.get(query)
    if (known) return known
    const plan = compile()
    const bytes = sizeOf(query) + sizeOf(plan)
    this.#compiledBytes += bytes
    const weight = Math.max(bytes, this.#leastWeight)
    if (bytes <= MAX_BYTES_OF_ONE && weight <= MAX_PLAN_BYTES && isReusable(query))
      this.#plans.set(query, plan, weight)
    return plan
  }
}

/** As in Prisma's own cache: a bulk insert has another plan for each number of rows. */
const isReusable = (query: string): boolean => !query.includes('"action":"createMany')

/** Errs on the high side of what V8 takes. */
function sizeOf(node: unknown): number {
  if (typeof node === 'string') return 24 + 2 * node.length
  if (typeof node !== 'object' || node === null) return 0
  let bytes = Array.isArray(node) ? 176 : 64
  for (const child of Object.values(node)) bytes += 16 + sizeOf(child)
  return bytes
}
