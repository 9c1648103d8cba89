/**
 * A function's result as an ordinary entry. What the function will read is unknown until it has run, so its entry is
 * routed as if it read every model. The stamps that its lookup brings then predate all of its reads, and the mirrors
 * that judge those reads are no older than the stamps. If it starts before its lookup, the same holds of its checkpoint.
 */
import { tagTopic, wideWatch } from '../../../shards/protocol/matching.ts'
import { HISTORY_MS } from '../../../shards/protocol/timing.ts'
import { isSameBytes } from '../../../shards/util/bytes.ts'
import { digest } from '../../../shards/util/hash.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import type { Read } from '../../cache/authority.ts'
import type { QueryCache } from '../../cache/query-cache.ts'
import type { Fetched, PlannedRead } from '../../cache/read/read-job.ts'
import type { Called } from '../../cache/recorders.ts'
import type { Subject } from '../../cache/reporter.ts'
import { encodeValue } from '../../cache/state/codec.ts'
import type { Bypass } from '../../telemetry/events.ts'
import type { Assembly } from '../planning/assemble.ts'
import type { Catalogues } from '../planning/catalogues.ts'
import { ownerOf, type PlanningSetup, type QueryOptions } from '../planning/read-planner.ts'
import type { ClientTraits } from '../prisma/traits.ts'
import { recheck } from './recheck.ts'
import { Recording } from './recording.ts'

/** Grows when the form of a stored result changes. */
const FORMAT = 'memo2'

export type Computed =
  | {
      readonly value: unknown
      /** The value as bytes, or why it cannot be made into any. */
      readonly payload: Uint8Array | Bypass
      /** A limit of its own to its life. */
      readonly maxAgeMs?: number
    }
  /** It may be unfinished, so nothing can be built on what it has read. */
  | { readonly value?: undefined; readonly refusal: Bypass }

/** Who calls, through which client, and with which options. */
export interface Call extends Subject {
  readonly options: QueryOptions | false
  readonly traits: ClientTraits
  readonly isInTransaction: boolean
}

export interface Task {
  /** Stands for all that decides the result, apart from the caller and the database. */
  readonly key: string
  readonly isFinal?: Read['isFinal']
  /** Gives a result that will not be stored. */
  run(): PromiseLike<unknown>
  compute(): Promise<Computed>
  decode(payload: Uint8Array): unknown
  /** The parts of a stored and of a fresh result that must be equal. By default, all. */
  compared?(cached: unknown, fresh: unknown): readonly [unknown, unknown]
}

const topicsBySchema = new WeakMap<Schema, readonly string[]>()

function topicsOf(schema: Schema): readonly string[] {
  const known = topicsBySchema.get(schema)
  if (known) return known
  const all = schema.config.models.flatMap(({ name, relations }) => [
    name,
    ...relations.flatMap(({ joinTable }) => joinTable ?? []),
  ])
  const topics = [...new Set(all)].filter((topic) => !schema.isExcluded(topic))
  topicsBySchema.set(schema, topics)
  return topics
}

export class Memoizer {
  readonly #cache: QueryCache
  readonly #catalogues: Catalogues
  readonly #setup: PlanningSetup

  constructor({ cache, catalogues }: Assembly, setup: PlanningSetup) {
    this.#cache = cache
    this.#catalogues = catalogues
    this.#setup = setup
  }

