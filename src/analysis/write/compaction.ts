import { weigh } from '../../../shards/protocol/change-log.ts'
import { type Change, EVERYTHING, wideChange, widen } from '../../../shards/protocol/matching.ts'
import { either, keep, type Row, type Tokenizer, toValues, UNKNOWN } from '../arguments/rows.ts'
import type { Args } from '../arguments/values.ts'
import type { Model } from '../schema/schema.ts'
import type { Draft } from './change-set.ts'
import type { WriteRules } from './write-rules.ts'

/** Up to this many like changes are sent apart. More are merged column by column, which may match more. */
const MAX_APART = 8
const MAX_CHANGES = 256
const MAX_BYTES = 128 * 1024

/** More rows of a model than its cap allows. */
export interface Overrun {
  readonly model: string
  readonly rows: number
}

/** Keeps a write's changes within its caps, and notes where that cost precision. */
export class Compactor {
  /** The first cap that the write passed, if any. */
  overrun: Overrun | undefined
  readonly #rules: WriteRules
  readonly #tokenizer: Tokenizer

  constructor(rules: WriteRules, tokenizer: Tokenizer) {
    this.#rules = rules
    this.#tokenizer = tokenizer
  }

  /** What is known of a list of records, in few rows, however long the list. */
  summarise(model: Model, records: readonly Args[], columns: readonly string[]): Row[] {
    if (records.length <= MAX_APART && records.length <= this.#rules.maxRows(model.name)) {
      return records.map((record) => this.#tokenizer.row(model, [record], columns))
    }
    const maxRows = this.#rules.maxRows(model.name)
    const fallback = this.#fallbackFor(model.name, records.length)
    const followed = fallback === 'allow-incomplete' ? records.slice(0, maxRows) : records
    const kept = fallback === 'epoch-model' ? [] : columns
    const keys = kept.filter((name) => model.keyFields.has(name))
    const others = kept.filter((name) => !model.keyFields.has(name))
    const tenant = columns.filter((name) => name === model.config.tenantField)
    return [
      new Map([
        ...this.#tokenizer.row(model, followed, keys, maxRows),
        ...this.#tokenizer.row(model, followed, others, MAX_APART),
        // Whatever else is given up, the write must still reach the right tenants.
        ...this.#tokenizer.row(model, followed, tenant),
      ]),
    ]
  }

  compact(drafts: readonly Draft[]): Change[] {
    const groups = new Map<string, Draft[]>()
    for (const draft of drafts.flatMap((each) => this.#tracked(each))) {
      const key = JSON.stringify([draft.topic, !draft.before, !draft.after, draft.fields])
      const group = groups.get(key) ?? []
      groups.set(key, group)
      group.push(draft)
    }
    const changes = [...groups.values()].flatMap((group) => this.#merged(group)).map(toChange)
    return this.#rules.isPrecise ? bound(changes) : bound(widen(changes))
  }

  #merged(group: Draft[]): Draft[] {
    const first = group[0] as Draft
    const maxRows = this.#rules.maxRows(first.topic)
    const listed = Math.max(0, ...[...(first.before ?? UNKNOWN).values()].map((tokens) => tokens.length))
    const fallback = this.#fallbackFor(first.topic, Math.max(group.length, listed))
    if (!fallback && group.length <= MAX_APART) return group
    const followed = fallback === 'allow-incomplete' ? group.slice(0, maxRows) : group
    const merge = (side: 'before' | 'after'): Row => {
      const rows = followed.map((draft) => draft[side] as Row)
      return keep(either(rows, maxRows), () => fallback !== 'epoch-model')
    }
    return [
      {
        ...first,
        ...(first.before && { before: merge('before') }),
        ...(first.after && { after: merge('after') }),
      },
    ]
  }

  #fallbackFor(topic: string, rows: number): WriteRules['fallback'] | undefined {
    const maxRows = this.#rules.maxRows(topic)
    if (rows <= maxRows) return undefined
    this.overrun ??= { model: topic, rows }
    return this.#rules.fallback
  }

  #tracked(draft: Draft): Draft[] {
    const tracking = this.#rules.fieldTracking.get(draft.topic)
    if (!tracking) return [draft]
    const { enabled = true, alwaysInvalidateOn = [], neverInvalidateOn: ignored = [] } = tracking
    // Entries may hold old values of ignored fields, or an old parent, so no change may be told apart by those.
    const isCurrent = (column: string): boolean =>
      ignored.length === 0 || !(ignored.includes(column) || column[0] === '^')
    const { topic, before, after, fields } = draft
    const rows = {
      topic,
      ...(before && { before: keep(before, isCurrent) }),
      ...(after && { after: keep(after, isCurrent) }),
    }
    if (!fields || !enabled || fields.some((name) => alwaysInvalidateOn.includes(name))) return [rows]
    const remaining = fields.filter(isCurrent)
    // An update of no field may be of a column that the schema leaves out, which raw SQL and views can read.
    return remaining.length > 0 || fields.length === 0 ? [{ ...rows, fields: remaining }] : []
  }
}

function toChange({ topic, before, after, fields }: Draft): Change {
  return {
    topic,
    ...(before && { before: toValues(before) }),
    ...(after && { after: toValues(after) }),
    ...(fields && { fields }),
  }
}

/** Widens changes until one message can carry them. */
export function bound(changes: readonly Change[]): Change[] {
  if (changes.length <= MAX_CHANGES && weigh(changes) <= MAX_BYTES) return [...changes]
  const wide = widen(changes)
  return wide.length <= MAX_CHANGES ? wide : [wideChange(EVERYTHING)]
}
