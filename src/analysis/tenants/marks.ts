/**
 * Marks: changes that no footprint meets. A write adds them to its hold in the default space where another write
 * could give it a row of a tenant that it does not know of. `move-race.ts` says what the two then do.
 */
import { type Change, firstMeeting, tokensOf, type Values, widen } from '../../../shards/protocol/matching.ts'
import { NEW_TOKEN, type Row, Tokenizer, toValues } from '../arguments/rows.ts'
import type { Field, Model, Schema } from '../schema/schema.ts'
import { spellDigest } from '../schema/tokens.ts'
import type { Draft } from '../write/change-set.ts'
import type { KeyedRow } from './owners.ts'

/** Its `before` names models whose rows a write finds and then changes by id. Its `after`, those whose rows it moves. */
export const MOVES = '^moves'

/** Its `before` has a key whose tenant a write looks up, and its `fields` the columns that decide that. */
const SEEKS = '^seeks'

/** The write creates a tenant whose id is not known, in statements that commit one by one. */
export const SIGNUP: Change = { topic: '^signup' }

const MODEL = '^model'
/** A pseudo-column for tenant ids as they are spelled. A tenant field's own tokens are blind to case. */
const OWNER = '^owner'

/** A pseudo-column that says whether a key's value is the app's or newly made. */
const originOf = ({ name }: Field): string => `^${name}`

/** Its default is random or serial, and so is no existing row's value. */
function isMadeAnew({ id, config }: Model, { name, type, random, generated, hasDefault }: Field): boolean {
  // Prisma fills a foreign key from the relation, whatever its default.
  if (config.relations.some(({ foreignKey }) => foreignKey?.fields.includes(name))) return false
  if (random) return config.keys.some(({ fields }) => fields.includes(name))
  return String(id) === name && Boolean(generated || (hasDefault && type.endsWith('Int')))
}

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

/** For a write that is held at the `known` tenants, and looks up whether the row is another's. */
export function seekMarks({ model, key }: KeyedRow, known: readonly string[], lacksRow: boolean): Change[] {
  const columns = Object.keys(key)
  // While no row has a serial id, the next insert may be given it.
  const given = columns
    .flatMap((name) => model.fields.get(name) ?? [])
    .filter((field) => isMadeAnew(model, field) && (field.random || !lacksRow))
    .map((field) => [originOf(field), ['given']] as const)
  const values = toValues(new Tokenizer().row(model, [key], columns))
  const before: Values = [[MODEL, [model.name]], [OWNER, known.map(spellDigest)], ...values, ...given]
  // The second has no rows. It brings the hold to the shard where the model's writes are.
  return [
    { topic: SEEKS, before, fields: [...columns, (model.tenantField as Field).name] },
    { topic: model.name },
  ]
}

/** Few marks that stand for any number. */
export function widenSeeks(marks: readonly Change[]): Change[] {
  const isSeek = ({ topic }: Change): boolean => topic === SEEKS
  return [...marks.filter((mark) => !isSeek(mark)), ...widen(marks.filter(isSeek))]
}

/** What an insert says of the keys that it leaves to their defaults, so that it is not taken for one that is sought. */
export function madeKeys(model: Model, isSet: (field: string) => boolean): Row {
  const made = [...model.fields.values()].filter((field) => isMadeAnew(model, field) && !isSet(field.name))
  return new Map(made.map((field) => [originOf(field), ['made']]))
}

/** Says exactly whom a write gives its rows, so that a write which is held there already can ignore it. */
export function withOwner(schema: Schema, draft: Draft, { tenants }: Tokenizer): Draft {
  const { topic, after } = draft
  const ids = after?.get(schema.find(topic)?.tenantField?.name ?? '')?.map((token) => tenants.get(token))
  if (!after || !ids?.every((spelled) => spelled?.size)) return draft
  const owners = ids.flatMap((spelled) => [...(spelled as Set<string>)].map(spellDigest))
  return { ...draft, after: new Map([...after, [OWNER, owners]]) }
}

/** Whether the write has found rows, or is looking one up. */
export const isFinder = ({ topic, before }: Change): boolean =>
  before !== undefined && (topic === MOVES || topic === SEEKS)

/** Whether the second write may give a further tenant a row that the first will change. */
export const movesFoundRows = (finding: readonly Change[], moving: readonly Change[]): boolean =>
  finding.filter(isFinder).some(({ topic, before = [], fields }) => {
    if (topic === MOVES) return firstMeeting(moving, [{ topic, side: 'after', where: before }])
    const [model] = tokensOf(before, MODEL) ?? []
    // A mark that was widened may have been for any row.
    if (!model || !fields) return moving.some(({ after }) => after)
    const known = tokensOf(before, OWNER) ?? []
    const strangers = moving.filter(
      ({ after = [] }) => !tokensOf(after, OWNER)?.every((id) => known.includes(id)),
    )
    const where = before.filter(([column]) => column !== OWNER)
    return firstMeeting(strangers, [{ topic: model, side: 'after', where, fields }])
  })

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
