import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { Prisma, PrismaClient } from '../../prisma/blog-pg/node/generated/client.ts'
import { UNSURE_HOLD_MS } from '../../shards/protocol/timing.ts'
import { createDatabase, runSql } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { cacheOn, localCoordinator } from '../support/node-cache.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'
import { watchStatements } from '../support/statement-log.ts'
import { withTenantField } from '../support/tenancy.ts'

/** A profile stands for a membership: only a user who has one may see posts. */
const SEED = `
  INSERT INTO "User" (email) VALUES ('a'), ('b');
  INSERT INTO "Profile" (bio, "userId") VALUES ('member', 1);
  INSERT INTO "Post" (title, "authorId", "updatedAt") VALUES ('first', 1, now());
  INSERT INTO "Tag" (name) VALUES ('open');
  CREATE SCHEMA auth;
  CREATE FUNCTION auth.uid() RETURNS int LANGUAGE sql STABLE AS $$ SELECT nullif(current_setting('app.id', true), '')::int $$;
  GRANT USAGE ON SCHEMA auth TO app;
  GRANT ALL ON ALL TABLES IN SCHEMA public TO app;
  GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO app;`
const IS_MEMBER = 'EXISTS (SELECT 1 FROM "Profile" WHERE "userId" = auth.uid())'

const secure = (table: string, condition: string) => `
  ALTER TABLE "${table}" ENABLE ROW LEVEL SECURITY;
  CREATE POLICY seen ON "${table}" FOR SELECT USING (${condition});
  CREATE POLICY changed ON "${table}" FOR UPDATE USING (true);`
const titles = (db) => db.post.findMany({ select: { title: true } })
const FIRST = [{ title: 'first' }]
const USER = { getPrivateContext: () => ({ userId: 1 }) }

let server: Postgres
let template: string
beforeAll(async () => {
  server = await startPostgres()
  await runSql(server.url, "CREATE ROLE app LOGIN PASSWORD 'app'")
  template = new URL(await createDatabase(server.url, [...migrationsOf('blog-pg'), SEED])).pathname.slice(1)
})
afterAll(() => server?.stop())

async function openApp(sql: string, options = {}) {
  const url = new URL(server.url)
  url.pathname = `/test_${crypto.randomUUID().replaceAll('-', '')}`
  await runSql(server.url, `CREATE DATABASE ${url.pathname.slice(1)} TEMPLATE ${template}`)
  await runSql(url.href, sql)
  const shared = { config, coordinator: localCoordinator(), ...options }
  const connect = (connectionString: string, own: object, hooks = {}) => {
    const pool = new PrismaPg({ connectionString, options: '-c app.id=1', max: 1 })
    return cacheOn(new PrismaClient({ adapter: watchStatements(pool, hooks) }), { ...shared, ...own })
  }
  const asApp = Object.assign(new URL(url), { username: 'app', password: 'app' }).href
  return {
    shared,
    owner: (own = {}, hooks = {}) => connect(url.href, own, hooks),
    /** A client whose role is subject to the policies, and which has already asked the catalogue. */
    async member(own: object = USER) {
      const client = connect(asApp, own)
      await client.serve((db) => db.user.count())
      return client
    },
    /** Connected as usual, while its adapter shows the settings that a Hyperdrive binding gives. */
    behindHyperdrive(role: 'owner' | 'app', own = {}) {
      const connectionString = role === 'app' ? asApp : url.href
      const pool = new Pool({ connectionString, options: '-c app.id=1', max: 1 })
      onTestFinished(() => pool.end())
      const shown = { connectionString: `postgresql://${role}:secret@${role}.hyperdrive.local/blog` }
      const adapter = Object.assign(new PrismaPg(pool), { config: shown })
      return cacheOn(new PrismaClient({ adapter }), { ...shared, ...own })
    },
    /** Logs in as the owner. Its pool gives each connection the role, where the cache sees no statement. */
    switchingTo(role: 'app' | 'NONE', hook: 'onConnect' | 'a listener', own = {}) {
      const onConnect = (client) => client.query(`SET ROLE ${role}`)
      const settings = { connectionString: url.href, options: '-c app.id=1', max: 1 }
      const pool =
        hook === 'onConnect' ? { ...settings, onConnect } : new Pool(settings).on('connect', onConnect)
      const adapter = new PrismaPg(pool, { disposeExternalPool: true })
      return cacheOn(new PrismaClient({ adapter }), { ...shared, ...own })
    },
    /** Its adapter is wrapped, and so shows none of its settings. */
    wrapped(role: 'owner' | 'app', own = {}, schema?: string) {
      const connectionString = role === 'app' ? asApp : url.href
      const pg = new PrismaPg({ connectionString, options: '-c app.id=1' }, { schema })
      const adapter = { provider: pg.provider, adapterName: pg.adapterName, connect: () => pg.connect() }
      return cacheOn(new PrismaClient({ adapter }), { ...shared, ...own })
    },
    /** As another process would be, whose settings leave the user to `PGUSER`. */
    byEnvironment(role: 'owner' | 'app') {
      const { hostname: host, port, pathname, username, password } = new URL(role === 'app' ? asApp : url)
      vi.stubEnv('PGUSER', username)
      onTestFinished(() => void vi.unstubAllEnvs())
      const adapter = new PrismaPg({ host, port: Number(port), database: pathname.slice(1), password })
      const coordinator = { namespace: { ...shared.coordinator.namespace } }
      return cacheOn(new PrismaClient({ adapter }), { ...shared, coordinator })
    },
    newMember: () => connect(asApp, USER),
  }
}

