import { overlay } from './overlay.ts'
import { isRead } from './planning/read-planner.ts'
import { attachOptions, type OptionLayers } from './query-options.ts'

type Method = (this: unknown, ...args: unknown[]) => unknown

const VIEWED = Symbol('viewed')

interface Viewed {
  readonly client: object
  readonly layers: OptionLayers
}

/** Unwraps what `$cache` returned: the real client, and the options of each `$cache` call, oldest first. */
export const viewedBy = (client: object): Viewed =>
  (client as { [VIEWED]?: Viewed })[VIEWED] ?? { client, layers: [] }

/** The same client, whose reads carry options. So do the reads of clients that are derived from it. */
export function withOptions(given: object, added: OptionLayers): object {
  const { client, layers: earlier } = viewedBy(given)
  const layers = [...earlier, ...added]
  const viewOf = (other: unknown): object => withOptions(other as object, layers)
  const rewriting = rewriteReads(client, (args) => attachOptions(layers, args), viewOf)
  const view: object = overlay(rewriting, (key, value) => {
    if (key === VIEWED) return { client, layers } satisfies Viewed
    if (typeof value !== 'function' || (key !== '$extends' && key !== '$primary')) return value
    // An extension that is a function may keep the client that it is given, so it is given the view.
    return (extension: unknown) =>
      typeof extension === 'function' ? extension(view) : viewOf(value.call(client, extension))
  })
  return view
}

/**
 * The same client, with the arguments of each read passed through `rewrite`. Other extensions' methods get the
 * result as `this`, so their reads are rewritten too. Nothing is built for a model until it is used.
 */
export function rewriteReads(
  client: object,
  rewrite: (args: unknown) => unknown,
  parentOf: (parent: unknown) => unknown = (parent) => parent,
): object {
  const readModel = (key: string | symbol, value: unknown): unknown => {
    if (key === '$parent') return parentOf(value)
    if (typeof key !== 'string' || !isRead(key)) return value
    return function read(this: unknown, args: unknown, ...rest: unknown[]): unknown {
      return (value as Method).call(this, rewrite(args), ...rest)
    }
  }
  return overlay(client, (key, value) => {
    if (key === '$parent') return parentOf(value)
    return isModel(value) ? overlay(value, readModel) : value
  })
}

const isModel = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && '$name' in value && 'findMany' in value
