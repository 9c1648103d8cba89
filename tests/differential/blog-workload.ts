/** A blog's traffic on prisma/blog or prisma/blog-pg: a few posts and authors get most of it. */
import { delegateName } from './literals.ts'
import { Random } from './random.ts'
import type { Args, Call, Episode } from './steps.ts'

export interface BlogOperation extends Call {
  readonly kind: 'read' | 'write'
  readonly label: string
}

export interface BlogOptions {
  readonly seed: number
  /** Such as 0.05. */
  readonly writeShare: number
  /** Default 200. There is an author for every 8, and 2 comments for each. */
  readonly posts?: number
}

const TAGS = 12

/** Makes the call on a plain or cached client. */
export function runOperation(client: object, { model, operation, args }: Call): Promise<unknown> {
  return Reflect.get(client, delegateName(model))[operation](args)
}

const read = (label: string, model: string, operation: string, args: Args): BlogOperation => ({
  kind: 'read',
  label,
  model,
  operation,
  args,
})
const write = (label: string, model: string, operation: string, args: Args): BlogOperation => ({
  kind: 'write',
  label,
  model,
  operation,
  args,
})
const range = (size: number) => Array.from({ length: size }, (_, index) => index + 1)

/**
 * Run `setup` on an empty database with fresh id counters, and then call `next` for as long as you like. The
 * workload keeps track of which ids exist, so writes succeed if they run in order.
 */
export class BlogWorkload {
  readonly setup: readonly BlogOperation[]
  readonly #random: Random
  readonly #writeShare: number
  /** Each by falling popularity. */
  readonly #users: number[]
  readonly #posts: number[]
  readonly #tags = range(TAGS)
  /** The post of each comment. */
  readonly #comments = new Map<number, number>()
  #lastPost: number
  #lastComment = 0
  #edits = 0

