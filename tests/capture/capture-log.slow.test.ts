/** The triggers and the log's reader, on real D1 and PostgreSQL, with no cache above them. */
import { convertV4MiniflareOptions, Miniflare } from 'miniflare'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { LOG_SIZE } from '../../src/capture/install/sql.ts'
import { installStatements, removeStatements } from '../../src/capture/install/statements.ts'
import { ChangeSource } from '../../src/capture/log/change-source.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { describeSchema } from '../support/capture.ts'
import { resetD1 } from '../support/migrate-d1.ts'
import { createDatabase } from '../support/migrate-postgres.ts'
import { COMPATIBILITY } from '../support/platform.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'

const MODELS = `
enum Role {
  USER
  ADMIN @map("admin")
}
model Account {
  id     Int     @id
  email  String  @unique @map("e'mail")
  token  String? @unique
  bio    String?
  role   Role    @default(USER)
  active Boolean @default(true)
  @@map("accounts")
}
model Session {
  id Int @id
}`
const TABLES = [
  `CREATE TABLE accounts (id INTEGER PRIMARY KEY, "e'mail" TEXT NOT NULL UNIQUE, token TEXT UNIQUE, bio TEXT,
    role TEXT NOT NULL DEFAULT 'USER', active BOOLEAN NOT NULL DEFAULT true)`,
  'CREATE TABLE "Session" (id INTEGER PRIMARY KEY)',
]
const EVERYTHING = [{ topic: '*', before: [], after: [] }]
const ALL_ACCOUNTS = [{ topic: 'Account', before: [], after: [] }]
const insert = (id: number) => `INSERT INTO accounts (id, "e'mail") VALUES (${id}, 'user${id}')`
const series = (count: number) =>
  `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count}) SELECT i, 'user' || i FROM n`

let postgres: Postgres
let miniflare: Miniflare
beforeAll(async () => {
  const worker = {
    ...COMPATIBILITY,
    modules: true,
    script: 'export default {}',
    d1Databases: ['DB'],
    cf: false,
  }
  miniflare = new Miniflare(convertV4MiniflareOptions(worker as never))
  postgres = await startPostgres()
})
afterAll(() => Promise.all([miniflare.dispose(), postgres.stop()]))

async function connect(connectionString: string) {
  const client = new pg.Client({ connectionString })
  await client.connect()
  onTestFinished(() => client.end())
  return async (sql: string, ...values: unknown[]) =>
    (await client.query(sql, values[0] === undefined ? undefined : values)).rows
}

async function open(provider: string, models = MODELS, tables = TABLES) {
  const config = describeSchema(
    provider,
    models,
    models === MODELS ? 'exclude = ["Session", "Account.token"]' : '',
  )
  const url = provider === 'sqlite' ? '' : await createDatabase(postgres.url, tables)
  const d1 = (await miniflare.getD1Database('DB')) as D1Database
  if (!url) await resetD1(d1, tables)
  const sql = url
    ? await connect(url)
    : async (text: string, ...values: unknown[]) =>
        (
          await d1
            .prepare(text)
            .bind(...values)
            .all()
        ).results
  const install = async () => {
    const script = installStatements(config).join(';\n')
    // Each call to D1 is a round trip to workerd, which takes a whole script too.
    await (url ? sql(script) : d1.prepare(script).run())
  }
  const { policy, writeRules } = resolveSetup({ config, enabled: false })
  const source = new ChangeSource(policy.schema)
  let cursor = ''
  /** The changes since the last call. */
  const poll = async (run = sql, schema?: string) => {
    const read = await source.read({ run, schema, isD1: !url }, cursor, {
      schema: policy.schema,
      rules: writeRules,
      tenant: undefined,
    })
    cursor = read.cursor
    if (read.unseen) throw new Error(read.unseen.message)
    return read.effects.changes
  }
  await install()
  expect(await poll()).toEqual(EVERYTHING)
  const log = url ? '_prisma_boost._prisma_boost_log_v2' : '_prisma_boost_log'
  return { sql, url, config, log, install, poll }
}

const ids = (changes, side = 'after') =>
  changes.flatMap((change) => change[side]?.find(([column]) => column === 'id')?.[1] ?? []).sort()

