import { afterAll, expect, test } from 'vitest'
import { withoutBanner } from '../support/bundle.ts'
import { migrationsOf } from '../support/migrations.ts'
import { startWorkers } from '../support/workers.ts'

const entry = 'tests/memo/own-client-worker.ts'
const compatibilityFlags = ['no_nodejs_compat', 'no_nodejs_compat_v2']
const workers = await startWorkers(
  {
    usual: { entry, options: { bindings: { NAMESPACE: 'usual' } } },
    bare: {
      entry,
      plugins: [withoutBanner],
      options: { bindings: { NAMESPACE: 'bare' }, compatibilityFlags },
    },
  },
  { migrations: migrationsOf('blog') },
)
afterAll(workers.stop)

test.each([
  ['usual', { outcome: 'hit' }],
  ['bare', { outcome: 'bypass', detail: 'the Worker lacks nodejs_compat' }],
] as const)('a function with a client of its own sees a write, in the %s Worker', async (name, again) => {
  const visit = async (method = 'GET') => (await workers.fetch(name, '/', { method })).json()
  const { count } = await visit()
  const repeated = await visit()
  expect(await visit('POST')).toMatchObject({ count: count + 1 })
  expect(repeated).toEqual({ count, ...again })
})
