import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { BIN, ROOT, run } from '../support/prisma-project.ts'
import { app, schemaOn } from './app.ts'

describe('prisma.config.ts', () => {
  test('may compute its paths, and print or keep running as it does so', async () => {
    const { cwd, read } = app(
      {},
      {
        'paths.ts': "export const inDb = (name: string): string => [process.env.DB_FOLDER, name].join('/')",
        'prisma.config.ts': `import { inDb } from './paths'
          console.log('injecting env')
          setInterval(() => {}, 1000)
          export default { schema: inDb('models'), migrations: { path: inDb('history') } }`,
        'db/models/main.prisma': schemaOn('postgresql'),
        'db/models/more/tag.prisma': 'model Tag {\n  id Int @id\n}\n',
      },
    )
    const { output } = await run(process.execPath, [BIN, 'capture', '--write', '--json'], cwd, {
      DB_FOLDER: 'db',
    })
    const { written } = JSON.parse(output)
    expect(written).toEqual([expect.stringMatching(/^db\/history\/\d+_prisma_boost_capture/)])
    expect(read(written[0])).toContain("ARRAY['Post', 'Tag']")
  })

  test('is also found in .config, and its paths start from there', async () => {
    const files = {
      '.config/prisma.ts': "export default { schema: '../db/' + 'main.prisma' }",
      'db/main.prisma': schemaOn('sqlite'),
    }
    expect(await app({}, files).findings(/generator/)).toMatchObject([{ file: 'db/main.prisma' }])
  })

  test.each([
    ["import 'absent'", "Cannot find module 'absent'"],
    ["export default { datasource: 'postgres://app:hunter2@db' }", 'not a valid config'],
  ])('that Prisma cannot load (%s) stops a command, unless flags stand in', async (source, cause) => {
    const { cwd, json } = app({}, { 'prisma.config.ts': source })
    const { exitCode, error } = await json('capture', '--write')
    expect([exitCode, readdirSync(join(cwd, 'prisma'))]).toEqual([1, ['schema.prisma']])
    expect(error.message).toMatch(new RegExp(`${cause}.*--schema and --migrations`))
    expect(error.message).not.toContain('hunter2')
    expect((await json('capture', '--write', '--schema=prisma', '--migrations=sql')).exitCode).toBe(0)
  })

  test('gives way to package.json in Prisma 6, when there is none', async () => {
    const files = {
      'package.json': '{ "prisma": { "schema": "db/main.prisma" } }',
      'node_modules/prisma/package.json': '{ "version": "6.19.0" }',
      'db/main.prisma': schemaOn('sqlite'),
    }
    expect(await app({}, files).findings(/generator/)).toMatchObject([{ file: 'db/main.prisma' }])
  })
})

describe('with several databases', () => {
  const d1 = (binding: string, database_id = binding) => ({
    binding,
    database_id,
    migrations_dir: binding.toLowerCase(),
  })
  const TWO = { d1_databases: [d1('LOGS'), d1('MAIN')] }
  const TABLES = {
    'logs/0001.sql': 'CREATE TABLE Log (id INT);',
    'main/0001.sql': 'CREATE TABLE "Post" (id INT);',
  }
  const adapterOn = (binding: string) => ({ 'src/db.ts': `new PrismaD1(c.env.${binding})` })

  test.each([
    ['its migrations create the tables', TABLES, []],
    ['the source gives it to the adapter', adapterOn('MAIN'), []],
    ['the flag names it', {}, ['--database=MAIN']],
  ])("the second is Prisma's if %s", async (_name, files, flags) => {
    const { json, findings } = app(TWO, files)
    expect((await json('init', ...flags)).usage.code).toContain('new PrismaD1(env.MAIN)')
    expect((await json('capture', '--write', ...flags)).written[0]).toMatch(/^main\//)
    expect(await findings(/ambiguous/, ...flags)).toEqual([])
  })

  test.each([
    ['nothing tells them apart', {}],
    ['the evidence disagrees', { ...TABLES, ...adapterOn('LOGS') }],
  ])('commands ask for the flag, and write nothing, if %s', async (_name, files) => {
    const { json, findings, read } = app(TWO, files)
    const before = [read('wrangler.jsonc'), read('prisma/schema.prisma')]
    for (const command of [['init'], ['capture', '--write']]) {
      expect(await json(...command)).toMatchObject({
        exitCode: 2,
        error: { message: expect.stringMatching(/LOGS, MAIN.*--database/) },
      })
    }
    expect([read('wrangler.jsonc'), read('prisma/schema.prisma')]).toEqual(before)
    expect(await findings(/ambiguous/)).toMatchObject([{ level: 'warning', code: 'ambiguous-database' }])
    expect((await json('init', '--database=NOPE')).error.message).toContain('LOGS, MAIN')
  })

  test('capture asks which folder, where environments differ', async () => {
    const env = { live: { d1_databases: [{ ...d1('MAIN'), migrations_dir: 'live' }] } }
    const { json } = app({ d1_databases: [d1('MAIN')], env })
    expect(await json('capture', '--write')).toMatchObject({
      exitCode: 2,
      error: { message: expect.stringContaining('--migrations') },
    })
  })

  test('an environment that shares only the other database gets a coordinator of its own', async () => {
    const { json, read } = app(
      { ...TWO, env: { staging: { d1_databases: [d1('LOGS'), d1('MAIN', 'copy')] } } },
      TABLES,
    )
    await json('init', '--separate')
    expect(JSON.parse(read('cache-coordinator/wrangler.jsonc')).env.staging.name).toBe(
      'shop-coordinator-staging',
    )
  })

  test.each([
    ['sqlite', 'new PrismaD1(env.LOGS)'],
    ['postgresql', 'new PrismaPg({ connectionString: env.SQL.connectionString })'],
    ['mysql', 'yourDriverAdapter(env)'],
  ])('a schema on %s gets %s', async (provider, adapter) => {
    const wrangler = { d1_databases: [d1('LOGS')], hyperdrive: [{ binding: 'SQL', id: 'abc' }] }
    const { json } = app(wrangler, { 'prisma/schema.prisma': schemaOn(provider) })
    expect((await json('init')).usage.code).toContain(adapter)
  })
})

describe("Prisma's version", () => {
  const having = (name: string, version: string) =>
    app({}, { [`node_modules/${name}/package.json`]: JSON.stringify({ version, exports: {} }) })

  test.each([
    ['@prisma/client', '5.22.0'],
    ['prisma', '6.8.2'],
    ['prisma', '8.0.1'],
  ])('%s %s is named by init and doctor, with what to install', async (name, version) => {
    const { json, findings, read } = having(name, version)
    const { exitCode, error } = await json('init')
    expect([exitCode, read('prisma/schema.prisma')]).toEqual([1, schemaOn('sqlite')])
    expect(error.message).toMatch(new RegExp(`${name} ${version}.*prisma@7`))
    expect(await findings(/prisma/)).toMatchObject([{ level: 'error', code: 'unsupported-prisma' }])
  })

  test('the whole peer range passes', async () => {
    const { peerDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
    for (const version of [...peerDependencies['@prisma/client'].match(/[\d.]+/g), '7.10.1']) {
      expect(await having('prisma', version).findings(/prisma/)).toEqual([])
    }
  })
})