describe.each(['sqlite', 'postgresql'])('%s', (provider) => {
  const values = provider === 'sqlite' ? 'change' : 'changed::text'

  test('the log has keys and flags, and no other value, no excluded one and no excluded model', async () => {
    const { sql, log, poll } = await open(provider)
    await sql(`INSERT INTO accounts VALUES (1, 'a@b.c', 'secret1', 'secret2', 'admin', true)`)
    await sql('INSERT INTO "Session" VALUES (4242)')
    await poll()
    await sql(`UPDATE accounts SET token = 'secret3', bio = 'Secret2', active = false`)
    const row = (active: string) => [
      ['id', ['1']],
      ['email', [expect.any(String)]],
      ['active', [active]],
    ]
    expect(await poll()).toEqual([
      { topic: 'Account', before: row('true'), after: row('false'), fields: ['active', 'bio', 'token'] },
    ])
    expect(await poll()).toEqual([])
    const logged = JSON.stringify(await sql(`SELECT ${values} FROM ${log}`))
    expect(logged).toContain('a@b.c')
    expect(logged).not.toMatch(/secret|admin|4242/i)
  })

  test('an overlong key is left out, and so matches every value', async () => {
    const { sql, poll } = await open(provider)
    await sql(`INSERT INTO accounts (id, "e'mail") VALUES (1, '${'x'.repeat(300)}')`)
    expect(await poll()).toEqual([
      {
        topic: 'Account',
        after: [
          ['id', ['1']],
          ['active', ['true']],
        ],
      },
    ])
  })

  test('a large update is one wide change, and the log stays small', async () => {
    const { sql, log, poll } = await open(provider)
    await sql(`INSERT INTO accounts (id, "e'mail") ${series(3000)}`)
    expect(await poll()).toContainEqual(ALL_ACCOUNTS[0])
    await sql(
      `INSERT INTO accounts (id, "e'mail") SELECT i + 3000, 'more' || i FROM (${series(30_000)}) AS s`,
    )
    expect(await poll()).toContainEqual((provider === 'sqlite' ? EVERYTHING : ALL_ACCOUNTS)[0])
    expect(Number((await sql(`SELECT count(*) AS n FROM ${log}`))[0].n)).toBeLessThanOrEqual(LOG_SIZE + 500)
    await sql('DELETE FROM accounts WHERE id = 7')
    expect(ids(await poll(), 'before')).toEqual(['7'])
  })

  test.each(['true', `${values} LIKE '%user2%'`, `${values} LIKE '%user3%'`])(
    'deleting unread entries where %s evicts everything, once',
    async (condition) => {
      const { sql, log, poll } = await open(provider)
      for (const id of [1, 2, 3]) await sql(insert(id))
      await sql(`DELETE FROM ${log} WHERE ${condition}`)
      expect(await poll()).toEqual(EVERYTHING)
      expect(await poll()).toEqual([])
    },
  )

  test('a table that was rebuilt is refused until capture is installed again', async () => {
    const { sql, install, poll } = await open(provider)
    await sql('DROP TABLE accounts')
    await sql(TABLES[0])
    await expect(poll()).rejects.toThrow(/triggers on accounts are missing.*prisma-boost capture --write/)
    await install()
    expect(await poll()).toEqual(provider === 'sqlite' ? EVERYTHING : ALL_ACCOUNTS)
  })

  test('triggers that are older than the schema are refused', async () => {
    const { sql } = await open(provider)
    const config = describeSchema(
      provider,
      MODELS.replace('bio ', 'age Int?\n bio '),
      'exclude = ["Session", "Account.token"]',
    )
    const { policy, writeRules: rules } = resolveSetup({ config, enabled: false })
    const reading = new ChangeSource(policy.schema).read({ run: sql }, '', {
      schema: policy.schema,
      rules,
      tenant: undefined,
    })
    expect((await reading).unseen?.topics).toEqual(['Account'])
  })

  test('removing it leaves the tables working, and nothing to read', async () => {
    const { sql, config, poll } = await open(provider)
    for (const statement of removeStatements(config)) await sql(statement)
    await sql(insert(1))
    await expect(poll()).rejects.toThrow('_prisma_boost')
  })

  test('a table with 99 columns is captured', async () => {
    const names = Array.from({ length: 98 }, (_, index) => `c${index}`)
    const model = `model Wide {\nid Int @id\n${names.map((name) => `${name} Boolean?\n`).join('')}}`
    const table = `CREATE TABLE "Wide" (id INTEGER PRIMARY KEY, ${names.map((name) => `${name} BOOLEAN`).join()})`
    const { sql, poll } = await open(provider, model, [table])
    await sql('INSERT INTO "Wide" (id) VALUES (1)')
    await poll()
    await sql('UPDATE "Wide" SET c97 = true')
    expect(await poll()).toMatchObject([{ fields: ['c97'] }])
  })
})

