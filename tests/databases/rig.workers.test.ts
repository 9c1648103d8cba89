import { expect, test } from 'vitest'
import { openDatabase } from '../support/database.ts'

test.for(['blog', 'blog-pg', 'lab', 'lab-pg', 'saas'] as const)(
  'the migrations of %s give every model the columns that its schema names',
  async (name) => {
    const { plain, config, statements } = await openDatabase(name)
    for (const model of config.models) {
      const delegate = plain[model.name[0].toLowerCase() + model.name.slice(1)]
      expect(await delegate.findMany()).toEqual([])
    }
    expect(statements).toHaveLength(config.models.length)
  },
)

test.for(['blog', 'blog-pg'] as const)('opening %s again empties it and restarts its ids', async (name) => {
  for (let round = 0; round < 2; round++) {
    const { plain } = await openDatabase(name)
    const user = await plain.user.create({ data: { email: 'a', posts: { create: { title: 'a' } } } })
    expect(user.id).toBe(1)
  }
})
