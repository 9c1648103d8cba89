import type { Address } from '../../../../shards/protocol/address.ts'
import type { RelayReport } from '../../../../shards/protocol/relay-wire.ts'
import type {
  Call,
  Position,
  PublishRequest,
  ReadRequest,
  Reply,
  Sync,
} from '../../../../shards/protocol/wire.ts'
import { Breaker } from '../../../../shards/transport/breaker.ts'
import { rowsWrittenBy } from '../../../../shards/transport/costs.ts'
import type { ObjectCall } from '../../../../shards/transport/namespace-call.ts'
import { withRepeat, withTimeout } from '../../../../shards/transport/retry.ts'
import { CacheError } from '../../../../shards/util/errors.ts'
import { Latency } from '../../../../shards/util/latency.ts'
import { Lru } from '../../../../shards/util/lru.ts'
import { CALL_SAVED } from '../../state/call-budget.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import { adviceFor, isOutOfCalls } from './advice.ts'
import { cursorOf, Mirrors } from './mirror.ts'

/** The calls that a write may need, which are made however few are left. */
const FOR_WRITES = new Set(['hold', 'publish', 'relay', 'layout', 'fence', 'activate'])

/** Only shards whose last call failed are listed. */
class Breakers extends Lru<string, Breaker> {
  constructor() {
    super(500_000)
  }
}

/** How long each shard takes to answer. */
class Distances extends Lru<string, Latency> {
  constructor() {
    super(500_000)
  }
}

/** The first calls of an isolate or an object are slow, and say little about distance. */
const MIN_TIMED_CALLS = 4
const MAX_OWN_RECORDS = 64
/** A front that has refused hints is sent none for this long, by when it may have been upgraded. */
const UNHINTED_MS = 10 * 60_000

class OldFront {
  refusedAt = -Infinity
}

export const shardKey = (space: string, shard: number): string => `${shard}:${space}`

export function parseShardKey(key: string): { space: string; shard: number } {
  return { space: key.slice(key.indexOf(':') + 1), shard: Number.parseInt(key, 10) }
}

export const headOf = ({ records, from }: Sync): Position => records.at(-1)?.at ?? from

/** Calls shards with a timeout and one repeat, and keeps the isolate's mirrors and breakers up to date. */
export class ShardClient {
  readonly mirrors: Mirrors
  /** The probe that {@link isDown} has under way. */
  probe: Promise<unknown> | undefined
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #transport: ObjectCall
  readonly #breakers: Breakers
  /** The id of the write behind each record that this client has published, by position. */
  #ownRecords: Lru<string, string> | undefined

  constructor(host: Host, isolate: Isolate, transport: Call) {
    this.#host = host
    this.#isolate = isolate
    this.#transport = transport as ObjectCall
    this.mirrors = isolate.part(Mirrors)
    this.#breakers = isolate.part(Breakers)
  }

