import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'
import { describe, expect, test } from 'vitest'
import { installStatements } from '../../src/capture/install/statements.ts'
import { runCli } from '../../src/cli/main.ts'
import { migrationsOf } from '../support/migrations.ts'
import { project, ROOT } from '../support/prisma-project.ts'

const schemaOf = (name: string) => readFileSync(join(ROOT, 'prisma', name, 'schema.prisma'), 'utf8')
const WRANGLER =
  'compatibility_date = "2026-08-01"\n[[d1_databases]]\nbinding = "DB"\nmigrations_dir = "sql"\n'

async function cli(cwd: string, ...args: string[]) {
  const { stdout, exitCode } = await runCli([...args, '--json'], { cwd, env: {} })
  return { exitCode, ...JSON.parse(stdout) }
}

const d1Project = (files = {}) =>
  project({
    'schema.prisma': schemaOf('blog'),
    'wrangler.toml': WRANGLER,
    'sql/0007_init.sql': migrationsOf('blog')[0],
    ...files,
  })

const captureFindings = async (cwd: string) =>
  (await cli(cwd, 'doctor')).findings
    .filter(({ code }) => code.startsWith('capture'))
    .map(({ level, code, file }) => `${level} ${code} ${file}`)

test.each(readdirSync(join(ROOT, 'prisma')).filter((name) => /"(sqlite|postgresql)"/.test(schemaOf(name))))(
  'the SQL for %s, from its text alone, is what its generated config expects',
  async (name) => {
    const config = await import(`../../prisma/${name}/generated/cacheConfig.ts`)
    const folder = project({ 'schema.prisma': schemaOf(name) })
    expect(await cli(folder, 'capture')).toEqual({
      exitCode: 0,
      ok: true,
      statements: installStatements(config),
    })
  },
)

test('MySQL is refused', async () => {
  const folder = project({ 'schema.prisma': schemaOf('blog').replace('"sqlite"', '"mysql"') })
  const { exitCode, error } = await cli(folder, 'capture', '--write')
  expect([exitCode, error.message]).toEqual([1, expect.stringContaining('not offered for MySQL')])
  expect(readdirSync(folder)).toEqual(['schema.prisma'])
})

test("the printed script warns of D1's counts, and runs twice over", async () => {
  const { stdout } = await runCli(['capture'], { cwd: d1Project(), env: {} })
  expect(stdout).toMatch(/every D1 client other than the cached one\s+-- sees a higher count/)
  const database = new DatabaseSync(':memory:')
  database.exec(migrationsOf('blog')[0] + stdout + stdout)
  database.exec(`INSERT INTO Tag (name) VALUES ('a')`)
  expect(database.prepare('SELECT change FROM _prisma_boost_log').all().at(-1)?.change).toBe('[null,[1,"a"]]')
})

test('a migration that comes ahead of its column fails, so that no later write does', async () => {
  const folder = project({
    'schema.prisma': schemaOf('blog').replace('bio    String', 'bio String\n  age Int'),
  })
  const database = new DatabaseSync(':memory:')
  database.exec(migrationsOf('blog')[0])
  const { stdout } = await runCli(['capture'], { cwd: folder, env: {} })
  expect(() => database.exec(stdout)).toThrow('no such column: t.age')
  expect(database.prepare("SELECT name FROM sqlite_master WHERE type = 'trigger'").all()).toEqual([])
})

test("--write adds one of Wrangler's migrations, once, and --remove undoes it all", async () => {
  const folder = d1Project()
  const read = (path: string) => readFileSync(join(folder, path), 'utf8')
  expect((await cli(folder, 'capture', '--write')).written).toEqual([
    'sql/0008_prisma_boost_capture.sql',
    'schema.prisma',
  ])
  expect(read('schema.prisma')).toMatch(/@@map\("_prisma_boost_log"\)\s+@@ignore/)
  expect((await cli(folder, 'capture', '--write')).written).toEqual([])
  expect(await captureFindings(folder)).toEqual([])

  // The table stays, with its triggers, which would fail its writes once the log is gone.
  writeFileSync(
    join(folder, 'schema.prisma'),
    read('schema.prisma').replace('posts Post[]\n}', 'posts Post[]\n@@map("tags")\n}'),
  )
  await cli(folder, 'capture', '--write', '--remove')
  expect(read('schema.prisma').replace('@@map("tags")\n', '')).toBe(schemaOf('blog'))
  const database = new DatabaseSync(':memory:')
  for (const file of readdirSync(join(folder, 'sql')).sort()) database.exec(read(`sql/${file}`))
  expect(database.prepare("SELECT name FROM sqlite_master WHERE name GLOB '_prisma*'").all()).toEqual([])
  expect(await captureFindings(folder)).toEqual([])
})

test.each([
  ['0_init', /^prisma\/migrations\/20\d{12}_/],
  ['0001_init', /^prisma\/migrations\/0002_/],
  ['29990101000000_init', /^prisma\/migrations\/29990101000001_/],
])("--write adds one of Prisma's migrations after %s", async (name, expected) => {
  const folder = project({
    'prisma/schema.prisma': schemaOf('blog-pg'),
    [`prisma/migrations/${name}/migration.sql`]: '',
  })
  const { written } = await cli(folder, 'capture', '--write')
  expect(written).toEqual([expect.stringMatching(expected)])
  expect(written[0]).toMatch(/_prisma_boost_capture\/migration\.sql$/)
})

