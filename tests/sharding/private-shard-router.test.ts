import { afterEach, describe, expect, it, vi } from 'vitest'
import { recordTenantTraffic } from '../../shards/routing/private-shard-router.ts'
import { hotTenants, recommendedShards } from '../../shards/traffic/hot-tenants.ts'
import { PrivateShardRouter } from '../../src/client/index.ts'

afterEach(() => void vi.useRealTimers())

describe('hot tenants', () => {
  const hotOf = (...rates: number[]) =>
    hotTenants(
      rates.map((requestsPerSecond) => ({ tenantId: 't', requestsPerSecond })),
      500,
    ).map((rate) => rate.requestsPerSecond)

  it('are those that stand out, or fill half a shard', () => {
    expect(hotOf(3, 90, 4, 2, 0, 0, 0, 0)).toEqual([90])
    expect(hotOf(90, 4)).toEqual([90])
    expect(hotOf(90, 3, 100, 4, 5)).toEqual([100, 90])
    expect(hotOf(300, 310, 290)).toEqual([310, 300, 290])
    expect(hotOf(20, 21, 19)).toEqual([])
    expect(hotOf(0.5, 0.01, 0.01)).toEqual([])
    expect(hotOf()).toEqual([])
  })

  it('get enough shards to stay under the target, within the limit', () => {
    expect([0, 500, 501, 1e9].map((rate) => recommendedShards(rate, 500))).toEqual([1, 1, 2, 64])
  })
})

describe('PrivateShardRouter', () => {
  const router = new PrivateShardRouter({ publicShards: 2, tenantShards: { big: 4 } })

  it('names the objects of a tenant, of shared models and of data with no tenant', () => {
    expect(router.routeRead({ tenantId: 'tenant-a', models: ['Post', 'User'] })).toEqual(['epoch-tenant-a'])
    expect(router.routeWrite({ models: ['Post'] })).toEqual(['epoch-__default__'])
    expect(router.routeRead({ tenantId: 'big', shared: true, models: ['Plan'] })[0]).toMatch(
      /^epoch-__public__/,
    )
    const models = Array.from({ length: 40 }, (_, index) => `Model${index}`)
    expect(router.routeWrite({ tenantId: 'big', models }).toSorted()).toEqual([
      'epoch-big',
      'epoch-big#1',
      'epoch-big#2',
      'epoch-big#3',
    ])
  })

  it('sends a read of a spread model to one shard and a write to all', () => {
    const query = {
      tenantId: 'big',
      models: ['Post'],
      placement: { shards: 3, overrides: [], spread: ['Post'] },
    }
    const reads = Array.from({ length: 30 }, (_, key) => router.routeRead({ ...query, key: `${key}` }))
    expect(reads.every((names) => names.length === 1)).toBe(true)
    expect(new Set(reads.flat())).toEqual(new Set(router.routeWrite(query)))
  })

  it("judges tenants by this isolate's traffic", () => {
    const now = 1_800_000_000_000
    vi.useFakeTimers({ now })
    for (let time = now - 20_000; time < now; time++) {
      recordTenantTraffic('busy', time)
      if (time % 5 === 0) recordTenantTraffic('busy', time)
      if (time % 200 === 0) for (const tenant of ['a', 'b']) recordTenantTraffic(tenant, time)
    }
    const hot = router.detectHotTenants(10_000)
    expect(Object.keys(hot)).toEqual(['busy'])
    expect(hot.busy).toBeCloseTo(1200, -1)
    expect(['busy', 'a', 'unseen'].map((tenant) => router.recommendShardCount(tenant))).toEqual([3, 1, 1])
    vi.setSystemTime(now + 61_000)
    expect(router.detectHotTenants()).toEqual({})
  })

  it('takes a number or a bigint for the tenant of that name, and null for none', () => {
    for (let count = 0; count < 600; count++) recordTenantTraffic('7', Date.now())
    for (const tenantId of [7, 7n]) {
      expect(router.routeWrite({ tenantId, models: ['Post'] })).toEqual(['epoch-7'])
      expect(router.recommendShardCount(tenantId)).toBe(2)
    }
    expect(router.routeRead({ tenantId: null, models: ['Post'] })).toEqual(['epoch-__default__'])
    for (const tenantId of [Number.NaN, true, {}] as never[]) {
      expect(() => router.routeRead({ tenantId, models: [] })).toThrow(/tenantId must be a string, a finite/)
    }
    expect(() => router.recommendShardCount(undefined as never)).toThrow(/not undefined/)
  })

  it("takes a new tenant's rate over the time since its first request", () => {
    vi.useFakeTimers()
    for (let count = 0; count < 50; count++) recordTenantTraffic('new', Date.now())
    vi.advanceTimersByTime(10_000)
    const everyone = new PrivateShardRouter({}, { targetRequestsPerSecond: 1 })
    expect(everyone.detectHotTenants(3_600_000).new).toBe(5)
  })

  it.each([
    [[null], 'sharding must be'],
    [[{ tenantShards: 4 }], 'sharding.tenantShards must be'],
    [[{ tenantShards: null }], 'sharding.tenantShards must be'],
    [[{ tenantShards: new Map() }], 'sharding.tenantShards must be'],
    [[{ publicShards: null }], 'sharding.publicShards must be'],
    [[{}, null], 'options must be'],
    [[{}, { target: 5 }], 'options.target is not an option'],
    [[{}, { namespace: null }], 'options.namespace must be'],
    [[{}, { targetRequestsPerSecond: '5' }], 'options.targetRequestsPerSecond must be'],
  ])('refuses the arguments %j', (args, words) => {
    expect(() => new PrivateShardRouter(...(args as []))).toThrow(
      expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(words) }),
    )
  })

  it('remembers a bounded number of tenants', () => {
    for (let index = 0; index < 20_000; index++) recordTenantTraffic(`tenant-${index}`, Date.now())
    const everyone = new PrivateShardRouter({}, { targetRequestsPerSecond: 1e-9 }).detectHotTenants()
    expect(Object.keys(everyone).length).toBeLessThanOrEqual(256)
    expect(everyone).toHaveProperty('tenant-19999')
  })

  it('refuses bad input by name', () => {
    expect(() => new PrivateShardRouter({ defaultShards: 0 })).toThrow(/defaultShards must be a whole number/)
    expect(() => new PrivateShardRouter({ tenantShards: { a: 1.5 } })).toThrow(/tenantShards\["a"\]/)
    expect(() => new PrivateShardRouter({ shards: 2 } as never)).toThrow(/sharding.shards is not an option/)
    expect(() => router.routeRead({ tenantId: '__public__', models: [] })).toThrow(/reserved/)
    expect(() => router.recommendShardCount('')).toThrow(/empty/)
    expect(() => router.detectHotTenants(Number.NaN)).toThrow(/windowMs/)
  })
})
