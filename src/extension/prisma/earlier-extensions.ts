/** Wraps what extensions added before the cache, so that what they do through their parent client is seen. */
import { isPlain } from '../../analysis/arguments/values.ts'
import { overlay } from '../overlay.ts'
import type { Client, Members } from './client.ts'
import type { Watch } from './parent-clients.ts'

export interface Wrapping {
  readonly watch: Watch
  /** Puts the cache on a method's result, if that is a parent client, as `$primary()` returns. */
  cacheIfParent(result: unknown): unknown
}

/** The part of Kysely that `watchedKysely` needs. */
interface Kysely {
  withPlugin(plugin: object): Kysely
  getExecutor(): Executor
}

interface Executor {
  withPlugin(plugin: object): Executor
  withConnectionProvider(provider: Pick<Executor, 'provideConnection'>): Executor
  provideConnection(consumer: unknown): Promise<unknown>
}

const MAX_DEPTH = 4

let hasWarned = false

/** The earlier extensions' client members, wrapped. `$transaction` is the caller's to wrap. */
export function earlierClientMembers(base: Client, wrapping: Wrapping): Members {
  const { $transaction: _, ...members } = base._extensions.getAllClientExtensions() ?? {}
  return mapMembers(members, (name, member) => watched(name, member, wrapping))
}

/** A model's members, with those that came from earlier extensions wrapped. */
export function withEarlierModelMembers(all: Members, earlier: Members, wrapping: Wrapping): Members {
  return mapMembers(all, (name, member) =>
    member === earlier[name] ? watched(name, member, wrapping) : member,
  )
}

const mapMembers = (members: Members, map: (name: string, member: unknown) => unknown): Members =>
  Object.fromEntries(Object.entries(members).map(([name, member]) => [name, map(name, member)]))

function watched(name: string, member: unknown, wrapping: Wrapping): unknown {
  if (typeof member === 'function') {
    const apply = (_: unknown, self: unknown, args: unknown[]): unknown =>
      wrapping.cacheIfParent(wrapping.watch(() => Reflect.apply(member, self, args)))
    return new Proxy(member, { apply })
  }
  if (isPlain(member)) {
    return hasCode(member) ? overlay(member, (_, value) => watched(name, value, wrapping)) : member
  }
  if (!isInstance(member)) return member
  if (isKysely(member)) return watchedKysely(member, wrapping.watch)
  if (!hasWarned) {
    hasWarned = true
    const risk = 'If it writes through Prisma, the cache does not see it and reads go stale'
    console.warn(
      `prisma-boost: \`${name}\` comes from an extension that was added before the cache. ${risk}. Add the cache first.`,
    )
  }
  return member
}

/** Dates, arrays, maps and the like hold no code of the app's. */
const isInstance = (value: unknown): value is object =>
  Object.prototype.toString.call(value) === '[object Object]'

/** What lies deeper than is searched, or in a circle, is taken to have some. */
function hasCode(value: unknown, depth = 0): boolean {
  if (!isPlain(value)) return typeof value === 'function' || isInstance(value)
  return depth === MAX_DEPTH || Object.values(value).some((inner) => hasCode(inner, depth + 1))
}

const isKysely = (member: object): member is Kysely => 'getExecutor' in member && 'withPlugin' in member

/** Kysely runs a query long after `$kysely` was read, so it is the lending of a connection that is watched. */
function watchedKysely(kysely: Kysely, watch: Watch): Kysely {
  const executor = kysely.getExecutor()
  const provideConnection = (consumer: unknown): Promise<unknown> =>
    watch(() => executor.provideConnection(consumer))
  // `withPlugin` is the only way to a copy, and gives it whichever executor the present one returns.
  const copy = kysely.withPlugin({})
  copy.getExecutor().withPlugin = () => executor.withConnectionProvider({ provideConnection })
  return copy.withPlugin({})
}
