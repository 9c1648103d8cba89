import { describe, expect, it } from 'vitest'
import { ValueMemory } from '../../coordinator/recent-values.ts'
import { type Address, DEFAULT_SPACE, objectName } from '../../shards/address.ts'
import { Delivery } from '../../shards/delivery.ts'
import { type Change, wideChange } from '../../shards/matching.ts'
import { Topology } from '../../shards/topology.ts'
import type { Call, Method, ReplyOf } from '../../shards/wire.ts'
import { schemaOf } from '../../src/analysis/schema.ts'
import type { Context } from '../../src/cache/context.ts'
import { QueryCache } from '../../src/cache/query-cache.ts'
import type { CacheOptions } from '../../src/extension/options.ts'
import { resolveSetup } from '../../src/extension/setup.ts'
import { Random } from '../differential/random.ts'
import { Clock, Process } from '../simulation/clock.ts'
import { CONFIGS, SHAPE, type Tenancy } from '../simulation/schema.ts'
import { ShardObject } from '../simulation/shard-object.ts'

/** Interleavings too rare to leave to a seed, played out by hand on the simulation's clock. */
function stage(tenancy: Tenancy = 'none') {
  const clock = new Clock()
  const random = new Random(1)
  const memory = new ValueMemory()
  const objects = new Map<string, ShardObject>()
  const schema = schemaOf(CONFIGS[tenancy])
  const row = { id: 1, tenantId: 'acme', rev: 0 }

  const objectAt = (address: Address) => {
    const object = objects.get(objectName(address)) ?? new ShardObject(address, clock, random, memory)
    objects.set(object.name, object)
    return object
  }
  const call = ((address: Address, method: Method, request: object) =>
    objectAt(address).call(method, structuredClone(request)).then(structuredClone)) as Call

  function isolate() {
    const namespace = { idFromName: String, get: Object }
    const link = { isDown: false, requestMs: 1, replyMs: 1 }
    const request = (options: Partial<CacheOptions> = {}, context: Context = {}) => {
      const process = new Process(clock, random)
      const transport = (async (...args: Parameters<Call>) => {
        const { isDown, requestMs, replyMs } = link
        if (isDown) throw new Error('down')
        await process.sleep(requestMs)
        const reply = await call(...args)
        await process.sleep(replyMs)
        return reply
      }) as Call
      const all = {
        config: CONFIGS[tenancy],
        coordinator: { namespace },
        defaultTTL: 86_400,
        onError() {},
        ...options,
      }
      const cache = new QueryCache({ ...resolveSetup(all, { runtime: process, isWorker: true }), transport })
      const send = (model: string, operation: string, args: object, run: () => Promise<unknown>) =>
        [
          { model, operation, context, runner: { args, run } },
          { model: schema.model(model), operation, args: { ...args }, shape: SHAPE },
        ] as const
      return {
        process,
        read: (cached: false | object = {}, model = 'Note') =>
          cache
            .read(
              ...send(model, 'findUnique', { where: { id: 1 } }, async () => ({ ...row })),
              cached,
              String,
            )
            .then((found) => (found as typeof row).rev),
        /** It commits after `beforeMs`, and the reply takes `afterMs`. */
        write: (rev: number, beforeMs = 0, afterMs = 0) =>
          cache.write(
            ...send('Note', 'updateMany', { where: { id: 1 }, data: { rev } }, async () => {
              await process.sleep(beforeMs)
              row.rev = rev
              await process.sleep(afterMs)
              return { count: 1 }
            }),
          ),
      }
    }
    return { link, request }
  }

  const topology = new Topology({ call, runtime: new Process(clock, random), namespace: '' })
  const root = objectAt({ namespace: '', space: DEFAULT_SPACE, shard: 0 })
  return { clock, isolate, topology, root, play: (script: () => Promise<void>) => clock.run(script()) }
}