async function expectCached(client, read, answer: unknown) {
  expect([await client.serve(read), await client.serve(read)]).toEqual([
    [answer, 'miss'],
    [answer, 'hit'],
  ])
}

/** One user reads through two clients, of which only the first may see posts. */
async function expectKeptApart(spared, restricted) {
  for (const _ of [1, 2]) expect((await spared.serve(titles))[0]).toEqual(FIRST)
  for (const _ of [1, 2]) expect(await restricted.serve(titles)).toEqual([[], 'bypass'])
  expect(restricted.reads.at(-1)).toMatchObject({ reason: 'unknown-policy', detail: 'Post' })
  await expectCached(restricted, (db) => db.tag.count(), 1)
}

describe('a read under a policy', () => {
  const SQL_FUNCTION = `CREATE FUNCTION is_member() RETURNS bool LANGUAGE sql STABLE AS $$ SELECT ${IS_MEMBER} $$;`

  test.each([
    ['a subquery', secure('Post', IS_MEMBER), {}],
    ['a function in SQL', SQL_FUNCTION + secure('Post', 'is_member()'), {}],
    [
      "an argument's default",
      `${SQL_FUNCTION} CREATE FUNCTION f(ok bool DEFAULT is_member()) RETURNS bool LANGUAGE sql AS $$ SELECT ok $$;
       ${secure('Post', 'f()')}`,
      {},
    ],
    ["another table's policy", secure('Post', 'EXISTS (TABLE "Tag")') + secure('Tag', IS_MEMBER), {}],
    [
      'a subquery, with four shards',
      secure('Post', IS_MEMBER),
      { coordinator: { ...localCoordinator(), sharding: { defaultShards: 4 } } },
    ],
  ])('ends with a membership that it reads through %s', async (_, sql, options) => {
    const app = await openApp(sql, options)
    const member = await app.member()
    const raw = (db) => db.$queryRawCached(Prisma.sql`SELECT title FROM "Post"`)
    const included = (db) => db.user.findUnique({ where: { id: 1 } }).posts({ select: { title: true } })
    for (const read of [titles, raw, included]) await expectCached(member, read, FIRST)
    await app.owner().cached.comment.deleteMany()
    expect(await member.serve(titles)).toEqual([FIRST, 'hit'])
    await app.owner().serve((db) => db.profile.delete({ where: { userId: 1 } }))
    for (const read of [titles, raw, included]) expect(await member.serve(read)).toEqual([[], 'miss'])
    expect(member.errors).toEqual([])
  })

  test('ends with an update of a field that only the policy looks at, and survives others', async () => {
    const app = await openApp(secure('Post', '"authorId" = auth.uid()'))
    const member = await app.member()
    await expectCached(member, titles, FIRST)
    await app.owner().serve((db) => db.post.update({ where: { id: 1 }, data: { views: 1 } }))
    expect(await member.serve(titles)).toEqual([FIRST, 'hit'])
    await app.owner().serve((db) => db.post.update({ where: { id: 1 }, data: { authorId: 2 } }))
    expect(await member.serve(titles)).toEqual([[], 'miss'])
  })

  test('ends with an update behind a generated column that the schema lacks', async () => {
    const column = 'ALTER TABLE "Post" ADD shown bool GENERATED ALWAYS AS (views = 0) STORED;'
    const app = await openApp(column + secure('Post', 'shown'))
    const member = await app.member()
    await expectCached(member, titles, FIRST)
    await app.owner().serve((db) => db.post.update({ where: { id: 1 }, data: { views: 1 } }))
    expect(await member.serve(titles)).toEqual([[], 'miss'])
  })

  test('is not stored if it was planned before the policy was known', async () => {
    const app = await openApp(secure('Post', IS_MEMBER))
    const member = app.newMember()
    expect(await member.serve(titles)).toEqual([FIRST, 'bypass'])
    await expectCached(member, titles, FIRST)
  })

  test.each([
    ['PL/pgSQL', 'CREATE FUNCTION f() RETURNS bool LANGUAGE plpgsql AS $$ BEGIN RETURN true; END $$;', 'f()'],
    [
      'a table that is no model',
      'CREATE TABLE auth.bans (id int); GRANT ALL ON auth.bans TO app;',
      'NOT EXISTS (TABLE auth.bans)',
    ],
    ['the clock', '', `"createdAt" < now() + interval '1 day'`],
    [
      "the clock, as an argument's default",
      `CREATE FUNCTION f(at timestamptz DEFAULT now()) RETURNS bool LANGUAGE sql AS $$ SELECT at > '2020-01-01' $$;`,
      'f()',
    ],
    [
      'an operator of its own',
      `CREATE FUNCTION f(int, int) RETURNS bool LANGUAGE plpgsql AS $$ BEGIN RETURN true; END $$;
       CREATE OPERATOR === (LEFTARG = int, RIGHTARG = int, FUNCTION = f);`,
      'id === 1',
    ],
  ])('bypasses where that uses %s', async (_, setup, condition) => {
    const member = await (await openApp(setup + secure('Post', condition))).member()
    expect(await member.serve(titles)).toEqual([FIRST, 'bypass'])
    expect(member.reads.at(-1)).toMatchObject({ reason: 'unknown-policy', detail: 'Post' })
    await expectCached(member, (db) => db.tag.count(), 1)
  })

  test('bypasses where its key names no caller', async () => {
    const app = await openApp(secure('Post', IS_MEMBER))
    const [nobody, member] = [await app.member({}), await app.member()]
    await nobody.serve(titles)
    await member.serve((db) => titles(db.$cache({ scope: 'public' })))
    for (const { reads } of [nobody, member])
      expect(reads.at(-1)).toMatchObject({ outcome: 'bypass', reason: 'row-security', detail: 'Post' })
  })

  test.each([
    ['SET ROLE app'],
    ['SET "role" = app'],
    ['SELECT set_config($1, $2, false)', 'role', 'app'],
    ['SET /* a /* nested */ note */ ROLE app'],
    ['SET -- a note\n ROLE app'],
    ['SET"role"=app'],
    [`SELECT "set_config"('role', 'app', false)`],
    [`SELECT set_config('role', 'app', /* not true */ false)`],
    [`SELECT set_config('role', 'app', NOT true)`],
  ])('is cached as usual for a role that the policy spares, until the app runs %s', async (...statement) => {
    const owner = (await openApp(secure('Post', 'false'))).owner()
    await expectCached(owner, titles, FIRST)
    await owner.cached.$executeRawUnsafe(...statement)
    expect(await owner.serve(titles)).toEqual([[], 'bypass'])
  })

  test.each([
    `UPDATE "Tag" SET "role" = 'admin'`,
    `UPDATE public."Tag" AS t SET role = 'SET ROLE app'`,
    `SELECT set_config('app.id', '1', false)`,
    `SELECT set_config('role', 'app', true)`,
  ])('is still cached for a role that the policy spares after %s', async (sql) => {
    const owner = (await openApp(`ALTER TABLE "Tag" ADD role text; ${secure('Post', 'false')}`)).owner()
    await owner.cached.$executeRawUnsafe(sql)
    await expectCached(owner, titles, FIRST)
  })

  test.each([
    ['FUNCTION become() RETURNS bool', 'RETURN true;', 'SELECT become()'],
    ['PROCEDURE become()', '', 'CALL become()'],
  ])('bypasses where the role is set by a %s', async (kind, end, call) => {
    const become = `CREATE ${kind} LANGUAGE plpgsql AS $$ BEGIN SET ROLE app; ${end} END $$;`
    const app = await openApp(become + secure('Post', 'false'))
    const member = app.owner(USER)
    await member.serve((db) => db.$executeRawUnsafe(call))
    await expectKeptApart(app.owner(USER), member)
  })

  test.each(['onConnect', 'a listener'] as const)(
    "bypasses where a pool with the owner's login sets the role in %s",
    async (hook) => {
      const app = await openApp(secure('Post', 'false'))
      await app.owner().serve((db) => db.user.count())
      await expectKeptApart(app.switchingTo('NONE', hook, USER), app.switchingTo('app', hook, USER))
    },
  )

  test('is not stored if a change of role overtakes its query', async () => {
    const app = await openApp(secure('Post', 'false'))
    const before = async (sql: string) => {
      if (sql.includes('"Post"')) await owner.cached.$executeRaw`SET ROLE app`
    }
    const owner = app.owner({}, { before })
    await owner.serve((db) => db.user.count())
    const [answer] = await owner.serve(titles)
    expect(answer).toEqual([])
    const coordinator = { namespace: { ...app.shared.coordinator.namespace } }
    expect(await app.owner({ coordinator }).serve(titles)).toEqual([FIRST, 'miss'])
  })

  test('bypasses once an earlier extension has switched roles through the client that it kept', async () => {
    const app = await openApp(secure('Post', 'false'))
    const { plain, ...owner } = app.owner()
    await expectCached(owner, titles, FIRST)
    const $allOperations = async ({ args, query }) => {
      await plain.$executeRaw`SET ROLE app`
      return query(args)
    }
    const visitor = cacheOn(plain.$extends({ query: { $allModels: { $allOperations } } }), app.shared)
    expect(await visitor.serve(titles)).toEqual([[], 'bypass'])
  })
})