test('doctor names a unique index that has its own collation, for as long as it stands', async () => {
  const folder = d1Project()
  const migrate = async (name, sql) => {
    writeFileSync(join(folder, 'sql', name), sql)
    await cli(folder, 'capture', '--write')
    return captureFindings(folder)
  }
  const index = 'DROP INDEX "Tag_name_key"; CREATE UNIQUE INDEX "Tag_name_key" ON "Tag"'
  expect(await migrate('0008_blind.sql', `${index}("name" COLLATE NOCASE);`)).toEqual([
    'warning capture-collated-index sql/0008_blind.sql',
  ])
  expect(await migrate('0010_exact.sql', `${index}("name");`)).toEqual([])
})

test('doctor notices a later migration, a rebuilt table and a changed schema', async () => {
  const folder = d1Project()
  await cli(folder, 'capture', '--write')
  writeFileSync(join(folder, 'sql/0009_index.sql'), 'CREATE INDEX titles ON "Post" (title);')
  expect(await captureFindings(folder)).toEqual(['warning capture-not-last sql/0009_index.sql'])
  writeFileSync(
    join(folder, 'sql/0010_rebuild.sql'),
    'DROP TABLE "Post"; ALTER TABLE "new_Post" RENAME TO "Post";',
  )
  expect(await captureFindings(folder)).toEqual(['error capture-outdated sql/0010_rebuild.sql'])
  await cli(folder, 'capture', '--write')
  expect(await captureFindings(folder)).toEqual([])
  writeFileSync(
    join(folder, 'schema.prisma'),
    schemaOf('blog').replace('bio    String', 'bio String\n  age Int'),
  )
  expect(await captureFindings(folder)).toEqual([
    'error capture-outdated sql/0011_prisma_boost_capture.sql',
    'warning capture-log-undeclared schema.prisma',
  ])
})

test('a full-text table is skipped and named, with the tables of its index', async () => {
  const search = 'CREATE VIRTUAL TABLE "search" USING fts5(id, body);'
  const models =
    'model Search {\nid Int @id\nbody String\n@@map("search")\n}\nmodel search_data {\nid Int @id\n}\n'
  const folder = d1Project({ 'schema.prisma': schemaOf('blog') + models, 'sql/0008_search.sql': search })
  const { stdout } = await runCli(['capture', '--write'], { cwd: folder, env: {} })
  expect(stdout).toContain(
    'search is a virtual table, so capture cannot see its writes and reads of Search will bypass',
  )
  const database = new DatabaseSync(':memory:')
  for (const file of readdirSync(join(folder, 'sql')).sort())
    database.exec(readFileSync(join(folder, 'sql', file), 'utf8'))
  expect(await captureFindings(folder)).toEqual(Array(2).fill('warning capture-unseen sql/0008_search.sql'))
})

test.each([
  ['4.123.9', ['warning capture-line-ends sql/0008_prisma_boost_capture.sql']],
  ['4.124.0', []],
])('doctor knows whether Wrangler %s can apply CRLF line ends remotely', async (version, findings) => {
  const folder = d1Project({ 'node_modules/wrangler/package.json': JSON.stringify({ version }) })
  const path = join(folder, (await cli(folder, 'capture', '--write')).written[0])
  expect(await captureFindings(folder)).toEqual([])
  writeFileSync(path, readFileSync(path, 'utf8').replaceAll('\n', '\r\n'))
  expect(await captureFindings(folder)).toEqual(findings)
})

describe('on PostgreSQL, doctor', () => {
  const postgresProject = (files = {}) =>
    project({
      'prisma/schema.prisma': schemaOf('blog-pg'),
      'prisma/migrations/0001_init/migration.sql': migrationsOf('blog-pg')[0],
      ...files,
    })
  const codes = async (cwd: string) =>
    (await cli(cwd, 'doctor', '--no-wrangler')).findings.map(({ code }) => code)

  test("asks for an upgrade of 0.2's triggers, and finds nothing in the new ones or their removal", async () => {
    const usual = await codes(postgresProject())
    const old = readFileSync(join(ROOT, 'tests/fixtures/v2/capture/blog-pg.sql'))
    const folder = postgresProject({ 'prisma/migrations/0002_capture/migration.sql': old })
    expect((await codes(folder)).sort()).toEqual([...usual, 'capture-old-version'].sort())
    for (const flags of [[], ['--remove']]) {
      expect((await cli(folder, 'capture', '--write', ...flags)).written).toHaveLength(1)
      expect(await codes(folder)).toEqual(usual)
    }
  })

  test.each([
    ['CREATE TABLE old_tags (at date) INHERITS ("Tag");', 'capture-unseen'],
    ['CREATE TABLE old_tags (LIKE "Tag"); ALTER TABLE old_tags INHERIT "Tag";', 'capture-unseen'],
    ['ALTER TABLE "Tag" DISABLE TRIGGER ALL; ALTER TABLE "Tag" ENABLE TRIGGER ALL;', 'capture-outdated'],
  ])('notices %s', async (sql, code) => {
    const folder = postgresProject()
    await cli(folder, 'capture', '--write')
    mkdirSync(join(folder, 'prisma/migrations/0003_later'))
    writeFileSync(join(folder, 'prisma/migrations/0003_later/migration.sql'), sql)
    expect(await codes(folder)).toContain(code)
  })
})
