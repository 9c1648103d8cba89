/** Capture on D1: what a poll is billed, what it notices all the same, and exports. */
import { convertV4MiniflareOptions, Miniflare } from 'miniflare'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { installStatements } from '../../src/capture/install/statements.ts'
import { ChangeSource } from '../../src/capture/log/change-source.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { describeSchema, runScript } from '../support/capture.ts'
import { resetD1 } from '../support/migrate-d1.ts'
import { COMPATIBILITY } from '../support/platform.ts'

let miniflare: Miniflare
beforeAll(() => {
  const worker = {
    ...COMPATIBILITY,
    modules: true,
    script: 'export default {}',
    d1Databases: ['DB', 'COPY'],
    cf: false,
  }
  miniflare = new Miniflare(convertV4MiniflareOptions(worker as never))
})
afterAll(() => miniflare.dispose())

const EVERYTHING = [{ topic: '*', before: [], after: [] }]
const tableSql = (name: string) => `CREATE TABLE ${name} (id INTEGER PRIMARY KEY, name TEXT UNIQUE)`
const dropTriggers = ['insert', 'update', 'delete'].map(
  (event) => `DROP TRIGGER _prisma_boost_${event}_on_M0`,
)

async function open(modelCount: number, binding = 'DB') {
  const names = Array.from({ length: modelCount }, (_, index) => `M${index}`)
  const config = describeSchema(
    'sqlite',
    names.map((name) => `model ${name} {\nid Int @id\nname String? @unique\n}`).join('\n'),
  )
  const d1 = (await miniflare.getD1Database(binding)) as D1Database
  const sql = (...statements: string[]) => d1.prepare(statements.join(';\n')).run()
  await resetD1(d1, [])
  await runScript(d1, [...names.map(tableSql), ...installStatements(config)])
  const { policy, writeRules: rules } = resolveSetup({ config, enabled: false })
  const source = new ChangeSource(policy.schema)
  let cursor = ''
  /** `laterBy` moves the database's clock on, in seconds. */
  async function poll(laterBy = 0) {
    let rowsRead = 0
    const run = async (text: string, ...values: unknown[]) => {
      const statement = d1.prepare(text.replace("'now'", `'now', '+${laterBy} seconds'`))
      const { results, meta } = await statement.bind(...values).all()
      rowsRead += meta.rows_read
      return results
    }
    const read = await source.read({ run, isD1: true }, cursor, {
      schema: policy.schema,
      rules,
      tenant: undefined,
    })
    cursor = read.cursor
    return { rowsRead, changes: read.effects.changes, unseen: read.unseen?.topics }
  }
  await poll()
  return { d1, sql, poll, config }
}

test.each([5, 30, 79])('with %i models, a poll reads at most 5 rows besides its entries', async (count) => {
  const { sql, poll } = await open(count)
  expect((await poll()).rowsRead).toBeLessThanOrEqual(5)
  await sql(
    `INSERT INTO M0 VALUES (1, 'a'), (2, 'b')`,
    `INSERT INTO M0 VALUES (1, 'c') ON CONFLICT DO UPDATE SET name = 'c'`,
  )
  const [busy, idle] = [await poll(), await poll()]
  expect([busy.changes.length > 0, idle.changes]).toEqual([true, []])
  expect(busy.rowsRead).toBeLessThanOrEqual(5 + 4)
  expect(idle.rowsRead).toBeLessThanOrEqual(5)
})

test.each([
  ['a trigger is dropped and its table written', [...dropTriggers, `INSERT INTO M0 VALUES (1, 'a')`]],
  [
    'that is hidden among logged writes',
    [...dropTriggers, 'INSERT INTO M1 (id) VALUES (1)', 'INSERT INTO M0 (id) VALUES (1)'],
  ],
  ['a table is rebuilt', [tableSql('new_M0'), 'DROP TABLE M0', 'ALTER TABLE new_M0 RENAME TO M0']],
])('the next poll notices when %s', async (_, statements) => {
  const { sql, poll } = await open(3)
  await sql(...statements)
  const { unseen, changes } = await poll()
  expect([unseen, (await poll()).unseen]).toEqual([['M0'], ['M0']])
  expect(changes).toContainEqual({ topic: 'M0', before: [], after: [] })
})

test('a write between dropping a trigger and making it again evicts its table', async () => {
  const { d1, sql, poll } = await open(3)
  const trigger = await d1
    .prepare(`SELECT sql FROM sqlite_master WHERE name = '_prisma_boost_insert_on_M0'`)
    .first('sql')
  await sql(dropTriggers[0], `INSERT INTO M0 VALUES (1, 'a')`, trigger as string)
  expect(await poll()).toMatchObject({ unseen: undefined, changes: [{ topic: 'M0', before: [], after: [] }] })
})

test('triggers that have followed a renamed column are refused, until they are installed again', async () => {
  const { sql, poll, config } = await open(3)
  await sql('CREATE TABLE d1_migrations (name TEXT)', 'ALTER TABLE M0 ADD label TEXT')
  await sql(`INSERT INTO M0 VALUES (1, 'a', 'b')`)
  await poll()
  // Wrangler ends each migration by recording it.
  await sql(
    'ALTER TABLE M0 RENAME name TO old_name',
    'ALTER TABLE M0 RENAME label TO name',
    `INSERT INTO d1_migrations VALUES ('rename')`,
  )
  // The triggers now compare `old_name`, and so log this as changing nothing.
  await sql(`UPDATE M0 SET name = 'c'`)
  expect((await poll()).unseen).toEqual(['M0'])
  await sql(...installStatements(config))
  expect(await poll()).toMatchObject({ unseen: undefined, changes: EVERYTHING })
})

test('tables that only swap names are noticed within five minutes', async () => {
  const { sql, poll } = await open(3)
  await sql(
    ...['M0 RENAME TO aside', 'M1 RENAME TO M0', 'aside RENAME TO M1'].map((each) => `ALTER TABLE ${each}`),
  )
  expect((await poll(300)).unseen).toEqual(['M0', 'M1'])
})

/** The statement by which `wrangler d1 export --local` asks for a dump. */
async function exported(d1: D1Database, noSchema: boolean) {
  const [lines] = await d1.prepare('PRAGMA miniflare_d1_export(?,?,?);').bind(noSchema, false).raw<string[]>()
  return lines.map((line) => line.replace(/;$/, ''))
}

test.each([
  ['of data alone loads into a migrated database', true],
  ['loads into an empty database', false],
])('an export %s, and capture goes on there', async (_, noSchema) => {
  const original = await open(2)
  await original.sql(`INSERT INTO M0 VALUES (1, 'a'), (2, 'b')`, 'DELETE FROM M0 WHERE id = 2')
  const copy = await open(2, 'COPY')
  if (!noSchema) await resetD1(copy.d1, [])
  await copy.sql(...(await exported(original.d1, noSchema)))
  expect(await copy.d1.prepare('SELECT * FROM M0').raw()).toEqual([[1, 'a']])
  expect((await copy.poll()).changes).toMatchObject(noSchema ? [{ topic: 'M0' }] : EVERYTHING)
  await copy.sql('INSERT INTO M1 (id) VALUES (7)')
  expect(await copy.poll()).toMatchObject({ unseen: undefined, changes: [{ topic: 'M1' }] })
})

test('a virtual table that the migrations do not show fails the script by name', async () => {
  const { sql, config } = await open(2)
  await sql('DROP TABLE M1', 'CREATE VIRTUAL TABLE M1 USING fts5(id, name)')
  await expect(sql(...installStatements(config))).rejects.toThrow(/M1 is a view or a virtual table.*exclude/)
})
