import { evictDurableObject, runInDurableObject } from 'cloudflare:test'
import { expect, test } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { env, openCache } from '../support/cache.ts'
import { driveShard, rowChange } from '../support/shard-driver.ts'

test('with no KV, a new isolate is served by an object that has only its storage', async () => {
  const { cached, outcome, isolate, options, plain } = await openCache('blog')
  await plain.tag.create({ data: { name: 'a' } })
  await outcome(() => cached.tag.findMany())
  // Objects here share one isolate, which would still have the value. So the storage moves to a new object.
  const objectOf = (namespace) => env.EPOCH_COORDINATOR.getByName(`epoch-__default__@${namespace}`)
  const rows = await runInDurableObject(objectOf(options.namespace), (_, { storage }) => [
    ...storage.sql.exec('SELECT key, value FROM rows_v1').raw(),
  ])
  const moved = objectOf(crypto.randomUUID())
  await moved.tenants()
  await runInDurableObject(moved, (_, { storage }) => {
    storage.sql.exec('DELETE FROM rows_v1')
    for (const row of rows) storage.sql.exec('INSERT INTO rows_v1 VALUES (?, ?)', ...row)
  })
  await evictDurableObject(moved)
  const there = isolate({ coordinator: { namespace: { idFromName: String, get: () => moved } } })
  expect(await there.cached.tag.findMany()).toEqual(await plain.tag.findMany())
  expect(there.reads).toMatchObject([{ outcome: 'hit', tier: 'coordinator' }])
})

test("waking with a full log reads at most 50 rows, by SQLite's own count", async () => {
  const stub = env.EPOCH_COORDINATOR.getByName(crypto.randomUUID())
  const at = await runInDurableObject(stub, async (object) => {
    const { write, head } = driveShard(() => object as never)
    const stamp = await head()
    for (let id = 0; id < 4100; id++) await write(rowChange('Post', id))
    return stamp
  })
  await evictDurableObject(stub)
  const rowsRead = await runInDurableObject(stub, async (object, { storage: { sql } }) => {
    const cursors: { rowsRead: number }[] = []
    const exec = sql.exec.bind(sql)
    sql.exec = (...query) => cursors[cursors.push(exec(...query)) - 1] as never
    expect(await driveShard(() => object as never).judge(at, 'Post', -1)).toBe('valid')
    return cursors.reduce((sum, cursor) => sum + cursor.rowsRead, 0)
  })
  expect(rowsRead).toBeGreaterThan(20)
  expect(rowsRead).toBeLessThanOrEqual(50)
})

test("an entry that another deployment's coordinator stamped is a miss, and evicts nothing", async () => {
  const { cached, outcome, isolate } = await openCache('blog', { adapter: createKVAdapter({ kv: env.KV }) })
  const { EPOCH_COORDINATOR: binding } = env
  const namespace = {
    idFromName: (name) => binding.idFromName(`preview ${name}`),
    get: (id) => binding.get(id),
  }
  await outcome(() => cached.user.count())
  await scheduler.wait(5)
  const preview = isolate({ coordinator: { namespace } })
  await preview.outcome(() => preview.cached.tag.count())
  const cold = isolate()
  expect(await cold.outcome(() => cold.cached.tag.count())).toBe('miss')
  expect(cold.reads).toMatchObject([{ reason: 'forgotten' }])
  expect(await outcome(() => cached.user.count())).toBe('hit')
})
