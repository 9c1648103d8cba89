/**
 * Marks: changes to no model, which no footprint meets. A write adds them to its hold in the default space where
 * its arguments alone cannot show which tenants will see its rows change.
 */
import { type Change, firstMeeting, type Values } from '../../../shards/protocol/matching.ts'
import { NEW_TOKEN, type Tokenizer } from '../arguments/rows.ts'
import type { Schema } from '../schema/schema.ts'
import type { Draft } from '../write/change-set.ts'

/** Its `before` names models whose rows a write finds and then changes by id. Its `after`, those whose rows it moves. */
export const MOVES = '^moves'

/** The write creates a tenant whose id is not known, in statements that commit one by one. */
export const SIGNUP: Change = { topic: '^signup' }

/** Prisma selects these rows and then changes them by id, whichever tenant has them by then. */
export const findMarks = (schema: Schema, drafts: readonly Draft[]): Change[] =>
  marksOf(schema, drafts, 'before', () => true)

/** These rows may end up with another tenant. */
export const moveMarks = (schema: Schema, drafts: readonly Draft[], { tenants }: Tokenizer): Change[] =>
  marksOf(schema, drafts, 'after', ({ before, after, fields }, name) => {
    const from = before?.get(name)
    // Ids that differ only in case share a token.
    const isOneTenant = from?.length === 1 && tenants.get(String(from))?.size === 1
    const stays = isOneTenant && String(from) === String(after?.get(name))
    return after !== undefined && fields?.includes(name) !== false && !stays
  })

/** Whether the second write may move a row that the first has found. */
export const movesFoundRows = (finding: readonly Change[], moving: readonly Change[]): boolean =>
  finding.some(
    ({ topic, before }) =>
      topic === MOVES && before && firstMeeting(moving, [{ topic, side: 'after', where: before }]),
  )

/** Half way through a signup a reader can learn its random ids, and store an entry that names them. */
export function withoutNewIds(change: Change): Change {
  const known = (row: Values): Values => row.filter(([, tokens]) => !tokens.includes(NEW_TOKEN))
  const { before, after } = change
  return { ...change, ...(before && { before: known(before) }), ...(after && { after: known(after) }) }
}

function marksOf(
  schema: Schema,
  drafts: readonly Draft[],
  side: 'before' | 'after',
  applies: (draft: Draft, tenantField: string) => boolean,
): Change[] {
  const topics = drafts.flatMap((draft) => {
    const name = schema.find(draft.topic)?.tenantField?.name
    return name && draft.before && applies(draft, name) ? draft.topic : []
  })
  return [...new Set(topics)].map((topic) => ({ topic: MOVES, [side]: [['model', [topic]]] }))
}
