import { describe, expect, test } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'

const ids = { select: { id: true }, orderBy: { id: 'asc' } }
const RED = { tags: { some: { name: 'red' } } }
const BY_ANN = { author: { email: 'ann@example.com' } }
/** Posts by those who have commented on post 1, which is cy. */
const FEED = { author: { comments: { some: { postId: 1 } } } }
const tagged = (name) => ({ connectOrCreate: { where: { name }, create: { name } } })

const addPost = (data) => (db) => db.post.create({ data: { title: 'new', authorId: 2, ...data } })
const editPost = (id, data) => (db) => db.post.update({ where: { id }, data })
const removePost = (id) => (db) => db.post.delete({ where: { id } })
const addComment = (data) => (db) => db.comment.create({ data: { text: 'new', ...data } })
const editUser = (id, data) => (db) => db.user.update({ where: { id }, data })
const signUp = (email) => (db) => db.user.create({ data: { email } })

/** For each filter on posts, the writes that its list and its count survive, and those that change them. */
const FILTERS = {
  'a tag': {
    where: RED,
    survives: [
      addPost({}),
      addPost({ tags: { connect: { id: 2 } } }),
      addPost({ tags: { connect: { name: 'blue' } } }),
      addPost({ tags: tagged('green') }),
      editPost(3, { tags: { set: [{ name: 'green' }] } }),
      removePost(3),
      (db) => db.tag.create({ data: { name: 'grey' } }),
      (db) => db.tag.update({ where: { id: 2 }, data: { name: 'navy' } }),
    ],
    changes: [
      addPost({ tags: { connect: { id: 1 } } }),
      addPost({ tags: tagged('red') }),
      editPost(2, { tags: { connect: { name: 'red' } } }),
      editPost(2, { tags: { disconnect: { name: 'red' } } }),
      removePost(1),
      (db) => db.tag.update({ where: { id: 1 }, data: { name: 'pink' } }),
      (db) => db.tag.create({ data: { name: 'red', posts: { connect: { id: 4 } } } }),
      editPost(4, { tags: { set: [] } }),
    ],
  },
  'a tag and a flag': {
    where: { ...RED, published: true },
    survives: [editPost(4, { published: true }), editPost(3, { published: false })],
    changes: [editPost(4, { tags: { connect: { id: 1 } } }), editPost(1, { published: false })],
  },
  'an author': {
    where: BY_ANN,
    survives: [
      addPost({}),
      removePost(3),
      signUp('dee@example.com'),
      editUser(2, { email: 'x@example.com' }),
    ],
    changes: [
      addPost({ authorId: 1 }),
      editPost(4, { authorId: 1 }),
      editUser(1, { email: 'old@example.com' }),
      editUser(2, { email: 'ann@example.com' }),
    ],
  },
  'two relations in a row': {
    where: FEED,
    survives: [addPost({}), signUp('dee@example.com'), addComment({ postId: 3, authorId: 2 })],
    changes: [
      addPost({ authorId: 3 }),
      addComment({ postId: 1, authorId: 2 }),
      addPost({}),
      (db) => db.comment.deleteMany({ where: { authorId: 2 } }),
    ],
  },
  'an OR with a relation': {
    where: { OR: [{ authorId: 3 }, BY_ANN] },
    survives: [addPost({})],
    changes: [addPost({ authorId: 3 }), addPost({ authorId: 1 })],
  },
  'children, and their parent': {
    where: { comments: { some: { author: { email: 'cy@example.com' } } } },
    survives: [addPost({}), addComment({ postId: 2, authorId: 1 }), removePost(4)],
    changes: [
      addComment({ postId: 2, authorId: 3 }),
      removePost(3),
      (db) => db.user.delete({ where: { id: 3 } }),
    ],
  },
  'the lack of a tag': {
    where: { tags: { none: { name: 'red' } } },
    survives: [],
    changes: [addPost({}), editPost(2, { tags: tagged('red') }), editPost(1, { tags: { set: [] } })],
  },
}

async function open(schema = 'blog', options = {}) {
  const rig = await openCache(schema, options)
  await seedBlog(rig.plain)
  const served = async (read) => {
    const expected = await read(rig.plain)
    return rig.outcome(async () => expect(await read(rig.cached)).toStrictEqual(expected))
  }
  return { ...rig, served }
}

describe.each(['blog', 'blog-pg'])('on %s', (schema) => {
  test.each(Object.entries(FILTERS))('a list and a count by %s last until they change', async (_, filter) => {
    const { cached, plain, served, errors } = await open(schema)
    const list = (db) => db.post.findMany({ where: filter.where, ...ids })
    const count = (db) => db.post.count({ where: filter.where })
    const both = async () => [await served(list), await served(count)]
    await both()
    for (const [index, write] of filter.survives.entries()) {
      await write(cached)
      expect(await both(), `write ${index}`).toEqual(['hit', 'hit'])
    }
    for (const [index, write] of filter.changes.entries()) {
      const before = await count(plain)
      await write(cached)
      expect(await count(plain), `write ${index}`).not.toBe(before)
      expect(await both()).toEqual(['miss', 'miss'])
    }
    expect(errors).toEqual([])
  })
})

