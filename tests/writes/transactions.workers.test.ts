import { beforeEach, describe, expect, test, vi } from 'vitest'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { gate, watchCoordinator } from '../support/watched-coordinator.ts'

const title = async (db, id = 1) => (await db.post.findUnique({ where: { id } })).title
const retitle = (db, to, id = 1) => db.post.update({ where: { id }, data: { title: to } })
const SLOW = { timeout: 30_000, maxWait: 30_000 }

let writer: Awaited<ReturnType<typeof openCache<'blog-pg'>>>
let reader: typeof writer
let watcher: ReturnType<typeof watchCoordinator>

beforeEach(async () => {
  watcher = watchCoordinator()
  writer = await openCache('blog-pg', { coordinator: { namespace: watcher.namespace } })
  reader = writer.isolate()
  await seedBlog(writer.plain)
  await reader.outcome(() => title(reader.cached))
})

test('a transaction sees its own writes, and others see them only after the commit', async () => {
  await writer.cached.$transaction(async (tx) => {
    await retitle(tx, 'new')
    expect(await title(tx)).toBe('new')
    expect(await title(reader.cached)).toBe('post 1')
    expect(await title(writer.cached)).toBe('post 1')
  }, SLOW)
  expect(writer.reads.map((read) => read.reason)).toEqual(['transaction', 'write-in-progress'])
  expect(await title(reader.cached)).toBe('new')
  expect(await reader.outcome(() => title(reader.cached))).toBe('hit')
})

test('a rollback caches nothing, and evicts only what it wrote', async () => {
  await reader.outcome(() => title(reader.cached, 3))
  const transaction = writer.cached.$transaction(async (tx) => {
    await retitle(tx, 'undone')
    await retitle(tx, 'undone', 2)
    await title(tx, 2)
    throw new Error('rollback')
  }, SLOW)
  await expect(transaction).rejects.toThrow('rollback')
  expect(await reader.outcome(() => title(reader.cached))).toBe('miss')
  expect(await reader.outcome(() => title(reader.cached, 3))).toBe('hit')
  expect([await title(reader.cached), await title(reader.cached, 2)]).toEqual(['post 1', 'post 2'])
})

test('a nested transaction publishes at the outermost commit', async () => {
  await writer.cached.$transaction(async (tx) => {
    await tx.$transaction((inner) => retitle(inner, 'kept'))
    const undone = tx.$transaction(async (inner) => {
      await retitle(inner, 'undone', 2)
      throw new Error('inner')
    })
    await expect(undone).rejects.toThrow('inner')
    expect(await title(reader.cached)).toBe('post 1')
    expect(watcher.take()).not.toContain('publish')
  }, SLOW)
  expect([await title(reader.cached), await title(reader.cached, 2)]).toEqual(['kept', 'post 2'])
})

test('a batch inside an interactive transaction is evicted however Prisma runs it', async () => {
  await writer.cached.$transaction(async (tx) => {
    await tx.$transaction([retitle(tx, 'new')])
    expect(await title(reader.cached)).toBe(await title(writer.plain))
  }, SLOW)
  expect(await title(reader.cached)).toBe('new')
})

test.each([
  ['before the transaction began', false],
  ['while it was open', true],
])('a read that got the old row %s, and returns after the commit, is not kept', async (_, isInside) => {
  const slow = gate()
  reader.hooks.after = () => slow.pass()
  let racing: Promise<string>
  const race = () => {
    racing = title(reader.cached, 2)
    return slow.reached
  }
  if (!isInside) await race()
  await writer.cached.$transaction(async (tx) => {
    await retitle(tx, 'new', 2)
    if (isInside) await race()
  }, SLOW)
  slow.open()
  expect(await racing).toBe('post 2')
  expect([await title(reader.cached, 2), await title(writer.cached, 2)]).toEqual(['new', 'new'])
})

