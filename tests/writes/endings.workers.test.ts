/** Writes that do not end as their caller is told. */
import { PrismaD1 } from '@prisma/adapter-d1'
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { PrismaClient } from '../../prisma/blog/generated/client.ts'
import { withCache } from '../../src/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'
import { watchStatements } from '../support/statement-log.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

const SLOW = { timeout: 30_000, maxWait: 30_000 }
const UNDO = new Error('undo')
const title = async (db) => (await db.post.findUnique({ where: { id: 1 } })).title
const retitle = (db, to = 'new') => db.post.update({ where: { id: 1 }, data: { title: to } })

/** Moves the clock of the Worker and of its objects, which share this isolate. */
const skip = (ms: number) =>
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true, now: Date.now() + ms })
afterEach(() => void vi.useRealTimers())

async function open(schema: 'blog' | 'blog-pg', options = {}) {
  const watcher = watchCoordinator()
  const writer = await openCache(schema, { coordinator: { namespace: watcher.namespace }, ...options })
  const reader = writer.isolate()
  await seedBlog(writer.plain)
  const served = () => reader.outcome(() => title(reader.cached))
  expect([await served(), await served()]).toEqual(['miss', 'hit'])
  return { writer, reader, watcher, served, plain: writer.plain }
}

/** Locks a table's first row from another connection, until the result is called. */
async function lock(plain, table: string) {
  const pause = gate()
  const locking = plain.$transaction(async (tx) => {
    await tx.$queryRawUnsafe(`SELECT 1 FROM "${table}" WHERE id = 1 FOR UPDATE`)
    await pause.pass()
  }, SLOW)
  await pause.reached
  return () => Promise.all([pause.open(), locking])
}

const lockWait = (plain) =>
  vi.waitUntil(async () => {
    const waiting = `SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`
    return (await plain.$queryRawUnsafe(waiting)).length > 0
  }, 20_000)

describe('a transaction that is rolled back after its statements have committed', () => {
  test.each([
    ['with one more query', (tx) => tx.tag.count()],
    ["with the app's own error", () => Promise.reject(UNDO)],
  ])("by Prisma's timeout, %s", async (_, finish) => {
    const { writer, reader, served, plain } = await open('blog-pg')
    const unlock = await lock(plain, 'User')
    const data = { name: 'x', posts: { update: { where: { id: 1 }, data: { title: 'new' } } } }
    const write = (tx) => tx.user.update({ where: { id: 1 }, data }).then(() => finish(tx))
    const failed = expect(writer.cached.$transaction(write, { ...SLOW, timeout: 3000 })).rejects.toThrow()
    await lockWait(plain)
    await scheduler.wait(3100)
    await unlock()
    await failed
    expect([await title(plain), await title(reader.cached)]).toEqual(['new', 'new'])
    // Its last statements ran on a connection that another transaction could have had.
    expect(await served()).toBe('bypass')
  })

  test("by Prisma's timeout, in a batch", async () => {
    const { writer, reader, served, plain } = await open('blog-pg')
    const unlock = await lock(plain, 'User')
    const data = { name: 'x', posts: { update: { where: { id: 1 }, data: { title: 'new' } } } }
    const batch = [writer.cached.user.update({ where: { id: 1 }, data }), writer.cached.tag.count()]
    const failed = expect(writer.cached.$transaction(batch, { ...SLOW, timeout: 3000 })).rejects.toThrow(
      'expired',
    )
    await lockWait(plain)
    await scheduler.wait(3100)
    await unlock()
    await failed
    expect([await title(plain), await title(reader.cached), await served()]).toEqual(['new', 'new', 'bypass'])
  })

  test('by a raw COMMIT', async () => {
    const { writer, reader, served, plain } = await open('blog-pg')
    const write = async (tx) => {
      await retitle(tx)
      await tx.$executeRaw`COMMIT`
      throw UNDO
    }
    await expect(writer.cached.$transaction(write, SLOW)).rejects.toBe(UNDO)
    await writer.cached.$cleanup()
    expect([await title(plain), await title(reader.cached), await served()]).toEqual(['new', 'new', 'hit'])
  })
})

