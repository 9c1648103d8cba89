import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { cloudflareKVAdapter } from '../../src/adapters/index.ts'
import { spellDigest } from '../../src/analysis/schema/tokens.ts'
import { markMemoryOnly } from '../../src/generator/exclusions.ts'
import { env, openCache } from '../support/cache.ts'
import { installCapture } from '../support/database.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

const PASSWORD = 'hunter2@example.com'
const TOKEN = 'invitation-token-3f9a'
const GUEST = 'guest@example.com'

/** Everything in a value as text, with bytes read as UTF-8. */
const textOf = (value: unknown) =>
  JSON.stringify(value, (_, inner) =>
    inner instanceof Uint8Array || inner instanceof ArrayBuffer ? new TextDecoder().decode(inner) : inner,
  )

/** A client whose calls to the coordinator, KV and the log are all recorded. */
async function open(hasCoordinator: boolean, consistency = 'strong', names = ['Invitation', 'User.email']) {
  const watcher = watchCoordinator()
  const kvCalls: unknown[] = []
  const kv = new Proxy(env.KV, {
    get:
      (target, method) =>
      (...args) => {
        kvCalls.push(args)
        return target[method](...args)
      },
  })
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  const coordinator = hasCoordinator ? { namespace: watcher.namespace } : undefined
  const { database, plain, request } = await openCache('tracker', {
    coordinator,
    consistency,
    adapter: cloudflareKVAdapter(kv),
    debug: true,
    ...(hasCoordinator && { analytics: { dashboard: true } }),
  })
  await plain.org.create({ data: { id: 'a', slug: 'a', name: 'a' } })
  await plain.user.create({
    data: { id: 'u', email: PASSWORD, name: 'u', memberships: { create: { tenantId: 'a' } } },
  })
  await plain.invitation.create({ data: { id: 'i', token: TOKEN, email: GUEST, tenantId: 'a' } })
  const client = request({
    config: { ...database.config, models: markMemoryOnly(database.config.models, names) },
  })
  const sent = () => textOf([watcher.calls, kvCalls, log.mock.calls, client.errors.map(String)])
  return { ...client, watcher, sent, sql: database.Prisma.sql }
}

const id = { select: { id: true } }
const QUERIES = [
  (db) => db.invitation.findUnique({ where: { token: TOKEN } }),
  (db) => db.invitation.count({ where: { email: GUEST } }),
  (db) => db.org.findMany({ include: { invitations: true } }),
  (db) => db.org.findUnique({ where: { id: 'a' } }).invitations(),
  (db) => db.org.count({ where: { invitations: { some: { token: TOKEN } } } }),
  (db) => db.user.findMany(),
  (db) => db.user.findMany({ select: { id: true, email: 0 } }),
  (db) => db.membership.findMany({ include: { user: true } }),
  (db) => db.user.findUnique({ where: { email: PASSWORD }, ...id }),
  (db) => db.user.findMany({ where: { id: { in: [] }, NOT: { email: PASSWORD } }, ...id }),
  (db) => db.user.findMany({ cursor: { email: PASSWORD }, ...id }),
  (db) => db.membership.count({ where: { user: { email: { contains: PASSWORD } } } }),
  (db) => db.user.aggregate({ _max: { email: true } }),
  (db) => db.user.groupBy({ by: ['email'] }),
]
const WRITES = [
  (db) => db.user.update({ where: { email: PASSWORD }, data: { name: 'x' } }),
  (db) => db.invitation.updateMany({ where: { email: GUEST }, data: { status: 'sent' } }),
  (db) => db.user.updateMany({ where: { email: PASSWORD }, data: { email: `${PASSWORD}.new` } }),
  (db) => db.org.update({ where: { id: 'a' }, data: { invitations: { deleteMany: { token: TOKEN } } } }),
  (db) => db.invitation.create({ data: { token: TOKEN, email: GUEST, tenantId: 'a' } }),
]

describe.each([
  ['a coordinator', true, 'strong'],
  ['a coordinator in session mode', true, 'session'],
  ['a coordinator in request mode', true, 'request'],
  ['KV alone', false, 'strong'],
])('with %s', (_, hasCoordinator, consistency) => {
  test('reads of secrets hit, their writes evict, and no secret leaves the isolate', async () => {
    const { cached, plain, outcome, sent, sql } = await open(hasCoordinator, consistency)
    const raw = () =>
      cached.$queryRawCached(sql`SELECT * FROM User WHERE email = ${PASSWORD}`, { models: ['User'] })
    for (const read of [...QUERIES.map((query) => () => query(cached)), raw]) {
      expect([await outcome(read), await outcome(read)]).toEqual(['miss', 'hit'])
    }
    for (const write of WRITES) {
      await write(cached)
      for (const query of QUERIES) expect(await query(cached)).toEqual(await query(plain))
    }
    await cached.$cleanup()
    const hidden = [PASSWORD, TOKEN, GUEST, spellDigest(PASSWORD), spellDigest(GUEST)]
    expect(hidden.filter((secret) => sent().includes(secret))).toEqual([])
  })

  test('the same search finds the secrets where the option is not set', async () => {
    const { cached, outcome, sent } = await open(hasCoordinator, consistency, [])
    for (const query of QUERIES) await outcome(() => query(cached))
    expect([PASSWORD, TOKEN, GUEST].filter((secret) => !sent().includes(secret))).toEqual([])
  })
})

