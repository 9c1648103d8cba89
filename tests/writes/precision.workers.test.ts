import { describe, expect, test } from 'vitest'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'

const post = (id) => (db) => db.post.findUnique({ where: { id } })
const page = (id) => (db) =>
  db.post.findUnique({
    where: { id },
    include: { author: true, comments: { orderBy: { id: 'asc' } }, tags: true },
  })
const postsOf = (authorId) => (db) => db.post.findMany({ where: { authorId }, orderBy: { id: 'asc' } })
const countOf = (authorId) => (db) => db.post.count({ where: { authorId } })
const topTwo = (db) => db.post.findMany({ orderBy: { views: 'desc' }, take: 2, select: { title: true } })
const edit = (id, data) => (db) => db.post.update({ where: { id }, data })
const addPost =
  (authorId, views = 0) =>
  (db) =>
    db.post.create({ data: { title: 'new', authorId, views } })
const removePost = (id) => (db) => db.post.delete({ where: { id } })
const tagged = (id) => (db) => db.tag.findUnique({ where: { id }, include: { posts: true } })
const users = (args) => (db) => db.user.findMany({ select: { name: true }, orderBy: { id: 'asc' }, ...args })

const SURVIVES = {
  'a read by id, when another row is updated': [post(1), edit(2, { title: 'x' })],
  'a read by id, when another row is created': [post(1), addPost(1)],
  'a read by id, when another row is deleted': [post(1), removePost(2)],
  'a read by a unique, when another row is updated by id': [
    (db) => db.user.findUnique({ where: { email: 'ann@example.com' }, select: { name: true } }),
    (db) => db.user.update({ where: { id: 2 }, data: { name: 'x', email: 'x@example.com' } }),
  ],
  'an `in` list, when a row outside it is updated': [
    (db) => db.post.findMany({ where: { id: { in: [1, 2] } }, orderBy: { id: 'asc' } }),
    edit(3, { title: 'x' }),
  ],
  'a whole `in` list, when rows with unknown ids are created': [
    (db) => db.post.findMany({ where: { id: { in: [1, 2] } }, orderBy: { id: 'asc' } }),
    (db) => db.user.update({ where: { id: 2 }, data: { posts: { create: { title: 'x' } } } }),
  ],
  'a findFirst by id, when rows with unknown ids are created': [
    (db) => db.post.findFirst({ where: { id: 1 } }),
    (db) => db.post.createMany({ data: [{ title: 'x', authorId: 2 }] }),
  ],
  'a page, when another row is saved with its id in the data': [page(1), edit(3, { id: 3, title: 'x' })],
  "an owner's count, when a move between two others names the old owner": [
    countOf(1),
    (db) => db.post.update({ where: { id: 3, authorId: 2 }, data: { authorId: 3 } }),
  ],
  'a cached null, when another key is created': [post(99), addPost(1)],
  "an owner's list, when another owner gains a row": [postsOf(1), addPost(2)],
  "an owner's count, when another owner gains a row": [countOf(1), addPost(2)],
  "an owner's count, when another owner loses a row": [countOf(1), removePost(3)],
  "an owner's list, when a row moves between two others": [postsOf(1), edit(3, { authorId: 3 })],
  "a page, when another page's comments change": [
    page(1),
    (db) => db.comment.create({ data: { postId: 3, text: 'x' } }),
  ],
  "a page, when another page's links change": [page(1), edit(3, { tags: { set: [{ id: 1 }] } })],
  "a page, when another page's author changes": [
    page(1),
    (db) => db.user.update({ where: { id: 2 }, data: { name: 'x' } }),
  ],
  'a page, when another page is deleted with its comments and links': [page(1), removePost(3)],
  "a tag's posts, when an untagged post is deleted": [tagged(1), removePost(2)],
  'a parent without includes, when it gains a child': [
    post(1),
    edit(1, { comments: { create: { text: 'x' } } }),
  ],
  'a selection, when other fields are written': [
    (db) => db.post.findUnique({ where: { id: 1 }, select: { title: true } }),
    edit(1, { views: { increment: 1 } }),
  ],
  'a top-n, when a row is added below it': [topTwo, addPost(1, 5)],
  'a top-n, when a row climbs but stays below it': [topTwo, edit(1, { views: { increment: 1 } })],
  'a range, when a row is added outside it': [
    (db) => db.post.count({ where: { views: { gte: 30 } } }),
    addPost(1, 5),
  ],
  'anything, when a bulk write matches no row': [
    post(1),
    (db) => db.post.updateMany({ where: { title: { contains: 'none' } }, data: { title: 'x' } }),
  ],
  'a read of another model, after raw SQL': [
    (db) => db.user.findMany(),
    (db) => db.$executeRaw`UPDATE "Comment" SET text = 'x'`,
  ],
}

