import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { beforeAll, describe, expect, it } from 'vitest'
import { ValueMemory } from '../../coordinator/recent-values.ts'
import { Shard } from '../../coordinator/shard.ts'
import { type Address, DEFAULT_SPACE } from '../../shards/protocol/address.ts'
import { FIRST_LAYOUT } from '../../shards/protocol/layout.ts'
import type { Accepted, Call } from '../../shards/protocol/wire.ts'
import type { Runtime } from '../../shards/util/runtime.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { Mirrors } from '../../src/cache/coordinated/calls/mirror.ts'
import { formatBookmark } from '../../src/cache/coordinated/session/bookmark.ts'
import type { Context } from '../../src/cache/state/context.ts'
import type { CacheOptions } from '../../src/extension/options.ts'
import { type Assembly, assemble } from '../../src/extension/planning/assemble.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { Random } from '../differential/random.ts'
import { Clock } from '../simulation/clock.ts'
import { MemoryStore } from '../simulation/memory-store.ts'
import { CONFIGS, SHAPE } from '../simulation/schema.ts'
import { ShardObject } from '../simulation/shard-object.ts'

const MILLION = 1_000_000
/** A million take most of a minute. This many still fill the isolate eight times over. */
const ISOLATE_KEYS = Number(process.env.BOUNDS_KEYS ?? 100_000)
const MIB = 2 ** 20
const HOUR_MS = 3_600_000

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc') as () => void