describe('a policy that a cached client creates', () => {
  const ENABLE = 'ALTER TABLE "Post" ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY'
  const PROCEDURE = `CREATE PROCEDURE enable() LANGUAGE plpgsql AS $$ BEGIN ${ENABLE}; END $$`

  test.each([
    ['a statement', ENABLE],
    ['a statement after a comment', `-- AlterTable\n${ENABLE}`],
    ['a procedure', 'CALL enable()'],
  ])('by %s is known at once', async (_, sql) => {
    const owner = (await openApp(`ALTER TABLE "Post" OWNER TO app; ${PROCEDURE}`)).newMember()
    await expectCached(owner, titles, FIRST)
    await owner.cached.$executeRawUnsafe(sql)
    expect(await owner.serve(titles)).toEqual([[], 'bypass'])
  })

  test.each(['alone', 'in a transaction'])('%s is known to the clients of other roles', async (how) => {
    const app = await openApp(`CREATE POLICY seen ON "Post" USING (${IS_MEMBER})`)
    const [owner, member] = [app.owner(), await app.member()]
    const enable = async (db) => {
      await db.$executeRawUnsafe(ENABLE)
      // In a transaction, this asks the catalogue before the commit.
      await member.serve((db) => db.tag.count())
    }
    await owner.serve((db) => (how === 'alone' ? enable(db) : db.$transaction(enable, { timeout: 30_000 })))
    for (const _ of [1, 2]) await member.serve(titles)
    await owner.serve((db) => db.profile.delete({ where: { userId: 1 } }))
    expect(await member.serve(titles)).toEqual([[], 'miss'])
  })

  test('is known once its hold has run out, if it committed after its connection was lost', async () => {
    vi.useFakeTimers({ toFake: ['Date'] })
    onTestFinished(() => void vi.useRealTimers())
    const app = await openApp(`CREATE POLICY seen ON "Post" USING (${IS_MEMBER})`)
    const before = (sql: string) => {
      if (sql === ENABLE) throw new Error('Connection terminated unexpectedly')
    }
    const [owner, member] = [app.owner({}, { before }), await app.member()]
    await expect(owner.cached.$executeRawUnsafe(ENABLE)).rejects.toThrow('terminated')
    expect(await member.serve(titles)).toEqual([FIRST, 'bypass'])
    await app.owner().plain.$executeRawUnsafe(ENABLE)
    vi.advanceTimersByTime(UNSURE_HOLD_MS)
    for (const _ of [1, 2]) await member.serve(titles)
    await owner.serve((db) => db.profile.delete({ where: { userId: 1 } }))
    expect(await member.serve(titles)).toEqual([[], 'miss'])
  })
})