test('$invalidateCache takes effect at commit', async () => {
  await writer.cached.$transaction(async (tx) => {
    await tx.$invalidateCache('Post', { id: 1 })
    await title(reader.cached)
    await retitle(writer.plain, 'behind its back')
  }, SLOW)
  expect(await title(reader.cached)).toBe('behind its back')
})

test('a batch takes one hold and one publish, and its reads bypass', async () => {
  const { cached } = writer
  const batch = [
    cached.post.count(),
    retitle(cached, 'new'),
    retitle(cached, 'new', 2),
    cached.post.findFirst(),
  ]
  expect(await cached.$transaction(batch)).toMatchObject([4, { title: 'new' }, { title: 'new' }, {}])
  expect(watcher.take()).toEqual(['hold', 'publish'])
  expect(await title(reader.cached)).toBe('new')
})

test.each([
  ['the database', (db) => retitle(db, 'x', 99)],
  ['validation', (db) => db.post.findMany({ select: { id: true }, include: { tags: true } })],
])('a batch that %s refuses is atomic and leaves no hold', async (_, bad) => {
  await expect(
    writer.cached.$transaction([retitle(writer.cached, 'undone'), bad(writer.cached)]),
  ).rejects.toThrow()
  await writer.cached.$cleanup()
  expect(await title(reader.cached)).toBe('post 1')
  expect(await reader.outcome(() => title(reader.cached))).toBe('hit')
})

test('a long transaction stops calling the coordinator, and still evicts exactly', async () => {
  await writer.cached.$transaction(async (tx) => {
    for (let id = 100; id < 160; id++) await tx.post.create({ data: { id, title: 'bulk', authorId: 2 } })
  }, SLOW)
  expect(watcher.take().length).toBeLessThan(22)
  expect(await reader.outcome(() => title(reader.cached))).toBe('hit')
})

test('a valid write that fails beside an invalid one is not run after all', async () => {
  const attempt = (db) =>
    db.$transaction(async (tx) => {
      const select = { title: true }
      const writes = [{ title: 'new' }, { nope: 1 }].map((data) =>
        tx.post.update({ where: { id: 1 }, data, select }),
      )
      return (await Promise.allSettled(writes)).map(({ reason }) => reason?.message)
    }, SLOW)
  const expected = [await attempt(writer.plain), await title(writer.plain)]
  await retitle(writer.plain, 'post 1')
  expect([await attempt(writer.cached), await title(writer.plain)]).toEqual(expected)
  expect(await title(reader.cached)).toBe(expected[1])
})

describe('no hold is left open by', () => {
  const refusing = (db, wait) =>
    db.$extends({ query: { user: { count: () => wait().then(() => Promise.reject(new Error('denied'))) } } })

  test.each([
    [
      'a batch with a member that is no query',
      (db) => db.$transaction([retitle(db, 'x'), 1]),
      /All elements/,
    ],
    [
      'a batch whose member another extension refuses at once',
      (cached) => {
        const db = refusing(cached, async () => {})
        return db.$transaction([db.user.count(), retitle(db, 'x')])
      },
      /denied/,
    ],
    [
      'a batch whose member another extension refuses once the others are held',
      (cached) => {
        const db = refusing(cached, () => vi.waitUntil(() => watcher.take().includes('hold'), 10_000))
        return db.$transaction([retitle(db, 'x'), db.user.count()])
      },
      /denied/,
    ],
    [
      'a batch with arguments that cannot be serialised',
      (db) => db.$transaction([retitle(db, 'x'), retitle(db, { toJSON: () => JSON.parse('{') })]),
      /JSON/,
    ],
    [
      'a write on a transaction that is over',
      async (db) => retitle((await db.$transaction(async (tx) => ({ tx }), SLOW)).tx, 'x'),
      /closed|committed/,
    ],
  ])('%s', async (_, write, error) => {
    await expect(async () => write(writer.cached)).rejects.toThrow(error)
    await writer.outcome(() => title(writer.cached))
    expect(await writer.outcome(() => title(writer.cached))).toBe('hit')
    expect(await title(writer.plain)).toBe('post 1')
  })
})

