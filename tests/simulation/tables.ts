import { LINKS, TENANTS } from './schema.ts'

export type Row = Readonly<Record<string, string | number>>

/** Rows by `Model:id`. A state is never changed once it has been committed. */
export type State = ReadonlyMap<string, Row>

/** What a statement did to one row: `row` holds the written fields, and is absent for a delete. */
export interface Patch {
  readonly key: string
  readonly row?: Row
}

/** Equalities, as the workload writes them. The cache's own queries add `AND`, `OR` and `in`. */
export type Filter = Readonly<Record<string, unknown>>

export interface Args {
  readonly where?: Filter
  readonly data?: Row
  readonly create?: Row
  readonly update?: Row
  readonly select?: Record<string, boolean>
  readonly include?: Record<string, true | Args>
  readonly orderBy?: Record<string, 'asc' | 'desc'>
  readonly take?: number
  readonly by?: readonly string[]
}

export interface Statement {
  readonly model: string
  readonly operation: string
  readonly args: Args
  /** An `updateMany` of notes that the app writes inside an update of their plan. */
  readonly isNested?: boolean
}

/** Ids of a tenant's rows are ten times its number, plus a digit. */
export const idOf = (tenant: string, digit: number): number =>
  10 * (TENANTS.indexOf(tenant as never) + 1) + digit

export function firstState(): State {
  const state = new Map<string, Row>()
  const add = (model: string, row: Row) => state.set(`${model}:${row.id}`, { ...row, rev: 0 })
  for (const id of [1, 2]) {
    add('Region', { id })
    add('Plan', { id, regionId: id })
    for (const tenantId of TENANTS) {
      add('Project', { id: idOf(tenantId, id), tenantId, planId: id })
      add('Task', { id: idOf(tenantId, id), tenantId, projectId: idOf(tenantId, 1), state: 0 })
      add('Comment', { id: idOf(tenantId, id), taskId: idOf(tenantId, id) })
      add('Note', { id: idOf(tenantId, id), tenantId, planId: 1 })
    }
  }
  return state
}

export function patched(state: State, patches: readonly Patch[]): State {
  const next = new Map(state)
  for (const { key, row } of patches) {
    if (row) next.set(key, { ...next.get(key), ...row })
    else next.delete(key)
  }
  return next
}

function passes(row: Row, where: Filter): boolean {
  return Object.entries(where).every(([name, condition]) => {
    if (typeof condition !== 'object') return row[name] === condition
    if (name === 'AND') return (condition as Filter[]).every((each) => passes(row, each))
    if (name === 'OR') return (condition as Filter[]).some((each) => passes(row, each))
    return (condition as { in: unknown[] }).in.includes(row[name])
  })
}

export function matching(state: State, model: string, where: Filter = {}): Row[] {
  const rows: Row[] = []
  const isMatch = (row: Row) => passes(row, where)
  if (typeof where.id === 'number') {
    const row = state.get(`${model}:${where.id}`)
    return row && isMatch(row) ? [row] : []
  }
  for (const [key, row] of state) if (key.startsWith(model) && isMatch(row)) rows.push(row)
  return rows.sort((left, right) => Number(left.id) - Number(right.id))
}

/** The answer to a read, as Prisma would shape it. */
export function answer(state: State, { model, operation, args }: Statement): unknown {
  const rows = matching(state, model, args.where)
  if (operation === 'count') return rows.length
  if (operation === 'groupBy') {
    const groups = rows.map((row) =>
      Object.fromEntries(args.by?.map((column) => [column, row[column]]) ?? []),
    )
    return [...new Map(groups.map((group) => [JSON.stringify(group), group])).values()]
  }
  if (args.orderBy?.rev) rows.sort((left, right) => Number(right.rev) - Number(left.rev))
  const records = rows.slice(0, args.take).map((row) => present(state, model, row, args))
  return operation === 'findMany' ? records : (records[0] ?? null)
}

function present(state: State, model: string, row: Row, { select, include = {} }: Args): object {
  const record: Record<string, unknown> = {}
  for (const column in row) if (!select || select[column]) record[column] = row[column]
  for (const [name, inner] of Object.entries(include)) {
    const args = inner === true ? {} : inner
    for (const { child, one, key, parent, many } of LINKS) {
      const related = (to: string, operation: string, where: Filter) =>
        answer(state, { model: to, operation, args: { ...args, where } })
      if (child === model && one === name) record[name] = related(parent, 'findUnique', { id: row[key] })
      if (parent === model && many === name) record[name] = related(child, 'findMany', { [key]: row.id })
    }
  }
  return record
}

/** What a write does to the rows that it found, and what it returns. No result stands for Prisma's error. */
export function execute(
  { model, operation, args }: Statement,
  found: readonly Row[],
): { patches: Patch[]; result?: unknown } {
  const keyOf = (row: Row) => `${model}:${row.id}`
  if (operation === 'upsert' && found.length === 0) {
    const row = args.create as Row
    return { patches: [{ key: keyOf(row), row }], result: { ...row } }
  }
  const data = args.data ?? args.update
  const patches = found.map((row) => ({ key: keyOf(row), ...(data && { row: data }) }))
  if (operation.endsWith('Many')) return { patches, result: { count: found.length } }
  return { patches, result: found[0] && { ...found[0], ...data } }
}
