/** A post's page in React, as a blog would draw it. */
import { createElement as h, type ReactNode } from 'react'

interface Person {
  readonly id: number
  readonly name: string | null
}

interface Heading {
  readonly id: number
  readonly title: string
  readonly author?: Person
}

interface Comment {
  readonly id: number
  readonly text: string
  readonly author: Person | null
}

export interface PostData {
  readonly post: Heading & { content: string; createdAt: Date; tags: { id: number; name: string }[] }
  readonly author: Person & { profile: { bio: string } | null }
  readonly comments: readonly Comment[]
  readonly related: readonly Heading[]
  readonly postCount: number
  readonly latest: readonly Heading[]
}

const DATES = new Intl.DateTimeFormat('en', { dateStyle: 'long', timeZone: 'UTC' })

const Link = ({ to, children }: { to: string; children?: ReactNode }): ReactNode =>
  h('a', { href: to, className: 'link' }, children)

const Prose = ({ text }: { text: string }): ReactNode =>
  text.split('\n\n').map((paragraph, key) => h('p', { key }, paragraph))

const Byline = ({ id, name }: Person): ReactNode =>
  h(
    Link,
    { to: `/users/${id}` },
    h('img', { src: `/avatars/${id}.png`, alt: '', width: 32, height: 32, loading: 'lazy' }),
    h('span', { className: 'name' }, name),
  )

const Reply = ({ id, text, author }: Comment): ReactNode =>
  h(
    'li',
    { id: `comment-${id}`, className: 'comment' },
    h('header', null, author && h(Byline, author), h(Link, { to: `#comment-${id}` }, 'Link')),
    h(Prose, { text }),
    h(
      'form',
      { method: 'post', action: `/comments/${id}` },
      ['Like', 'Reply', 'Report'].map((key) =>
        h('button', { key, type: 'submit', name: 'intent', value: key }, key),
      ),
    ),
  )

const Headings = ({ title, posts }: { title: string; posts: readonly Heading[] }): ReactNode =>
  h(
    'section',
    null,
    h('h2', null, title),
    h(
      'ul',
      null,
      posts.map(({ id, title, author }) =>
        h('li', { key: id }, h(Link, { to: `/posts/${id}` }, title), author && h(Byline, author)),
      ),
    ),
  )

export const PostView = ({ post, author, comments, related, postCount, latest }: PostData): ReactNode =>
  h(
    'html',
    { lang: 'en' },
    h('head', null, h('title', null, post.title), h('link', { rel: 'stylesheet', href: '/style.css' })),
    h(
      'body',
      null,
      h(
        'nav',
        null,
        ['Home', 'Posts', 'Tags', 'About'].map((key) => h(Link, { key, to: `/${key.toLowerCase()}` }, key)),
      ),
      h(
        'article',
        null,
        h('h1', null, post.title),
        h(Byline, author),
        h('time', { dateTime: post.createdAt.toISOString() }, DATES.format(post.createdAt)),
        h(Prose, { text: post.content }),
        post.tags.map(({ id, name }) => h(Link, { key: id, to: `/tags/${id}` }, name)),
      ),
      h(
        'ol',
        null,
        comments.map((comment) => h(Reply, { key: comment.id, ...comment })),
      ),
      h(
        'aside',
        null,
        h('p', null, author.profile?.bio),
        h(Headings, { title: `${postCount} posts by this author`, posts: related }),
        h(Headings, { title: 'Latest', posts: latest }),
      ),
    ),
  )
