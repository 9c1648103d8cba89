/**
 * Capture under faults: real clients, shards, poll leases and triggers (in SQLite), on a simulated clock and network.
 * A _step_ is one way of a call to an object or to the database. A request can die before any of them.
 */
import { DatabaseSync } from 'node:sqlite'
import { PollLeases } from '../../coordinator/poll-leases.ts'
import { ValueMemory } from '../../coordinator/recent-values.ts'
import { type Address, objectName } from '../../shards/protocol/address.ts'
import { CAPTURE_SPACE } from '../../shards/protocol/capture-wire.ts'
import { LAPSED_HOLD_MS } from '../../shards/protocol/timing.ts'
import type { Call } from '../../shards/protocol/wire.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { installStatements } from '../../src/capture/install/statements.ts'
import { assemble } from '../../src/extension/planning/assemble.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { Random } from '../differential/random.ts'
import { Clock, Process } from './clock.ts'
import { MemoryStore } from './memory-store.ts'
import { CONFIGS, SHAPE, TENANTS } from './schema.ts'
import { retryable, ShardObject } from './shard-object.ts'

export const MAX_LAG_MS = 400
/** Clocks show whole milliseconds. */
const ROUNDING_MS = 3
const CONFIG = { ...CONFIGS.shared, provider: 'sqlite' }

/** Changes a request on its way to the poll leases. */
export type Sabotage = (
  method: string,
  request: Record<string, unknown>,
  leases: PollLeases,
) => Promise<unknown> | undefined

export class CaptureWorld {
  readonly clock = new Clock()
  readonly random: Random
  readonly violations: string[] = []
  readonly counts = { reads: 0, hits: 0, polls: 0, deaths: 0, claims: 0 }
  /** The share of calls that are lost, late or repeated. */
  faultRate = 0
  maxLagMs = MAX_LAG_MS
  sabotage: Sabotage | undefined
  readonly #database = new DatabaseSync(':memory:')
  readonly #memory = new ValueMemory()
  readonly #shards = new Map<string, ShardObject>()
  readonly #leaseStore = new MemoryStore()
  readonly #commits: { readonly id: number; readonly rev: number; readonly at: number }[] = []
  #leases: { readonly process: Process; readonly leases: PollLeases } | undefined