describe('behind Hyperdrive, where the settings do not show the role', () => {
  test("another role's answer from the catalogue does not hide a policy", async () => {
    const app = await openApp(secure('Post', IS_MEMBER))
    const owner = app.behindHyperdrive('owner')
    const member = app.behindHyperdrive('app', USER)
    for (const client of [owner, member]) await client.serve((db) => db.user.count())
    await expectCached(member, titles, FIRST)
    await owner.serve((db) => db.profile.delete({ where: { userId: 1 } }))
    expect(await member.serve(titles)).toEqual([[], 'miss'])
  })

  test.each(['the same', 'a new'])(
    "the owner's entries are kept from another role, in %s isolate",
    async (which) => {
      const app = await openApp(secure('Post', 'false'))
      const owner = app.behindHyperdrive('owner')
      await owner.serve(titles)
      await owner.serve(titles)
      expect(await owner.serve(titles)).toEqual([FIRST, 'hit'])
      const elsewhere = { coordinator: { namespace: { ...app.shared.coordinator.namespace } } }
      const visitor = app.behindHyperdrive('app', which === 'a new' ? elsewhere : {})
      for (const _ of [1, 2]) expect(await visitor.serve(titles)).toEqual([[], 'bypass'])
    },
  )

  test('a new isolate still has hits at once where no table is secured', async () => {
    const app = await openApp('')
    await expectCached(app.behindHyperdrive('owner'), titles, FIRST)
    const coordinator = { namespace: { ...app.shared.coordinator.namespace } }
    expect(await app.behindHyperdrive('owner', { coordinator }).serve(titles)).toEqual([FIRST, 'hit'])
  })
})

