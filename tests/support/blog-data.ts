import type { Database } from './database.ts'

/** Three users, of whom two have two posts each; comments on posts 1 and 3; tags on posts 1 and 3. */
export async function seedBlog(plain: Database<'blog'>['plain']) {
  await plain.user.createMany({
    data: ['ann', 'bob', 'cy'].map((name) => ({ name, email: `${name}@example.com` })),
  })
  await plain.profile.create({ data: { userId: 1, bio: 'first' } })
  await plain.post.createMany({
    data: [1, 1, 2, 2].map((authorId, index) => ({
      authorId,
      title: `post ${index + 1}`,
      views: (index + 1) * 10,
      published: index % 2 === 0,
    })),
  })
  await plain.comment.createMany({
    data: [1, 1, 3].map((postId) => ({ postId, authorId: 3, text: 'hello' })),
  })
  await plain.tag.create({ data: { name: 'red', posts: { connect: { id: 1 } } } })
  await plain.tag.create({ data: { name: 'blue', posts: { connect: { id: 3 } } } })
}