describe('a write between a read and its probes', () => {
  const isProbe = (sql) => sql.includes('GROUP BY')
  const COMMENTED = { comments: { some: { authorId: 3 } } }
  const WRITES = [
    [RED, removePost(1)],
    [RED, editPost(1, { tags: { set: [] } })],
    [RED, addPost({ tags: tagged('red') })],
    [RED, (db) => db.tag.delete({ where: { id: 1 } })],
    [BY_ANN, editUser(1, { email: 'old@example.com' })],
    [BY_ANN, (db) => editUser(1, { email: 'old' })(db).then(() => editUser(3, BY_ANN.author)(db))],
    [BY_ANN, (db) => db.user.delete({ where: { id: 1 } })],
    [COMMENTED, removePost(3)],
    [COMMENTED, addComment({ postId: 2, authorId: 3 })],
  ]
  const cases = WRITES.flatMap((pair, index) => ['probes', 'read'].map((late) => [index, late, ...pair]))

  test.each(cases)('leaves no stale count: write %i, before the %s', async (_, late, where, write) => {
    const { cached, hooks, served, isolate } = await open()
    const count = (db) => db.post.count({ where })
    const [halfDone, written] = [Promise.withResolvers(), Promise.withResolvers()]
    const isLate = (sql) => isProbe(sql) === (late === 'probes')
    hooks.before = (sql) => (isLate(sql) ? written.promise : undefined)
    hooks.after = () => halfDone.resolve()
    const reading = count(cached).then(() => {})
    await halfDone.promise
    const writer = isolate()
    await writer.outcome(() => write(writer.cached))
    written.resolve()
    await reading
    await served(count)
  })
})

describe('a unique value that passes to a row which the read does not watch, between the read and its probe', () => {
  async function straddle({ cached, hooks, isolate }, read, write) {
    const [answered, written] = [Promise.withResolvers(), Promise.withResolvers()]
    hooks.before = (sql) => (sql.includes('GROUP BY') ? written.promise : undefined)
    hooks.after = () => answered.resolve()
    const reading = read(cached).then((answer) => answer)
    await answered.promise
    const writer = isolate()
    await writer.outcome(() => write(writer.cached))
    written.resolve()
    const during = await reading
    await cached.$cleanup()
    return [during, await read(cached)]
  }

  test('since it has another parent', async () => {
    const rig = await openCache('lab')
    for (const [id, code] of ['a', 'b'].entries())
      await rig.plain.org.create({ data: { code, people: { create: { id, email: code } } } })
    const where = { orgCode: 'a', org: { people: { some: { email: 'a' } } } }
    const handOver = async (db) => {
      await db.person.update({ where: { id: 0 }, data: { email: 'old' } })
      await db.person.update({ where: { id: 1 }, data: { email: 'a' } })
    }
    expect(await straddle(rig, (db) => db.person.findMany({ where, ...ids }), handOver)).toEqual([
      [{ id: 0 }],
      [],
    ])
  })

  test("since it is another tenant's, and the context is trusted", async () => {
    const getPrivateContext = () => ({ tenantId: 'a' })
    const rig = await openCache('tracker', { trustTenantContext: true, getPrivateContext })
    for (const id of ['a', 'b']) {
      const projects = { create: { id, key: id, name: id, issues: { create: { title: id } } } }
      await rig.plain.org.create({ data: { id, slug: id, name: id, projects } })
    }
    const where = { projectId: 'a', project: { org: { slug: 'a' } } }
    const rename = (id, slug) =>
      rig
        .isolate({ getPrivateContext: () => ({ tenantId: id }) })
        .cached.org.update({ where: { id }, data: { slug } })
    const handOver = () => rename('a', 'old').then(() => rename('b', 'a'))
    expect(await straddle(rig, (db) => db.issue.count({ where }), handOver)).toEqual([1, 0])
  })
})

test('a link by name is seen although the tag was renamed while the write ran', async () => {
  const { cached, served, isolate } = await open()
  const list = (db) => db.post.findMany({ where: { tags: { some: { name: 'pink' } } }, ...ids })
  const writer = isolate()
  const [found, renamed] = [Promise.withResolvers(), Promise.withResolvers()]
  writer.hooks.before = (sql) => {
    if (!/INSERT.*_PostToTag/.test(sql)) return
    found.resolve()
    return renamed.promise
  }
  const linking = writer.outcome(() => editPost(2, { tags: { connect: { name: 'blue' } } })(writer.cached))
  await found.promise
  await cached.tag.update({ where: { id: 2 }, data: { name: 'pink' } })
  await served(list)
  renamed.resolve()
  await linking
  expect(await list(cached)).toEqual([{ id: 2 }, { id: 3 }])
})

test('probes start before the read has ended, are counted, and run only on a miss', async () => {
  const { cached, hooks, served, statements } = await open()
  const allSent = Promise.withResolvers()
  hooks.before = () => {
    if (statements.length === 3) allSent.resolve()
    return allSent.promise
  }
  const count = (db) => db.post.count({ where: RED })
  expect([await served(count), await served(count)]).toEqual(['miss', 'hit'])
  expect(statements).toHaveLength(3)
  expect(cached.$cacheStats()).toMatchObject({
    extraStatements: 2,
    byModel: { Post: { extraStatements: 2 } },
  })
})

test('a read has at most four probes for keys, and one by id has none', async () => {
  const { served, statements } = await open()
  const AND = ['a', 'b', 'c', 'd', 'e', 'f'].map((name) => ({ tags: { some: { name } } }))
  await served((db) => db.post.findMany({ where: { AND } }))
  expect(statements.splice(0)).toHaveLength(5)
  await served((db) => db.post.findUnique({ where: { id: 1, ...RED } }))
  expect(statements).toHaveLength(1)
})

test('with more than 200 parents, any new child evicts', async () => {
  const { cached, plain, served } = await open('blog-pg')
  await plain.user.createMany({
    data: Array.from({ length: 250 }, (_, index) => ({ email: `${index}`, name: 'x' })),
  })
  const count = (db) => db.post.count({ where: { author: { name: 'x' } } })
  await served(count)
  await addPost({ authorId: 253 })(cached)
  expect(await served(count)).toBe('miss')
})
