import { asArgs } from '../../analysis/arguments/values.ts'
import type { ValueQuery } from '../../analysis/tenants/parents.ts'
import type { Ask } from './runner.ts'

/** The distinct values that each query finds. `undefined` if one fails or finds more than `limit`. */
export async function askValues(
  ask: Ask,
  queries: readonly ValueQuery[],
  limit: number,
): Promise<unknown[][] | undefined> {
  const valuesOf = async ({ model, field: { name }, where }: ValueQuery): Promise<unknown[]> => {
    const args = { where, by: [name], select: { [name]: true }, orderBy: { [name]: 'asc' }, take: limit + 1 }
    const groups = await ask(model.name, 'groupBy', args)
    // In a transaction, Prisma skips the statements that share a tick with one that fails, and resolves them with nothing.
    if (!Array.isArray(groups)) throw new Error('The query was not run.')
    return groups.map((group) => asArgs(group)[name])
  }
  // A filter that is refused here is refused in the app's own statement too, whose error is the one to show.
  const found = await Promise.all(queries.map(valuesOf)).catch(() => undefined)
  return found?.every((values) => values.length <= limit) ? found : undefined
}
