/**
 * Leases. Invariant: at most one caller at a time is told to fill a key, and nobody waits for it longer than
 * `LEASE_MS` after its last sign of life. A lease only saves queries. What a waiter is handed is judged against the log like any entry, so a
 * lease that is lost or outlived never makes an answer wrong.
 */

import { LEASE_MS } from '../shards/protocol/timing.ts'
import { Lru } from '../shards/util/lru.ts'
import type { Runtime } from '../shards/util/runtime.ts'

const MAX_LEASES = 4096
const MAX_WAITERS = 4096
/** About as long as a request takes to come to a read that it has asked about ahead. */
const CLAIM_MS = 1000

interface Lease {
  readonly caller: string
  until: number
  isRenewed?: boolean
  readonly waiters: Set<() => void>
}

/** The dedup map: who is filling which key. Losing a lease costs a repeated query and nothing else. */
export class Leases {
  readonly #runtime: Runtime
  readonly #leases = new Lru<string, Lease>(MAX_LEASES, wake)
  /** When each claim runs out. */
  readonly #claims = new Lru<string, number>(MAX_LEASES)
  #waiters = 0

  constructor(runtime: Runtime) {
    this.#runtime = runtime
  }

  acquire(key: string, caller: string): boolean {
    const now = this.#runtime.now()
    const lease = this.#leases.get(key)
    if (lease && now < lease.until) return lease.caller === caller
    this.release(key)
    this.#leases.set(key, { caller, until: now + LEASE_MS, waiters: new Set() })
    return true
  }

  /**
   * Whether this caller may be told that the entry is lacking, and so run its query without waiting for a lease. Only
   * one is, or an eviction would set off a herd. It may never make the read, so a claim keeps nobody waiting.
   */
  claim(key: string): boolean {
    const now = this.#runtime.now()
    if (now < Math.max(this.#leases.get(key)?.until ?? 0, this.#claims.get(key) ?? 0)) return false
    this.#claims.set(key, now + CLAIM_MS)
    return true
  }

  renew(key: string): void {
    const lease = this.#leases.get(key)
    if (lease) Object.assign(lease, { until: this.#runtime.now() + LEASE_MS, isRenewed: true })
  }

  isRenewed(key: string): boolean {
    return this.#leases.get(key)?.isRenewed === true
  }

  release(key: string): void {
    this.#claims.delete(key)
    const lease = this.#leases.get(key)
    this.#leases.delete(key)
    if (lease) wake(lease)
  }

  releaseAll(): void {
    for (const [, lease] of this.#leases) wake(lease)
    this.#leases.clear()
    this.#claims.clear()
  }

  /** Resolves when the leases on these keys have ended or run out, or after `waitMs`. */
  async wait(keys: readonly string[], waitMs: number): Promise<void> {
    const leases = new Set(keys.flatMap((key) => this.#leases.get(key) ?? []))
    if (leases.size === 0 || this.#waiters >= MAX_WAITERS) return
    const lastEnd = Math.max(...[...leases].map((lease) => lease.until))
    this.#waiters++
    await new Promise<void>((resolve) => {
      let pending = leases.size
      const finish = (): void => {
        cancel()
        for (const lease of leases) lease.waiters.delete(onEnd)
        resolve()
      }
      const onEnd = (): void => {
        if (--pending === 0) finish()
      }
      const cancel = this.#runtime.setTimer(finish, Math.min(waitMs, LEASE_MS, lastEnd - this.#runtime.now()))
      for (const lease of leases) lease.waiters.add(onEnd)
    })
    this.#waiters--
  }
}

function wake(lease: Lease): void {
  for (const waiter of [...lease.waiters]) waiter()
}
