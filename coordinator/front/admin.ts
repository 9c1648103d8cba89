import { RpcTarget } from 'cloudflare:workers'
import { DEFAULT_SPACE, LEDGER_SPACE, PUBLIC_SPACE, type TenantId } from '../../shards/protocol/address.ts'
import type {
  FrontAdmin,
  Invalidation,
  LayoutChange,
  ModelOutcomes,
  SpaceSelector,
  SpaceStats,
  TenantLoad,
} from '../../shards/protocol/front-wire.ts'
import type { LedgerOverview } from '../../shards/protocol/ledger-wire.ts'
import { EVERYTHING, wideChange } from '../../shards/protocol/matching.ts'
import type { TenantTraffic } from '../../shards/protocol/relay-wire.ts'
import type { Call, Traffic } from '../../shards/protocol/wire.ts'
import { type CacheReport, cacheReport } from '../../shards/report/cache-report.ts'
import { Delivery, type SpaceUpdate } from '../../shards/routing/delivery.ts'
import type { RelayCall } from '../../shards/routing/relay-call.ts'
import { allShards } from '../../shards/routing/ring.ts'
import { Topology } from '../../shards/routing/topology.ts'
import {
  DEFAULT_WINDOW_MS,
  hotTenants,
  operationRate,
  ratesByTenant,
  recommendedShards,
} from '../../shards/traffic/hot-tenants.ts'
import type { ObjectCall } from '../../shards/transport/namespace-call.ts'
import { forEachLimited, withRepeat, withTimeout } from '../../shards/transport/retry.ts'
import { CacheError } from '../../shards/util/errors.ts'
import { randomId, systemRuntime as runtime } from '../../shards/util/runtime.ts'
import {
  parseInvalidation,
  parseShardCount,
  parseSpace,
  parseStatsQuery,
  parseTenantId,
  parseWindow,
} from './admin-arguments.ts'
import type { FrontSettings } from './env.ts'
import { modelLoads, modelOutcomes } from './model-totals.ts'
import { objectError } from './object-error.ts'

const CONCURRENCY = 16
const TIMEOUT_MS = 10_000

/** What the admin token allows. Every method is callable from outside, so helpers have `#` names. */
export class Admin extends RpcTarget implements FrontAdmin {
  readonly #call: Call & ObjectCall
  readonly #namespace: string
  readonly #targetRate: number
  readonly #topology: Topology
  readonly #relay: RelayCall

  constructor({ call, targetRate }: FrontSettings, namespace: string) {
    super()
    const patientCall: ObjectCall = (address, method, request) => {
      const timeoutMs = TIMEOUT_MS + ((request as { waitMs?: number }).waitMs ?? 0)
      return withRepeat(runtime, (isRepeat) =>
        withTimeout(runtime, call(address, method, request, isRepeat), timeoutMs, 'an object'),
      ).catch((error: unknown) => {
        throw objectError(error)
      })
    }
    this.#call = patientCall as Call & ObjectCall
    this.#namespace = namespace
    this.#targetRate = targetRate
    this.#topology = new Topology({ call: this.#call, runtime, namespace })
    this.#relay = this.#topology.relay(TIMEOUT_MS)
  }

  async detectHotTenants(windowMs?: number): Promise<Record<string, number>> {
    return ratesByTenant((await this.tenantStats(windowMs)).filter((tenant) => tenant.hot))
  }

