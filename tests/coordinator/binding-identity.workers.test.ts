import { expect, test } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'

const views = async (db) => (await db.post.findUnique({ where: { id: 1 } })).views

test('a binding that is wrapped afresh in each request keeps its entries and its undelivered invalidations', async () => {
  let isDown = false
  const traced = () => ({
    coordinator: {
      namespace: {
        idFromName: (name) => env.EPOCH_COORDINATOR.idFromName(name),
        get(id) {
          if (isDown) throw new Error('down')
          return env.EPOCH_COORDINATOR.get(id)
        },
      },
    },
  })
  const { plain, request, isolate } = await openCache('blog', traced())
  await seedBlog(plain)
  const other = isolate()
  await views(request(traced()).cached)
  const second = request(traced())
  await views(second.cached)
  await views(other.cached)
  expect([second.reads[0].tier, other.reads[0].tier]).toEqual(['isolate', 'coordinator'])

  isDown = true
  await request(traced()).cached.post.update({ where: { id: 1 }, data: { views: 11 } })
  const third = request(traced())
  expect([await views(third.cached), third.reads[0].reason]).toEqual([11, 'undelivered-invalidation'])
  isDown = false
  await request(traced()).cached.$cleanup()
  expect(await views(other.cached)).toBe(11)
})
