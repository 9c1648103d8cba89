import { describe, expect, test } from 'vitest'
import { openStandalone } from '../support/standalone.ts'

type Client = Awaited<ReturnType<typeof openStandalone>>['here']['cached']
type Call = (client: Client) => PromiseLike<unknown>

const reads = {
  'a row': (db) => db.post.findUnique({ where: { id: 1 } }),
  'a title': (db) => db.post.findUnique({ where: { id: 1 }, select: { title: true } }),
  'an absent row': (db) => db.post.findUnique({ where: { id: 9 } }),
  'a user by email': (db) => db.user.findUnique({ where: { email: '1@example.com' } }),
  "an author's list": (db) => db.post.findMany({ where: { authorId: 1 } }),
  "an author's count": (db) => db.post.count({ where: { authorId: 1 } }),
  'a user with posts': (db) => db.user.findUnique({ where: { id: 1 }, include: { posts: true } }),
  'a post with tags': (db) => db.post.findUnique({ where: { id: 1 }, include: { tags: true } }),
} satisfies Record<string, Call>

const update =
  (id: number, data: object): Call =>
  (db) =>
    db.post.update({ where: { id }, data })
const create =
  (id: number, authorId: number): Call =>
  (db) =>
    db.post.create({ data: { id, authorId, title: 'new' } })

const writes: [string, Call][] = [
  ["editing another author's post", update(3, { title: 'new' })],
  ['editing the post', update(1, { title: 'new' })],
  ['counting a view', update(1, { views: { increment: 1 } })],
  ['another author gaining a post', create(8, 2)],
  ['the author gaining the absent post', create(9, 1)],
  ["deleting another author's post", (db) => db.post.delete({ where: { id: 4 } })],
  ['deleting a sibling', (db) => db.post.delete({ where: { id: 2 } })],
  ['moving a post to the author', update(3, { authorId: 1 })],
  ['moving a sibling away', update(2, { authorId: 2 })],
  ['tagging another post', update(3, { tags: { connect: { id: 1 } } })],
  ['renaming another user', (db) => db.user.update({ where: { id: 2 }, data: { name: 'new' } })],
  ['renaming the user by id', (db) => db.user.update({ where: { id: 1 }, data: { name: 'new' } })],
  ['a cascade', (db) => db.user.delete({ where: { id: 1 } })],
]

describe.each([
  ['KV', writes],
  ['two tiers', writes.slice(0, 4)],
] as const)('pro on %s evicts exactly the answers that change', (store, cases) => {
  test.each(cases)('%s', async (_, write) => {
    const { here, isolateAt, plain, pass } = await openStandalone({ accountTier: 'pro', store })
    const there = isolateAt('there')
    const before = new Map<string, string>()
    for (const [name, read] of Object.entries(reads))
      before.set(name, JSON.stringify(await read(there.cached)))
    await there.cached.$cleanup()
    await write(here.cached)
    pass(60)
    const [evicted, changed]: string[][] = [[], []]
    for (const [name, read] of Object.entries(reads)) {
      const truth = await read(plain as never)
      expect(await read(there.cached)).toEqual(truth)
      if (there.reads.at(-1)?.outcome !== 'hit') evicted.push(name)
      if (JSON.stringify(truth) !== before.get(name)) changed.push(name)
    }
    expect(evicted).toEqual(changed)
  })
})

test('free evicts the whole model, and no other', async () => {
  const { here } = await openStandalone({ accountTier: 'free' })
  const outcomes = async () => [
    await here.outcome(() => reads['a row'](here.cached)),
    await here.outcome(() => reads['a user by email'](here.cached)),
  ]
  await outcomes()
  await update(3, { title: 'new' })(here.cached)
  expect(await outcomes()).toEqual(['miss', 'hit'])
})

test('a deployment that knows fewer key columns still evicts, and precision returns once it has gone', async () => {
  const { here, isolateAt, pass } = await openStandalone({ accountTier: 'pro' })
  const { config } = here.database
  const models = config.models.map((model) =>
    model.name === 'User' ? { ...model, keys: model.keys.slice(0, 1) } : model,
  )
  const old = isolateAt('there', { config: { ...config, models, schemaHash: 'old' } })
  const rename = async (client: Client, id: number, name: string) => {
    await client.user.update({ where: { id }, data: { name } })
    pass(60)
  }
  const read = () => reads['a user by email'](here.cached)
  for (const name of ['first', 'second']) {
    await here.outcome(read)
    await rename(old.cached, 1, name)
    await rename(here.cached, 2, name)
    expect(await read()).toMatchObject({ name })
  }
  pass(300)
  await rename(here.cached, 2, 'third')
  await here.outcome(read)
  await rename(here.cached, 2, 'fourth')
  expect(await here.outcome(read)).toBe('hit')
})

// Calls, keys read and keys written.
const COSTS = {
  miss: { free: [3, 4, 1], pro: [4, 21, 1] },
  hit: { free: [1, 3, 0], pro: [1, 3, 0] },
  coldHit: { free: [2, 4, 0], pro: [2, 4, 0] },
  missWithInclude: { free: [3, 6, 1], pro: [4, 36, 1] },
  hitWithInclude: { free: [1, 5, 0], pro: [1, 5, 0] },
  update: { free: [1, 0, 1], pro: [6, 1, 5] },
  readAfterOtherWrite: { free: [2, 3, 1], pro: [2, 20, 0] },
  insert: { free: [1, 0, 1], pro: [5, 1, 4] },
  bulkInsert: { free: [1, 0, 1], pro: [5, 1, 4] },
  cascade: { free: [5, 0, 5], pro: [29, 5, 28] },
}

describe('KV operations, as the manual gives them', () => {
  test.each(['free', 'pro'] as const)('%s', async (accountTier) => {
    const expected = Object.fromEntries(
      Object.entries(COSTS).map(([name, cost]) => [name, cost[accountTier]]),
    )
    const { here, isolateAt, kv, pass } = await openStandalone({ accountTier })
    const cost = async (call: Call, client = here) => {
      pass(2)
      kv.takeCounts()
      await client.outcome(() => call(client.cached))
      return [kv.counts.calls, kv.counts.keysRead, kv.counts.puts]
    }
    await cost(update(4, { title: 'warm' }))
    await cost((db) => db.tag.count())
    pass(400)
    const bulk = Array.from({ length: 100 }, (_, index) => ({ id: 100 + index, title: 'bulk', authorId: 2 }))
    expect({
      miss: await cost(reads['a row']),
      hit: await cost(reads['a row']),
      coldHit: await cost(reads['a row'], isolateAt('here')),
      missWithInclude: await cost(reads['a user with posts']),
      hitWithInclude: await cost(reads['a user with posts']),
      update: await cost(update(3, { title: 'new' })),
      readAfterOtherWrite: await cost(reads['a row']),
      insert: await cost(create(8, 2)),
      bulkInsert: await cost((db) => db.post.createMany({ data: bulk })),
      cascade: await cost((db) => db.user.delete({ where: { id: 2 } })),
    }).toEqual(expected)
  })
})