  async recommendShardCount(tenantId: TenantId, windowMs?: number): Promise<number> {
    const { reports } = await this.#topology.traffic(parseTenantId(tenantId), parseWindow(windowMs))
    return recommendedShards(operationRate(reports), this.#targetRate)
  }

  async tenantStats(windowMs?: number): Promise<TenantLoad[]> {
    const window = parseWindow(windowMs)
    const root = { namespace: this.#namespace, space: DEFAULT_SPACE, shard: 0 }
    const { tenants } = await this.#call(root, 'tenants', {})
    const loads = (await this.#measure(tenants, window)).map((traffic) => ({
      ...traffic,
      recommendedShards: recommendedShards(traffic.requestsPerSecond, this.#targetRate),
    }))
    const hot = new Set(hotTenants(loads, this.#targetRate))
    return loads
      .map((load) => ({ ...load, hot: hot.has(load) }))
      .sort((left, right) => right.requestsPerSecond - left.requestsPerSecond)
  }

  async modelStats(windowMs?: number): Promise<ModelOutcomes[]> {
    return modelOutcomes(await this.#overview(windowMs))
  }

  async report(windowMs?: number): Promise<CacheReport> {
    const { queries, latest } = await this.#overview(windowMs)
    return cacheReport(queries, latest)
  }

  async stats(query?: SpaceSelector & { readonly windowMs?: number }): Promise<SpaceStats> {
    const { space, windowMs } = parseStatsQuery(query)
    const { layout, reports } = await this.#topology.traffic(space, windowMs)
    return {
      ...this.#advice(reports),
      layout,
      shardRequests: reports.map((report) => report.requests),
      models: modelLoads(reports.flatMap((report) => report.shapes)),
    }
  }

  async isInUse(tenantId?: TenantId | null): Promise<boolean> {
    const isUsed = async (space: string): Promise<boolean> =>
      (await this.#topology.traffic(space, DEFAULT_WINDOW_MS)).reports.some((report) => !report.unused)
    if (tenantId !== undefined && tenantId !== null) return isUsed(parseTenantId(tenantId))
    if ((await isUsed(DEFAULT_SPACE)) || (await isUsed(PUBLIC_SPACE))) return true
    const root = { namespace: this.#namespace, space: DEFAULT_SPACE, shard: 0 }
    return (await this.#call(root, 'tenants', {})).tenants.length > 0
  }

  async invalidate(invalidation: Invalidation): Promise<void> {
    const { topics, tenantId } = parseInvalidation(invalidation)
    const changes = topics.map(wideChange)
    // Two spaces always hear of it. The public one, since the front has no schema to tell which models are shared.
    // And the default one, whose readers have no tenant and may have read any rows.
    await this.#publish('invalidate', [
      { space: DEFAULT_SPACE, changes, broadcast: tenantId === undefined },
      { space: PUBLIC_SPACE, changes },
      ...(tenantId === undefined ? [] : [{ space: tenantId, changes }]),
    ])
  }

  async purgeTenant(tenantId: TenantId): Promise<void> {
    const space = parseTenantId(tenantId)
    // If the layout changes after it is read below, `purge` misses the new shards. A publish is sent again under the
    // new layout, so one goes first and evicts everything.
    await this.#publish('purgeTenant', [{ space, changes: [wideChange(EVERYTHING)] }])
    const shards = allShards(await this.#topology.refresh(space))
    await Promise.all(
      shards.map((shard) => this.#call({ namespace: this.#namespace, space, shard }, 'purge', {})),
    )
  }

  async setShardCount(tenantId: TenantId, shards: number | null): Promise<LayoutChange> {
    return this.#rebalance(parseTenantId(tenantId), parseShardCount(shards))
  }

  async rebalance(space?: SpaceSelector): Promise<LayoutChange> {
    return this.#rebalance(parseSpace(space))
  }

  async #overview(windowMs: unknown): Promise<LedgerOverview> {
    const ledger = { namespace: this.#namespace, space: LEDGER_SPACE, shard: 0 }
    return (await this.#call(ledger, 'overview', { windowMs: parseWindow(windowMs) })) as LedgerOverview
  }

  async #rebalance(space: string, shards?: number | null): Promise<LayoutChange> {
    const before = await this.#topology.refresh(space)
    const layout = await this.#topology.rebalance(space, shards)
    return { changed: layout.version !== before.version, layout }
  }

  /** The object that fails may be the hottest, so a list without it would mislead: one failure fails it all. */
  async #measure(tenants: readonly string[], windowMs: number): Promise<readonly TenantTraffic[]> {
    if (tenants.length === 0) return []
    const report = await this.#relay({ kind: 'traffic', windowMs }, [{ tenants, changes: [], isHeld: false }])
    if (report?.missed.length) throw objectError(report.fault)
    if (report) return report.traffic
    const traffic: TenantTraffic[] = []
    const failures: unknown[] = []
    await forEachLimited(tenants, CONCURRENCY, async (tenantId) => {
      if (failures.length > 0) return
      try {
        const { layout, reports } = await this.#topology.traffic(tenantId, windowMs)
        traffic.push({ tenantId, shards: layout.shards, requestsPerSecond: operationRate(reports) })
      } catch (error) {
        failures.push(error)
      }
    })
    if (failures.length > 0) throw failures[0]
    return traffic
  }

  #advice(reports: readonly Traffic[]): Pick<SpaceStats, 'requestsPerSecond' | 'recommendedShards'> {
    const requestsPerSecond = operationRate(reports)
    return { requestsPerSecond, recommendedShards: recommendedShards(requestsPerSecond, this.#targetRate) }
  }

  async #publish(method: string, updates: readonly SpaceUpdate[]): Promise<void> {
    const options = {
      id: randomId(runtime),
      label: `admin.${method}`,
      concurrency: CONCURRENCY,
      relay: this.#relay,
    }
    const undelivered = await new Delivery(this.#topology, options).publish(updates)
    if (undelivered.length === 0) return
    const fault = `${method} did not reach ${undelivered.length} of its spaces. Repeat it.`
    const { message } = objectError(undelivered[0]?.error)
    throw new CacheError('INVALIDATION_UNDELIVERED', `${fault} ${message.replace('prisma-boost', 'Cause')}`)
  }
}
