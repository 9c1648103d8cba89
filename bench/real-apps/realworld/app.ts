/** The endpoints of the RealWorld specification, with the queries that its Prisma back ends usually make. */
import type { Random } from '../../../tests/differential/random.ts'
import type { Args } from '../../../tests/differential/steps.ts'
import {
  type App,
  type AppRequest,
  type Endpoints,
  LOGGED_IN_SHARE,
  numbered,
  pickRequest,
  type Query,
  START,
  WRITE_SHARE,
} from '../app.ts'

const USERS = 30
const ARTICLES = 100
const TAGS = numbered(15, (number) => `tag${number}`)
const PAGE = 10

const PROFILE = { select: { username: true, bio: true, image: true, followedBy: true } }
const ARTICLE = {
  tagList: { select: { name: true } },
  author: PROFILE,
  favoritedBy: true,
  _count: { select: { favoritedBy: true } },
}
const ACCOUNT = { id: true, email: true, username: true, bio: true, image: true }

const nameOf = (id: number): string => `user${id}`
const newUser = (id: number): Args => ({
  email: `${id}@example.com`,
  username: nameOf(id),
  password: `hash${id}`,
})
const tagList = (names: readonly string[]): Args => ({
  connectOrCreate: names.map((name) => ({ where: { name }, create: { name } })),
})

interface Article {
  readonly slug: string
  readonly authorId: number
}

export class RealWorld implements App {
  readonly #random: Random
  /** The most visited first. */
  readonly #users = numbered(USERS, (id) => id)
  /** The newest, and so the most visited, first. */
  readonly #articles: Article[] = []
  #written = 0

  constructor(random: Random) {
    this.#random = random
  }

