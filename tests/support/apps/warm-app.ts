/** A Worker on warm clients. The path names a command, and `?db=` one of the databases. */
import { PrismaD1 } from '@prisma/adapter-d1'
import { PrismaClient } from '../../../prisma/blog/generated/client.ts'
import { warmClient } from '../../../src/index.ts'
import { watchStatements } from '../statement-log.ts'

const Client = warmClient(PrismaClient)

/** Answers every statement at once, with no rows. */
const instant = () => {
  const ballast = new Array(1000).fill(0)
  const queryRaw = async () => ({ columnNames: [], columnTypes: [], rows: [], ballast })
  const driver = { provider: 'sqlite', queryRaw, executeRaw: async () => 0 }
  const transaction = { ...driver, options: {}, commit: async () => {}, rollback: async () => {} }
  return {
    provider: 'sqlite',
    adapterName: 'instant',
    connect: async () => ({ ...driver, startTransaction: async () => transaction }),
  }
}

const range = (length) => Array.from({ length }, (_, index) => index)
const POST_FIELDS = ['id', 'title', 'content', 'published', 'views', 'authorId', 'createdAt', 'updatedAt']

/** Queries that have another plan for each `size`. */
const SHAPES = {
  batch: (db, size) =>
    db.$transaction(
      range(size).map((id) =>
        db.user.upsert({
          where: { id },
          create: { email: 'a', profile: { create: { bio: 'b' } } },
          update: {},
        }),
      ),
    ),
  nested: (db, size) =>
    db.user.create({
      data: {
        email: 'a',
        posts: { create: range(size * 2).map(() => ({ title: 't', tags: { connect: { id: 1 } } })) },
      },
    }),
  filter: (db, size) =>
    db.post.findMany({ where: { OR: range(size * 5).map((id) => ({ id, title: 't' })) } }),
  small: (db, size) =>
    Promise.all(
      range(20).map((take) => {
        const select = Object.fromEntries(POST_FIELDS.map((name, bit) => [name, (size & (1 << bit)) > 0]))
        return db.post.findMany({ select: { ...select, author: true, tags: true }, take })
      }),
    ),
}

const commands = {
  /** The adapter returns no rows, so writes fail, but only once they have been planned. */
  async plan(_, input) {
    const [shape, size] = input.split(':')
    const outcome = SHAPES[shape](new Client({ adapter: instant() }), Number(size))
    return outcome.then(
      () => 'planned',
      (error) => (error.name === 'PrismaClientValidationError' ? error.message : 'planned'),
    )
  },

  /** Lookups of one tick, a batch and a nested write, each delayed so that requests interleave. */
  async mixed(database, name) {
    const adapter = watchStatements(new PrismaD1(database), {
      before: () => scheduler.wait(Math.random() * 5),
    })
    const db = new Client({ adapter, log: [{ level: 'query', emit: 'event' }] })
    const logged = new Set()
    db.$on('query', ({ params }) => logged.add(params.match(/request-\d+/)?.[0] ?? name))
    const owners = await Promise.all([1, 2].map((id) => db.tag.findUnique({ where: { id } })))
    const [user, owner] = await db.$transaction([
      db.user.create({ data: { email: name, profile: { create: { bio: name } } } }),
      db.tag.findFirst(),
    ])
    return { owners: [owners[0].name, owner.name], email: user.email, logged: [...logged] }
  },

  /** Returns while its queries are under way, so that the runtime cancels them. */
  async abandon(database) {
    const adapter = watchStatements(new PrismaD1(database), { before: () => scheduler.wait(60_000) })
    const db = new Client({ adapter })
    void db.$transaction([db.tag.count(), db.user.count()])
    void db.tag.findUnique({ where: { id: 1 } }).then(() => {})
    await scheduler.wait(Math.random() < 0.5 ? 0 : 5)
    void db.tag.findUnique({ where: { id: 2 } }).then(() => {})
  },

  /** What `count` requests would do, none of which disconnects. */
  async churn(_, count) {
    for (let id = 0; id < Number(count); id++) {
      const db = new Client({ adapter: instant() })
      db.$on('error', () => db)
      await db.post.findMany({ where: { id } })
    }
  },
}

export default {
  async fetch(request, env) {
    const { pathname, searchParams } = new URL(request.url)
    const result = await commands[pathname.slice(1)](env[searchParams.get('db')], searchParams.get('input'))
    return Response.json(result ?? null)
  },
}