describe('on D1', () => {
  test('a row that OR REPLACE pushes out counts as deleted, and one that an upsert updates does not', async () => {
    const { sql, poll } = await open('sqlite')
    for (const id of [1, 2, 3]) await sql(insert(id))
    await poll()
    const deleted = async () =>
      ids(
        (await poll()).filter(({ after }) => !after),
        'before',
      )
    await sql(`INSERT OR REPLACE INTO accounts (id, "e'mail") VALUES (4, 'user1')`)
    expect(await deleted()).toEqual(['1'])
    await sql(`UPDATE OR REPLACE accounts SET "e'mail" = 'user2' WHERE id = 3`)
    expect(await deleted()).toEqual(['2'])
    await sql(`${insert(3)} ON CONFLICT (id) DO UPDATE SET bio = 'new'`)
    expect(await poll()).toMatchObject([{ fields: ['bio'] }])
  })

  test('a value of any type, in any column, is written', async () => {
    const { sql, poll } = await open('sqlite')
    await sql(`INSERT OR FAIL INTO accounts VALUES (1, x'00ff', 9e999, x'', 1.5, x'01')`)
    expect(await poll()).toEqual([{ topic: 'Account', after: [['id', ['1']]] }])
  })

  test('a restore is noticed, also after the log has grown past the cursor again', async () => {
    const { sql, log, poll } = await open('sqlite')
    await sql(insert(1))
    await poll()
    await sql(`UPDATE ${log} SET nonce = random() WHERE id > 1`)
    await sql(insert(2))
    expect(await poll()).toEqual(EVERYTHING)
  })
})