  async seed(query: Query): Promise<void> {
    const random = this.#random
    const ids = (low: number, high: number, count: number): Args[] =>
      random.times(low, high, () => ({ id: random.int(1, count) }))
    await query('User', 'createMany', { data: this.#users.map(newUser) })
    await query('Tag', 'createMany', { data: TAGS.map((name) => ({ name })) })
    const data = numbered(ARTICLES, (id) => {
      const date = new Date(START - (ARTICLES - id) * 3_600_000)
      return this.#newArticle(random.pick(this.#users), date)
    })
    await query('Article', 'createMany', { data })
    const tagged = numbered(2 * ARTICLES, (link) => ({ id: Math.ceil(link / 2), name: random.zipf(TAGS) }))
    for (const name of TAGS) {
      const connect = tagged.filter((link) => link.name === name).map(({ id }) => ({ id }))
      await query('Tag', 'update', { where: { name }, data: { articles: { connect } } })
    }
    for (const id of this.#users) {
      const links = { following: { connect: ids(2, 8, USERS) }, favorites: { connect: ids(0, 12, ARTICLES) } }
      await query('User', 'update', { where: { id }, data: links })
    }
    const comments = numbered(2 * ARTICLES, (number) => ({
      body: `Comment ${number}`,
      createdAt: new Date(START),
      articleId: random.int(1, ARTICLES),
      authorId: random.pick(this.#users),
    }))
    await query('Comment', 'createMany', { data: comments })
  }

  next(now: Date): AppRequest {
    const random = this.#random
    if (random.chance(WRITE_SHARE))
      return pickRequest(random, this.#writes(random.zipf(this.#users), now), true)
    return pickRequest(
      random,
      this.#reads(random.chance(LOGGED_IN_SHARE) ? random.zipf(this.#users) : undefined),
      false,
    )
  }

  #reads(me: number | undefined): Endpoints {
    const random = this.#random
    const list = (where: Args): AppRequest['handle'] => {
      const wantsMore = random.chance(0.15)
      const orderBy = [{ createdAt: 'desc' }, { id: 'desc' }]
      return async (query) => {
        const count = (await query('Article', 'count', { where })) as number
        const page = { skip: wantsMore && count > PAGE ? PAGE : 0, take: PAGE }
        await query('Article', 'findMany', { where, orderBy, ...page, include: ARTICLE })
      }
    }
    const one =
      (...call: Parameters<Query>): AppRequest['handle'] =>
      (query) =>
        query(...call)
    const username = (): string => nameOf(random.zipf(this.#users))
    const slug = (): string => random.zipf(this.#articles).slug
    const comments = { comments: { select: { id: true, createdAt: true, body: true, author: PROFILE } } }
    const popular = {
      select: { name: true },
      orderBy: [{ articles: { _count: 'desc' } }, { id: 'asc' }],
      take: PAGE,
    }
    const loggedIn = me === undefined ? 0 : 1
    return {
      'GET /articles': [16, () => list({})],
      'GET /articles?tag': [12, () => list({ tagList: { some: { name: random.zipf(TAGS) } } })],
      'GET /articles?author': [8, () => list({ author: { username: username() } })],
      'GET /articles?favorited': [5, () => list({ favoritedBy: { some: { username: username() } } })],
      'GET /articles/feed': [25 * loggedIn, () => list({ author: { followedBy: { some: { id: me } } } })],
      'GET /articles/:slug': [
        18,
        () => one('Article', 'findUnique', { where: { slug: slug() }, include: ARTICLE }),
      ],
      'GET /articles/:slug/comments': [
        18,
        () => one('Article', 'findUnique', { where: { slug: slug() }, include: comments }),
      ],
      'GET /profiles/:username': [
        8,
        () => one('User', 'findUnique', { where: { username: username() }, include: { followedBy: true } }),
      ],
      'GET /tags': [15, () => one('Tag', 'findMany', popular)],
      'GET /user': [20 * loggedIn, () => one('User', 'findUnique', { where: { id: me }, select: ACCOUNT })],
    }
  }

  #writes(me: number, now: Date): Endpoints {
    const random = this.#random
    const article = random.zipf(this.#articles)
    const where = { slug: article.slug }
    const username = nameOf(random.zipf(this.#users))
    const tags = tagList([...new Set(random.times(1, 3, () => random.zipf(TAGS)))])
    const findAuthor = (query: Query): Promise<unknown> =>
      query('Article', 'findFirst', { where, select: { author: { select: { id: true } } } })
    const favorite = (change: string) => (): AppRequest['handle'] => (query) =>
      query('Article', 'update', { where, data: { favoritedBy: { [change]: { id: me } } }, include: ARTICLE })
    const follow = (change: string) => (): AppRequest['handle'] => (query) =>
      query('User', 'update', {
        where: { username },
        data: { followedBy: { [change]: { id: me } } },
        include: { followedBy: true },
      })
    const comment = (): AppRequest['handle'] => async (query) => {
      const { id } = (await query('Article', 'findUnique', { where, select: { id: true } })) as Args
      const links = { article: { connect: { id } }, author: { connect: { id: me } } }
      await query('Comment', 'create', {
        data: { body: 'Thanks', createdAt: now, ...links },
        include: { author: PROFILE },
      })
    }
    const publish = (): AppRequest['handle'] => {
      const { authorId, ...own } = this.#newArticle(me, now)
      const data = { ...own, tagList: tags, author: { connect: { id: authorId } } }
      return async (query) => {
        await query('Article', 'findUnique', { where: { slug: own.slug }, select: { slug: true } })
        await query('Article', 'create', { data, include: ARTICLE })
      }
    }
    const edit = (): AppRequest['handle'] => async (query) => {
      await findAuthor(query)
      await query('Article', 'update', { where, data: { tagList: { set: [] } } })
      const data = { body: `Edited at ${now.toJSON()}`, updatedAt: now, tagList: tags }
      await query('Article', 'update', { where, data, include: ARTICLE })
    }
    const remove = (): AppRequest['handle'] => {
      this.#articles.splice(this.#articles.indexOf(article), 1)
      return (query) => findAuthor(query).then(() => query('Article', 'delete', { where }))
    }
    const signUp = (): AppRequest['handle'] => {
      const data = newUser(this.#users.push(this.#users.length + 1))
      return async (query) => {
        await query('User', 'findUnique', { where: { email: data.email }, select: { id: true } })
        await query('User', 'create', { data, select: ACCOUNT })
      }
    }
    // The settings form sends every field, changed or not.
    const settings = { email: `${me}@example.com`, username: nameOf(me), bio: `As of ${now.toJSON()}` }
    return {
      favorite: [32, favorite('connect')],
      unfavorite: [6, favorite('disconnect')],
      comment: [22, comment],
      follow: [10, follow('connect')],
      unfollow: [2, follow('disconnect')],
      publish: [12, publish],
      edit: [5, edit],
      remove: [2, remove],
      signUp: [6, signUp],
      settings: [
        3,
        () => (query) => query('User', 'update', { where: { id: me }, data: settings, select: ACCOUNT }),
      ],
    }
  }

  #newArticle(authorId: number, date: Date): Article & Args {
    const slug = `article-${++this.#written}`
    this.#articles.unshift({ slug, authorId })
    const text = { title: slug, description: `About ${slug}`, body: 'Some words. '.repeat(40) }
    return { slug, authorId, ...text, createdAt: date, updatedAt: date }
  }
}
