/** The forms in which Prisma holds a query that has not run. */
import { asArgs, isPlain } from '../../analysis/arguments/values.ts'
import { snapshotParameter } from './snapshot.ts'

/** What a query that has not been awaited would do. */
export function specOf(query: unknown): { model?: string; action?: string; args?: unknown } {
  return asArgs((query as { spec?: unknown } | undefined)?.spec)
}

export const isTypedSql = (query: unknown): boolean => Object(query).$$PrismaTypedSql !== undefined

/** `Prisma.sql` or typed SQL. */
const isStatement = (args: unknown): args is { sql: unknown; values: unknown } =>
  isTypedSql(args) || (!isPlain(args) && Array.isArray(Object(args).strings))

/** The text and values of a raw call. The text is `undefined` in a form that is not known. */
export function statementOf(args: unknown): { text: string | undefined; values: unknown } {
  const [first, ...values] = Array.isArray(args) ? args : [args]
  if (typeof first === 'string') return { text: first, values }
  const {
    sql,
    strings,
    values: bound,
  } = Object(first) as { sql?: unknown; strings?: unknown; values?: unknown }
  // A `?` in the text could be an operator, so the pieces go along to tell the two apart.
  return { text: typeof sql === 'string' ? sql : undefined, values: [strings, bound] }
}

export function snapshotStatement(args: unknown): unknown {
  if (!isStatement(args)) return snapshotParameter(args)
  const values = snapshotParameter(args.values)
  if (isTypedSql(args)) return Reflect.construct(args.constructor, [args.sql, values])
  return Object.assign(Object.create(Object.getPrototypeOf(args)), args, { values })
}