test('a batch that Prisma never sends lets its request end', async () => {
  const work = []
  const { cached } = writer.request({ executionCtx: { waitUntil: (promise) => work.push(promise) } })
  await expect(
    cached.$transaction([retitle(cached, 'x'), retitle(cached, new Date(Number.NaN))]),
  ).rejects.toThrow()
  expect(await Promise.all(work)).not.toHaveLength(0)
})

describe("a transaction's statements keep their order, though a write waits for its hold", () => {
  const titles = (db) => db.post.findMany({ where: { id: 1 }, select: { title: true } })
  const retitleAll = (db, to) => db.post.updateMany({ data: { title: to } })

  beforeEach(() => {
    watcher.before = ({ method }) => method === 'hold' && new Promise((resolve) => setTimeout(resolve, 30))
  })

  test.each([
    ['made together', (_, ...queries) => Promise.all(queries)],
    ['in a batch', (tx, ...queries) => tx.$transaction(queries)],
  ])('a write and a read %s', async (_, both) => {
    const [, found] = await writer.cached.$transaction(
      (tx) => both(tx, retitleAll(tx, 'new'), titles(tx)),
      SLOW,
    )
    expect(found).toEqual([{ title: 'new' }])
  })

  test('two writes, of which the first is slow to learn its context', async () => {
    const delays = [40, 0]
    const getPrivateContext = () => new Promise((resolve) => setTimeout(resolve, delays.shift()))
    const { cached } = writer.request({ getPrivateContext })
    await cached.$transaction((tx) => Promise.all([retitleAll(tx, 'first'), retitleAll(tx, 'second')]), SLOW)
    expect(await title(writer.plain)).toBe('second')
  })

  test("two writes, of which only the first has another extension's hook", async () => {
    const db = writer.cached.$extends({ query: { tag: { deleteMany: ({ args, query }) => query(args) } } })
    await db.$transaction(
      (tx) => Promise.all([tx.tag.deleteMany(), tx.tag.createMany({ data: { name: 'new' } })]),
      SLOW,
    )
    expect(await writer.plain.tag.findMany()).toMatchObject([{ name: 'new' }])
  })

  test('a write, and a later savepoint that is rolled back', async () => {
    await writer.cached.$transaction((tx) => {
      const attempt = async () => {
        await titles(tx)
        await tx.$transaction((inner) => inner.tag.create({ data: { name: 'red' } })).catch(() => {})
      }
      const audit = async () => await retitleAll(tx, 'kept')
      return Promise.all([attempt(), audit()])
    }, SLOW)
    expect(await title(writer.plain)).toBe('kept')
  })

  test('a write that is not awaited, and the commit', async () => {
    await writer.cached.$transaction(async (tx) => {
      void retitleAll(tx, 'new').then(() => {})
      await titles(tx)
    }, SLOW)
    expect([await title(writer.plain), await title(reader.cached)]).toEqual(['new', 'new'])
  })

  test('a write, and the rollback of its nested transaction', async () => {
    await writer.cached.$transaction(async (tx) => {
      const missing = (db) => db.tag.findFirstOrThrow({ where: { id: 99 } })
      const nested = tx.$transaction((inner) => Promise.all([missing(inner), retitleAll(inner, 'undone')]))
      await expect(nested).rejects.toMatchObject({ code: 'P2025' })
      await titles(tx)
    }, SLOW)
    expect(await title(writer.plain)).toBe('post 1')
  })
})

test('a context hook may query the transaction that it is asked for', async () => {
  let open = null
  const getPrivateContext = async () => {
    const tx = open
    open = null
    return { userId: await tx?.user.count() }
  }
  const { cached } = writer.request({ getPrivateContext, operationTimeout: 50 })
  const found = cached.$transaction((tx) => {
    open = tx
    return title(tx)
  }, SLOW)
  expect(await found).toBe('post 1')
})

