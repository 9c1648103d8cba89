/**
 * Finds whose rows a write is about to touch, so that it is held at those tenants and not at all.
 *
 * The queries race with other writes. Say they find only tenant A's rows, another write then gives tenant B a row
 * that passes the filter, B's readers store it, and only then this write changes it. Unless the result names its
 * rows' tenants, the default space is therefore observed from before the queries until after the statement, and if
 * such a write shows there, every tenant is told before this one returns.
 */

import { canonicalTenant } from '../../analysis/schema/tenant-ids.ts'
import type { OwnerPlan, ParentPlan } from '../../analysis/tenants/owner-plan.ts'
import { MAX_PARENTS, type ValueQuery } from '../../analysis/tenants/parents.ts'
import type { Effects } from '../../analysis/write/effects.ts'
import type { WritePlan } from '../../analysis/write/write-plan.ts'
import { askValues } from '../ask-values.ts'
import type { Authority, Invalidation } from '../authority.ts'
import { isUnsentError } from '../final-errors.ts'
import type { Ask } from '../runner.ts'

/** With more, the write is told to every tenant. */
const MAX_OWNERS = 100

/** The tenants that each query finds. `undefined` if they are too many, or a row has none. */
export type Owners = string[][] | undefined

/** How a statement is held, and by which plan its effects are then judged. */
export interface Coverage {
  readonly held: Effects
  /** Called after the statement, with no result if it failed. */
  judge(invalidation: Invalidation, result?: unknown): WritePlan | Promise<WritePlan>
}

export const fullCoverage = (plan: WritePlan): Coverage => ({ held: plan.wide, judge: () => plan })

/**
 * Holds the write as if its rows were the caller's, or those of the `likely` tenants. Its result, or else a message
 * to every tenant, puts that right.
 */
export function presumedCoverage(
  plan: WritePlan,
  tenant: string | undefined,
  likely: readonly string[] = [],
): Coverage {
  const { owners } = plan
  if (!owners?.isInResult || tenant === undefined) return fullCoverage(plan)
  return { held: toldOnlyTo(plan, owners.given([tenant, ...likely])), judge: () => plan }
}

/** The same, where `find` gives the likely tenants. What it cannot find out is held at every tenant. */
export async function lookedUpCoverage(
  plan: WritePlan,
  tenant: string | undefined,
  find: (queries: readonly ValueQuery[]) => Promise<Owners>,
): Promise<Coverage> {
  const queries = plan.owners?.queries
  const owners = queries && tenant !== undefined ? await find(queries) : undefined
  return owners ? presumedCoverage(plan, tenant, owners.flat()) : fullCoverage(plan)
}

/** Never rejects: what cannot be found out is told to every tenant. */
export async function searchCoverage(
  plan: WritePlan,
  ask: Ask,
  authority: Authority,
  tenant: string | undefined,
): Promise<Coverage> {
  const { owners, parents } = plan
  if (owners) return searchOwners(plan, owners, ask, authority, tenant)
  return parents ? searchParents(plan, parents, ask, authority) : fullCoverage(plan)
}

async function searchOwners(
  plan: WritePlan,
  owners: OwnerPlan<WritePlan>,
  ask: Ask,
  authority: Authority,
  tenant: string | undefined,
): Promise<Coverage> {
  const { queries, isInResult } = owners
  if (!queries) return { held: plan.wide, judge: (_, result) => withCreatedOwners(plan, owners, ask, result) }
  const watch = isInResult ? undefined : owners.watch()
  const observation = watch && (await authority.observe?.(watch.topics))
  const found = isInResult || observation ? (await ownersOf(queries, ask))?.flat() : undefined
  if (!found) return fullCoverage(plan)
  const ids = [...new Set(tenant === undefined ? found : [tenant, ...found])]
  const narrowed = owners.given(ids)
  const held = toldOnlyTo(plan, narrowed)
  if (!watch || !observation) return { held, judge: () => ({ ...plan, wide: held }) }
  return {
    held,
    async judge(invalidation) {
      const overlapping = await observation(invalidation)
      return overlapping && !watch.isRacedBy(overlapping, ids) ? narrowed : plan
    },
  }
}

/** The hold stays as it is. Only the changes that are published say whose rows they are about. */
async function searchParents(
  plan: WritePlan,
  { query, watch, given }: ParentPlan<WritePlan>,
  ask: Ask,
  authority: Authority,
): Promise<Coverage> {
  const observation = await authority.observe?.(watch.topics)
  const [parents] = (observation && (await askValues(ask, [query], MAX_PARENTS))) ?? []
  if (!observation || !parents) return fullCoverage(plan)
  return {
    held: plan.wide,
    async judge(invalidation) {
      const overlapping = await observation(invalidation)
      return overlapping && !watch.isRacedBy(overlapping, parents) ? given(parents) : plan
    },
  }
}

/** A new tenant with a serial id is held at every tenant, but need not evict anything of theirs. */
async function withCreatedOwners(
  plan: WritePlan,
  owners: OwnerPlan<WritePlan>,
  ask: Ask,
  result: unknown,
): Promise<WritePlan> {
  const queries = owners.queriesAfter(result)
  const found = queries?.length ? await ownersOf(queries, ask) : undefined
  // Another write may delete or move the new row before this query runs. It then finds no owner, and narrowing to
  // that would leave the real owner's entries stale, so the wide plan stands.
  return found?.every((ids) => ids.length > 0) ? owners.given(found.flat()) : plan
}

export async function ownersOf(queries: readonly ValueQuery[], ask: Ask): Promise<Owners> {
  const found = await askValues(ask, queries, MAX_OWNERS)
  const isId = (value: unknown, index: number): boolean =>
    value !== null && canonicalTenant((queries[index] as ValueQuery).field, String(value)) !== undefined
  const areIds = found?.every((values, index) => values.every((value) => isId(value, index)))
  return areIds ? found?.map((values) => values.map(String)) : undefined
}

/**
 * Rejects if the database failed a query. After a deadlock MySQL has rolled the transaction back, and would commit
 * the write by itself if that were sent all the same.
 */
export async function ownersInTransaction(queries: readonly ValueQuery[], ask: Ask): Promise<Owners> {
  const refusals: unknown[] = []
  const owners = await ownersOf(queries, noting(refusals, ask))
  const failure = refusals.find((error) => !isUnsentError(error))
  if (failure) throw failure
  return owners
}

/** The same way to ask, which also adds its errors to `refusals`. */
export function noting(refusals: unknown[], ask: Ask): Ask {
  return (...query) =>
    ask(...query).then(undefined, (error: unknown) => {
      refusals.push(error)
      throw error
    })
}

/** The changes stay as wide as the arguments allow, so that the default space's hold is right whoever the owners are. */
function toldOnlyTo({ wide }: WritePlan, { wide: { tenants, everyTenant } }: WritePlan): Effects {
  return { ...wide, tenants, everyTenant }
}