  constructor({ seed, writeShare, posts = 200 }: BlogOptions) {
    const random = new Random(seed)
    this.#random = random
    this.#writeShare = writeShare
    this.#users = range(Math.ceil(posts / 8))
    this.#posts = random.shuffle(range(posts))
    this.#lastPost = posts
    const fill = (model: string, data: Args[]) => write('setup', model, 'createMany', { data })
    const newPost = (id: number) => ({
      title: `Post ${id}`,
      content: 'Lorem ipsum dolor sit amet. '.repeat(8),
      published: random.chance(0.8),
      views: random.int(0, 1000),
      authorId: random.pick(this.#users),
    })
    const tagged = (id: number) => ({
      name: `tag-${id}`,
      posts: { connect: random.some(this.#posts, 15, 25).map((post) => ({ id: post })) },
    })
    this.setup = [
      fill(
        'User',
        this.#users.map((id) => ({ email: `user${id}@example.com`, name: `User ${id}` })),
      ),
      fill(
        'Profile',
        this.#users.map((userId) => ({ userId, bio: `About user ${userId}` })),
      ),
      fill('Post', range(posts).map(newPost)),
      fill(
        'Comment',
        range(2 * posts).map(() => this.#newComment(random.pick(this.#posts))),
      ),
      ...this.#tags.map((id) => write('setup', 'Tag', 'create', { data: tagged(id) })),
    ]
  }

  next(): BlogOperation {
    return this.#random.chance(this.#writeShare) ? this.#write() : this.#read()
  }

  /** The id of a post that exists, picked as reads pick them. */
  popularPost(): number {
    return this.#random.zipf(this.#posts)
  }

  /** The setup and then `operations` more, for the differential tester, taking turns between its isolates. */
  episode(operations: number, tier = 'pro'): Episode {
    const calls = [...this.setup, ...range(operations).map(() => this.next())]
    const steps = calls.map(({ kind, ...call }, index) => {
      const by = { isolate: index % 2 }
      return kind === 'read' ? { read: call, by } : { write: call, by }
    })
    return { setup: { coordinator: true, options: { accountTier: tier } }, steps }
  }

  #read(): BlogOperation {
    const id = this.#random.zipf(this.#posts)
    const authorId = this.#random.zipf(this.#users)
    const newest = { orderBy: { id: 'desc' }, take: 10 }
    const heading = { id: true, title: true }
    const byline = { select: { id: true, name: true } }
    const comments = { orderBy: { id: 'asc' }, include: { author: byline } }
    const withTag = () => ({
      published: true,
      tags: { some: { name: `tag-${this.#random.zipf(this.#tags)}` } },
    })
    return this.#random.choose([
      [
        30,
        () =>
          read('post page', 'Post', 'findUnique', {
            where: { id },
            include: { author: byline, tags: true, comments },
          }),
      ],
      [10, () => read('post by id', 'Post', 'findUnique', { where: { id } })],
      [
        8,
        () =>
          read('user by email', 'User', 'findUnique', { where: { email: `user${authorId}@example.com` } }),
      ],
      [
        8,
        () =>
          read('author page', 'User', 'findUnique', {
            where: { id: authorId },
            include: { profile: true, _count: { select: { posts: true } } },
          }),
      ],
      [
        12,
        () =>
          read('posts of an author', 'Post', 'findMany', {
            where: { authorId, published: true },
            select: heading,
            ...newest,
          }),
      ],
      [7, () => read('comments of a post', 'Comment', 'findMany', { where: { postId: id }, ...newest })],
      [6, () => read('comment count', 'Comment', 'count', { where: { postId: id } })],
      [5, () => read('post count', 'Post', 'count', { where: { authorId } })],
      [
        7,
        () =>
          read('front page', 'Post', 'findMany', {
            where: { published: true },
            select: { ...heading, author: byline },
            ...newest,
          }),
      ],
      [
        4,
        () =>
          read('most viewed', 'Post', 'findMany', {
            where: { published: true },
            select: heading,
            orderBy: [{ views: 'desc' }, { id: 'asc' }],
            take: 5,
          }),
      ],
      [
        3,
        () => read('posts with a tag', 'Post', 'findMany', { where: withTag(), select: heading, ...newest }),
      ],
    ])
  }

  #write(): BlogOperation {
    const random = this.#random
    const id = this.#random.zipf(this.#posts)
    const authorId = this.#random.zipf(this.#users)
    const text = `Edit ${++this.#edits}`
    const tag = { id: this.#random.zipf(this.#tags) }
    const comment = random.pick([...this.#comments.keys()])
    const editPost = (label: string, data: Args) => write(label, 'Post', 'update', { where: { id }, data })
    const editUser = (label: string, data: Args) =>
      write(label, 'User', 'update', { where: { id: authorId }, data })
    const hasComments = Number(comment !== undefined)
    return random.choose([
      [16, () => editPost('edit a post', random.chance(0.3) ? { title: text } : { content: text })],
      [14, () => editPost('count a view', { views: { increment: 1 } })],
      [4, () => editPost('publish or withdraw', { published: random.chance(0.7) })],
      [4, () => editPost('move a post', { authorId: random.pick(this.#users) })],
      [5, () => editPost('tag or untag', { tags: { [random.pick(['connect', 'disconnect'])]: tag } })],
      [
        4,
        () =>
          editPost('add a nested comment', {
            comments: { create: { ...this.#newComment(id), postId: undefined } },
          }),
      ],
      [20, () => write('add a comment', 'Comment', 'create', { data: this.#newComment(id) })],
      [
        4 * hasComments,
        () => write('edit a comment', 'Comment', 'update', { where: { id: comment }, data: { text } }),
      ],
      [5 * hasComments, () => this.#deleteComment(comment)],
      [5, () => this.#addPost({ title: text, published: true, authorId })],
      [
        3,
        () =>
          this.#addPost({
            title: text,
            published: true,
            author: { connect: { id: authorId } },
            tags: { connect: tag },
          }),
      ],
      [this.#posts.length > 20 ? 4 : 0, () => this.#deletePost(random.pick(this.#posts))],
      [3, () => editUser('rename a user', { name: text })],
      [3, () => editUser('edit a profile', { profile: { update: { bio: text } } })],
      [
        2,
        () =>
          write('publish all drafts', 'Post', 'updateMany', {
            where: { authorId, published: false },
            data: { published: true },
          }),
      ],
      [
        2,
        () =>
          write('import comments', 'Comment', 'createMany', {
            data: range(3).map(() => this.#newComment(id)),
          }),
      ],
      [2, () => this.#clearComments(id)],
    ])
  }

  #newComment(postId: number): Args {
    this.#comments.set(++this.#lastComment, postId)
    return { text: `Comment ${this.#lastComment}`, postId, authorId: this.#random.pick(this.#users) }
  }

  #deleteComment(id: number): BlogOperation {
    this.#comments.delete(id)
    return write('delete a comment', 'Comment', 'delete', { where: { id } })
  }

  #clearComments(postId: number): BlogOperation {
    for (const [id, post] of this.#comments) if (post === postId) this.#comments.delete(id)
    return write('clear comments', 'Comment', 'deleteMany', { where: { postId } })
  }

  #addPost(data: Args): BlogOperation {
    this.#posts.splice(this.#random.int(0, this.#posts.length), 0, ++this.#lastPost)
    return write('add a post', 'Post', 'create', { data })
  }

  #deletePost(id: number): BlogOperation {
    this.#posts.splice(this.#posts.indexOf(id), 1)
    this.#clearComments(id)
    return write('delete a post', 'Post', 'delete', { where: { id } })
  }
}
