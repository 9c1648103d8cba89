import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'
import { expect, test } from 'vitest'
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

const d1Project = () =>
  project({
    'schema.prisma': schemaOf('blog'),
    'wrangler.toml': WRANGLER,
    'sql/0007_init.sql': migrationsOf('blog')[0],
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
