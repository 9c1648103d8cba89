/** A fleet of isolates and one object on a simulated clock, with the real client and the real shard. */
import { Ledger } from '../../coordinator/ledger.ts'
import { ValueMemory } from '../../coordinator/recent-values.ts'
import { Shard } from '../../coordinator/shard.ts'
import type { Call, Method } from '../../shards/protocol/wire.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { type Assembly, assemble } from '../../src/extension/planning/assemble.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { Random } from '../../tests/differential/random.ts'
import { Clock, Process } from '../../tests/simulation/clock.ts'
import { MemoryStore } from '../../tests/simulation/memory-store.ts'
import { CONFIGS, SHAPE } from '../../tests/simulation/schema.ts'

export const ISOLATES = 50
export const TTL_SECONDS = 300
export const WRITE_SHARE = 0.02
/** The chance that an isolate is discarded after a request. */
export const DISCARD_CHANCE = 0.2
const IDLE_MS = 10_000
const TRAVEL_MS = 2

export interface Traffic {
  readonly meanGapMs: number
  readonly requests: number
  /** The rows that are asked for, the first ones most often. */
  readonly rows: number
}

export interface ModelResult {
  readonly hits: number
  /** The reads of a row that was fetched within the TTL and not written since. */
  readonly idealHits: number
  readonly wrongReads: number
  readonly wakes: number
  readonly days: number
  readonly rowsRead: number
  readonly rowsWritten: number
}

/** An object that loses all its memory after ten idle seconds. Setting an alarm is billed as a row. */
class SleepyObject {
  readonly store = new MemoryStore()
  wakes = 0
  readonly #clock: Clock
  readonly #runtime: Process
  #shard: Shard | undefined
  #activeAt = 0
  #cancelAlarm = () => {}

  constructor(clock: Clock, random: Random) {
    this.#clock = clock
    this.#runtime = new Process(clock, random)
  }

  get shard(): Shard {
    if (!this.#shard || this.#clock.now - this.#activeAt >= IDLE_MS) {
      const options = { id: 'root', store: this.store, runtime: this.#runtime, memory: new ValueMemory() }
      this.#shard = new Shard({ ...options, setAlarm: (timeMs) => this.#setAlarm(timeMs) })
      this.wakes++
    }
    this.#activeAt = this.#clock.now
    return this.#shard
  }

  #setAlarm(timeMs: number): void {
    this.store.usage.rowsWritten++
    this.#cancelAlarm()
    this.#cancelAlarm = this.#clock.after(timeMs - this.#runtime.now(), () => this.shard.alarm())
  }
}

export async function runIsolateModel({ meanGapMs, requests, rows }: Traffic): Promise<ModelResult> {
  const clock = new Clock()
  const random = new Random(1)
  const runtime = new Process(clock, random)
  const object = new SleepyObject(clock, random)
  const model = schemaOf(CONFIGS.none).model('Note')
  const transport = (async (_: unknown, method: Method | 'report', request: never) => {
    await clock.sleep(TRAVEL_MS)
    // The ledger is another object, whose rows are billed all the same.
    if (method === 'report') return new Ledger(object.store, runtime).report(request)
    return structuredClone(await object.shard[method](structuredClone(request)))
  }) as Call
  // A binding's identity is what makes an isolate.
  const newIsolate = () => ({ idFromName: String, get: Object })
  const isolates = Array.from({ length: ISOLATES }, newIsolate)
  const revisions = new Array<number>(rows).fill(0)
  const idealFilledAt = new Map<number, number>()
  const counts = { hits: 0, idealHits: 0, wrongReads: 0 }
  const onRead = ({ outcome }: { outcome: string }) => {
    if (outcome === 'hit') counts.hits++
  }

  async function serve({ reads, writes }: Assembly, id: number): Promise<void> {
    const call = (operation: string, args: Record<string, unknown>, run: () => Promise<unknown>) =>
      [
        { model: model.name, operation, context: {}, runner: { args, run } },
        { model, operation, args, shape: SHAPE },
      ] as const
    if (random.chance(WRITE_SHARE)) {
      const rev = (revisions[id] as number) + 1
      const update = async () => {
        revisions[id] = rev
        return { count: 1 }
      }
      await writes.write(...call('updateMany', { where: { id }, data: { rev } }, update))
      idealFilledAt.delete(id)
      return
    }
    if (clock.now - (idealFilledAt.get(id) ?? -Infinity) < TTL_SECONDS * 1000) counts.idealHits++
    else idealFilledAt.set(id, clock.now)
    const select = async () => ({ id, rev: revisions[id], tenantId: 'x'.repeat(1000) })
    const found = await reads.read(...call('findUnique', { where: { id } }, select), {}, String)
    if ((found as { rev: number }).rev !== revisions[id]) counts.wrongReads++
  }

  async function play(): Promise<void> {
    let dueAt = 0
    for (let request = 0; request < requests; request++) {
      dueAt -= meanGapMs * Math.log(1 - random.next())
      await clock.sleep(dueAt - clock.now)
      const slot = random.int(0, ISOLATES - 1)
      const coordinator = { namespace: isolates[slot] as ReturnType<typeof newIsolate> }
      const options = { config: CONFIGS.none, coordinator, defaultTTL: TTL_SECONDS, onRead }
      const client = assemble({ ...resolveSetup(options, { runtime, isWorker: true }), transport })
      await serve(client, Math.floor((rows + 1) ** random.next()) - 1)
      await client.cache.cleanup()
      if (random.chance(DISCARD_CHANCE)) isolates[slot] = newIsolate()
    }
  }

  await clock.run(play())
  return { ...counts, ...object.store.usage, wakes: object.wakes, days: clock.now / 86_400_000 }
}