test.each(['commit', 'rollback'])(
  "a nested write that outlives its transaction's %s stays held",
  async (end) => {
    const { writer, reader, served, plain } = await open('blog-pg')
    const [first, last] = [gate(), gate()]
    writer.hooks.after = (sql) => sql.startsWith('INSERT') && first.pass()
    writer.hooks.before = (sql) => sql.startsWith('UPDATE "public"."Post"') && last.pass()
    const data = { name: 'x', posts: { update: { where: { id: 1 }, data: { title: 'new' } } } }
    let late: Promise<unknown>
    // As in a `Promise.all` of which one branch fails while another goes on to its next write.
    const transaction = writer.cached.$transaction(async (tx) => {
      void tx.tag.create({ data: { name: 'x' } }).then(() => {})
      await first.reached
      late = scheduler.wait(20).then(() => tx.user.update({ where: { id: 1 }, data }))
      if (end === 'rollback') throw UNDO
    }, SLOW)
    await last.reached
    first.open()
    await Promise.allSettled([transaction])
    await writer.cached.$cleanup()
    await served()
    last.open()
    await late
    expect([await title(plain), await title(reader.cached)]).toEqual(['new', 'new'])
  },
)

describe('a write that reports no row', () => {
  const where = { id: 1 }

  test.each([
    ['delete', { where }],
    ['deleteMany', { where }],
    ['update', { where, data: { views: 1 } }],
    ['updateManyAndReturn', { where, data: { views: 1 } }],
    ['createManyAndReturn', { data: { title: 'x', authorId: 1 } }],
  ])('evicts what a declared trigger wrote in its place: %s', async (operation, args) => {
    const { writer, reader, plain } = await open('blog-pg', { sideEffects: { Post: ['Tag'] } })
    await plain.$executeRawUnsafe(`
      CREATE OR REPLACE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN INSERT INTO "Tag" (name) VALUES ('instead'); RETURN NULL; END $$;
      CREATE TRIGGER swallow BEFORE INSERT OR UPDATE OR DELETE ON "Post" FOR EACH ROW EXECUTE FUNCTION swallow()`)
    onTestFinished(async () => void (await plain.$executeRawUnsafe('DROP TRIGGER swallow ON "Post"')))
    const tags = (db) => db.tag.count({ where: { name: 'instead' } })
    await reader.outcome(() => tags(reader.cached))
    await Promise.allSettled([writer.cached.post[operation](args)])
    await writer.cached.$cleanup()
    expect([await tags(plain), await tags(reader.cached)]).toEqual([1, 1])
  })

  test.each([
    ['deleteMany', { where: { id: { in: [] } } }],
    ['updateMany', { where: { id: { in: [] } }, data: { views: 1 } }],
    ['updateMany', { where: { id: 1, AND: { id: 2 } }, data: { views: 1 } }],
  ])('evicts what a declared trigger wrote for the statement: %s %j', async (operation, args) => {
    const { writer, reader, plain } = await open('blog-pg', { sideEffects: { Post: ['Tag'] } })
    await plain.$executeRawUnsafe(`
      CREATE OR REPLACE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN INSERT INTO "Tag" (name) VALUES ('noted'); RETURN NULL; END $$;
      CREATE TRIGGER note AFTER UPDATE OR DELETE ON "Post" FOR EACH STATEMENT EXECUTE FUNCTION note()`)
    onTestFinished(async () => void (await plain.$executeRawUnsafe('DROP TRIGGER note ON "Post"')))
    const tags = (db) => db.tag.count({ where: { name: 'noted' } })
    await reader.outcome(() => tags(reader.cached))
    await writer.cached.post[operation](args)
    await writer.cached.$cleanup()
    expect([await tags(plain), await tags(reader.cached)]).toEqual([1, 1])
  })

  test('evicts what it changed, if the row was deleted before D1 could read it back', async () => {
    const { writer, reader, plain } = await open('blog')
    const untouched = (db) => db.post.count({ where: { title: 'post 1' } })
    await reader.outcome(() => untouched(reader.cached))
    const [rival, deleted] = [writer.isolate(), gate()]
    let deleting: Promise<unknown>
    rival.hooks.after = (sql) => sql.startsWith('DELETE') && deleted.pass()
    writer.hooks.after = async (sql) => {
      if (sql.startsWith('UPDATE')) deleting = Promise.resolve(rival.cached.post.delete({ where }))
      await deleted.reached
    }
    const update = { where, data: { title: 'new' }, include: { author: true } }
    expect(await writer.cached.post.update(update)).toBeNull()
    await writer.cached.$cleanup()
    deleted.open()
    await deleting
    await rival.cached.$cleanup()
    expect([await untouched(plain), await untouched(reader.cached)]).toEqual([0, 0])
  })
})

