import { describe, expect, test } from 'vitest'
import { createMemoryAdapter } from '../../src/adapters/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'

const HOUR = 3_600_000
const at = (hours: number, ms = 0) => new Date(Date.UTC(2030, 0, 1) + hours * HOUR + ms)
const ids = { select: { id: true }, orderBy: { id: 'asc' } }

/** Posts 1 to 4 are dated at hours 10, 20, 30 and 40. */
async function open(schema = 'blog', options = {}) {
  const rig = await openCache(schema, options)
  await seedBlog(rig.plain)
  for (const id of [1, 2, 3, 4])
    await rig.plain.post.update({ where: { id }, data: { createdAt: at(10 * id) } })
  /** Reads at each time in turn, checks the answers, and says how each was served. */
  const play = async (read, times, client = rig) => {
    const outcomes = []
    for (const now of times) {
      const expected = await read(rig.plain, now)
      outcomes.push(
        await client.outcome(async () => expect(await read(client.cached, now)).toStrictEqual(expected)),
      )
    }
    expect(client.errors).toEqual([])
    return outcomes.join(' ')
  }
  return { ...rig, play }
}

const unexpired = (db, now) =>
  db.post.findUnique({ where: { id: 2, createdAt: { gt: now } }, select: { title: true } })
const due = (db, now) => db.post.findMany({ where: { createdAt: { lte: now } }, ...ids })
const dueCount = (db, now) => db.post.count({ where: { createdAt: { lte: now } } })
const passed = (now) => ({ createdAt: { lte: now } })

/** The answer of each changes at hour 20, and not between hours 11 and 29 otherwise. */
const READS = {
  'a lookup': unexpired,
  'a list': due,
  'a count': dueCount,
  'a sum': (db, now) => db.post.aggregate({ where: passed(now), _sum: { views: true } }),
  'a bound given as text': (db, now) => due(db, now.toISOString()),
  'a first row': (db, now) => db.post.findFirst({ where: { createdAt: { gt: now } }, ...ids }),
  'a later page': (db, now) =>
    db.post.findMany({ where: { createdAt: { gt: now } }, skip: 1, take: 1, ...ids }),
  'a window': (db, now) =>
    db.post.count({ where: { createdAt: { gte: new Date(now - 100 * HOUR), lte: now } } }),
  'an OR': (db, now) => db.post.findMany({ where: { OR: [{ published: true }, passed(now)] }, ...ids }),
  'an OR that rows leave': (db, now) =>
    db.post.findMany({ where: { OR: [{ id: 1 }, { createdAt: { gt: now } }] }, ...ids }),
  'a NOT': (db, now) => db.post.findMany({ where: { NOT: { createdAt: { gt: now } } }, ...ids }),
  'an include': (db, now) =>
    db.user.findUnique({ where: { id: 1 }, include: { posts: { where: passed(now), ...ids } } }),
  'a fluent call': (db, now) =>
    db.user.findUnique({ where: { id: 1 } }).posts({ where: passed(now), ...ids }),
  'a count of a relation': (db, now) =>
    db.user.findMany({
      include: { _count: { select: { posts: { where: passed(now) } } } },
      orderBy: { id: 'asc' },
    }),
  'a filter on a relation': (db, now) =>
    db.user.findMany({ where: { posts: { every: passed(now) } }, ...ids }),
}

describe.each(['blog', 'blog-pg'])('on %s', (schema) => {
  test.each(Object.entries(READS))('%s hits until the bound passes a row', async (_, read) => {
    const { play, plain } = await open(schema)
    expect(await read(plain, at(20))).not.toEqual(await read(plain, at(20, -1)))
    const times = [at(11), at(15), at(20, -1), at(20), at(29)]
    expect(await play(read, times)).toBe('miss hit hit miss hit')
  })

  test('a bound that moves back is not served the later answer, and both then hit', async () => {
    const { play } = await open(schema)
    expect(await play(due, [at(21), at(19), at(22), at(19, 5)])).toBe('miss miss hit hit')
  })

  test('the dates of rows that the filter rules out do not end the entry', async () => {
    const { play } = await open(schema)
    const read = (db, now) => db.post.count({ where: { authorId: 2, ...passed(now) } })
    expect(await play(read, [at(1), at(29), at(30)])).toBe('miss hit miss')
  })

  test('a row that is scheduled before the next ends the entry', async () => {
    const { play, cached } = await open(schema)
    await play(due, [at(11)])
    await cached.post.create({ data: { title: 'soon', authorId: 1, createdAt: at(15) } })
    expect(await play(due, [at(16)])).toBe('miss')
  })

  test('a row that arrives between the probe and the read ends the entry', async () => {
    const rig = await open(schema)
    const read = (db, now) =>
      db.user.findUnique({
        where: { email: 'new' },
        select: { posts: { where: { createdAt: { gt: now } }, ...ids } },
      })
    const [probed, written] = [Promise.withResolvers(), Promise.withResolvers()]
    rig.hooks.before = (sql) => (sql.includes('GROUP BY') ? undefined : written.promise)
    rig.hooks.after = (sql) => void (sql.includes('GROUP BY') && probed.resolve())
    const reading = read(rig.cached, at(11)).then((user) => user)
    await probed.promise
    const writer = rig.isolate()
    await writer.outcome(() =>
      writer.cached.user.update({ where: { id: 1, email: 'ann@example.com' }, data: { email: 'new' } }),
    )
    written.resolve()
    expect(await reading).toEqual({ posts: [{ id: 2 }] })
    expect(await rig.play(read, [at(21)])).toBe('miss')
  })
})

