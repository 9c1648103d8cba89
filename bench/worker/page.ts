import type { PrismaClient } from '../../prisma/blog/generated/client.ts'

const HEADING = { id: true, title: true }
const BYLINE = { select: { id: true, name: true } }

/** A post's page as an app would write it: six queries, each awaited before the next. */
export async function postPage(prisma: PrismaClient, id: number): Promise<object> {
  const post = await prisma.post.findUniqueOrThrow({
    where: { id },
    include: { tags: { orderBy: { id: 'asc' } } },
  })
  const author = await prisma.user.findUniqueOrThrow({
    where: { id: post.authorId },
    include: { profile: true },
  })
  const comments = await prisma.comment.findMany({
    where: { postId: post.id },
    include: { author: BYLINE },
    orderBy: { id: 'asc' },
  })
  const newest = { orderBy: { id: 'desc' }, take: 5 } as const
  const byAuthor = { authorId: author.id, published: true }
  const related = await prisma.post.findMany({ where: byAuthor, select: HEADING, ...newest })
  const postCount = await prisma.post.count({ where: byAuthor })
  const latest = await prisma.post.findMany({
    where: { published: true },
    select: { ...HEADING, author: BYLINE },
    ...newest,
  })
  return { post, author, comments, related, postCount, latest }
}
