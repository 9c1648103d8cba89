import { runInDurableObject } from 'cloudflare:test'
import { afterAll, beforeAll, vi } from 'vitest'
import { env } from '../support/cache.ts'

interface Stored {
  readonly savedAt: number
  readonly table: string
  readonly objects: Record<string, string[][]>
  readonly kv: Record<string, string>
}

/** Puts a release's `stored.json` into the objects and KV, and sets the clock to when it was saved. */
export function restoreBeforeAll(stored: Stored): void {
  beforeAll(async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: stored.savedAt })
    for (const [name, rows] of Object.entries(stored.objects)) {
      await runInDurableObject(env.EPOCH_COORDINATOR.getByName(name), (_, { storage }) => {
        storage.sql.exec(stored.table)
        for (const row of rows) storage.sql.exec('INSERT INTO rows_v1 VALUES (?, ?)', ...row)
        // Alarms go by the real clock, on which they are long overdue.
        storage.setAlarm = async () => {}
      })
    }
    for (const [key, base64] of Object.entries(stored.kv))
      await env.KV.put(key, Uint8Array.fromBase64(base64))
  })
  afterAll(() => void vi.useRealTimers())
}
