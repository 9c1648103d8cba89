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
  return {
    provider: 'sqlite',
    adapterName: 'instant',
    connect: async () => ({ provider: 'sqlite', queryRaw }),
  }
}

const commands = {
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