test("another isolate's write evicts the entry, and that isolate shares only reads with no secret", async () => {
  const { cached, isolate, outcome } = await open(true)
  const other = isolate({ adapter: undefined })
  const whole = (db) => db.user.findUnique({ where: { id: 'u' } })
  const harmless = (db) => db.user.findUnique({ where: { id: 'u' }, omit: { email: true } })
  for (const query of [whole, harmless]) await outcome(() => query(cached))
  expect(await other.outcome(() => whole(other.cached))).toBe('miss')
  expect(await other.outcome(() => harmless(other.cached))).toBe('hit')
  await other.cached.user.update({ where: { id: 'u' }, data: { email: 'changed' } })
  expect((await whole(cached)).email).toBe('changed')
})

test("a row of a memory-only model survives writes to the model's other rows", async () => {
  const { cached, outcome } = await open(true)
  const read = () => cached.invitation.findUnique({ where: { token: TOKEN } })
  await outcome(read)
  await cached.invitation.create({ data: { token: 'other', email: GUEST, tenantId: 'a' } })
  await cached.invitation.deleteMany({ where: { token: 'other' } })
  expect(await outcome(read)).toBe('hit')
})

test('naming a key of a memory-only model as well keeps its digest in the isolate', async () => {
  const digestIsSent = async (names: string[]) => {
    const { cached, outcome, sent } = await open(true, 'strong', names)
    await outcome(() => cached.invitation.findUnique({ where: { token: TOKEN } }))
    await cached.invitation.delete({ where: { token: TOKEN } })
    return sent().includes(spellDigest(TOKEN))
  }
  expect([
    await digestIsSent(['Invitation']),
    await digestIsSent(['Invitation', 'Invitation.token']),
  ]).toEqual([true, false])
})

test('the key of a read says nothing of its filter', async () => {
  const { cached, isolate } = await open(true)
  const explain = (db) => db.$explainCache(db.user.findUnique({ where: { email: PASSWORD } }))
  const [here, elsewhere] = [await explain(cached), await explain(isolate().cached)]
  expect(here.isMemoryOnly).toBe(true)
  expect(here.key).not.toBe(elsewhere.key)
})

test('concurrent requests of one isolate run the query once', async () => {
  const { request, watcher } = await open(true)
  const [first, ...others] = [request(), request(), request(), request()]
  const running = gate()
  first.hooks.before = running.pass
  const leading = first.cached.user.findMany().then((users) => users)
  await running.reached
  const waiting = Promise.all(others.map(({ cached }) => cached.user.findMany()))
  await vi.waitFor(
    () => expect(watcher.calls.filter(({ request }) => request.waitMs)).toHaveLength(3),
    10_000,
  )
  running.open()
  expect(await waiting).toEqual(Array(3).fill(await leading))
  expect(others.flatMap(({ statements }) => statements)).toEqual([])
})

test('a row that expires hits until its date, which is not sent, and capture sees it revoked from outside', async () => {
  const watcher = watchCoordinator()
  const { database, plain, request } = await openCache('blog', {
    coordinator: { namespace: watcher.namespace },
  })
  const config = { ...database.config, models: markMemoryOnly(database.config.models, ['Post']) }
  await installCapture({ plain, config })
  const { cached, outcome, errors } = request({ config, capture: { maxLagMs: 20 } })
  const [id, expiresAt] = [987_654_321, Date.UTC(2031, 0, 2, 3, 4, 5, 678)]
  await plain.user.create({ data: { id: 1, email: 'a' } })
  await cached.post.create({ data: { id, title: TOKEN, authorId: 1, createdAt: new Date(expiresAt) } })
  const at = (now: number) => () =>
    cached.post.findUnique({ where: { id, createdAt: { gt: new Date(now) } } })
  // The first poll brings the write back.
  await outcome(at(expiresAt - 3000))
  await scheduler.wait(25)
  await outcome(at(expiresAt - 2000))
  expect(await outcome(at(expiresAt - 1000))).toBe('hit')
  await plain.post.deleteMany()
  await scheduler.wait(25)
  expect([await at(expiresAt - 1000)(), errors]).toEqual([null, []])
  await cached.$cleanup()
  expect(textOf(watcher.calls)).not.toMatch(
    new RegExp(`${TOKEN}|${id}|${String(expiresAt).slice(0, 8)}|2031-01`),
  )
})

test('pages whose reads the shard learns to send ahead tell it no secret', async () => {
  const { request, sent } = await open(true, 'request')
  const served = []
  for (let page = 0; page < 4; page++) {
    const { cached, reads } = request({
      learn: true,
      executionCtx: newExecutionCtx(),
      maxStalenessMs: 60_000,
    })
    await cached.org.findMany()
    await cached.user.findUnique({ where: { email: PASSWORD } })
    await cached.membership.findMany()
    await cached.$cleanup()
    served.push(reads.map(({ outcome }) => outcome))
  }
  expect(served.at(-1)).toEqual(['hit', 'hit', 'hit'])
  expect(sent()).toContain('hints')
  expect([PASSWORD, spellDigest(PASSWORD)].filter((secret) => sent().includes(secret))).toEqual([])
})