describe('on PostgreSQL', () => {
  test('transactions that commit out of order are each read once, and one that rolls back never', async () => {
    const { sql, url, poll } = await open('postgresql')
    const [early, undone] = [await connect(url), await connect(url)]
    await early(`BEGIN; SAVEPOINT a; ${insert(1)}; RELEASE a`)
    await undone(`BEGIN; ${insert(9)}`)
    await sql(insert(2))
    expect(ids(await poll())).toEqual(['2'])
    await sql(insert(3))
    expect(ids(await poll())).toEqual(['3'])
    await early('COMMIT')
    await undone('ROLLBACK')
    expect(ids(await poll())).toEqual(['1'])
    expect(await poll()).toEqual([])
  })

  test('with no reader the log stays bounded, past a long transaction and under an old snapshot', async () => {
    const { sql, url, log, poll } = await open('postgresql')
    const [long, old] = [await connect(url), await connect(url)]
    await long(`BEGIN; ${insert(-1)}`)
    await old('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1')
    await sql(insert(1))
    for (let round = 0; round < 12; round++)
      await sql(
        `DO $$ BEGIN FOR i IN 1..1000 LOOP UPDATE accounts SET bio = i WHERE id = 1; END LOOP; END $$`,
      )
    expect(Number((await sql(`SELECT count(*) AS n FROM ${log}`))[0].n)).toBeLessThanOrEqual(LOG_SIZE + 1000)
    expect(await poll()).toEqual(EVERYTHING)
    await long('COMMIT')
    expect(ids(await poll())).toEqual(['-1'])
    await old(`${insert(-2)}; COMMIT`)
    expect(ids(await poll())).toEqual(['-2'])
  })

  test.each([
    ['TRUNCATE accounts', ALL_ACCOUNTS],
    ['TRUNCATE _prisma_boost._prisma_boost_log_v2', EVERYTHING],
    ['ALTER TABLE accounts ALTER bio TYPE text USING upper(bio)', ALL_ACCOUNTS],
    ['CREATE POLICY hidden ON accounts USING (false)', ALL_ACCOUNTS],
  ])('%s evicts all that it may have changed, once', async (statement, evicted) => {
    const { sql, poll } = await open('postgresql')
    await sql(statement)
    expect(await poll()).toEqual(evicted)
    expect(await poll()).toEqual([])
  })

  test('each row of a statement keeps its own changed columns', async () => {
    const { sql, poll } = await open('postgresql')
    await sql(`INSERT INTO accounts (id, "e'mail") ${series(2)}`)
    await poll()
    await sql(`UPDATE accounts SET active = id = 1, bio = CASE id WHEN 1 THEN 'new' END`)
    const changes = await poll()
    expect(changes.map((change) => [...ids([change]), ...change.fields]).sort()).toEqual([
      ['1', 'bio'],
      ['2', 'active'],
    ])
    await sql('UPDATE accounts SET active = false WHERE id = 3')
    expect(await poll()).toEqual([])
  })

  test('a database that was made anew, as a restore makes it, is not taken for the old one', async () => {
    const [old, restored] = [await open('postgresql'), await open('postgresql')]
    expect(await old.poll(restored.sql)).toEqual(EVERYTHING)
  })

  test("another schema's triggers do not pass for those of the driver's own", async () => {
    const { sql, poll } = await open('postgresql')
    expect(await poll(sql, 'public')).toEqual([])
    await expect(poll(sql, 'tenant_b')).rejects.toThrow('The database has no accounts')
  })

  test('a write succeeds with a column or the log dropped, and as a replica', async () => {
    const { sql, log, poll } = await open('postgresql')
    await sql(`SET session_replication_role = replica; ${insert(1)}`)
    expect(ids(await poll())).toEqual(['1'])
    await sql('ALTER TABLE accounts DROP bio')
    await poll()
    await sql('UPDATE accounts SET active = false')
    expect(await poll()).toEqual(ALL_ACCOUNTS)
    await sql(`DROP TABLE ${log}; ${insert(2)}`)
    await expect(poll()).rejects.toThrow('does not exist')
  })

  test('a write that meets a lock on the whole log waits for it, and is logged', async () => {
    const { sql, url, log, poll } = await open('postgresql')
    const [upkeep, writer] = [await connect(url), await connect(url)]
    await upkeep(`BEGIN; REINDEX TABLE ${log}`)
    let isOver = false
    const written = writer(`BEGIN; ${insert(1)}; SELECT 1`).finally(() => {
      isOver = true
    })
    const waiting = `SELECT FROM pg_locks WHERE NOT granted AND waitstart < clock_timestamp() - interval '50ms'`
    await expect.poll(async () => isOver || (await sql(waiting)).length > 0, { timeout: 30_000 }).toBe(true)
    await upkeep('COMMIT')
    await written
    expect(await writer('SHOW lock_timeout')).toEqual([{ lock_timeout: '0' }])
    await writer('COMMIT')
    expect(ids(await poll())).toEqual(['1'])
  })

  test('a role needs no right on the log, and is shown no value of a table that it may not read', async () => {
    const { sql, url, poll } = await open('postgresql')
    await sql('CREATE ROLE app LOGIN; GRANT INSERT ON accounts TO app')
    const app = await connect(url.replace('postgres:', 'app:'))
    await poll()
    await app(insert(1))
    expect(await poll(app)).toEqual(ALL_ACCOUNTS)
    await sql('GRANT SELECT ON accounts TO app')
    await poll()
    await app(insert(2))
    expect(ids(await poll(app))).toEqual(['2'])
    await sql('ALTER TABLE accounts ENABLE ROW LEVEL SECURITY')
    await poll()
    await sql(insert(3))
    expect(await poll(app)).toEqual(ALL_ACCOUNTS)
  })

  test('tables of one name in several schemas, their join table and a partition are told apart', async () => {
    const models = `
      model Left {\n id Int @id\n rights Right[]\n @@map("t")\n @@schema("one")\n }
      model Right {\n id Int @id\n lefts Left[]\n @@map("t")\n @@schema("two")\n }`
    const { sql, poll } = await open('postgresql', models, [
      `CREATE SCHEMA one; CREATE SCHEMA two; CREATE TABLE one.t (id int PRIMARY KEY);
       CREATE TABLE two.t (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE two.rest PARTITION OF two.t DEFAULT;
       CREATE TABLE one."_LeftToRight" ("A" int, "B" int)`,
    ])
    await sql('INSERT INTO two.rest VALUES (2); INSERT INTO one."_LeftToRight" VALUES (1, 2)')
    expect(new Set(await poll())).toEqual(
      new Set([
        { topic: 'Right', after: [['id', ['2']]] },
        {
          topic: '_LeftToRight',
          after: [
            ['Left.rights', ['1']],
            ['Right.lefts', ['2']],
          ],
        },
      ]),
    )
  })
})
