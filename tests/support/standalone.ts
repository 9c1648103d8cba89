import { onTestFinished, vi } from 'vitest'
import { cloudflareKVAdapter, createCFCacheAdapter, createTwoTierAdapter } from '../../src/adapters/index.ts'
import { env, openCache } from './cache.ts'
import { RealisticKV } from './realistic-kv.ts'

export interface Setup {
  accountTier: 'free' | 'pro'
  store?: 'KV' | 'two tiers'
  seesOwnWrites?: number
}

type Options = NonNullable<Parameters<typeof openCache>[1]>

/** So that a busy machine is not taken for a fault. */
const PATIENT_MS = 30_000

/** A seeded blog with no coordinator, on KV that lags and refuses. `pass` moves the clock on. */
export async function openStandalone(
  { accountTier, store = 'KV', seesOwnWrites }: Setup,
  options: Options = {},
) {
  const realNow = Date.now
  let passedMs = 0
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + passedMs)
  onTestFinished(() => clock.mockRestore())

  const kv = new RealisticKV({ now: () => Date.now(), random: () => 0.75, store: env.KV, seesOwnWrites })
  const host = crypto.randomUUID()
  function adapterAt(location: string) {
    const l2 = cloudflareKVAdapter(kv.at(location))
    if (store === 'KV') return l2
    return createTwoTierAdapter({
      l1: createCFCacheAdapter({ baseUrl: `https://${location}.${host}.example` }),
      l2,
      l1TimeoutMs: PATIENT_MS,
    })
  }

  const adapter = adapterAt('here')
  const here = await openCache('blog', {
    coordinator: undefined,
    adapter,
    accountTier,
    defaultTTL: 3600,
    operationTimeout: PATIENT_MS,
    ...options,
  })
  const { plain } = here
  await plain.user.createMany({
    data: [1, 2].map((id) => ({ id, email: `${id}@example.com`, name: `user ${id}` })),
  })
  await plain.post.createMany({
    data: [1, 2, 3, 4].map((id) => ({ id, title: 'old', authorId: id > 2 ? 2 : 1 })),
  })
  await plain.tag.createMany({ data: [1, 2].map((id) => ({ id, name: `tag ${id}` })) })

  return {
    kv,
    here,
    plain,
    /** A cold isolate. */
    isolateAt: (location: string, overrides: Options = {}) =>
      here.request({ adapter: adapterAt(location), ...overrides }),
    pass(seconds: number) {
      passedMs += seconds * 1000
    },
  }
}

/** Holds the client's next statement back, before it runs or once it has, until `release` is called. */
export function pauseStatement(
  client: Awaited<ReturnType<typeof openStandalone>>['here'],
  when: 'before' | 'after',
) {
  const reached = Promise.withResolvers<void>()
  const released = Promise.withResolvers<void>()
  client.hooks[when] = () => {
    client.hooks[when] = undefined
    reached.resolve()
    return released.promise
  }
  return { reached: reached.promise, release: released.resolve }
}
