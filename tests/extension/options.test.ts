import { expect, test } from 'vitest'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { takeQueryOptions } from '../../src/extension/query-options.ts'
import { createCacheExtension } from '../../src/index.ts'

const namespace = { idFromName() {}, get() {} }

test.each([
  [{ defaultTtl: 5 }, '`defaultTtl` is not an option. Use one of: config,'],
  [{ defaultTTL: '300' }, '`defaultTTL` must be a number, at least 0'],
  [{ accountTier: 'paid' }, "`accountTier` must be 'free' or 'pro', not 'paid'"],
  [{ config: undefined }, '`config` is required'],
  [{ config: {} }, 'import * as cacheConfig'],
  [{ config: { ...config, formatVersion: 99 } }, 'from a newer prisma-boost'],
  [{ adapter: undefined }, 'give `coordinator: { namespace: env.EPOCH_COORDINATOR }`'],
  [{ adapter: { get() {}, put() {} } }, "an adapter from 'prisma-boost/adapters'"],
  [{ adapter: { name: 'volatile', get() {}, set() {}, deleteMany() {} } }, 'cannot keep epochs'],
  [{ adapter: { ...createMemoryAdapter(), identity: undefined } }, '`adapter.identity` is required'],
  [{ coordinator: { namespace: undefined } }, '`coordinator.namespace` is required'],
  [{ coordinator: { namespace: 'EPOCH_COORDINATOR' } }, 'must be a Durable Object binding'],
  [{ coordinator: { url: 'https://example.com' } }, '`coordinator.token` is required'],
  [
    { coordinator: { namespace, sharding: { tenantShards: { a: 0 } } } },
    'tenantShards.a` must be a whole number from 1 to 64',
  ],
  [{ coordinator: { namespace, sharding: { tenantShards: { __public__: 2 } } } }, 'is reserved'],
  [{ models: ['Pots'] }, '"Pots", which is not a model. Use one of: Comment, Post,'],
  [{ models: [{ model: 'Post', cacheKeyField: 'slug' }] }, '"slug", which is not a scalar field of Post'],
  [{ fieldTracking: { Post: { neverInvalidateOn: ['veiws'] } } }, '`fieldTracking.Post` names "veiws"'],
  [{ invalidationPolicy: { fallback: 'allow-incomplete' } }, 'add `allowIncomplete: true`'],
  [{ views: { Post: ['Usr'] } }, 'which is not a model'],
  [{ views: { Post: { models: ['User'], ttl: -1 } } }, '`views.Post.ttl` must be a number'],
  [{ sideEffects: { Post: ['User.posts'] } }, 'not a scalar field of User'],
  [{ executionCtx: {} }, 'an object with `waitUntil`'],
])('%j is refused with its fix', (options, message) => {
  expect(() => createCacheExtension({ config, adapter: createMemoryAdapter(), ...options })).toThrow(message)
})

test('a `cache` member that is undefined leaves the strategy as it is', () => {
  expect(takeQueryOptions({ cacheStrategy: { ttl: 5 }, cache: { ttl: undefined } }, []).options).toEqual({
    ttl: 5,
  })
})

test('a secret put in the wrong place is not repeated', () => {
  expect(() => createCacheExtension({ config, coordinator: 'hunter' })).toThrow(/not that string\.$/)
})

test.each([
  [{ cache: { ttl: -1 } }, '`cache.ttl` must be a number'],
  [{ cache: { scope: 'all' } }, "`cache.scope` must be 'user' or 'tenant' or 'public'"],
  [{ cache: { tags: 'a' } }, '`cache.tags` must be an array'],
  [{ cacheStrategy: { stale: 1 } }, '`cacheStrategy.stale` is not an option'],
])('a query with %j is refused', (args, message) => {
  expect(() => takeQueryOptions(args, [])).toThrow(message)
})
