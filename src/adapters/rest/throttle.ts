const WINDOW_MS = 300_000
/** Also keeps a burst under Cloudflare's limit of 200 calls a second from one address. */
const MAX_BURST = 100
/** The share of a burst that only urgent calls may use, so that reads cannot starve an invalidation. */
const RESERVE = 0.3

/**
 * A token bucket whose burst and refill together stay within `limit` calls in any five minutes. Going over
 * Cloudflare's limit would block every API call of the user, the dashboard's too, for five minutes.
 */
export class Throttle {
  #used = 0
  #updatedAt = 0
  #pausedUntil = 0

  /** Takes a call and returns 0, or takes nothing and returns how long until one is free. */
  take(nowMs: number, limit: number, isUrgent: boolean): number {
    if (nowMs < this.#pausedUntil) return this.#pausedUntil - nowMs
    const burst = Math.min(limit / 10, MAX_BURST)
    const perMs = (limit - burst) / WINDOW_MS
    this.#used = Math.max(0, this.#used - Math.max(0, nowMs - this.#updatedAt) * perMs)
    this.#updatedAt = nowMs
    const excess = this.#used + 1 - (isUrgent ? burst : burst * (1 - RESERVE))
    if (excess > 0) return Math.ceil(excess / perMs)
    this.#used++
    return 0
  }

  /** Obeys `Retry-After`, up to the length of Cloudflare's block. */
  pause(nowMs: number, durationMs: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, nowMs + Math.min(durationMs, WINDOW_MS))
  }
}
