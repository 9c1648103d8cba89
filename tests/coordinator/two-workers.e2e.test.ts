import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { migrationsOf } from '../support/migrations.ts'
import { startWorkers } from '../support/workers.ts'

const READS = ['/by-id', '/list', '/sum', '/include']

let workers: Awaited<ReturnType<typeof startWorkers<'a' | 'b'>>>
const call = async (name, path) => (await workers.fetch(name, path)).json()

beforeAll(async () => {
  const app = { entry: 'tests/support/apps/racing-app.ts' }
  workers = await startWorkers({ a: app, b: app }, { migrations: migrationsOf('blog') })
  await call('a', '/seed')
  await call('b', '/by-id')
})
afterAll(() => workers?.stop())

test('a write through one Worker is seen at once by the other', async () => {
  for (const [writer, reader] of ['ab', 'ba', 'ab']) {
    for (const path of READS)
      await vi.waitUntil(async () => (await call(reader, path)).outcome === 'hit', 30_000)
    const { views } = await call(writer, '/bump')
    expect(await Promise.all(READS.map((path) => call(reader, path)))).toMatchObject(
      READS.map(() => ({ views })),
    )
  }
})

test('readers racing a writer never see a value go back, whichever query and Worker they use', async () => {
  let newest = 0
  let hits = 0
  let isWriting = true
  const read = async (offset: number) => {
    for (let turn = offset; isWriting; turn++) {
      const floor = newest
      // Some fills are slow, and so arrive after the next write.
      const path = `${READS[turn % 4]}${turn % 7 === 0 ? '?delay=30' : ''}`
      const { views, outcome } = await call('ab'[(turn >> 2) % 2], path)
      expect(views).toBeGreaterThanOrEqual(floor)
      newest = Math.max(newest, views)
      if (outcome === 'hit') hits++
    }
  }
  const write = async () => {
    for (let turn = 0; turn < 25; turn++) {
      // Some writes are slow to return after they have committed.
      newest = Math.max((await call('ab'[turn % 2], turn % 3 ? '/bump' : '/bump?delay=60')).views, newest)
      const seen = hits
      await vi.waitUntil(() => hits > seen, { timeout: 30_000, interval: 5 })
    }
  }
  await Promise.all([...[0, 1, 2, 3].map(read), write().finally(() => (isWriting = false))])
  expect(newest).toBeGreaterThanOrEqual(25)
})

test('100 concurrent identical cold reads across both Workers cause one query', async () => {
  // In a namespace of its own. An isolate that has learned to expect a miss starts its first query early.
  const answers = await Promise.all(
    Array.from({ length: 100 }, (_, index) => call('ab'[index % 2], '/by-id?namespace=cold&delay=100')),
  )
  expect(new Set(answers.map((answer) => answer.views)).size).toBe(1)
  expect(answers.reduce((sum, answer) => sum + answer.statements, 0)).toBe(1)
})
