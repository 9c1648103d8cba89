import { expect, onTestFinished, vi } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { createCacheExtension } from '../../src/index.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { installCapture } from '../support/database.ts'
import { newExecutionCtx } from '../support/watched-coordinator.ts'
import { CLIENT_TOKEN, Lockstep } from './lockstep.ts'

/** Pages of six queries. Each write evicts the query of the same index, and no other. */
const BLOG = {
  schema: 'blog',
  seed: seedBlog,
  queries: [
    (db) => db.user.findUnique({ where: { id: 3 } }),
    (db) => db.post.findUnique({ where: { id: 1 }, include: { tags: true } }),
    (db) => db.user.findUnique({ where: { id: 1 }, include: { profile: true } }),
    (db) => db.comment.findMany({ where: { postId: 1 }, include: { author: { select: { email: true } } } }),
    (db) => db.post.findMany({ where: { authorId: 2 }, select: { title: true } }),
    (db) => db.tag.count(),
  ],
  writes: [
    (db, text) => db.user.update({ where: { id: 3 }, data: { name: text } }),
    (db, text) => db.post.update({ where: { id: 1 }, data: { title: text } }),
    (db, text) => db.profile.update({ where: { id: 1 }, data: { bio: text } }),
    (db, text) => db.comment.update({ where: { id: 1 }, data: { text } }),
    (db, text) => db.post.update({ where: { id: 3 }, data: { title: text } }),
    (db, text) => db.tag.create({ data: { name: text } }),
  ],
}

const SAAS = {
  schema: 'saas',
  async seed(db) {
    await db.plan.create({ data: { name: 'gold' } })
    await db.country.create({ data: { code: 'is', name: 'Iceland' } })
    await db.tenant.create({ data: { id: 'a', name: 'a', planId: 1 } })
    await db.member.create({ data: { name: 'ann', tenantId: 'a', countryCode: 'is' } })
    await db.project.create({ data: { name: 'one', tenantId: 'a', tasks: { create: { title: 'task' } } } })
    await db.project.create({ data: { name: 'two', tenantId: 'a' } })
  },
  queries: [
    (db) => db.member.findFirst({ where: { tenantId: 'a', id: 1 } }),
    (db) => db.tenant.findUnique({ where: { id: 'a' }, include: { plan: true } }),
    (db) => db.project.findFirst({ where: { tenantId: 'a', id: 1 }, include: { tasks: true } }),
    (db) => db.country.findMany(),
    (db) => db.project.findFirst({ where: { tenantId: 'a', id: 2 } }),
    (db) => db.plan.count(),
  ],
  writes: [
    (db, text) => db.member.update({ where: { id: 1, tenantId: 'a' }, data: { name: text } }),
    (db, text) => db.tenant.update({ where: { id: 'a' }, data: { name: text } }),
    (db, text) => db.project.update({ where: { id: 1, tenantId: 'a' }, data: { name: text } }),
    (db, text) => db.country.update({ where: { code: 'is' }, data: { name: text } }),
    (db, text) => db.project.update({ where: { id: 2, tenantId: 'a' }, data: { name: text } }),
    (db, text) => db.plan.create({ data: { name: text } }),
  ],
}

export const SETUPS = {
  'one shard': { page: BLOG },
  'four shards': { page: BLOG, sharding: { defaultShards: 4 } },
  tenants: { page: SAAS, getPrivateContext: () => ({ tenantId: 'a', userId: 'ann' }) },
  KV: { page: BLOG, hasKv: true },
  // As under steady traffic, where no read waits for a poll.
  capture: { page: BLOG, capture: { maxLagMs: 60_000 } },
  'the front': { page: BLOG, hasFront: true },
}

/** An app whose page has yet to be seen. The caller stops the clock, so that no client ages and nothing is timed. */
export async function openPages({ page, sharding, hasKv = false, hasFront = false, ...options }, alter?) {
  const lockstep = new Lockstep()
  const adapter = hasKv ? createKVAdapter({ kv: lockstep.kv() }) : undefined
  const app = await openCache(page.schema, { consistency: 'request', learn: true, adapter, ...options })
  await page.seed(app.plain)
  if (options.capture) await installCapture(app.database)
  if (hasFront) {
    vi.stubGlobal('fetch', (url, init) => lockstep.post(url, init))
    onTestFinished(() => void vi.unstubAllGlobals())
  }
  // The cache knows an isolate by its binding, or by the front's address.
  const way = () =>
    hasFront
      ? { url: `https://front.invalid/${crypto.randomUUID()}`, token: CLIENT_TOKEN }
      : { namespace: lockstep.binding(alter) }
  const newIsolate = () => ({ coordinator: { ...way(), ...(sharding && { sharding }) } })
  const whole = async (db) => {
    const answers = []
    for (const query of page.queries) answers.push(await query(db))
    return answers
  }
  // Making a Prisma client is slow, so requests that do not overlap share one.
  const connections = []
  const client = (overrides, slot = 0) => {
    connections[slot] ??= app.database.connect()
    lockstep.watch(connections[slot].hooks)
    const [reads, errors] = [[], []]
    const hooks = { onRead: (event) => reads.push(event), onError: (error) => errors.push(error) }
    const extension = createCacheExtension({
      ...app.options,
      executionCtx: newExecutionCtx(),
      ...hooks,
      ...overrides,
    })
    const { plain, hooks: statementHooks } = connections[slot]
    return { cached: plain.$extends(extension), hooks: statementHooks, reads, errors }
  }
  lockstep.watch(app.database.hooks)

  /** One request. Its answers are held to the plain client's, unless it writes. */
  async function request(isolate, work = whole, writes = false) {
    const { cached, reads, errors } = client(isolate)
    const { trips, result } = await lockstep.count(() => work(cached))
    await cached.$cleanup()
    const { calls, statements } = lockstep
    const cost = {
      trips,
      statements,
      calls: [...calls],
      outcomes: reads.map(({ outcome }) => outcome),
      result,
    }
    if (!writes) expect(result).toEqual(await work(app.plain))
    expect(errors).toEqual([])
    return cost
  }

  const elsewhere = newIsolate()
  let writes = 0
  return {
    ...app,
    page,
    lockstep,
    whole,
    client,
    newIsolate,
    request,
    plainTrips: async (work = whole) => (await lockstep.count(() => work(app.plain))).trips,
    /** Another isolate evicts these queries. */
    async evict(...indexes: number[]) {
      const { cached } = client(elsewhere)
      for (const index of indexes) await page.writes[index](cached, `text ${++writes}`)
      await cached.$cleanup()
    },
  }
}
