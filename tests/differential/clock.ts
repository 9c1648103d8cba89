import { systemRuntime } from '../../shards/util/runtime.ts'

let skippedMs = 0

/** Moves the clock of the cache, and of the objects that share its isolate, without waiting. */
export function skipTime(durationMs: number): void {
  skippedMs += durationMs
  systemRuntime.now = () => Date.now() + skippedMs
}

export function skipToBeforeMidnight(leadMs: number): void {
  // Time zones differ by quarters of an hour, so the cache cannot tell which of those is midnight.
  const quarterMs = 900_000
  skipTime(quarterMs - ((Date.now() + skippedMs + leadMs) % quarterMs))
}

/** Alarms ring by the real clock, so they are late by all that was skipped. Each episode starts afresh. */
export function resetClock(): void {
  skippedMs = 0
}