/** The heap and the buffers outside it, with all garbage gone. */
async function usedMib(): Promise<number> {
  for (let pass = 0; pass < 2; pass++) {
    await new Promise(setImmediate)
    collectGarbage()
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return (heapUsed + arrayBuffers) / MIB
}

function note(what: string, figures: Record<string, number>): void {
  if (process.env.SHOW_BOUNDS) console.log(what, figures)
}

/** Time stands still, so nothing is freed by expiring: only the limits can keep memory down. */
function frozenRuntime(): Runtime {
  const random = new Random(1)
  return {
    now: () => 1_800_000_000_000,
    random: () => random.next(),
    setTimer: () => () => {},
    setImmediate() {},
  }
}

function newShard(id: string, runtime: Runtime, memory = new ValueMemory(), store = new MemoryStore()) {
  return new Shard({ id, store, runtime, memory, setAlarm: () => {} })
}

const mibOf = ({ rows }: MemoryStore) => [...rows].reduce((sum, row) => sum + row.join('').length, 0) / MIB
const rowChange = (id: number) => ({ topic: 'Task', after: [['id', [String(id)]]] as const })
const holdOf = (id: number, changes = [rowChange(id)]) => ({
  layout: 0,
  hold: { id: `hold-${id}`, sequence: 1, label: 'Task.create', changes, broadcast: false },
})

describe('a coordinator', () => {
  it('stays within its bounds after a million keys, sessions and tags', { timeout: 240_000 }, async () => {
    const before = await usedMib()
    const store = new MemoryStore()
    const memory = new ValueMemory()
    const shard = newShard('shard', frozenRuntime(), memory, store)
    const at = ((await shard.fill({ layout: 0, fills: [] })) as Accepted).sync.from
    for (let first = 0; first < MILLION; first += 100) {
      const ids = Array.from({ length: 100 }, (_, index) => first + index)
      const lookups = ids.map((id) => ({ key: `key-${id}`, home: `Model${first}` }))
      await shard.read({ layout: 0, caller: 'caller', lookups })
      for (const id of ids) {
        const footprint = `[{"topic":"Task","side":"both","where":[["id",["${id}"]]]}]`
        const value = { id: `entry-${id}`, at, footprint, bytes: new Uint8Array(60), ttlMs: HOUR_MS }
        // One leader in ten dies, and leaves its lease behind.
        const fills = id % 10 === 0 ? [] : [{ key: `key-${id}`, value }]
        void shard.fill({ layout: 0, session: `session-${id}`, fills })
      }
      for (const id of ids.slice(0, 2)) await shard.enrol({ tenant: `tenant-${id}` })
      const changes = ids.map((id) => ({ topic: `#tag-${id}`, before: [], after: [] }))
      await shard.publish({
        layout: 0,
        id: `write-${first}`,
        label: 'tags',
        changes,
        held: false,
        broadcast: false,
      })
    }
    const storageMib = mibOf(store)
    const rows = store.rows.size
    // The rows stand for a disk.
    store.rows.clear()
    const memoryMib = (await usedMib()) - before
    note('coordinator', { memoryMib, values: memory.size, rows, storageMib })
    expect((await shard.tenants()).tenants).toHaveLength(10_000)
    expect(memory.size).toBeGreaterThan(10_000)
    expect(memoryMib).toBeLessThan(48)
    expect(storageMib).toBeLessThan(10)
  })

  it('keeps its changes in a few rows, and 1,024 holds, however many writes there are', async () => {
    const store = new MemoryStore()
    const shard = newShard('shard', frozenRuntime(), new ValueMemory(), store)
    for (let id = 0; id < 20_000; id++) {
      const { hold } = holdOf(id)
      await shard.hold({ layout: 0, hold })
      await shard.publish({ layout: 0, ...hold, held: true })
    }
    for (let id = 1; id <= 1024; id++) await shard.hold(holdOf(-id))
    for (let id = 0; id < 600; id++) await shard.hold(holdOf(MILLION + id))
    // The changes take at most 24 rows of their own, nine segments and an index.
    expect(store.rows.size).toBeLessThanOrEqual(1024 + 24 + 9 + 1)
  })

  it('keeps large changes and holds within 8 MiB of storage', async () => {
    const store = new MemoryStore()
    const shard = newShard('shard', frozenRuntime(), new ValueMemory(), store)
    const tokens = Array.from({ length: 600 }, (_, index) => `_${index}`.padEnd(20, '0'))
    const changes = [{ topic: 'Task', after: [['id', tokens]] as never }]
    for (let id = 0; id < 1000; id++) {
      await shard.publish({
        layout: 0,
        id: `write-${id}`,
        label: 'bulk',
        changes,
        held: false,
        broadcast: false,
      })
      await shard.hold(holdOf(id, changes))
    }
    note('large writes', { storageMib: mibOf(store) })
    expect(mibOf(store)).toBeLessThan(8)
  })
})

describe('an idle coordinator', () => {
  async function busyObject() {
    const clock = new Clock()
    const memory = new ValueMemory()
    const object = new ShardObject(
      { namespace: '', space: DEFAULT_SPACE, shard: 0 },
      clock,
      new Random(1),
      memory,
    )
    const { sync } = (await object.call('hold', holdOf(1))) as Accepted
    const value = { id: 'entry', at: sync.from, footprint: '[]', bytes: new Uint8Array(9), ttlMs: HOUR_MS }
    await object.call('fill', { layout: 0, session: 'session', fills: [{ key: 'filled', value }] })
    await object.call('enrol', { tenant: 'tenant' })
    const lookups = [{ key: 'abandoned', home: 'Task' }]
    await object.call('read', { layout: 0, caller: 'leader', lookups })
    await clock.run(object.call('read', { layout: 0, caller: 'waiter', lookups, waitMs: 3000 }))
    return { clock, memory, object }
  }

  it('keeps no timer but its alarm, and so can hibernate', async () => {
    const { clock } = await busyObject()
    expect(clock.pendingTimers).toBe(1)
  })

  it('deletes all it has after a day, and sets no further alarm', async () => {
    const { clock, memory, object } = await busyObject()
    await clock.run(clock.sleep(23 * HOUR_MS))
    expect(object.store.rows.size).toBeGreaterThan(0)
    object.restart()
    await clock.run(clock.sleep(3 * HOUR_MS))
    expect([object.store.rows.size, memory.size, clock.pendingTimers, object.isRunning]).toEqual([
      0,
      0,
      0,
      false,
    ])
  })

  it('keeps only its layout and its clock where other shards depend on it', async () => {
    const { clock, memory, object } = await busyObject()
    const propose = { base: 0, layout: { ...FIRST_LAYOUT, shards: 2 } }
    const { next } = (await object.call('layout', { propose })) as { next: unknown }
    await object.call('activate', { layout: next, holds: [] })
    await clock.run(clock.sleep(26 * HOUR_MS))
    expect([object.store.rows.size, memory.size, clock.pendingTimers]).toEqual([3, 0, 0])
    expect(await object.call('layout', {})).toEqual({ layout: next })
  })
})

describe('an isolate', () => {
  const task = schemaOf(CONFIGS.unshared).model('Task')
  // Entries and mirrors outlive a test, so the second is weighed with what the first left.
  let before = 0
  beforeAll(async () => {
    before = await usedMib()
  })

  /** The shards are real, and can be let go of so that only the isolate is weighed. */
  function newIsolate() {
    const runtime = frozenRuntime()
    const namespace = { idFromName: String, get: Object }
    const shards = new Map<string, Shard>()
    const memory = new ValueMemory()
    const outcomes: Record<string, number> = {}
    const state = { isDown: false }
    const transport = ((address: Address, method: 'read', request: never) => {
      if (state.isDown) return Promise.reject(new Error('down'))
      const shard = shards.get(address.space) ?? newShard(address.space, runtime, memory)
      shards.set(address.space, shard)
      return shard[method](request)
    }) as Call
    const setupOf = (options: Partial<CacheOptions> = {}) => {
      const onRead = ({ outcome }: { outcome: string }) => {
        outcomes[outcome] = (outcomes[outcome] ?? 0) + 1
      }
      const all = {
        config: CONFIGS.unshared,
        coordinator: { namespace },
        onRead,
        onError: () => {},
        ...options,
      }
      return { ...resolveSetup({ learn: false, ...all }, { runtime, isWorker: false }), transport }
    }
    const dropShards = () => {
      shards.clear()
      memory.clear()
      memory.logs.clear()
    }
    return { setupOf, outcomes, state, dropShards }
  }

  function read({ reads }: Assembly, context: Context, id: number) {
    const args = { where: { id } }
    const call = { model: 'Task', operation: 'count', context, runner: { args, run: async () => id } }
    return reads.read(call, { model: task, operation: 'count', args, shape: SHAPE }, {}, String)
  }

  it(`stays within its bounds after ${ISOLATE_KEYS} keys, users and sessions`, {
    timeout: 600_000,
  }, async () => {
    const { setupOf, outcomes, dropShards } = newIsolate()
    const setup = setupOf({ consistency: 'session' })
    const client = assemble(setup)
    const contextOf = (id: number) => ({ user: `user-${id}`, session: `session-${id}` })
    for (let first = 0; first < ISOLATE_KEYS; first += 200) {
      await Promise.all(
        Array.from({ length: 200 }, (_, index) => read(client, contextOf(first + index), first + index)),
      )
    }
    await client.cache.cleanup()
    dropShards()
    const memoryMib = (await usedMib()) - before
    note('isolate', { memoryMib, entries: setup.isolate.entries.size })
    expect(outcomes).toEqual({ miss: ISOLATE_KEYS })
    expect(setup.isolate.entries.size).toBeGreaterThan(5000)
    expect(memoryMib).toBeLessThan(20)
    await client.cache.cleanup()
  })

  it('stays within its bounds over many tenants and bookmarks, and writes that cannot be delivered', async () => {
    const { setupOf, outcomes, state, dropShards } = newIsolate()
    for (let id = 0; id < 16_000; id++) {
      const bookmark = formatBookmark({ isolate: `isolate${id}`, moment: id, revisions: new Map() }, '')
      await read(assemble(setupOf({ consistency: 'session', bookmark })), { tenant: `tenant-${id}` }, id)
    }
    state.isDown = true
    for (let id = 0; id < 600; id++) {
      const args = { where: { id } }
      const runner = { args, run: async () => ({ count: 1 }) }
      const call = { model: 'Task', operation: 'deleteMany', context: { tenant: `tenant-${id}` }, runner }
      await assemble(setupOf()).writes.write(call, {
        model: task,
        operation: 'deleteMany',
        args,
        shape: SHAPE,
      })
    }
    dropShards()
    const memoryMib = (await usedMib()) - before
    const mirrors = setupOf().isolate.part(Mirrors).size
    note('tenants', { memoryMib, mirrors })
    // The directory is full after 10,000, and later tenants go to the database.
    expect(outcomes).toEqual({ miss: 10_000, bypass: 6000 })
    expect(mirrors).toBeLessThan(16_000)
    expect(memoryMib).toBeLessThan(32)
  })
})
