import { expect, test } from 'vitest'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { openCache } from '../support/cache.ts'

test('with a memory adapter made twice, each copy sees the writes of the other', async () => {
  const page = await openCache('blog', { coordinator: undefined, adapter: createMemoryAdapter() })
  const route = page.request({ adapter: createMemoryAdapter() })
  await page.plain.user.create({ data: { id: 1, email: 'a@example.com' } })
  const shown = async () => {
    const user = await page.cached.user.findUnique({ where: { id: 1 } })
    await page.cached.$cleanup()
    return [user?.name, page.reads.at(-1)?.outcome]
  }

  await shown()
  for (const name of ['first', 'second', 'third']) {
    await route.cached.user.update({ where: { id: 1 }, data: { name } })
    expect([await shown(), await shown()]).toEqual([
      [name, 'miss'],
      [name, 'hit'],
    ])
  }
})