  constructor(seed: number) {
    this.random = new Random(seed)
    for (const { table, fields } of CONFIG.models)
      this.#database.exec(
        `CREATE TABLE ${table} (${fields.map(({ name }) => name).join()}, PRIMARY KEY (id))`,
      )
    this.#database.exec(installStatements(CONFIG).join(';'))
    for (const [id, tenant] of TENANTS.entries())
      this.#database.exec(`INSERT INTO Note (id, rev, tenantId) VALUES (${id}, 0, '${tenant}')`)
  }

  /** Each tenant has one note, whose id is the tenant's number. */
  commit(id: number): object {
    const rev = this.#commits.length + 1
    this.#commits.push({ id, rev, at: this.clock.now })
    return { ...this.#database.prepare(`UPDATE Note SET rev = ${rev} WHERE id = ${id} RETURNING *`).get() }
  }

  restartLeases(): void {
    this.#leases?.process.kill()
    this.#leases = undefined
  }

  /** Gives the way to make a request of a new isolate. It dies before its step number `diesAt`. Each step takes `farMs` longer. */
  isolate(farMs = 0) {
    const machine = new Process(this.clock, this.random, this.random.int(-5000, 5000))
    const namespace = { idFromName: String, get: Object }
    return (id: number, consistency: 'strong' | 'session', diesAt = Infinity) =>
      this.#request(machine.spawn(), { coordinator: { namespace }, consistency }, id, diesAt, farMs)
  }

  #request(process: Process, options: object, id: number, diesAt: number, farMs: number) {
    const { random, counts, clock } = this
    const tenantId = TENANTS[id] as string
    const steps: string[] = []
    const step = async (name: string): Promise<void> => {
      if (process.isAlive && steps.push(name) > diesAt) {
        counts.deaths++
        process.kill()
      }
      await process.sleep(
        farMs + (random.chance(this.faultRate) ? random.next() ** 2 * 4000 : 1 + random.next() * 8),
      )
    }
    const trip = async <Result>(name: string, work: () => Result | Promise<Result>): Promise<Result> => {
      await step(name)
      if (random.chance(this.faultRate)) throw retryable('Network connection lost.')
      const result = await process.awaits(Promise.resolve(work()))
      await step(`${name} reply`)
      if (random.chance(this.faultRate)) throw retryable('Network connection lost.')
      return result
    }
    const transport = ((address: Address, method: string, request: object) =>
      trip(method, () => {
        const deliver = () => this.#deliver(address, method, structuredClone(request))
        if (random.chance(this.faultRate)) clock.after(random.next() * 2000, () => deliver().catch(() => {}))
        return deliver()
      })) as Call
    const run = (sql: string, ...values: unknown[]) =>
      trip('log', () => {
        counts.polls++
        return this.#database.prepare(sql).all(...(values as string[]))
      })
    const all = {
      ...options,
      config: CONFIG,
      capture: { maxLagMs: this.maxLagMs },
      learn: false,
      analytics: { dashboard: false },
      defaultTTL: 86_400,
      maxStalenessMs: 10 * MAX_LAG_MS,
      executionCtx: { waitUntil() {} },
      getPrivateContext: () => ({ tenantId }),
      onRead({ outcome }) {
        if (outcome === 'hit') counts.hits++
      },
      onError() {},
    }
    const setup = resolveSetup(all, { runtime: process, isWorker: true })
    const { reads, writes } = assemble({ ...setup, transport }, () => ({ id: '', run, isD1: true }))
    const send = (operation: string, args: object, statement: () => object) => {
      const query = async () => {
        await step('query')
        const result = statement()
        await step('query reply')
        return result
      }
      return [
        { model: 'Note', operation, context: { tenant: tenantId }, runner: { args, run: query } },
        { model: schemaOf(CONFIG).model('Note'), operation, args: { ...args }, shape: SHAPE },
      ] as const
    }
    const where = { id, tenantId }
    const read = async (): Promise<void> => {
      const due = this.#commits.findLast(
        (commit) => commit.id === id && commit.at < clock.now - this.maxLagMs - ROUNDING_MS,
      )
      const find = () => ({ ...this.#database.prepare(`SELECT * FROM Note WHERE id = ${id}`).get() })
      const { rev } = (await reads.read(...send('findUnique', { where }, find), {}, String)) as {
        rev: number
      }
      counts.reads++
      if (due && rev < due.rev)
        this.violations.push(`note ${id} was read at ${rev}, after ${due.rev} was due`)
    }
    const write = () =>
      writes.write(...send('update', { where, data: { rev: { increment: 1 } } }, () => this.commit(id)))
    return { process, steps, read, write }
  }

  #deliver(address: Address, method: string, request: object): Promise<unknown> {
    if (address.space === CAPTURE_SPACE) return this.#callLeases(method, request as Record<string, unknown>)
    const transport = (_: string, process: Process) => (to: Address, name: string, body: unknown) =>
      process.sleep(1).then(() => process.awaits(this.#deliver(to, name, body as object)))
    const shard =
      this.#shards.get(objectName(address)) ??
      new ShardObject(address, this.clock, this.random, this.#memory, { transport })
    this.#shards.set(shard.name, shard)
    return shard.call(method as never, request).then(structuredClone)
  }

  #callLeases(method: string, request: Record<string, unknown>): Promise<unknown> {
    if (!this.#leases) {
      const process = new Process(this.clock, this.random, this.random.int(-5000, 5000))
      this.#leases = { process, leases: new PollLeases(this.#leaseStore, process) }
    }
    const { process, leases } = this.#leases
    if (method === 'claim') this.counts.claims++
    return process.awaits(this.sabotage?.(method, request, leases) ?? leases[method](request))
  }
}

/** One seed: isolates that read and write, writes behind their backs, and faults. Then a calm, with hits again. */
export async function simulateCapture(seed: number, sabotage?: Sabotage): Promise<CaptureWorld> {
  const world = new CaptureWorld(seed)
  const { clock, random, counts } = world
  const isolates = [world.isolate(), world.isolate(), world.isolate(seed % 2 ? 0 : 90)]
  const request = (diesAt?: number) =>
    random.pick(isolates)(random.int(0, 1), random.pick(['strong', 'session'] as const), diesAt)
  const run = async () => {
    world.sabotage = sabotage
    world.faultRate = random.pick([0, 0, 0.01, 0.05])
    const deathRate = random.pick([0, 0.05, 0.3])
    for (let turn = 0; turn < 200; turn++) {
      await clock.sleep(random.chance(0.03) ? 5000 : random.next() * 100)
      const diesAt = random.chance(deathRate) ? random.int(0, 16) : undefined
      if (random.chance(0.08)) world.commit(random.int(0, 1))
      else if (random.chance(0.09)) void request(diesAt).write()
      else void request(diesAt).read()
      if (random.chance(world.faultRate / 2)) world.restartLeases()
    }
    world.faultRate = 0
    const before = { hits: 0 }
    for (let round = 0; round < 4; round++) {
      // The last round comes after the hold of any writer that died.
      await clock.sleep(LAPSED_HOLD_MS / 3)
      before.hits = counts.hits
      for (const isolate of [...isolates, ...isolates]) await isolate(0, 'strong').read()
    }
    if (counts.hits - before.hits < isolates.length) world.violations.push('hits did not come back')
  }
  await clock.run(run())
  return world
}
