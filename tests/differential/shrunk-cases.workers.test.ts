/** Cases that the differential tester found, cut down. */
import { expect, test } from 'vitest'
import { Prisma } from '../../prisma/lab-pg/generated/client.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'

test('a row that deletes its own parent, and so itself, leaves the lists', async () => {
  const { cached, plain, outcome } = await openCache('lab')
  await plain.sample.create({ data: { owner: { create: { email: 'a' } } } })
  await outcome(() => cached.sample.findMany())

  await cached.sample.upsert({ where: { id: 1 }, create: {}, update: { owner: { delete: true } } })
  await cached.$cleanup()

  expect(await cached.sample.findMany()).toEqual([])
})

test("a row whose id follows its parent's is read under the new id", async () => {
  const { cached, plain, outcome } = await openCache('lab')
  await plain.team.create({ data: { number: 1, name: 'a', org: { create: { code: 'a' } } } })
  await outcome(() => cached.team.findMany())

  const where = { orgId_number: { orgId: 1, number: 1 } }
  await cached.team.update({ where, data: { org: { update: { id: 2 } } } })
  await cached.$cleanup()

  expect(await cached.team.findMany()).toEqual([{ orgId: 2, number: 1, name: 'a' }])
})

test('a tenant that a write names only in a connect sees the row arrive', async () => {
  const { request, plain } = await openCache('saas')
  const [giver, taker] = ['a', 'b'].map((tenantId) => request({ getPrivateContext: () => ({ tenantId }) }))
  for (const id of ['a', 'b'])
    await plain.tenant.create({ data: { id, name: id, projects: { create: { name: id } } } })
  await plain.task.create({ data: { title: 'moves', projectId: 1 } })
  const count = () => taker.cached.task.count({ where: { project: { tenantId: 'b' } } })
  await taker.outcome(count)
  expect(await taker.outcome(count)).toBe('hit')

  await giver.cached.task.update({
    where: { id: 1 },
    data: { project: { connect: { id: 2, tenantId: 'b' } } },
  })

  expect(await count()).toBe(1)
})

test('aggregates come back in the order they were asked for', async () => {
  const { cached, outcome } = await openCache('lab')
  await outcome(() => cached.desk.aggregate({ _min: { floor: true }, _max: { floor: true } }))

  const result = await cached.desk.aggregate({ _max: { floor: true }, _min: { floor: true } })

  expect(Object.keys(result)).toEqual(['_max', '_min'])
})

test('findUnique calls that widening makes alike keep their own order of keys', async () => {
  const { cached, plain } = await openCache('lab')
  await plain.org.create({ data: { code: 'a' } })
  const selects = [{ name: true }, { id: true, name: true }]
  const rows = await Promise.all(selects.map((select) => cached.org.findUnique({ where: { id: 1 }, select })))
  expect(rows.map(Object.keys)).toEqual(selects.map(Object.keys))
})

test("findUnique calls that widening makes alike keep the rows after another parent's cursor", async () => {
  const { cached, plain } = await openCache('blog')
  await seedBlog(plain)
  const posts = { cursor: { id: 1 }, orderBy: { id: 'asc' }, select: { title: true } }
  const read = (db) =>
    Promise.all([
      db.user.findUnique({ where: { id: 2 }, select: { posts } }),
      db.user.findUnique({ where: { id: 1 }, select: { posts, id: true } }),
    ])
  const expected = await read(plain)
  expect(expected[0].posts).toHaveLength(2)
  expect(await read(cached)).toEqual(expected)
})

test('a Decimal that is NaN is written, and comes back from the cache', async () => {
  const { cached, outcome } = await openCache('lab-pg')
  await cached.sample.create({ data: { decimal: new Prisma.Decimal('NaN') } })
  const read = () => cached.sample.findMany({ select: { decimal: true } })
  await outcome(read)

  expect(await outcome(read)).toBe('hit')
  expect(await read()).toEqual([{ decimal: new Prisma.Decimal('NaN') }])
})

test('a fraction in a BigInt column fails no query that leaves the column out', async () => {
  const { cached, plain, outcome } = await openCache('lab')
  await plain.sample.create({ data: { big: 1n } })
  const select = { text: true }
  const ones = () => cached.sample.count({ where: { big: 1n } })
  await outcome(ones)

  const halved = await cached.sample.update({ where: { id: 1 }, data: { big: { divide: 2 } }, select })

  await expect(plain.sample.findMany()).rejects.toThrow('0.5')
  await expect(cached.sample.findMany()).rejects.toThrow('0.5')
  expect([halved, await ones()]).toEqual([{ text: null }, 0])
  expect(await cached.sample.findMany({ orderBy: { big: 'asc' }, take: 1, select })).toEqual([halved])
})
