import { evictDurableObject, runDurableObjectAlarm } from 'cloudflare:test'
import { expect, it } from 'vitest'
import { Admin } from '../../coordinator/front/admin.ts'
import { frontSettings } from '../../coordinator/front/env.ts'
import { objectName } from '../../shards/protocol/address.ts'
import { env, openCache } from '../support/cache.ts'

const adminOf = (namespace = '') => new Admin(frontSettings(env), namespace)

it.for([2, 4])(
  'on %i shards, coupled models take under 0.7 of the calls of the plain ring',
  async (shards, { annotate }) => {
    // Every call takes a new stub.
    let calls = 0
    const namespace = {
      idFromName: (name: string) => env.EPOCH_COORDINATOR.idFromName(name),
      get(id: DurableObjectId) {
        calls++
        return env.EPOCH_COORDINATOR.get(id)
      },
    }
    const { cached, plain, options, errors } = await openCache('blog', {
      coordinator: { namespace, sharding: { defaultShards: shards } },
      operationTimeout: 30_000,
    })
    const ids = [1, 2, 3, 4, 5, 6, 7]
    for (const id of ids) {
      const post = {
        title: 'Post',
        comments: { create: { text: 'Hi' } },
        tags: { create: { name: `tag ${id}` } },
      }
      await plain.user.create({
        data: { email: `${id}@example.com`, profile: { create: { bio: 'Bio' } }, posts: { create: post } },
      })
    }
    const account = (client: typeof plain, id: number) =>
      client.user.findUnique({ where: { id }, include: { profile: true } })
    const page = (client: typeof plain, id: number) =>
      client.post.findUnique({ where: { id }, include: { comments: true, tags: true } })
    const client = cached as unknown as typeof plain

    /** Calls per operation over 100 operations, of which 5 are writes. */
    const measure = async () => {
      for (const id of ids) await Promise.all([account(client, id), page(client, id)])
      await cached.$cleanup()
      calls = 0
      for (let step = 0; step < 100; step++) {
        const id = 1 + (step % ids.length)
        const read = step % 2 ? account : page
        if (step % 20 === 0) {
          const data = { views: { increment: 1 }, comments: { create: { text: 'Again' } } }
          await cached.post.update({ where: { id }, data })
        } else if (step % 20 === 14) {
          // The page that was written last.
          expect(await read(client, id)).toEqual(await read(plain, id))
        } else {
          await read(client, id)
        }
      }
      await cached.$cleanup()
      return calls / 100
    }
    const layout = async () => (await adminOf(options.namespace).stats()).layout

    const onRing = await measure()
    expect(await layout()).toMatchObject({ shards, overrides: [], spread: [] })

    // Nobody asks for a new plan: a shard has one made once it has seen enough.
    for (let round = 0; round < 32; round++) {
      await Promise.all(ids.flatMap((id) => [account(client, id), page(client, id)]))
    }
    await cached.$cleanup()
    const planned = await layout()
    const withAffinity = await measure()
    expect(await layout()).toEqual(planned)
    expect(withAffinity).toBeLessThan(0.7 * onRing)
    expect(errors).toEqual([])
    await annotate(
      `${onRing} calls an operation on the ring, ${withAffinity} with ${JSON.stringify(planned)}`,
    )
  },
)

it('keeps traffic counts and affinity evidence when an object is evicted', async () => {
  const { cached, options } = await openCache('blog', {
    operationTimeout: 30_000,
    getPrivateContext: () => ({ tenantId: 'a' }),
  })
  for (let id = 0; id < 30; id++) await cached.user.findUnique({ where: { id }, include: { profile: true } })
  await cached.$cleanup()
  const stats = () => adminOf(options.namespace).stats({ tenantId: 'a', windowMs: 3_600_000 })
  const { shardRequests } = await stats()
  expect(shardRequests[0]).toBeGreaterThanOrEqual(30)

  const object = env.EPOCH_COORDINATOR.getByName(
    objectName({ namespace: `${options.namespace}`, space: 'a', shard: 0 }),
  )
  // The alarm that is due before the object would hibernate.
  await runDurableObjectAlarm(object)
  await evictDurableObject(object)

  const restored = await stats()
  expect(restored.shardRequests).toEqual(shardRequests)
  expect(restored.models.map(({ model }) => model).toSorted()).toEqual(['Profile', 'User'])
  expect(restored.models[0]?.reads).toBeGreaterThan(25)
})
