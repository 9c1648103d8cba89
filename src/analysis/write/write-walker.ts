import { across, both, keep, NEW_TOKEN, type Row, type Tokenizer, UNKNOWN } from '../arguments/rows.ts'
import { UsageReader } from '../arguments/usage.ts'
import { type Args, asArgs, asList, givenEntries, isGiven, isPlain } from '../arguments/values.ts'
import type { Field, Model, Relation } from '../schema/schema.ts'
import { madeKeys } from '../tenants/marks.ts'
import { type Assignments, type ChangeSet, keyOf, knownOf, nullKey } from './change-set.ts'

export interface WalkerOptions {
  readonly changes: ChangeSet
  readonly tokenizer: Tokenizer
  /** How many statements of this write may set a field. Values of a field that others set cannot be relied on. */
  readonly writersOf: (model: Model, field: string) => number
  /** Whether inserts must say which of their keys are made anew. */
  readonly provesTenants: boolean
  /** Stands in for a list of rows that is too long to follow one by one. */
  readonly summarise: (model: Model, records: readonly Args[], columns: string[]) => Row[]
}

/** A nested write on one relation, and the parent rows that it starts from. */
interface Nested {
  readonly relation: Relation
  readonly parent: Row
  /** The parent is being created, so it has no relatives yet. */
  readonly isNew: boolean
}

/** Follows a write's arguments, at every depth, to the statements that Prisma makes of them. */
export class WriteWalker {
  /** The arguments hold an operation that this walker does not know. */
  isPartial = false
  hasNested = false
  /** A nested write starts from a shared row, and so can come upon rows of any tenant. */
  leavesShared = false
  readonly #options: WalkerOptions
  readonly #changes: ChangeSet

  constructor(options: WalkerOptions) {
    this.#options = options
    this.#changes = options.changes
  }