describe('an entry is checked against the bound of each caller', () => {
  test('when the coordinator hands it over', async () => {
    const { play, isolate } = await open()
    await play(due, [at(11)])
    expect(await play(due, [at(19)], isolate())).toBe('hit')
    expect(await play(due, [at(21)], isolate())).toBe('miss')
    expect(await play(due, [at(19)], isolate())).toBe('miss')
  })

  test.each([{}, { coordinator: undefined, adapter: createMemoryAdapter() }])(
    'among reads that run together',
    async (options) => {
      const { cached, request } = await open('blog', options)
      const hours = [11, 35, 21, 11, 5]
      expect(await Promise.all(hours.map((hour) => dueCount(cached, at(hour))))).toEqual([1, 3, 2, 1, 0])
      const inOwnRequest = (hour) => due(request().cached, at(hour)).then(({ length }) => length)
      expect(await Promise.all(hours.map(inOwnRequest))).toEqual([1, 3, 2, 1, 0])
    },
  )

  test.each(['session', 'request'])('in %s mode', async (consistency) => {
    const { play } = await open('blog', { consistency, maxStalenessMs: 60_000 })
    expect(await play(due, [at(11), at(12), at(20), at(19)])).toBe('miss hit miss miss')
  })

  test('whatever the order of the keys in the filter', async () => {
    const { play } = await open()
    const within = (db, [gte, lte]) => db.post.count({ where: { createdAt: { gte, lte } } })
    const reversed = (db, [lte, gte]) => db.post.count({ where: { createdAt: { lte, gte } } })
    await play(within, [[at(11), at(31)]])
    expect(
      await play(reversed, [
        [at(32), at(12)],
        [at(12), at(32)],
      ]),
    ).toBe('hit miss')
  })
})

test('windows of several lengths on one query all hit', async () => {
  const { play } = await open()
  const since = (db, start) => db.post.count({ where: { createdAt: { gte: start } } })
  const starts = (ms) => [at(35, ms), at(25, ms), at(15, ms)]
  expect(await play(since, [...starts(0), ...starts(5)])).toBe('miss miss miss hit hit hit')
})

test('a date that Prisma refuses is refused on a hit too', async () => {
  const { play, cached } = await open()
  await play(due, [at(24 * 58)])
  for (const date of [new Date(Number.NaN), '2030-02-31T00:00:00.000Z'])
    await expect(due(cached, date)).rejects.toMatchObject({ name: 'PrismaClientValidationError' })
})

describe('statements', () => {
  test.each([
    ['blog-pg', unexpired, at(11), 0],
    ['blog', unexpired, at(-100), 0],
    ['blog-pg', due, at(11), 1],
    ['blog', due, at(-100), 1],
    ['blog', due, at(11), 2],
  ])('on %s, read %# adds the statements that it counts', async (schema, read, now, extra) => {
    const { play, statements, cached } = await open(schema)
    await play(read, [now, new Date(+now + 1000)])
    expect(statements).toHaveLength(1 + extra)
    expect(cached.$cacheStats().extraStatements ?? 0).toBe(extra)
  })

  test('a probe that fails leaves an entry for that bound alone', async () => {
    const { play, hooks } = await open()
    hooks.before = (sql) => (sql.includes('GROUP BY') ? Promise.reject(new Error('no')) : undefined)
    expect(await play(due, [at(11), at(11), at(12)])).toBe('miss hit miss')
  })
})

test.each(['2030-01-02 20:00:00', '2030-01-02T15:00:00-05:00', '2030-01-01T12:00:00+09:00'])(
  'on SQLite, a date that is stored as %s is passed when SQLite says so',
  async (text) => {
    const { play } = await open()
    await env.DB.prepare('UPDATE Post SET createdAt = ? WHERE id = 2').bind(text).run()
    const times = [-60, 5, 11, 13, 23, 25, 38, 40, 45].map((hour) => at(hour))
    for (const read of [unexpired, (db, now) => db.post.count({ where: { id: 2, ...passed(now) } })]) {
      expect(await play(read, times)).toContain('hit')
    }
  },
)

test.each(['2030-01-02 23:00:00-05:00', '2030-01-02 23:59:00-12:00', '2030-01-02T00:00:00+14:00'])(
  'on SQLite, a bound that leaps from afar passes %s when SQLite says so',
  async (text) => {
    const { play } = await open()
    await env.DB.prepare('UPDATE Post SET createdAt = ? WHERE id = 2').bind(text).run()
    for (const read of [unexpired, (db, now) => db.post.count({ where: { id: 2, ...passed(now) } })]) {
      expect(await play(read, [at(-200), at(-100), at(23), at(25)])).toMatch(/^miss hit/)
    }
  },
)

test("a Timestamptz is passed when PostgreSQL says so, also in the hour that the server's clock skips", async () => {
  const { plain, database, request } = await openCache('lab-pg')
  const [{ name }] = await plain.$queryRaw`SELECT current_database()::text AS name`
  await plain.$executeRawUnsafe(`ALTER DATABASE "${name}" SET timezone = 'America/New_York'`)
  const [oracle, { cached, outcome }] = [database.connect().plain, request()]
  const onTheClock = (time) => new Date(`2030-03-10T${time}:00Z`)
  await oracle.account.create({ data: { handle: 'a', seenAt: onTheClock('03:10') } })
  const counts = []
  const outcomes = []
  for (const time of ['01:50', '01:55', '02:05', '02:09', '02:12', '02:50', '03:01', '03:09', '03:10']) {
    const count = (db) => db.account.count({ where: { seenAt: { lte: onTheClock(time) } } })
    counts.push(await count(oracle))
    outcomes.push(await outcome(async () => expect(await count(cached), time).toBe(counts.at(-1))))
  }
  expect(counts).toEqual([0, 0, 0, 0, 1, 1, 0, 0, 1])
  expect(outcomes.join(' ')).toBe('miss miss miss hit miss miss miss hit miss')
})
