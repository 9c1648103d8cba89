/**
 * An extension that was added before the cache may keep the client that it extended, its parent, and write through
 * that. The parent has no cache and may be shared, so it is not changed for good. It is only watched while a call
 * made through a cached client is inside such an extension. A write that merely coincides with one evicts needlessly.
 */

import { overlay } from '../overlay.ts'
import { isRead } from '../planning/read-planner.ts'
import { detachOptions } from '../query-options.ts'
import { type Client, isPrismaPromise, type RequestParams, timeoutOf, transactionIdOf } from './client.ts'
import { describe, type Interceptor, snapshotOf } from './requests.ts'
import { traitsOf } from './traits.ts'

/** Makes a call, and watches the parents until its result has settled. */
export type Watch = <Result>(call: () => Result) => Result

/** A call that never settles would otherwise keep its cache for good. The oldest is dropped. */
const MAX_WATCHERS = 1000
const NEVER_WATCHED = Symbol('never watched')
const STARTS_A_QUERY = new Set<string | symbol>(['then', 'catch', 'finally', 'requestTransaction'])

/** For each cache, how many of its calls are inside an earlier extension. */
type Watchers = Map<Interceptor, number>

const watchersByClient = new WeakMap<Client, Watchers>()

/** For a client whose writes are seen already, or are the cache's own. Its transactions inherit the mark. */
export function neverWatched<Marked extends object>(client: Marked): Marked {
  return Object.defineProperty(client, NEVER_WATCHED, { value: true, configurable: true })
}

export function parentWatch(original: Client, interceptor: Interceptor): Watch {
  const watch: Watch = <Result>(call: () => Result): Result => {
    const stop = startWatching(watchersByClient.get(original) ?? tap(original), interceptor)
    let result: Result | undefined
    try {
      result = call()
    } finally {
      if (!(result instanceof Promise)) stop()
    }
    if (result instanceof Promise) return Object.assign(result.finally(stop), result)
    if (!isPrismaPromise(result)) return result
    // Prisma's promises are lazy, so the query has not started yet.
    return overlay(result as Result & object, (key, start) =>
      STARTS_A_QUERY.has(key)
        ? (...args: unknown[]) => watch(() => Reflect.apply(start as () => unknown, result, args))
        : start,
    )
  }
  return watch
}

function startWatching(watchers: Watchers, interceptor: Interceptor): () => void {
  watchers.set(interceptor, (watchers.get(interceptor) ?? 0) + 1)
  if (watchers.size > MAX_WATCHERS) watchers.delete(watchers.keys().next().value as Interceptor)
  return () => {
    const count = watchers.get(interceptor) ?? 0
    if (count > 1) watchers.set(interceptor, count - 1)
    else watchers.delete(interceptor)
  }
}

/** Every parent inherits these two methods from the original client. With no watcher they do what they did. */
function tap(original: Client): Watchers {
  const watchers: Watchers = new Map()
  const watchersOf = (client: Client): Interceptor[] => (NEVER_WATCHED in client ? [] : [...watchers.keys()])
  const { _executeRequest: execute, _transactionWithCallback: transact } = original

  original._executeRequest = function (this: Client, given) {
    const pass = ([first, ...rest]: Interceptor[], params: RequestParams): Promise<unknown> => {
      if (!first) return execute.call(this, params)
      const run = (args: unknown): Promise<unknown> => pass(rest, { ...params, args, dataPath: [] })
      const operation = { ...describe(params), args: snapshotOf(params), run, isOnParent: true }
      return first.intercept(operation, traitsOf(this))
    }
    const interceptors = watchersOf(this)
    if (interceptors.length === 0 || !isRead(given.action)) return pass(interceptors, given)
    // A read is never cached here, but in a transaction it must keep its place behind a write that awaits its hold.
    return pass(given.transaction ? interceptors : [], { ...given, args: detachOptions(given.args).args })
  }

  original._transactionWithCallback = function (this: Client, params) {
    const pass = ([first, ...rest]: Interceptor[], callback: typeof params.callback): Promise<unknown> => {
      if (!first) return transact.call(this, { ...params, callback })
      const begin = (wrapped: typeof callback): Promise<unknown> => pass(rest, wrapped)
      const call = {
        begin,
        callback,
        outerId: transactionIdOf(this),
        isSeen: () => true,
        timeoutMs: timeoutOf(this, params.options),
      }
      return parentWatch(original, first)(() => first.transaction(call))
    }
    return pass(watchersOf(this), params.callback)
  }

  watchersByClient.set(original, watchers)
  return watchers
}