  memoize(call: Call, task: Task): Promise<unknown> {
    const security = this.#securityOf(call)
    const planned = this.#plan(call, security, task)
    if (typeof planned === 'string') return this.bypass(call, planned, task.run)
    const { read, remembered } = planned
    // As when a middleware is mounted twice. It would wait for its own lease, and the outer call records its reads.
    if (this.#cache.recorders.isWithin(read.identity)) return Promise.resolve(task.run())
    this.#catchUp(call)
    const called = { identity: read.identity, moment: this.#setup.isolate.moment() }
    const ready: PlannedRead = {
      read,
      remembered,
      run: task.run,
      decode: task.decode,
      staleCause: 'Its key may miss one of its inputs, or something wrote without the cached client.',
      fetch: () => this.#fetch(call, security, read, called, task),
      recheck: () => this.#recheck(called, task),
      agrees(_, cached, fresh) {
        if (fresh.status === 'rejected') throw fresh.reason
        const [left, right] = (task.compared?.(cached, fresh.value) ?? [cached, fresh.value]).map((value) =>
          encodeValue(value, Infinity),
        )
        return isSameBytes(left, right)
      },
    }
    return this.#cache.read(call, ready, this.#cache.adviceForFunction())
  }

  bypass(call: Call, reason: Bypass, run: Task['run']): Promise<unknown> {
    this.#catchUp(call)
    return this.#cache.bypass(call, reason, run)
  }

  /** Its reads may be in a weaker mode, and it may run with no lookup before it. They must still be as new as it is. */
  #catchUp({ options, context }: Call): void {
    const { consistency = this.#setup.policy.consistency } = options || {}
    this.#cache.catchUp(consistency, context)
  }

  /** Stands for PostgreSQL's policies and the role under them, as it does in a query's identity. */
  #securityOf({ traits }: Call): string {
    return this.#catalogues.of(traits)?.known?.signature ?? ''
  }

  #plan(
    { model, context, options, traits, isInTransaction }: Call,
    security: string,
    { key, isFinal }: Task,
  ): Pick<PlannedRead, 'read' | 'remembered'> | Bypass {
    const { policy, schema, isolate } = this.#setup
    const { closedReason } = this.#cache
    if (closedReason || options === false) return closedReason ?? 'disabled'
    const { ttl = policy.defaultTtl, tags = [], consistency = policy.consistency } = options
    if (ttl === 0) return 'disabled'
    if (isInTransaction) return 'transaction'
    if (context.isUnknown) return 'context-error'
    const { tenant, user, text: owner } = ownerOf(options, context)
    // An entry that must end early is dated back by its own TTL, so callers with another must not share it. Nor must
    // those in a weaker mode, which one of its reads may not allow.
    const terms = `${FORMAT}${model}${ttl}${consistency}`
    const identity = `${policy.prefix}${security}${owner}${traits.signature}${terms} ${key}`
    const remembered = isolate.entries.get(identity)
    const read: Read = {
      identity,
      key: remembered?.key ?? digest(identity, 4),
      topics: topicsOf(schema),
      caller: context,
      tenant,
      user,
      consistency,
      maxAgeMs: Math.min(ttl * 1000, HISTORY_MS),
      runsOnce: true,
      isFinal,
      footprint: () => tags.map((tag) => wideWatch(tagTopic(tag))),
      ...(tenant !== undefined && { proof: { isLikely: false } }),
    }
    return { read, remembered }
  }

  async #recheck(called: Called, task: Task): Promise<Fetched> {
    const recorder = recheck(called, this.#cache.watchHandovers())
    const [computed] = await Promise.allSettled([this.#cache.recorders.record(recorder, task.compute)])
    const answer = computed.status === 'rejected' ? computed : { ...computed, value: computed.value.value }
    return { answer, durationMs: 0 }
  }

  async #fetch(call: Call, security: string, read: Read, called: Called, task: Task): Promise<Fetched> {
    const { runtime, schema } = this.#setup
    const startedAt = runtime.now()
    const recording = new Recording(schema, read, called, startedAt)
    const [computed] = await Promise.allSettled([this.#cache.recorders.record(recording, task.compute)])
    // Its reads have learned of policies that its identity does not stand for.
    if (this.#securityOf(call) !== security) recording.spoil('catalogue')
    const durationMs = runtime.now() - startedAt
    if (computed.status === 'rejected') return { answer: computed, durationMs }

    const answer = { status: 'fulfilled', value: computed.value.value } as const
    if ('refusal' in computed.value) return { answer, durationMs, refusal: computed.value.refusal }
    const { payload, maxAgeMs = read.maxAgeMs } = computed.value
    const recorded = await recording.finish()
    if (typeof recorded === 'string') return { answer, durationMs, refusal: recorded }
    return {
      answer,
      durationMs,
      footprint: recorded.footprint,
      footprintJson: recorded.footprintJson,
      inherited: recorded.inherited,
      filledAt: Math.min(recorded.endsAt, startedAt + maxAgeMs) - read.maxAgeMs,
      isMemoryOnly: recorded.isMemoryOnly,
      ...(typeof payload === 'string' ? { refusal: payload } : { payload }),
    }
  }
}
