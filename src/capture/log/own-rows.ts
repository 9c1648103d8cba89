/**
 * Writes through the cache come back in the log, and would evict the entries that were filled after them.
 * So a write that is sure to have left one entry, for a known row, says so, and the poller leaves that entry out.
 *
 * An outside write to the same row looks just the same. Entries are therefore left out only where a row has exactly
 * as many as were claimed for it, in which case all are the cache's own. That rests on each claim's entry being in
 * this poll and no other, which the coordinator sees to.
 */

import { type Row, Tokenizer } from '../../analysis/arguments/rows.ts'
import { asArgs, givenEntries, isPlain } from '../../analysis/arguments/values.ts'
import type { Query } from '../../analysis/read/footprint.ts'
import type { Model, Schema } from '../../analysis/schema/schema.ts'
import type { Draft } from '../../analysis/write/change-set.ts'
import { isOneStatement } from '../../analysis/write/write-races.ts'

/** The model, the kind of write with the row's id, and the fields that an update may have changed. */
export type Claim = readonly [topic: string, row: string, fields: readonly string[]]

type Kind = 'create' | 'update' | 'delete'

/** How to make a write's claim from its result. `undefined` if it might succeed without writing its row. */
export function claimFor(schema: Schema, query: Query): ((result: unknown) => Claim | undefined) | undefined {
  const { model, operation, args } = query
  if (model.config.excluded || model.config.view) return undefined
  const data = operation === 'update' ? givenEntries(args.data) : []
  const hasNested = data.some(([name]) => !model.fields.has(name))
  // Otherwise Prisma looks the row up first, and does not check that its statement then found it.
  const isAlone = isOneStatement(schema, query, hasNested)
  const setsField = data.some(([, value]) => !isPlain(value) || givenEntries(value).length > 0)
  const isSure =
    operation === 'create' || (isAlone && (operation === 'delete' || (operation === 'update' && setsField)))
  if (!isSure) return undefined
  const stamped = model.config.fields.filter((field) => field.updatedAt).map((field) => field.name)
  const fields = operation === 'update' ? [...data.map(([name]) => name), ...stamped] : []
  return (result) => {
    const row = keyOf(model, operation as Kind, new Tokenizer().row(model, [asArgs(result)], model.id))
    return row === undefined ? undefined : [model.name, row, fields]
  }
}

/** The drafts that the claims do not account for. */
export function withoutClaimed(schema: Schema, drafts: readonly Draft[], claims: readonly Claim[]): Draft[] {
  const rows = new Map<string, { unmatched: number; readonly fields: Set<string> }>()
  for (const [topic, key, fields] of claims) {
    const row = rows.get(topic + key) ?? { unmatched: 0, fields: new Set() }
    rows.set(topic + key, row)
    row.unmatched++
    for (const field of fields) row.fields.add(field)
  }
  const claimed = drafts.map(({ topic, before, after, fields = [] }) => {
    const model = schema.find(topic)
    const key =
      model && keyOf(model, !before ? 'create' : after ? 'update' : 'delete', (after ?? before) as Row)
    const row = key === undefined ? undefined : rows.get(topic + key)
    // A field that no claim names was changed by the database, so the write's own changes did not cover it.
    if (row) row.unmatched -= fields.every((field) => row.fields.has(field)) ? 1 : Infinity
    return row
  })
  // PostgreSQL logs an update that moves its row to another partition as a delete and an insert. Its claim could then
  // be matched by an outside update, so none counts for a row with an insert that is not accounted for.
  for (const [index, { topic, before, after }] of drafts.entries()) {
    const model = before || claimed[index]?.unmatched === 0 ? undefined : schema.find(topic)
    const updated = model && rows.get(topic + keyOf(model, 'update', after as Row))
    if (updated) updated.unmatched = -Infinity
  }
  return drafts.filter((_, index) => claimed[index]?.unmatched !== 0)
}

function keyOf({ id }: Model, kind: Kind, row: Row): string | undefined {
  const tokens = id.map((name) => row.get(name)?.[0])
  return tokens.length > 0 && !tokens.includes(undefined) ? ` ${kind} ${tokens.join()}` : undefined
}
