/**
 * Tenants by proof, for reads. Invariant: a tenant's space hears of every change to a row whose tenant field names
 * that tenant, before or after (see `audience.ts`). So that space can vouch for a watch only if the watch is limited
 * to such rows. An entry with any other watch is validated in the default space too, which hears of all writes.
 */
import { type Footprint, type Watch, wideWatch } from '../../../shards/protocol/matching.ts'
import type { Row, Tokenizer } from '../arguments/rows.ts'
import type { Model, Relation } from '../schema/schema.ts'
import { canonicalTenant } from '../schema/tenant-ids.ts'

/** Whether a read is confined to its tenant's rows. `by-result`: its arguments do not show it, but its rows may. */
export type Proof = 'proven' | 'by-result' | 'none'

/** Ends the footprint of an entry that is not proven. No change has this topic. */
export const ANY_TENANT: Watch = wideWatch('^tenants')

export const spansTenants = (footprint: Footprint): boolean => footprint.at(-1)?.topic === ANY_TENANT.topic

export function weakest(proofs: readonly Proof[]): Proof {
  return proofs.includes('none') ? 'none' : proofs.includes('by-result') ? 'by-result' : 'proven'
}

/** Whether all such rows are the tenant's. It goes by ids, since two tenants' ids can share a token. */
export function belongsTo(tenant: string, model: Model, rows: Row, tokenizer: Tokenizer): boolean {
  const field = model.tenantField
  const own = field && canonicalTenant(field, tenant)
  if (!field || own === undefined) return false
  const isOwn = (token: string): boolean => {
    const ids = tokenizer.tenants.get(token)
    return ids !== undefined && [...ids].every((id) => canonicalTenant(field, id) === own)
  }
  return rows.get(field.name)?.every(isOwn) ?? false
}

/** Whether rows that the relation joins always have the same tenant. */
export function carriesTenant({ from, to, link }: Relation): boolean {
  return link.some(([own, other]) => own === from.tenantField && other === to.tenantField)
}
