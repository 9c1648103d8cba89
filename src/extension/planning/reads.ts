import type { Query } from '../../analysis/read/footprint.ts'
import type { QueryCache } from '../../cache/query-cache.ts'
import type { Fetched, PlannedRead } from '../../cache/read/read-job.ts'
import type { Subject } from '../../cache/reporter.ts'
import { decodeValue, type MakeDecimal } from '../../cache/state/codec.ts'
import type { Context } from '../../cache/state/context.ts'
import type { Bypass } from '../../telemetry/events.ts'
import { agrees } from './agreement.ts'
import { withinBudget } from './budgeted-runner.ts'
import type { Catalogues } from './catalogues.ts'
import type { DatabaseReader } from './database-reader.ts'
import { describedShape } from './describe-query.ts'
import { shapeOf } from './query-shape.ts'
import {
  type Planned,
  type PlanningSetup,
  planCachedRead,
  type QueryOptions,
  type RawQuery,
} from './read-planner.ts'
import type { Operation } from './runner.ts'
import { checkingTenant } from './tenant-check.ts'

/** Prisma merges the `findUnique` calls of one model that are made together. */
const mergeKindOf = ({ model, operation }: Operation): string | undefined =>
  operation.startsWith('findUnique') ? model : undefined

/** Plans one client's reads, and hands them to the cache. */
export class Reads {
  readonly #cache: QueryCache
  readonly #setup: PlanningSetup
  readonly #database: DatabaseReader
  readonly #catalogues: Catalogues

  constructor(cache: QueryCache, setup: PlanningSetup, database: DatabaseReader, catalogues: Catalogues) {
    this.#cache = cache
    this.#setup = setup
    this.#database = database
    this.#catalogues = catalogues
  }

  read(
    call: Operation,
    query: Query | RawQuery,
    options: QueryOptions | false,
    makeDecimal: MakeDecimal,
  ): Promise<unknown> {
    const advice = options === false ? undefined : this.#cache.adviceFor(() => shapeOf(query, call.context))
    // A function's entry needs the footprints even of reads that are not worth storing.
    const skipped = this.#cache.recorders.isRecording ? undefined : advice?.skip()
    const planned = skipped ?? this.plan(query, options, call.context)
    if (typeof planned === 'string') return this.bypass(call, planned)
    const { host } = this.#cache
    const runner = withinBudget(call.runner, host)
    const onProbe = (): void => this.#cache.telemetry.extraStatement(call.model)
    const statement = { runner, mergeKind: mergeKindOf(call), plan: planned.plan, onProbe }
    const fetch = (): Promise<Fetched> => this.#database.fetch(statement)
    const ready: PlannedRead = {
      read: planned.read,
      remembered: planned.remembered,
      decode: (payload) => decodeValue(payload, makeDecimal),
      run: () => this.#database.runAsGiven(statement),
      fetch: this.#catalogues.of(query.shape)?.guarding(planned.read.topics, fetch) ?? fetch,
      agrees: (...answers) => agrees(this.#setup.writeRules, query, ...answers),
    }
    const answer = this.#cache.read(this.#described(call), ready, advice)
    return 'model' in query ? checkingTenant(this.#setup.isolate, host, call.context, query, answer) : answer
  }

  bypass(call: Operation, reason: Bypass): Promise<unknown> {
    const statement = { runner: call.runner, mergeKind: mergeKindOf(call) }
    return this.#cache.bypass(this.#described(call), reason, () => this.#database.runAsGiven(statement))
  }

  /** How a read would be planned, with what has been learned of its shape. */
  explain(query: Query, options: QueryOptions | false, context: Context): Planned | Bypass {
    const planned = this.plan(query, options, context, true)
    if (typeof planned === 'string') return planned
    return this.#cache.adviceFor(() => shapeOf(query, context))?.skipReason ?? planned
  }

  /** `asText` leaves text in the footprint readable, for showing it. */
  plan(
    query: Query | RawQuery,
    options: QueryOptions | false,
    context: Context,
    asText = false,
  ): Planned | Bypass {
    const { policy, isolate } = this.#setup
    const { closedReason, host } = this.#cache
    if (closedReason) return closedReason
    try {
      const security = this.#catalogues.of(query.shape)?.known
      return planCachedRead(
        policy,
        isolate,
        query,
        options,
        context,
        security,
        asText ? JSON.stringify : undefined,
      )
    } catch (error) {
      host.report(error, 'read')
      return 'unsupported'
    }
  }

  #described(call: Operation): Subject {
    return { ...call, shapeOf: () => describedShape(this.#setup.schema, call) }
  }
}