const DIES = {
  'a row entering a list': [postsOf(1), edit(3, { authorId: 1 })],
  'a row entering a top-n': [topTwo, edit(1, { views: { increment: 100 } })],
  'a row tying with the last of a top-n': [
    (db) => db.post.findMany({ orderBy: [{ views: 'desc' }, { id: 'asc' }], take: 2 }),
    edit(1, { views: 30 }),
  ],
  'a cached null, when its key is created': [post(5), addPost(1)],
  'a skipped row leaving': [
    (db) => db.post.findMany({ orderBy: { id: 'asc' }, skip: 1, take: 1 }),
    removePost(1),
  ],
  "a cursor's row moving, though it is skipped": [
    (db) => db.post.findMany({ orderBy: { views: 'asc' }, cursor: { id: 1 }, skip: 1, take: 2 }),
    edit(1, { views: 35 }),
  ],
  'a row hidden by distinct becoming distinct': [
    (db) => db.post.findMany({ distinct: ['published'], orderBy: { id: 'asc' }, select: { id: true } }),
    edit(1, { published: false }),
  ],
  'a branch of OR': [
    (db) => db.post.count({ where: { OR: [{ authorId: 1 }, { views: 7 }] } }),
    edit(3, { views: 7 }),
  ],
  NOT: [(db) => db.post.count({ where: { NOT: { authorId: 1 } } }), addPost(2)],
  'a field reference': [
    (db) => db.post.count({ where: { id: { gte: db.post.fields.views } } }),
    edit(4, { views: 1 }),
  ],
  '`some`, two levels down': [
    users({ where: { posts: { some: { comments: { some: { text: 'x' } } } } } }),
    (db) => db.comment.update({ where: { id: 3 }, data: { text: 'x' } }),
  ],
  '`every`, by a row that fails it': [
    users({ where: { posts: { every: { views: { gt: 0 } } } } }),
    addPost(1),
  ],
  '`none`': [users({ where: { posts: { none: {} } } }), addPost(3)],
  'an order by relation': [
    (db) => db.post.findMany({ orderBy: [{ author: { name: 'asc' } }, { id: 'asc' }], select: { id: true } }),
    (db) => db.user.update({ where: { id: 1 }, data: { name: 'zed' } }),
  ],
  'an order by count': [users({ orderBy: [{ posts: { _count: 'desc' } }, { id: 'asc' }] }), addPost(2)],
  _count: [users({ select: { _count: true } }), addPost(3)],
  having: [
    (db) =>
      db.post.groupBy({
        by: ['authorId'],
        having: { views: { _sum: { gt: 50 } } },
        orderBy: { authorId: 'asc' },
      }),
    edit(1, { views: 99 }),
  ],
  'an `in` list with a gap, when rows with unknown ids are created': [
    (db) => db.post.findMany({ where: { id: { in: [4, 5] } }, orderBy: { id: 'asc' } }),
    (db) => db.post.createMany({ data: [{ title: 'x', authorId: 2 }] }),
  ],
  'the old parent of a moved row': [
    countOf(1),
    edit(1, { author: { connect: { email: 'bob@example.com' } } }),
  ],
  'the new parent of a moved row': [
    countOf(2),
    edit(1, { author: { connect: { email: 'bob@example.com' } } }),
  ],
  'the near side of a many-to-many': [page(2), edit(2, { tags: { connect: { name: 'red' } } })],
  'the far side of a many-to-many': [tagged(1), edit(2, { tags: { connect: { name: 'red' } } })],
  'a cascade two levels down': [
    (db) => db.comment.findUnique({ where: { id: 1 } }),
    (db) => db.user.delete({ where: { id: 1 } }),
  ],
  'a default SetNull': [page(1), (db) => db.user.delete({ where: { id: 3 } })],
  'a changed primary key, through its foreign keys': [
    post(1),
    (db) => db.user.update({ where: { id: 1 }, data: { id: 50 } }),
  ],
  '@updatedAt': [
    (db) => db.post.findUnique({ where: { id: 1 }, select: { updatedAt: true } }),
    async (db) => {
      await scheduler.wait(3)
      await edit(1, { title: 'x' })(db)
    },
  ],
  'a default': [
    (db) => db.post.count({ where: { published: false } }),
    (db) => db.post.createMany({ data: [{ title: 'x', authorId: 1 }] }),
  ],
  'a fluent call': [
    (db) =>
      db.post
        .findUnique({ where: { id: 1 } })
        .author()
        .profile(),
    (db) => db.profile.update({ where: { userId: 1 }, data: { bio: 'x' } }),
  ],
  'a cascade from raw SQL': [page(1), (db) => db.$executeRaw`DELETE FROM "User" WHERE id = 3`],
  'a write through $queryRaw': [post(1), (db) => db.$queryRaw`UPDATE "Post" SET title = 'x' RETURNING id`],
  'a batch transaction': [post(1), (db) => db.$transaction([post(2)(db), edit(1, { title: 'x' })(db)])],
}

