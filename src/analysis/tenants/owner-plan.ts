/** Chooses how a write whose arguments leave some rows' tenants open can be told to fewer tenants than all. */

import { type Args, asArgs } from '../arguments/values.ts'
import type { Query } from '../read/footprint.ts'
import type { Draft } from '../write/change-set.ts'
import type { Outcome, WriteContext } from '../write/effects.ts'
import { hasUnknownOwner } from './audience.ts'
import {
  confinedArgs,
  connectedOwner,
  createdRowQueries,
  getsUnknownOwner,
  keyFilter,
  ownersIn,
} from './owners.ts'
import { parentsOfRows, type ValueQuery } from './parents.ts'
import { type ValueWatch, watchValues } from './value-watch.ts'

interface Narrowing {
  readonly wide: Outcome
  exact(result: unknown): Outcome
}

/** The ways that suit one write. */
export interface OwnerPlan<Plan> {
  /** The write is to one row, whose returned tenant is that of every row it touched. */
  readonly isInResult: boolean
  /** The same write, limited to a row of the caller's tenant. Where it finds none, it has done nothing. */
  confined(): Plan | undefined
  /** They find the owners before the write runs. */
  readonly queries: readonly ValueQuery[] | undefined
  /** `undefined` where the default space would not hear of a write that races with those queries. */
  watch(): ValueWatch | undefined
  /** They find the owners of the nested rows that a `create` has made, given its result. */
  queriesAfter(result: unknown): readonly ValueQuery[] | undefined
  /** The same write, if the rows are known to belong to these tenants. */
  given(owners: readonly string[]): Plan
}

/** A write as its arguments alone show it. */
export interface Drafted {
  readonly drafts: readonly Draft[]
  readonly hasNested: boolean
  /** Prisma selects the row first, and reports success whether or not its statement then finds it. */
  readonly readsFirst: boolean
  ownerQueries(): ValueQuery[] | undefined
}

/** `undefined` if every row's tenant is known. `replan` plans the write with other arguments, or with known owners. */
export function planOwners<Plan extends Narrowing>(
  { schema, rules, tenant }: WriteContext,
  { model, operation, args, shape }: Query,
  plan: Plan,
  drafted: Drafted,
  replan: (args: Args, owners?: readonly string[]) => Plan,
): OwnerPlan<Plan> | undefined {
  const isUnowned = (draft: Draft): boolean =>
    hasUnknownOwner(schema, draft) && !schema.isExcluded(draft.topic)
  const unowned = rules.provesTenants ? drafted.drafts.filter(isUnowned) : []
  if (unowned.length === 0) return undefined
  const given = (owners: readonly string[]): Plan => replan(args, owners)
  // Knowing the owners spares no call if every tenant is told for another reason, or if the app has none.
  const canSpareCalls = rules.hasContext && !given([]).wide.everyTenant
  // Any tenant's row shows whether the result would settle it.
  const sample = { [model.tenantField?.name ?? '']: tenant ?? '0' }
  const isInResult = canSpareCalls && !operation.includes('Many') && !plan.exact([sample]).everyTenant

  const oneRowQueries = (): ValueQuery[] | undefined => {
    const created = connectedOwner(model, args.create ?? args.data)
    const updated = args.update ? connectedOwner(model, args.update) : created
    // Only a tenant that the row is connected to can be found. A column's default or an increment cannot.
    const isHidden = (draft: Draft): boolean =>
      getsUnknownOwner(schema, draft) && (draft.before ? updated : created).length === 0
    if (unowned.some(isHidden)) return undefined
    const connected = [...new Set([...created, ...updated])]
    return operation === 'create' ? connected : [ownersIn(model, keyFilter(model, args.where)), ...connected]
  }
  const queries = isInResult ? oneRowQueries() : canSpareCalls ? drafted.ownerQueries() : undefined

  return {
    isInResult,
    queries,
    given,
    confined() {
      // A nested write can fail with the same error, half way through.
      const isSimple = (operation === 'update' || operation === 'delete') && !drafted.hasNested
      // If the row left the tenant between Prisma's two statements, the write would be lost with no error.
      const isSafe = isSimple && !drafted.readsFirst && tenant !== undefined
      const limited = isSafe ? confinedArgs(model, args, tenant) : undefined
      const result = limited && replan(limited)
      return result?.wide.everyTenant ? undefined : result
    },
    watch: () => queries && watchValues(schema, queries, shape),
    queriesAfter(result) {
      const onlyInserts =
        operation === 'create' && drafted.hasNested && unowned.every((draft) => !draft.before)
      const id = model.id.map((name) => [name, asArgs(result)[name]] as const)
      const isFound = id.length > 0 && id.every(([, value]) => value !== undefined)
      if (!onlyInserts || !isFound || !plan.exact(result).everyTenant) return undefined
      return createdRowQueries(model, [args.data], Object.fromEntries(id)).filter((query) =>
        unowned.some(({ topic }) => topic === query.model.name),
      )
    },
  }
}

/** How a bulk write to rows with no tenant field can say whose they are, by their parents. */
export interface ParentPlan<Plan> {
  readonly query: ValueQuery
  readonly watch: ValueWatch
  /** The same write, if the rows are known to have these parents. */
  given(values: readonly unknown[]): Plan
}

export function planParents<Plan>(
  { schema, rules }: WriteContext,
  { model, operation, args, shape }: Query,
  replan: (args: Args) => Plan,
): ParentPlan<Plan> | undefined {
  const isBulk = operation === 'updateMany' || operation === 'deleteMany'
  const isUseful =
    isBulk && rules.provesTenants && rules.hasContext && rules.isPrecise && !model.config.excluded
  const query = isUseful ? parentsOfRows(model, args.where) : undefined
  const watch = query && watchValues(schema, [query], shape)
  if (!watch) return undefined
  const given = (values: readonly unknown[]): Plan =>
    replan({ ...args, where: { AND: [query.where, { [query.field.name]: { in: values } }] } })
  return { query, watch, given }
}
