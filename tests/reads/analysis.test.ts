import { expect, test } from 'vitest'
import * as blog from '../../prisma/blog/generated/cacheConfig.ts'
import * as lab from '../../prisma/lab/generated/cacheConfig.ts'
import * as saas from '../../prisma/saas/generated/cacheConfig.ts'
import { firstMeeting } from '../../shards/protocol/matching.ts'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { analyseRead } from '../../src/analysis/read/footprint.ts'
import { guaranteesOf } from '../../src/analysis/write/guarantees.ts'
import { planWrite } from '../../src/analysis/write/write-plan.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'

const shape = { signature: '', refusesUndefined: false, omitted: () => ({}), computed: () => [] }

function analysisOf(config, options = {}, tenant = undefined) {
  const { policy, writeRules } = resolveSetup({ config, adapter: createMemoryAdapter(), ...options })
  const queryOf = (call, args) => {
    const [model, operation] = call.split('.')
    return { model: policy.schema.model(model), operation, args, shape }
  }
  const plan = (call, args) =>
    planWrite(
      {
        schema: policy.schema,
        rules: writeRules,
        tenant,
        guarantees: guaranteesOf(config.provider),
        setting: 'alone',
      },
      queryOf(call, args),
    )
  /** Each side is `[call, args, result]`. */
  const evicts = (write, read) => {
    const { watches } = analyseRead(queryOf(read[0], read[1]), { result: read[2] })
    return firstMeeting(plan(write[0], write[1]).exact(write[2]).changes, watches) !== undefined
  }
  return { plan, evicts }
}

test('with emulated foreign keys, reusing an id brings back the links that its old row left', () => {
  const write = ['tag.create', { data: { id: 7, name: 'x' } }, { id: 7, name: 'x' }]
  const read = [
    'post.findUnique',
    { where: { id: 1 }, select: { id: true, tags: true } },
    { id: 1, tags: [] },
  ]
  expect(analysisOf({ ...blog, relationMode: 'prisma' }).evicts(write, read)).toBe(true)
  expect(analysisOf(blog).evicts(write, read)).toBe(false)
})

test('a row that left a filter through a field in neverInvalidateOn is still evicted when deleted', () => {
  const { evicts } = analysisOf(blog, { fieldTracking: { Post: { neverInvalidateOn: ['views'] } } })
  const read = ['post.findMany', { where: { views: { lt: 10 } } }, [{ id: 1, authorId: 1, views: 9 }]]
  expect(evicts(['post.delete', { where: { id: 1 } }, { id: 1, authorId: 1, views: 11 }], read)).toBe(true)
})

test('a field called `constructor` is watched, and stays in results', () => {
  const fields = [
    { name: 'id', type: 'Int' },
    { name: 'constructor', type: 'String' },
  ]
  const keys = fields.map(({ name }) => ({ name, fields: [name] }))
  const { plan, evicts } = analysisOf({
    ...blog,
    models: [{ name: 'Car', table: 'Car', fields, keys, relations: [] }],
  })
  const [args, row] = [
    { where: { id: 1 }, data: { constructor: 'b' } },
    { id: 1, constructor: 'b' },
  ]
  expect(evicts(['car.update', args, row], ['car.findFirst', {}, { id: 1, constructor: 'a' }])).toBe(true)
  expect(plan('car.update', args).args).toBe(args)
})

test('a write reads back only keys and what the database computed', () => {
  const data = { text: 'long', bytes: new Uint8Array(9), int: { increment: 1 }, decimal: '1.005' }
  const { select } = analysisOf(lab).plan('sample.update', {
    where: { id: 1 },
    data,
    select: { id: true },
  }).args
  // `big` is a key too, but on SQLite a BigInt may hold what Prisma cannot decode.
  expect(Object.keys(select).sort()).toEqual(['at', 'decimal', 'id', 'int', 'ownerId'])
})

test('a bulk write by a flag spares rows that are known to have the other value', () => {
  const write = ['post.updateMany', { where: { published: false }, data: { title: 'x' } }, { count: 9 }]
  const read = (published) => ['post.findUnique', { where: { id: 1 } }, { id: 1, authorId: 1, published }]
  expect([true, false].map((published) => analysisOf(blog).evicts(write, read(published)))).toEqual([
    false,
    true,
  ])
})

test.each(['epoch-model', 'epoch-prefix'])('with %s, 100,000 new rows make one small change', (fallback) => {
  const data = Array.from({ length: 100_000 }, (_, id) => ({ id, title: `post ${id}`, authorId: 1 }))
  const { changes } = analysisOf(blog, { invalidationPolicy: { fallback } }).plan('post.createMany', {
    data,
  }).wide
  expect(changes).toEqual([{ topic: 'Post', after: fallback === 'epoch-model' ? [] : [['authorId', ['1']]] }])
})

test('with no coordinator to notice a race, a write with a limit is not tied to its filter on PostgreSQL', () => {
  const write = ['post.deleteMany', { where: { authorId: 1 }, limit: 1 }, { count: 1 }]
  const moved = ['post.count', { where: { authorId: 3 } }, 1]
  const evicts = (provider) => analysisOf({ ...blog, provider, schemaHash: provider }).evicts(write, moved)
  expect(['postgresql', 'sqlite'].map(evicts)).toEqual([true, false])
})

test('with no coordinator to notice a race, a nested update is not tied to the parent it was found under', () => {
  const data = { posts: { update: { where: { id: 1 }, data: { title: 'x' } } } }
  const write = ['user.update', { where: { id: 1 }, data }, { id: 1, email: 'a' }]
  const moved = (id) => ['post.findMany', { where: { authorId: 3 } }, [{ id, authorId: 3 }]]
  const coordinator = { namespace: { idFromName() {}, get() {} } }
  expect([1, 2].map((id) => analysisOf(blog).evicts(write, moved(id)))).toEqual([true, false])
  expect(analysisOf(blog, { coordinator }).evicts(write, moved(1))).toBe(false)
})

test('an insert that leaves out an optional tenant field concerns every tenant', () => {
  const models = saas.models.map((model) => ({
    ...model,
    fields: model.fields.map((field) => (field.name === 'tenantId' ? { ...field, optional: true } : field)),
  }))
  const { plan } = analysisOf({ ...saas, models }, {}, 'a')
  const reachesAll = (...data) => plan('project.createMany', { data }).wide.everyTenant
  expect(reachesAll({ name: 'x', tenantId: 'a' }, { name: 'y' })).toBe(true)
  expect(reachesAll({ name: 'x', tenantId: 'a' })).toBe(false)
})

test('adding a child to a shared row concerns only its own tenant', () => {
  const data = { members: { create: { name: 'x', tenantId: 'a' } } }
  const { wide } = analysisOf(saas, {}, 'a').plan('country.update', { where: { code: 'fr' }, data })
  expect(wide).toMatchObject({ everyTenant: false, tenants: ['a'] })
})

test("connecting a shared row to an existing child concerns every tenant, since the child's is not known", () => {
  const data = { code: 'fr', name: 'France', members: { connect: { id: 2 } } }
  expect(analysisOf(saas, {}, 'a').plan('country.create', { data }).wide.everyTenant).toBe(true)
})