describe('where the settings name no user', () => {
  test.each(['the same', 'a new'])('wrapped adapters share no secured rows, in %s isolate', async (which) => {
    const app = await openApp(secure('Post', 'false'))
    const elsewhere = which === 'a new' && {
      coordinator: { namespace: { ...app.shared.coordinator.namespace } },
    }
    await expectKeptApart(app.wrapped('owner', USER), app.wrapped('app', { ...USER, ...elsewhere }))
  })

  test("a wrapped adapter's policies are found in a schema that it does not show", async () => {
    const app = await openApp(`${secure('Post', 'false')} ALTER SCHEMA public RENAME TO blog`)
    await expectKeptApart(app.wrapped('owner', USER, 'blog'), app.wrapped('app', USER, 'blog'))
  })

  test("the owner's entries are kept from a process with another PGUSER", async () => {
    const app = await openApp(secure('Post', 'false'))
    const owner = app.byEnvironment('owner')
    for (const _ of [1, 2]) await owner.serve(titles)
    expect(await owner.serve(titles)).toEqual([FIRST, 'hit'])
    const visitor = app.byEnvironment('app')
    for (const _ of [1, 2]) expect(await visitor.serve(titles)).toEqual([[], 'bypass'])
  })

  test('reads are cached from the first where no table is secured', async () => {
    const app = await openApp('')
    await expectCached(app.byEnvironment('owner'), titles, FIRST)
    expect(await app.byEnvironment('owner').serve(titles)).toEqual([FIRST, 'hit'])
    await expectCached(app.wrapped('owner'), titles, FIRST)
  })
})

