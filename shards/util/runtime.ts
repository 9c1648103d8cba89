/** Time and chance, passed in so that one seed can replay a whole run. */
export interface Runtime {
  /** Milliseconds since 1970, by this machine's clock. Never compared with another machine's for safety. */
  now(): number
  /** In [0, 1). */
  random(): number
  /** Returns a function that cancels the timer. A weak one does not keep a Node process from exiting. */
  setTimer(callback: () => void, delayMs: number, isWeak?: boolean): () => void
  /** Calls back once the work that is ready to run has run. Returns a function that cancels it. */
  setImmediate(callback: () => void): () => void
}

/** Yielding takes no time, so it must still work after an app's test has put in fake timers. */
const realTimeout = setTimeout
const realClear = clearTimeout

export const systemRuntime: Runtime = {
  now: () => Date.now(),
  random: () => Math.random(),
  setTimer(callback, delayMs, isWeak) {
    const timer = setTimeout(callback, delayMs)
    if (isWeak) (timer as { unref?: () => void }).unref?.()
    return () => clearTimeout(timer)
  },
  setImmediate(callback) {
    const timer = realTimeout(callback, 0)
    return () => realClear(timer)
  },
}

export function sleep(runtime: Runtime, delayMs: number, isWeak?: boolean): Promise<void> {
  return new Promise((resolve) => runtime.setTimer(resolve, delayMs, isWeak))
}

/** About 52 random bits as `[0-9a-z]`. Unique enough to tell things apart; not a secret. */
export function randomId(runtime: Runtime): string {
  return Math.floor(runtime.random() * 2 ** 52).toString(36)
}
