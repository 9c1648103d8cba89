import {
  across,
  both,
  isImpossible,
  joinRow,
  keep,
  linkNaming,
  parentFate,
  type Row,
  UNKNOWN,
} from '../arguments/rows.ts'
import type { CacheConfig } from '../schema/config.ts'
import type { Model, Relation } from '../schema/schema.ts'
import { NULL_TOKEN } from '../schema/tokens.ts'

/** A change while it is being built. */
export interface Draft {
  readonly topic: string
  readonly before?: Row
  readonly after?: Row
  readonly fields?: readonly string[]
}

/** The fields that a statement sets, each with its new value where that is known. */
export type Assignments = ReadonlyMap<string, readonly string[] | undefined>

/** What a trigger touches: some fields of a model's rows, or without them anything about the model. */
export interface SideEffect {
  readonly model: Model
  readonly fields?: readonly string[] | undefined
}

/** By the name of the model or join table whose writes set them off. */
export type SideEffects = ReadonlyMap<string, readonly SideEffect[]>

/** Collects the rows that statements touch, and adds what the database then does by itself. */
export class ChangeSet {
  readonly drafts: Draft[] = []
  readonly #sideEffects: SideEffects
  readonly #announcesLinks: boolean
  readonly #relationMode: CacheConfig['relationMode']
  /** Actions already followed. What is known dwindles along a cycle, so every cycle comes back to one of these. */
  readonly #followed = new Set<string>()

  constructor(sideEffects: SideEffects, relationMode: CacheConfig['relationMode'], announcesLinks = false) {
    this.#announcesLinks = announcesLinks
    this.#relationMode = relationMode
    this.#sideEffects = sideEffects
  }

  add(draft: Draft): void {
    this.drafts.push(draft)
    this.#fireTriggers(draft.topic)
  }

