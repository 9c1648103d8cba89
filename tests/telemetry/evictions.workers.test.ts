import { expect, test } from 'vitest'
import { evictingWrite } from '../../shards/report/evictions.ts'
import { QueryCounts } from '../../src/telemetry/query-counts.ts'
import { openCache } from '../support/cache.ts'

const rename = (db) => db.user.update({ where: { id: 1 }, data: { name: 'new' } })

test.each([
  ['an update', rename, '`User.update` changed `User.name`.'],
  [
    'a duplicate that is refused, before a real change',
    async (db) => {
      await expect(db.user.update({ where: { id: 1 }, data: { email: '2' } })).rejects.toThrow()
      await rename(db)
    },
    '`User.update` may have changed `User.email`.',
  ],
  [
    'raw SQL',
    (db) => db.$executeRaw`UPDATE User SET name = 'new' WHERE id = 2`,
    '`$raw.$executeRaw` may have changed rows of `User`.',
  ],
  [
    'a write past its cap',
    (db) => db.user.updateMany({ where: { id: { in: [2, 3, 4] } }, data: { name: 'new' } }),
    expect.stringMatching(/^`User.updateMany` may have changed /),
  ],
])('an eviction by %s is told as no surer than it is', async (_, write, summary) => {
  const { cached, plain, outcome, reads } = await openCache('blog', { maxBulkRows: 2 })
  await plain.user.createMany({ data: [1, 2, 3, 4].map((id) => ({ id, email: String(id) })) })
  const read = () => cached.user.findUnique({ where: { id: 1 } })
  await outcome(read)
  await write(cached)
  expect(await outcome(read)).toBe('miss')
  const counts = new QueryCounts()
  counts.count(reads.at(-1), undefined, 0)
  const [[, , ...evictor]] = counts.take().latest
  expect(evictingWrite(evictor).summary).toEqual(summary)
})