async function afterWrite(schema, [read, write], options = {}) {
  const { cached, plain, outcome, errors } = await openCache(schema, options)
  await seedBlog(plain)
  expect([await outcome(() => read(cached)), await outcome(() => read(cached))]).toEqual(['miss', 'hit'])
  const before = await read(plain)
  await write(cached)
  let answer: unknown
  const served = await outcome(async () => {
    answer = await read(cached)
  })
  expect(answer).toStrictEqual(await read(plain))
  expect(errors).toEqual([])
  return { served, before, answer }
}

describe.each(['blog', 'blog-pg'])('on %s', (schema) => {
  test.each(Object.entries(SURVIVES))('keeps %s', async (_, pair) => {
    expect((await afterWrite(schema, pair)).served).toBe('hit')
  })

  test.each(Object.entries(DIES))('evicts on %s', async (_, pair) => {
    const { served, before, answer } = await afterWrite(schema, pair)
    expect(answer).not.toEqual(before)
    expect(served).toBe('miss')
  })
})

test('the free tier evicts by model, and only by model', async () => {
  const free = { accountTier: 'free' }
  expect((await afterWrite('blog', [post(1), edit(2, { title: 'x' })], free)).served).toBe('miss')
  expect((await afterWrite('blog', [(db) => db.tag.findMany(), edit(2, { title: 'x' })], free)).served).toBe(
    'hit',
  )
})

test('a write that fails half way on D1 evicts what it had done', async () => {
  const failing = (db) =>
    expect(edit(1, { title: 'half', tags: { create: { name: 'red' } } })(db)).rejects.toMatchObject({
      code: 'P2002',
    })
  expect((await afterWrite('blog', [post(1), failing])).answer).toMatchObject({ title: 'half' })
})

describe('fieldTracking', () => {
  const title = (db) => db.post.findUnique({ where: { id: 1 }, select: { title: true } })

  test.each([[{ enabled: false }], [{ alwaysInvalidateOn: ['views'] }]])(
    '%j widens to the whole row',
    async (Post) => {
      const options = { fieldTracking: { Post } }
      expect((await afterWrite('blog', [title, edit(1, { views: 1 })], options)).served).toBe('miss')
      expect((await afterWrite('blog', [title, edit(2, { views: 1 })], options)).served).toBe('hit')
    },
  )

  test('neverInvalidateOn leaves old values of those fields, until another field is written', async () => {
    const { cached, plain } = await openCache('blog', {
      fieldTracking: { post: { neverInvalidateOn: ['views', 'updatedAt'] } },
    })
    await seedBlog(plain)
    await post(1)(cached)
    await edit(1, { views: 99 })(cached)
    expect(await post(1)(cached)).toMatchObject({ views: 10 })
    await edit(1, { title: 'x' })(cached)
    expect(await post(1)(cached)).toMatchObject({ views: 99, title: 'x' })
  })
})