  where(model: Model, where: unknown): Row {
    return new UsageReader(this.#options.tokenizer).filter(model, where).values
  }

  create(model: Model, data: unknown, link: Row = UNKNOWN, returned: Row = UNKNOWN): Row {
    const row = new Map([...this.#created(model, data), ...link, ...returned])
    this.#changes.insert(model, row)
    this.#descend(model, data, row, true)
    return row
  }

  createMany(model: Model, records: readonly Args[], link: Row = UNKNOWN): void {
    const columns = [...model.fields.values()]
      .filter(({ name, isStoredAsGiven }) => records.every((record) => isStoredAsGiven(record?.[name])))
      .map(({ name }) => name)
    const drawn = this.#drawnIds(model, (name) => records.some((record) => isGiven(asArgs(record)[name])))
    for (const row of this.#options.summarise(model, records, columns)) {
      this.#changes.insert(model, new Map([...drawn, ...row, ...link]))
    }
  }

  update(model: Model, where: Row, data: unknown, returned: Row = UNKNOWN): void {
    const assignments = this.#assignments(model, data)
    const isOwn = (field: string): boolean =>
      this.#options.writersOf(model, field) <= Number(assignments.has(field))
    // Nested statements run between the filter and the update, and again before the row is returned.
    const hasNested = givenEntries(data).some(([name]) => model.relations.has(name))
    const [before, after] = hasNested ? [keep(where, isOwn), keep(returned, isOwn)] : [where, returned]
    this.#changes.update(model, before, assignments, after)
    this.#descend(model, data, new Map([...where, ...returned]), false)
  }

  /** What the arguments tell of a row that is created from `data`. */
  #created(model: Model, data: unknown): Row {
    const assignments = this.#assignments(model, data)
    return new Map([...this.#drawnIds(model, (name) => assignments.has(name)), ...knownOf(assignments)])
  }

  /**
   * What is known of the ids that are left to their defaults. A nested row's id is never returned, and as an unknown
   * value it would make a signup concern every tenant. So those of a new tenant and its rows get a token of their own.
   */
  #drawnIds(model: Model, isSet: (field: string) => boolean): Row {
    const { tokenizer, provesTenants } = this.#options
    // Prisma fills a foreign key from the relation, whatever its default.
    const isDrawn = ({ name, random }: Field): boolean =>
      Boolean(random) &&
      !isSet(name) &&
      !model.config.relations.some(({ foreignKey }) => foreignKey?.fields.includes(name))
    if (model.tenantField && isDrawn(model.tenantField)) tokenizer.newTenant()
    const made = provesTenants && model.tenantField ? madeKeys(model, isSet) : UNKNOWN
    if (!tokenizer.tenants.has(NEW_TOKEN)) return made
    const drawn = [...model.fields.values()].filter(isDrawn).map(({ name }) => [name, [NEW_TOKEN]] as const)
    return new Map([...made, ...drawn])
  }

  /** The model's own fields that `data` sets, foreign keys set through a relation included. */
  #assignments(model: Model, data: unknown): Assignments {
    const assignments = new Map<string, readonly string[] | undefined>()
    for (const [name, value] of givenEntries(data)) {
      const field = model.fields.get(name)
      const relation = model.relations.get(name)
      if (field) assignments.set(name, this.#assigned(model, field, value))
      else if (!relation) this.isPartial = true
      // A field can belong to several foreign keys.
      else
        for (const [key, tokens] of this.#newKey(relation, value))
          assignments.set(key, assignments.has(key) ? undefined : tokens)
    }
    return assignments
  }

  #assigned(model: Model, field: Field, value: unknown): string[] | undefined {
    // `increment` and the like have no `set`, and so no token.
    const plain = isPlain(value) ? value.set : value
    return field.isStoredAsGiven(plain) ? this.#options.tokenizer.tokens(model, field, [plain]) : undefined
  }

  #newKey(relation: Relation, operations: unknown): Assignments {
    const moves = givenEntries(operations).filter(([name, value]) => name !== 'update' && value !== false)
    const [name, value] = moves[0] ?? []
    if (!relation.foreignKey || !name) return new Map()
    if (moves.length > 1) return keyOf(relation, UNKNOWN)
    const { to } = relation
    if (name === 'connect') return keyOf(relation, this.where(to, value))
    const created = name === 'create' ? this.#created(to, value) : UNKNOWN
    return keyOf(
      relation,
      keep(created, (field) => this.#options.writersOf(to, field) === 0),
    )
  }

  #descend(model: Model, data: unknown, row: Row, isNew: boolean): void {
    for (const [name, operations] of givenEntries(data)) {
      const relation = model.relations.get(name)
      if (!relation) continue
      this.hasNested = true
      const parent = keep(row, (field) => this.#options.writersOf(model, field) === 0)
      for (const [operation, value] of givenEntries(operations)) {
        if (value !== false) this.#nested({ relation, parent, isNew }, operation, value)
      }
    }
  }

  #nested(nested: Nested, operation: string, value: unknown): void {
    const { relation, parent } = nested
    const { to } = relation
    const related = (where: unknown): Row => both(across(relation, parent), this.where(to, where))
    const onlyAdds =
      (operation.startsWith('create') && (relation.list || nested.isNew)) ||
      (operation.startsWith('connect') && relation.joinTable !== undefined)
    if (relation.from.config.shared && !onlyAdds) this.leavesShared = true
    if (operation === 'set') this.#disconnect(nested, UNKNOWN)
    for (const item of asList(value).map(asArgs)) {
      switch (operation) {
        case 'create':
          this.#createRelated(nested, item)
          break
        case 'createMany':
          this.createMany(to, asList(item.data) as Args[], across(relation, parent))
          break
        case 'set':
        case 'connect':
          this.#connect(nested, this.where(to, item))
          break
        case 'connectOrCreate':
          this.#connect(nested, this.where(to, item.where))
          this.#createRelated(nested, item.create)
          break
        case 'disconnect':
          this.#disconnect(nested, relation.list ? this.where(to, item) : UNKNOWN)
          break
        case 'upsert':
          this.update(to, related(item.where), item.update)
          this.#createRelated(nested, item.create)
          break
        case 'update':
        case 'updateMany':
          this.#updateRelated(relation, item, related)
          break
        case 'delete':
        case 'deleteMany':
          this.#changes.delete(to, related(item))
          break
        default:
          this.isPartial = true
      }
    }
  }

  /** A to-one `update` takes either the data or `{ where, data }`, and the model may have a field called `data`. */
  #updateRelated({ to, list }: Relation, item: Args, related: (where: unknown) => Row): void {
    const isWrapped =
      isGiven(item.data) && givenEntries(item).every(([name]) => name === 'data' || name === 'where')
    if (list || (isWrapped && !to.fields.has('data') && !to.relations.has('data'))) {
      this.update(to, related(item.where), item.data)
    } else if (isWrapped) {
      this.isPartial = true
    } else {
      this.update(to, related(undefined), item)
    }
  }

  #createRelated(nested: Nested, data: unknown): void {
    const { relation, parent } = nested
    this.#makeRoom(nested)
    const row = this.create(relation.to, data, relation.foreignKey ? UNKNOWN : across(relation, parent))
    if (relation.joinTable) this.#changes.link(relation, parent, row)
  }

  #connect(nested: Nested, target: Row): void {
    const { relation, parent } = nested
    if (relation.joinTable) {
      this.#changes.link(relation, parent, target)
    } else if (!relation.foreignKey) {
      this.#makeRoom(nested)
      this.#changes.update(relation.to, target, keyOf(relation.inverse, parent))
    } else if (!relation.inverse.list) {
      // One-to-one: whoever pointed at the target is cut loose.
      this.#changes.update(relation.from, across(relation.inverse, target), nullKey(relation))
    }
  }

  #disconnect({ relation, parent }: Nested, target: Row): void {
    if (relation.joinTable) {
      this.#changes.unlink(relation, parent, target)
    } else if (!relation.foreignKey) {
      this.#changes.update(relation.to, both(across(relation, parent), target), nullKey(relation.inverse))
    }
  }

  /** A parent's only child is cut loose when another takes its place. */
  #makeRoom(nested: Nested): void {
    if (!nested.relation.list && !nested.isNew) this.#disconnect(nested, UNKNOWN)
  }
}