  /** Always tries, whatever the breaker says: invalidations must. An accepted reply has its `sync.holds`. */
  readonly call = (async (address: Address, method: string, request: object): Promise<unknown> => {
    const { runtime, calls } = this.#host
    const isForWrite = FOR_WRITES.has(method) && !('enrolment' in request)
    // Near the limit of subrequests, reads give way to writes. A call that moves a session's watermark is refused
    // later than the rest: such calls are rare, and the session's next requests rely on them.
    if (!isForWrite && ('session' in request ? calls.isCritical : calls.isSpent)) throw CALL_SAVED
    const key = shardKey(address.space, address.shard)
    const attempt = (isRepeat: boolean): Promise<unknown> =>
      'hints' in request
        ? this.#attemptHinted(key, address, request as ReadRequest, isRepeat)
        : this.#attempt(key, address, method, request, isRepeat)
    // No read goes to a relay, so nothing would close its breaker again.
    if (method === 'relay') return this.#chargeRelay(await withRepeat(runtime, attempt))
    try {
      const reply = await (this.#breakers.get(key)?.isOpen ? attempt(true) : withRepeat(runtime, attempt))
      this.#breakers.delete(key)
      return reply
    } catch (error) {
      if (isOutOfCalls(error)) throw error
      const breaker = this.#breakers.get(key) ?? new Breaker()
      const wasOpen = breaker.isOpen
      breaker.fail(runtime.now())
      if (breaker.isOpen && !wasOpen) this.#host.report(unreachable(error), 'breaker')
      this.#breakers.set(key, breaker, 100 + key.length)
      throw error
    }
  }) as Call

  /** Whether reads should stay away from the shard. From time to time this probes it, in the background. */
  isDown(space: string, shard: number): boolean {
    const breaker = this.#breakers.size > 0 ? this.#breakers.get(shardKey(space, shard)) : undefined
    if (!breaker?.isOpen) return false
    if (breaker.claimProbe(this.#host.runtime.now())) {
      const address = { namespace: this.#host.settings.namespace, space, shard }
      this.probe = this.call(address, 'traffic', { windowMs: 1000 }).finally(() => {
        this.probe = undefined
      })
      this.#host.defer(this.probe, 'coordinator')
    }
    return true
  }

  /** The usual round trip to the shard, or 0 until that is known. */
  distanceMs(key: string): number {
    const latency = this.#isolate.part(Distances).get(key)
    return latency && latency.count >= MIN_TIMED_CALLS ? latency.typicalMs : 0
  }

  /** The id of the write that made a record, if it was this client's. */
  publisherOf(position: Position): string | undefined {
    return this.#ownRecords?.get(position.join())
  }

  get isAnyDown(): boolean {
    return [...this.#breakers].some(([, breaker]) => breaker.isOpen)
  }

  #chargeRelay(reply: unknown): unknown {
    const cost = (reply as RelayReport | undefined)?.cost
    if (!cost) return reply
    this.#host.charge('objectRequest', cost.requests)
    this.#host.charge('objectRowRead', cost.rowsRead)
    this.#host.charge('objectRowWritten', cost.rowsWritten)
    return reply
  }

  /** The fronts of releases 0.1 and 0.2 refuse a field that they do not know. */
  async #attemptHinted(
    key: string,
    address: Address,
    request: ReadRequest,
    isRepeat: boolean,
  ): Promise<unknown> {
    const { runtime } = this.#host
    const front = this.#isolate.part(OldFront)
    if (runtime.now() - front.refusedAt >= UNHINTED_MS) {
      try {
        return await this.#attempt(key, address, 'read', request, isRepeat)
      } catch (error) {
        if (Object(error).code !== 'INVALID_ARGUMENT') throw error
        front.refusedAt = runtime.now()
      }
    }
    const { hints: _, ...plain } = request
    return this.#attempt(key, address, 'read', plain, isRepeat)
  }

  async #attempt(
    key: string,
    address: Address,
    method: string,
    request: object,
    isRepeat: boolean,
  ): Promise<unknown> {
    const { runtime, settings } = this.#host
    const { layout, waitMs = 0 } = request as Partial<ReadRequest>
    const isRouted = typeof layout === 'number'
    const mirror = isRouted ? this.mirrors.get(key) : undefined
    const moment = this.#isolate.moment()
    const timeMs = runtime.now()
    this.#host.calls.spend()
    this.#host.charge('objectRequest', 1)
    const rows = rowsWrittenBy(method)
    if (rows) this.#host.charge('objectRowWritten', rows)
    const sent = this.#transport(address, method, { ...request, ...cursorOf(mirror) }, isRepeat)
    const reply = (await withTimeout(runtime, sent, settings.timeoutMs + waitMs, 'the coordinator')) as Reply
    if (!isRouted || reply.refused) return reply
    if (reply.upkeep) {
      this.#host.charge('objectRequest', reply.upkeep.alarms)
      this.#host.charge('objectRowRead', reply.upkeep.rowsRead)
      this.#host.charge('objectRowWritten', reply.upkeep.rowsWritten)
    }
    const sync = { ...reply.sync, holds: reply.sync.holds ?? mirror?.holds ?? [] }
    this.mirrors.apply(key, sync, {
      moment,
      timeMs,
      layout: reply.layout?.version ?? layout,
      keptMs: reply.keptMs,
    })
    if (method === 'publish') this.#noteRecord(request as PublishRequest, sync)
    else if (method !== 'hold' && waitMs === 0) this.#noteDistance(key, runtime.now() - timeMs)
    return { ...reply, sync }
  }

  #noteRecord({ id, changes }: PublishRequest, sync: Sync): void {
    this.#ownRecords ??= new Lru(MAX_OWN_RECORDS)
    if (changes.length > 0) this.#ownRecords.set(headOf(sync).join(), id)
  }

  #noteDistance(key: string, durationMs: number): void {
    const distances = this.#isolate.part(Distances)
    const latency = distances.get(key) ?? new Latency()
    if (latency.count === 0) distances.set(key, latency, 400 + key.length)
    latency.add(durationMs)
  }
}

function unreachable(cause: unknown): CacheError {
  const advice =
    adviceFor(cause) ?? 'If it has never worked, `npx prisma-boost doctor` checks the binding and the export.'
  const message = `the coordinator keeps failing, so reads go to the database. ${advice}`
  return new CacheError('COORDINATOR_UNAVAILABLE', message, { cause })
}