test('a write that comes after its transaction has timed out leaves no hold', async () => {
  const { writer, served } = await open('blog-pg')
  const late = (tx) => scheduler.wait(100).then(() => retitle(tx))
  await expect(writer.cached.$transaction(late, { ...SLOW, timeout: 20 })).rejects.toMatchObject({
    code: 'P2028',
  })
  await writer.cached.$cleanup()
  expect([await served(), await served()]).toEqual(['miss', 'hit'])
})

test('the hold of a writer that dies while it waits for a lock outlasts the wait', async () => {
  const { writer, reader, watcher, served, plain } = await open('blog-pg')
  const unlock = await lock(plain, 'Post')
  const statement = Promise.resolve(retitle(writer.cached))
  await lockWait(plain)
  watcher.before = () => Promise.reject(new Error('dead'))
  skip(140_000)
  await served()
  await unlock()
  await statement
  expect(await title(reader.cached)).toBe('new')
  skip(11_000)
  expect([await served(), await served(), await title(reader.cached)]).toEqual(['miss', 'hit', 'new'])
})

test.each([
  ['a number', (db) => db.post.update({ where: { id: 1 }, data: { views: 2 ** 53 + 2 } })],
  ['a BigInt', (db) => db.post.update({ where: { id: 1 }, data: { views: 12345678901234567n } })],
  ['a value of raw SQL', (db) => db.$executeRaw`UPDATE Post SET views = ${12345678901234567n}`],
  ['a number in a batch', (db) => db.$transaction([db.post.updateMany({ data: { views: 2 ** 53 + 2 } })])],
  ['a date of raw SQL', (db) => db.$executeRaw`UPDATE Post SET title = ${new Date(Number.NaN)}`],
])('a write ends its hold at once if %s cannot be sent to D1', async (_, write) => {
  const { writer, served } = await open('blog')
  await expect(write(writer.cached)).rejects.toThrow()
  await writer.cached.$cleanup()
  await served()
  expect(await served()).toBe('hit')
})

test('an entry says whether the write that evicted it is known to have changed it', async () => {
  const { writer, reader, served } = await open('blog')
  const causes = []
  for (const write of [
    (db) => retitle(db),
    (db) => db.post.update({ where: { id: 1 }, data: { title: 'x', authorId: 99 } }).catch(() => {}),
    (db) => db.$executeRaw`UPDATE Post SET views = 0 WHERE id = 2`,
  ]) {
    await write(writer.cached)
    await writer.cached.$cleanup()
    await served()
    causes.push(reader.reads.at(-1).evictedBy?.isUncertain)
  }
  expect(causes).toEqual([undefined, true, true])
})

test.each([
  ['updates', (db, step) => retitle(db, String(step))],
  ['reads and updates', (db, step) => (step % 2 ? retitle(db, String(step)) : title(db))],
])("a job of 900 %s fits where D1's statements and the objects' calls share 1,000", async (_, operate) => {
  const { writer, reader, watcher, served } = await open('blog')
  let used = 0
  const spend = () => {
    if (++used > 1000) throw new Error('Too many subrequests.')
  }
  watcher.before = spend
  const errors = []
  const job = withCache(
    new PrismaClient({ adapter: watchStatements(new PrismaD1(env.DB), { before: spend }) }),
    {
      ...writer.options,
      executionCtx: newExecutionCtx(),
      onError: (error) => errors.push(error),
    },
  )
  for (let step = 0; step < 900; step++) {
    await operate(job, step)
    if (step % 100 === 99) expect(await title(reader.cached)).toBe(String(step))
  }
  await job.$cleanup()
  await served()
  expect([await served(), errors]).toEqual(['hit', []])
})