  insert(model: Model, row: Row): void {
    this.add({ topic: model.name, after: this.#trusted(model, row) })
    if (this.#relationMode !== 'prisma') return
    // With no foreign keys, links outlive their row and come back to life when its id is used again.
    for (const relation of model.relations.values()) if (relation.joinTable) this.link(relation, row, UNKNOWN)
  }

  /** `returned` is the row as the statement left it, if it was returned. */
  update(model: Model, where: Row, assignments: Assignments, returned: Row = UNKNOWN): void {
    if (assignments.size === 0) return
    if (isImpossible(where)) {
      this.#fireTriggers(model.name)
      return
    }
    const fields = new Set([...assignments.keys(), ...automaticFields(model)])
    const learned = this.#trusted(model, returned)
    const isUnchanged = (column: string): boolean => !fields.has(column)
    const before = new Map([...where, ...keep(learned, isUnchanged)])
    const written = new Map([...keep(before, isUnchanged), ...knownOf(assignments), ...learned])
    const after = this.#trusted(model, written)
    this.add({ topic: model.name, before, after, fields: [...fields].sort() })
    this.#followUpdate(model, before, after, fields)
  }

  delete(model: Model, where: Row): void {
    if (isImpossible(where)) {
      this.#fireTriggers(model.name)
      return
    }
    this.add({ topic: model.name, before: where })
    for (const relation of model.relations.values()) {
      const fate = parentFate(relation, 'deleted')
      const action = relation.inverse.foreignKey?.onDelete
      if (relation.joinTable) this.unlink(relation, where, UNKNOWN, fate)
      if (!action || action === 'Restrict' || action === 'NoAction') continue
      if (!this.#isNew(`delete ${model.name}.${relation.name}`, across(relation, where))) continue
      const children = both(across(relation, where), fate)
      if (action === 'Cascade') this.delete(relation.to, children)
      if (action === 'SetNull') this.update(relation.to, children, nullKey(relation.inverse))
      // The default may name another parent, which must hear of its new children.
      if (action === 'SetDefault')
        this.update(relation.to, across(relation, where), keyOf(relation.inverse, UNKNOWN))
    }
  }

  link(relation: Relation, own: Row, other: Row): void {
    this.add({ topic: relation.joinTable as string, after: this.#linkRow(relation, own, other) })
  }

  unlink(relation: Relation, own: Row, other: Row, fate: Row = UNKNOWN): void {
    this.add({ topic: relation.joinTable as string, before: both(this.#linkRow(relation, own, other), fate) })
  }

  /** Anything may have been done to the model's rows. */
  anything(model: Model): void {
    if (!this.#isNew(`anything ${model.name}`)) return
    this.add({ topic: model.name, before: UNKNOWN, after: UNKNOWN })
    this.delete(model, UNKNOWN)
    this.#followUpdate(model, UNKNOWN, UNKNOWN, model.keyFields)
  }

  /**
   * See {@link linkNaming}. As an update, the announcement loses a name that an overlapping write has changed.
   * It is left out where it would have to reach other tenants than the link does.
   */
  #linkRow(relation: Relation, own: Row, other: Row): Row {
    const { to, inverse } = relation
    const row = joinRow(relation, own, other)
    const named = this.#trusted(to, other)
    const isByName = named.size > 0 && !to.id.some((name) => other.has(name))
    if (!this.#announcesLinks || !isByName || to.tenantField || to.config.shared) return row
    this.drafts.push({ topic: to.name, before: named, after: named, fields: [inverse.name] })
    return both(row, linkNaming(relation, 'announced'))
  }

  #followUpdate(model: Model, before: Row, after: Row, fields: ReadonlySet<string>): void {
    for (const relation of model.relations.values()) {
      const key = relation.inverse.foreignKey
      if (relation.joinTable && model.id.some((name) => fields.has(name))) {
        this.unlink(relation, before, UNKNOWN)
        this.link(relation, after, UNKNOWN)
      }
      if (!key?.references.some((name) => fields.has(name))) continue
      if (key.onUpdate === 'Restrict' || key.onUpdate === 'NoAction') continue
      const children = across(relation, before)
      // A NULL joins nothing, so it would not be carried across, though a cascade does write it.
      const newKey = keep(
        after,
        (name) => key.onUpdate === 'Cascade' && fields.has(name) && !after.get(name)?.includes(NULL_TOKEN),
      )
      if (!this.#isNew(`update ${model.name}.${relation.name}`, children, newKey)) continue
      const assignments =
        key.onUpdate === 'SetNull' ? nullKey(relation.inverse) : keyOf(relation.inverse, newKey)
      this.update(relation.to, children, assignments)
    }
  }

  /** A trigger for each statement fires even where the filter can match no row. */
  #fireTriggers(topic: string): void {
    const effects = this.#sideEffects.get(topic)
    if (!effects || !this.#isNew(`triggers ${topic}`)) return
    for (const { model: target, fields } of effects) {
      if (fields) this.update(target, UNKNOWN, new Map(fields.map((name) => [name, undefined])))
      else this.anything(target)
    }
  }

  /** Drops the columns that a trigger on the model may have overwritten. */
  #trusted(model: Model, row: Row): Row {
    const own = this.#sideEffects.get(model.name)?.filter((effect) => effect.model === model) ?? []
    if (own.length === 0) return row
    return keep(row, (column) => own.every(({ fields }) => fields && !fields.includes(column)))
  }

  #isNew(action: string, ...rows: Row[]): boolean {
    const key = JSON.stringify([action, ...rows.map((row) => [...row])])
    return this.#followed.size < this.#followed.add(key).size
  }
}

/** Sets the foreign key of `relation.from` to point at `target`, as far as that is known. */
export function keyOf(relation: Relation, target: Row): Assignments {
  const values = across(relation.inverse, target)
  return new Map(relation.foreignKey?.fields.map((name) => [name, values.get(name)]))
}

/** Of a key with several fields, Prisma and the databases differ on which are cleared. */
export function nullKey(relation: Relation): Assignments {
  const fields = relation.foreignKey?.fields ?? []
  return new Map(fields.map((name) => [name, fields.length === 1 ? [NULL_TOKEN] : undefined]))
}

export function knownOf(assignments: Assignments): Row {
  return new Map(
    [...assignments].filter((entry): entry is [string, readonly string[]] => entry[1] !== undefined),
  )
}

/** `@updatedAt`, and what may be a generated column. */
function automaticFields(model: Model): string[] {
  return model.config.fields
    .filter((field) => field.updatedAt || (field.generated && !model.id.includes(field.name)))
    .map((field) => field.name)
}