test('a commit does not wait for a read that the app has given up on', async () => {
  const pause = gate()
  await writer.cached.$transaction(async (tx) => {
    await retitle(tx, 'new')
    writer.hooks.after = (sql) => String(sql).includes('COUNT') && pause.pass()
    void tx.tag.count().catch(() => {})
    await pause.reached
  }, SLOW)
  pause.open()
  expect(await title(writer.plain)).toBe('new')
})

test.each([
  ['a coordinator', {}],
  ['none', { coordinator: undefined, adapter: createMemoryAdapter() }],
])(
  'a batch that Prisma refuses as a whole throws the error of its first member, with %s',
  async (_, options) => {
    const { cached, plain } = writer.request(options)
    const errorOf = (db, turn) =>
      db
        .$transaction([db.post.update({ where: {} }), db.post.findMany({})][turn]())
        .catch((error) => error.message)
    for (const turn of ['slice', 'reverse'])
      expect(await errorOf(cached, turn)).toBe(await errorOf(plain, turn))
  },
)

describe('a batch whose members another extension passes on again', () => {
  const retrying = (db, amend = (args) => args) =>
    db.$extends({
      query: { $allOperations: ({ args, query }) => query(args).catch(() => query(amend(args))) },
    })
  const titles = async (db) => [await title(db), await title(db, 2)]
  const refill = async () => void (await reader.outcome(() => titles(reader.cached)))
  const cause = { kind: 'TransactionWriteConflict' }

  test.each([[[1]], [[1, 2]]])('evicts what the second attempt writes, of rows %j', async (ids) => {
    const db = retrying(writer.cached)
    writer.hooks.before = () => {
      writer.hooks.before = refill
      throw Object.assign(new Error('conflict'), { name: 'DriverAdapterError', cause })
    }
    await db.$transaction(ids.map((id) => retitle(db, 'new', id)))
    expect(await title(writer.plain)).toBe('new')
    expect(await titles(reader.cached)).toEqual(await titles(writer.plain))
    await refill()
    expect(await reader.outcome(() => title(reader.cached))).toBe('hit')
  })

  test.each([1, 2])('is still one transaction after %i failures to begin', async (failures) => {
    const db = retrying(retrying(writer.cached))
    const begin = vi.spyOn(writer.cached._originalClient._engine, 'transaction')
    for (let count = 0; count < failures; count++) begin.mockRejectedValueOnce(new Error('busy'))
    const batch = db.$transaction([db.post.findFirstOrThrow({ where: { id: 0 } }), retitle(db, 'new')])
    await expect(batch).rejects.toMatchObject({ code: 'P2025' })
    await writer.cached.$cleanup()
    expect(writer.statements[1]).toBe('ROLLBACK')
    expect(await title(writer.plain)).toBe('post 1')
  })

  test('evicts what the others write, once a member with bad arguments is put right', async () => {
    const db = retrying(writer.cached, (args) => ({ ...args, select: undefined }))
    writer.hooks.before = refill
    await db.$transaction([retitle(db, 'new'), db.user.findMany({ select: { id: Symbol() } })])
    expect(await titles(reader.cached)).toEqual(['new', 'post 2'])
  })
})

test.each([
  [
    'result',
    async (tx) =>
      (await tx.post.update({ where: { id: 1 }, data: { title: 'new' }, include: { author: true } })).author,
  ],
  [
    'error',
    (tx) =>
      expect(
        tx.post.update({ where: { id: 1, author: { name: 'ann' } }, data: { title: 'new' } }),
      ).rejects.toThrow(),
  ],
])('a session does not go back behind the %s of a write in its open transaction', async (_, write) => {
  const { cached, outcome } = writer.request({ consistency: 'session', maxStalenessMs: 600_000 })
  const name = async () => (await cached.user.findUnique({ where: { id: 1 } })).name
  await outcome(name)
  await cached.$transaction(async (tx) => {
    // After this many, a further write needs no call that would bring the mirror up to date.
    for (let count = 0; count < 20; count++) await retitle(tx, 'new')
    await reader.cached.user.update({ where: { id: 1 }, data: { name: 'new' } })
    await write(tx)
    expect(await name()).toBe('new')
  }, SLOW)
})
