import { CacheError } from '../../../shards/util/errors.ts'
import { asArgs, asList } from '../../analysis/arguments/values.ts'
import type { Query } from '../../analysis/read/footprint.ts'
import { canonicalTenant } from '../../analysis/schema/tenant-ids.ts'
import type { Context } from '../../cache/state/context.ts'
import type { Host } from '../../cache/state/host.ts'
import type { Isolate } from '../../cache/state/isolate.ts'

/** Values of the tenant field that must be seen, with none a context's id, before that is reported. */
const MIN_SIGHTINGS = 8
const MAX_REMEMBERED = 64

/**
 * Notices that the tenant field holds something other than the ids that `getPrivateContext` returns, such as a
 * customer's own label. One for each isolate. It stops looking at the first match, or once it has reported.
 */
class TenantCheck {
  isSettled = false
  readonly #contexts = new Set<string>()
  readonly #values = new Set<string>()
  #sightings = 0

  /** Looks at the rows that an operation under `tenant` wrote or returned. The error quotes no id. */
  see({ model, args }: Query, result: unknown, tenant: string): CacheError | undefined {
    const field = model.tenantField
    if (!field || this.isSettled) return undefined
    const spell = (id: unknown): string => canonicalTenant(field, String(id)) ?? String(id)
    const rows = [result, args.data, args.where].flatMap((each) => asList(each).slice(0, MAX_REMEMBERED))
    const values = new Set(
      rows
        .map((row) => asArgs(row)[field.name])
        .filter((value) => value !== undefined && typeof value !== 'object')
        .map(spell),
    )
    const context = spell(tenant)
    this.isSettled =
      this.#values.has(context) || [...values].some((id) => id === context || this.#contexts.has(id))
    if (this.#contexts.size < MAX_REMEMBERED) this.#contexts.add(context)
    for (const value of values) if (this.#values.size < MAX_REMEMBERED) this.#values.add(value)
    this.#sightings += values.size
    if (this.isSettled || this.#sightings < MIN_SIGHTINGS) return undefined
    this.isSettled = true
    return new CacheError(
      'TENANT_MISMATCH',
      `${model.name}.${field.name} is taken for the tenant, but none of its values so far is a tenantId that ` +
        '`getPrivateContext` returned. If the column means something else, set `tenantField` in the generator ' +
        'block to the right one, or to false. Otherwise return its value from the hook.',
    )
  }
}

/** Passes an operation's answer on, after the isolate's check has seen it. */
export function checkingTenant(
  isolate: Isolate,
  host: Host,
  { tenant }: Context,
  query: Query,
  answer: Promise<unknown>,
): Promise<unknown> {
  const check = tenant !== undefined && query.model.tenantField && isolate.part(TenantCheck)
  if (!check || check.isSettled) return answer
  return answer.then((result) => {
    const mismatch = check.see(query, result, tenant)
    if (mismatch) host.report(mismatch, 'getPrivateContext')
    return result
  })
}