test("a cascade evicts another tenant's rows, which a policy hides from the writer", async () => {
  const comments = `INSERT INTO "Comment" (text, "postId", "authorId") VALUES ('hidden', 1, 2);`
  const app = await openApp(comments + secure('Comment', '"authorId" = auth.uid()'), {
    config: withTenantField(config, 'authorId'),
  })
  const other = app.owner({ getPrivateContext: () => ({ tenantId: 2 }) })
  const writer = await app.member({ getPrivateContext: () => ({ tenantId: 1 }) })
  const own = (db) => db.comment.count({ where: { authorId: 2 } })
  await expectCached(other, own, 1)
  await writer.serve((db) => db.post.delete({ where: { id: 1 } }))
  expect(await other.serve(own)).toEqual([0, 'miss'])
})

describe('the catalogue', () => {
  test('is asked once, and not for a hit in a new isolate', async () => {
    const app = await openApp('')
    let asked = 0
    const hooks = { catalogue: () => void asked++ }
    await expectCached(app.owner({}, hooks), titles, FIRST)
    await expectCached(app.owner({}, hooks), (db) => db.tag.count(), 1)
    const coordinator = { namespace: { ...app.shared.coordinator.namespace } }
    expect(await app.owner({ coordinator }, hooks).serve(titles)).toEqual([FIRST, 'hit'])
    expect(asked).toBe(1)
  })

  test('keeps answers from being stored while it cannot be read', async () => {
    const hooks: { catalogue?(): unknown } = {
      catalogue: () => Promise.reject(new Error('permission denied')),
    }
    const owner = (await openApp('')).owner({}, hooks)
    for (const _ of [1, 2]) expect(await owner.serve(titles)).toEqual([FIRST, 'bypass'])
    expect(owner.errors).toMatchObject([{ code: 'CATALOGUE_UNAVAILABLE' }])
    delete hooks.catalogue
    await expectCached(owner, titles, FIRST)
  })

  const UNDECLARED = `
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END $$;
    CREATE TRIGGER counted AFTER INSERT ON "Comment" FOR EACH ROW EXECUTE FUNCTION touch();
    ALTER TABLE "Comment" ADD CONSTRAINT tagged FOREIGN KEY (text) REFERENCES "Tag" (name) ON DELETE CASCADE;
    ALTER TABLE "Post" ADD CONSTRAINT harmless FOREIGN KEY (views) REFERENCES "Tag" (id) NOT VALID;`

  test('has each undeclared trigger and foreign key reported, once', async () => {
    const app = await openApp(UNDECLARED)
    const owners = [app.owner(), app.owner()]
    for (const owner of owners) await owner.serve(titles)
    const named = 'has the foreign key "tagged" from Comment to Tag, the trigger "counted" on Comment. '
    expect(owners.flatMap(({ errors }) => errors)).toMatchObject([
      { code: 'UNDECLARED_EFFECT', message: expect.stringContaining(named) },
    ])
  })

  test('has nothing reported that `sideEffects` declares', async () => {
    const owner = (await openApp(UNDECLARED)).owner({ sideEffects: { Comment: [], Tag: ['Comment'] } })
    await expectCached(owner, titles, FIRST)
    expect(owner.errors).toEqual([])
  })

  const COUNTS_LINKS = `
    INSERT INTO "Tag" (name) VALUES ('linked');
    INSERT INTO "_PostToTag" VALUES (1, 2);
    CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql
      AS $$ BEGIN UPDATE "Profile" SET bio = 'relinked'; RETURN NULL; END $$;
    CREATE TRIGGER tally AFTER INSERT OR DELETE ON "_PostToTag" FOR EACH ROW EXECUTE FUNCTION tally();`

  test('names a join table as `sideEffects` takes it', async () => {
    const owner = (await openApp(COUNTS_LINKS)).owner()
    await owner.serve(titles)
    expect(owner.errors).toMatchObject([{ message: expect.stringContaining('"tally" on _PostToTag.') }])
  })

  test.each([
    ['connect', (db) => db.post.update({ where: { id: 1 }, data: { tags: { connect: { id: 1 } } } })],
    ['disconnect', (db) => db.tag.update({ where: { id: 2 }, data: { posts: { disconnect: { id: 1 } } } })],
    ['a cascade', (db) => db.tag.delete({ where: { id: 2 } })],
    ['raw SQL', (db) => db.$executeRaw`DELETE FROM "_PostToTag"`],
  ])('follows a trigger that is declared on a join table, through %s', async (_, write) => {
    const owner = (await openApp(COUNTS_LINKS)).owner({ sideEffects: { _PostToTag: ['Profile.bio'] } })
    const bios = (db) => db.profile.findMany({ select: { bio: true } })
    await expectCached(owner, bios, [{ bio: 'member' }])
    await owner.serve((db) => db.post.update({ where: { id: 1 }, data: { views: 1 } }))
    expect(await owner.serve(bios)).toEqual([[{ bio: 'member' }], 'hit'])
    await owner.serve(write)
    expect(await owner.serve(bios)).toEqual([[{ bio: 'relinked' }], 'miss'])
    expect(owner.errors).toEqual([])
  })
})

