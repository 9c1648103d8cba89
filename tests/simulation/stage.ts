import { ValueMemory } from '../../coordinator/recent-values.ts'
import { type Address, DEFAULT_SPACE, objectName } from '../../shards/protocol/address.ts'
import type { Call, Method } from '../../shards/protocol/wire.ts'
import { Topology } from '../../shards/routing/topology.ts'
import type { ObjectCall } from '../../shards/transport/namespace-call.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import type { Context } from '../../src/cache/state/context.ts'
import type { CacheOptions } from '../../src/extension/options.ts'
import { assemble } from '../../src/extension/planning/assemble.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { Random } from '../differential/random.ts'
import { Clock, Process } from './clock.ts'
import { CONFIGS, SHAPE, type Tenancy } from './schema.ts'
import { ShardObject } from './shard-object.ts'

/** For interleavings too rare to leave to a seed: real clients and shards, one row, and a clock to play them by hand. */
export function stage(tenancy: Tenancy = 'none', { hasRelays = true } = {}) {
  const clock = new Clock()
  const random = new Random(1)
  const memory = new ValueMemory()
  const objects = new Map<string, ShardObject>()
  const schema = schemaOf(CONFIGS[tenancy])
  const row = { id: 1, rev: 0 }
  const database = { queryMs: 0, queries: 0 }

  /** The names of the objects that relays cannot reach, and the most calls that a relay has made for one request. */
  const relays = { unreachable: new Set<string>(), mostCalls: 0 }
  const relayTransport = (_: string, process: Process): ObjectCall | undefined => {
    let calls = 0
    const transport: ObjectCall = async (address, method, request) => {
      relays.mostCalls = Math.max(relays.mostCalls, ++calls)
      await process.sleep(1)
      if (relays.unreachable.has(objectName(address))) throw new Error('down')
      return process.awaits(call(address, method as Method, request as never))
    }
    return hasRelays ? transport : undefined
  }

  const objectAt = (address: Address): ShardObject => {
    const object =
      objects.get(objectName(address)) ??
      new ShardObject(address, clock, random, memory, { transport: relayTransport })
    objects.set(object.name, object)
    return object
  }
  const call = ((address: Address, method: Method, request: object) =>
    objectAt(address).call(method, structuredClone(request)).then(structuredClone)) as Call

  function isolate({ isWorker = true } = {}) {
    const namespace = { idFromName: String, get: Object }
    const link = { isDown: false, requestMs: 1, replyMs: 1, callLimit: Infinity, error: new Error('down') }
    const request = (options: Partial<CacheOptions> = {}, context: Context = {}) => {
      const process = new Process(clock, random)
      const own = context.tenant && { tenantId: context.tenant }
      let calls = 0
      const transport = (async (...args: Parameters<Call>) => {
        calls++
        const { isDown, requestMs, replyMs } = link
        if (isDown) throw link.error
        if (calls > link.callLimit) throw new Error('Too many subrequests.')
        await process.sleep(requestMs)
        const reply = await call(...args)
        await process.sleep(replyMs)
        return reply
      }) as Call
      const all = {
        config: CONFIGS[tenancy],
        coordinator: { namespace },
        defaultTTL: 86_400,
        analytics: { dashboard: false },
        onError() {},
        ...options,
      }
      const setup = resolveSetup(all, { runtime: process, isWorker })
      const { cache, reads, writes } = assemble({ ...setup, transport: setup.transport && transport })
      const send = (model: string, operation: string, args: object, run: () => Promise<unknown>) =>
        [
          { model, operation, context, runner: { args, run } },
          { model: schema.model(model), operation, args: { ...args }, shape: SHAPE },
        ] as const
      return {
        process,
        cache,
        calls: () => calls,
        read: (cached: false | object = {}, model = 'Note') =>
          reads
            .read(
              ...send(model, 'findUnique', { where: { id: 1, ...own } }, async () => {
                const found = { ...row, tenantId: context.tenant ?? 'acme' }
                database.queries++
                if (database.queryMs > 0) await process.sleep(database.queryMs)
                return found
              }),
              cached,
              String,
            )
            .then((found) => (found as typeof row).rev),
        /** It commits after `beforeMs`, and the reply takes `afterMs`. */
        write: (rev: number, beforeMs = 0, afterMs = 0) =>
          writes.write(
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
  return {
    clock,
    database,
    isolate,
    topology,
    root,
    objects,
    relays,
    play: (script: () => Promise<void>) => clock.run(script()),
  }
}
