/** Which tenants' spaces must hear of a write. */
import { isTenantId } from '../../../shards/protocol/address.ts'
import { NEW_TOKEN, type Tokenizer } from '../arguments/rows.ts'
import type { Schema } from '../schema/schema.ts'
import { canonicalTenant } from '../schema/tenant-ids.ts'
import type { Draft } from '../write/change-set.ts'
import type { WriteContext } from '../write/write-rules.ts'

/** Whom a write concerns besides its caller's tenant. */
export interface Audience {
  readonly tenants: readonly string[]
  readonly everyTenant: boolean
}

/** Past this, naming them is no cheaper than telling all. */
const MAX_NAMED_TENANTS = 100
/** A client that never has a tenant is likely in an app that has none, where telling all wakes no tenant's object. */
const MAX_NAMED_WITHOUT_CONTEXT = 4

/**
 * Every tenant that a touched row may name, before or after. Readers that trust their context also keep rows with
 * no tenant in their own space, and they may run beside any client, so the audience always covers them too.
 */
export function audienceOf(context: WriteContext, drafts: readonly Draft[], tokenizer: Tokenizer): Audience {
  const { schema, rules } = context
  // A tenant that is named anywhere counts: a row with no tenant field may be connected to one of its rows.
  const tenants = spellingsOf(context, namedBy(tokenizer))
  const everyTenant =
    (rules.provesTenants && drafts.some((draft) => hasUnknownOwner(schema, draft))) ||
    (!rules.hasContext && tenants.size > MAX_NAMED_WITHOUT_CONTEXT) ||
    concernsTrustingReaders(context, drafts, tokenizer)
  return capped(tenants, everyTenant)
}

export const namedBy = ({ tenants }: Tokenizer): string[] => [...tenants.values()].flatMap((ids) => [...ids])

/** The spaces in which the readers of these tenants may be: each id as it is spelled, and in its canonical form. */
export function spellingsOf({ schema, rules }: WriteContext, ids: readonly string[]): Set<string> {
  const fields = rules.provesTenants ? schema.tenantFields : []
  const canonical = ids.flatMap((id) => fields.map((field) => canonicalTenant(field, id)))
  return new Set([...ids, ...canonical].filter(isTenantId))
}

/** Whether the rows have a tenant field, and its value is not known on one side. */
function hasUnknownOwner(schema: Schema, { topic, before, after }: Draft): boolean {
  const field = schema.find(topic)?.tenantField
  return field !== undefined && [before, after].some((row) => row && !row.has(field.name))
}

/** Whether what the app declares, with no rows to go by, may be about tenants other than the caller's. */
export function mayConcernAnyTenant({ rules, tenant }: WriteContext): boolean {
  return rules.provesTenants || tenant === undefined
}

export function capped(tenants: ReadonlySet<string>, everyTenant: boolean): Audience {
  if (everyTenant || tenants.size > MAX_NAMED_TENANTS) return { tenants: [], everyTenant: true }
  return { tenants: [...tenants], everyTenant }
}

export function covers(wider: Audience, { tenants, everyTenant }: Audience): boolean {
  return wider.everyTenant || (!everyTenant && tenants.every((id) => wider.tenants.includes(id)))
}

/**
 * Under trust, a row that does not name its tenant belongs to the caller's, unless the write could have come upon
 * it from elsewhere: with no tenant, from a shared row, or by changing its tenant.
 */
function concernsTrustingReaders(
  { schema, tenant }: WriteContext,
  drafts: readonly Draft[],
  tokenizer: Tokenizer,
): boolean {
  const crossesTenants =
    tenant === undefined || drafts.some((draft) => draft.before && schema.isShared(draft.topic))
  const createsTenant = tokenizer.tenants.has(NEW_TOKEN)
  return drafts.some(({ topic, before, after, fields }) => {
    if (schema.isShared(topic)) return false
    const field = schema.find(topic)?.tenantField
    if (!field) return crossesTenants && !(createsTenant && !before)
    // An insert that leaves out an optional tenant field makes a row of no tenant.
    const isUnsettled = before ? fields?.includes(field.name) : field.optional
    return [before, after].some((row) => {
      const tokens = row?.get(field.name)
      // NULL has no id: rows that belong to no tenant may be read by all.
      if (tokens) return tokens.some((token) => !tokenizer.tenants.has(token))
      return row !== undefined && (crossesTenants || Boolean(isUnsettled))
    })
  })
}
