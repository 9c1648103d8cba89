import { env } from './database.ts'

export interface CoordinatorCall {
  readonly object: string
  readonly method: string
  readonly request: Record<string, unknown>
}

/** The real coordinators behind a binding that records calls and can fail them. It counts as a new isolate. */
export function watchCoordinator() {
  const watcher = {
    calls: [] as CoordinatorCall[],
    stubs: 0,
    /** Runs before each call. Throw to fail it, or wait to hold it back. */
    before: undefined as ((call: CoordinatorCall) => unknown) | undefined,
    /** The methods called since this was last asked. */
    take: () => watcher.calls.splice(0).map((call) => call.method),
    namespace: {
      idFromName: (name: string) => name,
      get(object: string) {
        watcher.stubs++
        const invoke = (method: string) => async (request: Record<string, unknown>) => {
          const call = { object, method, request }
          watcher.calls.push(call)
          await watcher.before?.(call)
          return env.EPOCH_COORDINATOR.getByName(object)[method](request)
        }
        return new Proxy({}, { get: (_, method: string) => invoke(method) })
      },
    },
  }
  return watcher
}

/** A place where one side of a race stops until the test lets it go. */
export function gate() {
  const reached = Promise.withResolvers<void>()
  const opened = Promise.withResolvers<void>()
  return {
    reached: reached.promise,
    open: opened.resolve,
    pass() {
      reached.resolve()
      return opened.promise
    },
  }
}

export const forever = (): Promise<never> => new Promise(() => {})

/** Enough of an ExecutionContext to let work run on after a call returns. `$cleanup()` settles that work. */
export const newExecutionCtx = () => ({ waitUntil() {}, passThroughOnException() {} })
