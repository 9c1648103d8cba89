import { DurableObject } from 'cloudflare:workers'
import { EpochCoordinator } from '../../coordinator/epoch-coordinator.ts'
import { NO_ROWS, type Rows } from './protocol.ts'

/** By object id. A local workerd runs a Worker and its objects in one isolate, so this outlives hibernation. */
export const storageUse = new Map<string, Rows & { alarmAt: number }>()

/** The real coordinator, on storage that counts the rows written. */
export class MeteredCoordinator extends EpochCoordinator {
  readonly #use: Rows & { alarmAt: number }

  constructor(ctx: DurableObjectState, env: unknown) {
    super(ctx, env)
    const { id, storage } = ctx
    const use = storageUse.get(String(id)) ?? { ...NO_ROWS, alarmAt: Infinity }
    storageUse.set(String(id), use)
    this.#use = use
    const exec = (query: string, ...values: unknown[]) => {
      const cursor = storage.sql.exec(query, ...values)
      use.inCalls += cursor.rowsWritten
      return cursor
    }
    const setAlarm = (timeMs: number) => {
      use.alarmsSet++
      use.alarmAt = timeMs
      return storage.setAlarm(timeMs)
    }
    // Anything else that the coordinator comes to use is missing here, so it cannot go uncounted.
    const counted = { sql: { exec }, setAlarm, deleteAll: () => storage.deleteAll() }
    Object.defineProperty(this, 'ctx', { value: { id, storage: counted } })
  }

  override alarm(): Promise<void> {
    const use = this.#use
    const before = use.inCalls
    use.alarmsRun++
    use.alarmAt = Infinity
    const done = super.alarm()
    use.inAlarms += use.inCalls - before
    use.inCalls = before
    return done
  }
}

/** The least that a call to an object can cost. */
export class Floor extends DurableObject<unknown> {
  #writes = 0

  constructor(ctx: DurableObjectState, env: unknown) {
    super(ctx, env)
    ctx.storage.sql.exec('CREATE TABLE IF NOT EXISTS floor (id INTEGER PRIMARY KEY, value INTEGER)')
  }

  bare(): number {
    return 1
  }

  echo(request: object): object {
    return request
  }

  durable(): number {
    this.ctx.storage.sql.exec('INSERT OR REPLACE INTO floor VALUES (1, ?)', ++this.#writes)
    return 1
  }
}
