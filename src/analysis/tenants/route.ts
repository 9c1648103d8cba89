/** Chooses how a write reaches the tenants of its rows. Each route has them hold it before it commits. */
import { type Args, isPlain } from '../arguments/values.ts'
import type { Query } from '../read/footprint.ts'
import type { Field } from '../schema/schema.ts'
import { filterValueOf } from '../schema/tenant-ids.ts'
import type { Effects } from '../write/effects.ts'
import { planWrite, type WritePlan } from '../write/write-plan.ts'
import { noticesMoves } from '../write/write-races.ts'
import type { PlanContext } from '../write/write-rules.ts'
import { capped, spellingsOf } from './audience.ts'
import { seekMarks } from './marks.ts'
import { countValues, type KeyedRow, MAX_VALUES, rowsToLookUp } from './owners.ts'

export type Route =
  /** Its arguments show the tenant of every row. */
  | { readonly kind: 'named' }
  /** It runs limited to the caller's tenant. If that finds no row it has done nothing, and takes another route. */
  | { readonly kind: 'confined'; readonly plan: WritePlan }
  /** It is held as the caller's. Its result shows the tenant while the transaction is still open. */
  | { readonly kind: 'by-result'; readonly held: Effects }
  /** It is held as the caller's, and then at the tenants that `rows` turn out to have. */
  | {
      readonly kind: 'looked-up'
      readonly held: Effects
      readonly rows: readonly KeyedRow[]
      heldAt(owners: Owners): Effects
      /** Whether those are its tenants even where no result bears that out: it failed, or returns a count. */
      readonly isSure: boolean
    }
  | { readonly kind: 'everywhere' }

export interface Owners {
  readonly tenants: readonly string[]
  /** Some key had no row. */
  readonly lacksRow: boolean
}

export interface Circumstances {
  /** A lookup proves nothing: a policy may hide rows of this write from it, or it cannot be made. */
  readonly isBlind: boolean
  /** The write has run confined, and found no row. */
  readonly hasMissed: boolean
}

const NIL_UUID = '00000000-0000-0000-0000-000000000000'

export function chooseRoute(
  context: PlanContext,
  query: Query,
  plan: WritePlan,
  { isBlind, hasMissed }: Circumstances,
): Route {
  const { schema, rules, guarantees, setting, tenant } = context
  const { wide } = plan
  const field = query.model.tenantField
  if (!wide.everyTenant) return { kind: 'named' }
  if (!field || !rules.provesTenants || !rules.hasContext) return { kind: 'everywhere' }

  // Any other write could fail half way, or lose a row that left the tenant between Prisma's statements.
  const { isSimple } = plan.execution
  const args = isSimple && setting === 'alone' && !hasMissed && confinedArgs(query.args, field, tenant)
  const confined = args && planWrite(context, { ...query, args })
  if (confined && !confined.wide.everyTenant) return { kind: 'confined', plan: confined }

  if (!hangsOnOneTenant(context, query, plan, field)) return { kind: 'everywhere' }
  const heldAt = (tenants: readonly string[]): Effects => ({
    ...wide,
    ...capped(spellingsOf(context, [...plan.named, ...tenants]), false),
  })
  // Only for one statement: when Prisma's timeout rolls back, a write's further statements commit by themselves.
  if (isSimple && setting === 'interactive' && guarantees.hasTransactions)
    return { kind: 'by-result', held: heldAt([]) }

  // A lookup is guarded in the default space, which must then hear of every write.
  const rows =
    !isBlind && schema.config.contextFreeReads === 'cache' && rowsToLookUp(schema, query, plan.drafts)
  if (!rows) return { kind: 'everywhere' }
  const known = tenant === undefined ? plan.named : [tenant, ...plan.named]
  const seeking = ({ tenants, lacksRow }: Owners): Effects => ({
    ...heldAt(tenants),
    marks: [...(wide.marks ?? []), ...rows.flatMap((row) => seekMarks(row, known, lacksRow))],
  })
  const held = seeking({ tenants: [], lacksRow: false })
  return { kind: 'looked-up', held, rows, heldAt: seeking, isSure: noticesMoves(context) }
}

/** Whether the tenant of the write's own row is all that is unknown, cascades included. Any value for it shows that. */
function hangsOnOneTenant(context: PlanContext, query: Query, plan: WritePlan, field: Field): boolean {
  const sample = { [field.name]: field.comparison === 'uuid' ? NIL_UUID : '0' }
  if (!/^(update|delete)Many$/.test(query.operation)) return !plan.exact([sample]).everyTenant
  const args = { ...query.args, where: { AND: [query.args.where, sample] } }
  return !plan.drafts[0]?.before?.has(field.name) && !planWrite(context, { ...query, args }).wide.everyTenant
}

/** The arguments of a write to one row, such that it finds the row only if that is the tenant's. */
function confinedArgs(args: Args, field: Field, tenant: string | undefined): Args | undefined {
  const value = tenant === undefined ? undefined : filterValueOf(field, tenant)
  if (value === undefined || !isPlain(args.where) || 'AND' in args.where) return undefined
  if (countValues(args) > MAX_VALUES) return undefined
  // Under `AND`, a unique tenant field cannot stand in for a key that the app left undefined.
  return { ...args, where: { ...args.where, AND: [{ [field.name]: value }] } }
}