describe('a query that is run again after its read has returned', () => {
  /** User 1's read outruns its lookup, and the connection is then handed to user 2, who may see no post. */
  async function handOver(sql: string, setUser: 'cached' | 'plain', write: (db) => Promise<unknown>) {
    const app = await openApp(secure('Post', IS_MEMBER) + sql)
    const { namespace } = app.shared.coordinator
    let beforeCall = async () => {}
    const get = (id) =>
      new Proxy(
        {},
        { get: (_, name) => (request) => beforeCall().then(() => namespace.get(id)[name](request)) },
      )
    const own = {
      coordinator: { namespace: { ...namespace, get } },
      getPrivateContext: () => ({ userId: 1 }),
    }
    const member = await app.member({ ...own, learn: true })
    const owner = app.owner()
    await owner.serve((db) => db.post.updateMany({ data: { title: 'first' } }))

    const lookup = Promise.withResolvers<void>()
    beforeCall = () => lookup.promise
    const answer = await titles(member.cached)
    await member[setUser].$executeRaw`SET app.id = 2`
    await owner.serve(write)
    lookup.resolve()
    await member.cached.$cleanup()
    return [answer, await titles((await app.member(own)).cached)]
  }

  test("does not store the next user's view", async () => {
    expect(await handOver('', 'plain', async () => {})).toEqual([FIRST, FIRST])
  })

  test('does not take that view for a sign that nothing has changed', async () => {
    const add = (db) => db.post.create({ data: { title: 'first', authorId: 1 } })
    expect(await handOver('DELETE FROM "Post";', 'cached', add)).toEqual([[], FIRST])
  })
})