describe('a hold', () => {
  const inProject = (id: string) => [['projectId', [id]]] as const
  const editProjectOne: Change = {
    topic: 'Task',
    before: inProject('1'),
    after: inProject('1'),
    fields: ['rev'],
  }
  const moveToTwo: Change = { topic: 'Task', before: [], after: inProject('2'), fields: ['projectId'] }
  const parcels = (change: Change) => [{ space: DEFAULT_SPACE, changes: [change] }]

  function holdStage() {
    const { clock, topology, root, play } = stage()
    const look = (lookups: object[]) =>
      root.call('read', { layout: 0, caller: 'reader', lookups }) as Promise<
        Extract<ReplyOf<'read'>, { sync: object }>
      >
    /** Stamps an entry for project 2's list now, and returns a way to have it judged. */
    const fill = async () => {
      const footprint = JSON.stringify([{ topic: 'Task', side: 'both', where: inProject('2') }])
      const have = { at: (await look([])).sync.from, footprint }
      return async () => (await look([{ key: 'list', have }])).verdicts[0]?.status
    }
    const write = (id: string) => new Delivery(topology, { id, label: id, concurrency: 1 })
    return { clock, topology, root, play, fill, write }
  }

  it('leaves other rows alone, however often it is renewed', () => {
    const { clock, play, fill, write } = holdStage()
    return play(async () => {
      const status = await fill()
      const edit = write('edit')
      for (let renewals = 0; renewals < 5; renewals++) {
        await edit.hold(parcels(editProjectOne))
        await clock.sleep(10_000)
      }
      await edit.publish(parcels(editProjectOne))
      expect(await status()).toBe('valid')
    })
  })

  it('follows rows that another write moves while it is open, also across a restart and when it runs out', () => {
    const { clock, root, play, fill, write } = holdStage()
    return play(async () => {
      await write('edit').hold(parcels(editProjectOne))
      await write('move').publish(parcels(moveToTwo))
      const status = await fill()
      expect(await status()).toBe('held')
      root.restart()
      expect(await status()).toBe('held')
      await clock.sleep(35_000)
      expect(await status()).toBe('stale')
    })
  })

  it('follows rows that a write of unknown effect may have moved', () => {
    const { play, fill, write } = holdStage()
    return play(async () => {
      const edit = write('edit')
      await edit.hold(parcels(editProjectOne))
      await write('raw').publish(parcels(wideChange('*')))
      const status = await fill()
      await edit.publish(parcels(editProjectOne))
      expect(await status()).toBe('stale')
    })
  })

  it.each(['ran out', 'was lost'])(
    'is wide, and so are its changes, when it is renewed after it %s',
    (fate) => {
      const { clock, root, play, fill, write } = holdStage()
      return play(async () => {
        const edit = write('edit')
        await edit.hold(parcels(editProjectOne))
        if (fate === 'ran out') await clock.sleep(35_000)
        else root.restart(new Map())
        const status = await fill()
        await edit.hold(parcels(editProjectOne))
        expect(await status()).toBe('held')
        await edit.publish(parcels(editProjectOne))
        expect(await status()).toBe('stale')
      })
    },
  )
})

describe('a write that goes ahead without its hold', () => {
  it('is seen by its own isolate when it runs for long and the coordinator comes back meanwhile', () => {
    const { clock, isolate, play } = stage()
    return play(async () => {
      const { link, request } = isolate()
      link.isDown = true
      void request().write(1, 50_000, 5000)
      await clock.sleep(1000)
      link.isDown = false
      for (const pauseMs of [35_000, 5000, 5000]) {
        await clock.sleep(pauseMs)
        expect(await request().read()).toBe(0)
      }
      await clock.sleep(5000)
      expect(await request().read()).toBe(1)
    })
  })

  it('is delivered by later requests that have no executionCtx, however short they are', () => {
    const { clock, isolate, play } = stage()
    return play(async () => {
      const [writer, reader] = [isolate(), isolate()]
      await reader.request().read()
      writer.link.isDown = true
      const first = writer.request()
      await first.write(1)
      first.process.kill()
      writer.link.isDown = false
      await clock.sleep(1000)
      const second = writer.request()
      await second.read()
      second.process.kill()
      await clock.sleep(1000)
      expect(await reader.request().read()).toBe(1)
    })
  })
})

describe('a tenant that dropped out of the directory', () => {
  it('does not serve an answer from before it joined again', () => {
    const { clock, isolate, play } = stage('unshared')
    return play(async () => {
      const { link, request } = isolate()
      const asTenant = () => request({}, { tenant: 'acme' })
      await asTenant().read()
      await clock.sleep(3 * 3_600_000)
      await request().write(1)
      link.replyMs = 1000
      const slow = asTenant().read()
      await clock.sleep(10)
      link.replyMs = 1
      expect(await asTenant().read()).toBe(1)
      expect(await slow).toBe(1)
    })
  })
})

describe('a session named by its id', () => {
  it('does not go back after an uncached read in an isolate that thinks there is one shard', () => {
    const { clock, isolate, topology, play } = stage()
    return play(async () => {
      await topology.rebalance(DEFAULT_SPACE, 2)
      const options = { consistency: 'session', maxStalenessMs: 5000 } as const
      // The session's watermark and the note must be on different shards, so both are tried.
      for (const shard of [0, 1]) {
        await topology.change(DEFAULT_SPACE, {
          ...(await topology.refresh(DEFAULT_SPACE)),
          overrides: [
            ['Note', shard],
            ['Task', 1 - shard],
          ],
        })
        await clock.sleep(20_000)
        const warm = isolate()
        const asAnn = (at: typeof warm) => at.request(options, { session: 'ann' })
        for (const model of ['Task', 'Note']) await warm.request(options).read({}, model)
        await clock.sleep(10)
        await isolate()
          .request()
          .write(shard + 1)
        expect(await asAnn(isolate()).read(false)).toBe(shard + 1)
        const next = asAnn(warm)
        await next.read({}, 'Task')
        expect(await next.read()).toBe(shard + 1)
      }
    })
  })
})
