import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { unstable_readConfig } from 'wrangler'
import { runCli } from '../../src/cli/main.ts'
import { schemaHash } from '../../src/generator/schema-hash.ts'
import { parseSchema } from '../../src/generator/schema-text.ts'
import { BIN, project, run } from '../support/prisma-project.ts'

const BARE_SCHEMA = 'datasource db {\n  provider = "sqlite"\n}\n\nmodel Post {\n  id Int @id\n}\n'
const GENERATOR = 'generator cache {\n  provider = "prisma-boost"\n  output   = "./generated"\n}\n'
const SCHEMA = `${BARE_SCHEMA}\n${GENERATOR}`
const BARE_TOML = 'name = "app" # café\nmain = "src/index.ts"\ncompatibility_date = "2026-08-01"\n'
const BINDING = '[[durable_objects.bindings]]\nname = "EPOCH_COORDINATOR"\nclass_name = "EpochCoordinator"\n'
const MIGRATION = '[[migrations]]\ntag = "v1"\nnew_sqlite_classes = ["EpochCoordinator"]\n'
const TOML = BARE_TOML + BINDING + MIGRATION
const EXPORTS = '[exports.EpochCoordinator]\ntype = "durable-object"\nstorage = "sqlite"\n'
const PAGES = 'name = "app"\npages_build_output_dir = "dist"\ncompatibility_date = "2026-08-01"\n'
const SCRIPT = 'script_name = "prisma-boost-coordinator"\n'
const BARE_JSONC = `{
\t// The app
\t"name": "app",
\t"main": "src/index.ts",
\t"compatibility_date": "2026-08-01",
\t"durable_objects": { "bindings": [{ "name": "ROOM", "class_name": "Room" }] },
\t"migrations": [{ "tag": "v2", "new_classes": ["Room"] },],
}
`
const HEALTHY = {
  'wrangler.toml': TOML,
  'src/index.ts': "export { EpochCoordinator } from 'prisma-boost/coordinator'\nexport default {}\n",
  'prisma/schema.prisma': SCHEMA,
  'prisma/generated/cacheConfig.ts': `export const schemaHash = "${schemaHash(parseSchema(SCHEMA), 'cache')}"`,
}

/** A healthy app with some files replaced, or removed by `undefined`. */
function app(changes = {}) {
  const cwd = project(
    Object.fromEntries(Object.entries({ ...HEALTHY, ...changes }).filter(([, text]) => text)),
  )
  const cli = (...args: string[]) => runCli(args, { cwd, env: {} })
  const json = async (...args: string[]) => {
    const { stdout, exitCode } = await cli(...args, '--json')
    return { exitCode, ...JSON.parse(stdout) }
  }
  return { cwd, cli, json, read: (name: string) => readFileSync(join(cwd, name), 'utf8') }
}
const toml = (text: string | Uint8Array) => ({ 'wrangler.toml': text })
const worker = (text: string) => ({ 'src/index.ts': text })

describe('doctor', () => {
  test.each([
    ['as it is', {}],
    ['with a byte-order mark and CRLF', toml(`\uFEFF${TOML.replaceAll('\n', '\r\n')}`)],
    ['that declares the class in exports', toml(BARE_TOML + BINDING + EXPORTS)],
    [
      'that binds the class of another Worker',
      { ...toml(`${BARE_TOML + BINDING}script_name = "front"`), ...worker('//') },
    ],
    ['on Pages that binds the front', toml(PAGES + BINDING + SCRIPT)],
    [
      'that renamed the class',
      toml(
        `${BARE_TOML + BINDING + MIGRATION.replace('EpochCoordinator', 'Old')}[[migrations]]
        renamed_classes = [{ from = "Old", to = "EpochCoordinator" }]`,
      ),
    ],
    [
      'with an old date and the flag that makes up for it',
      toml(
        TOML.replace(
          '"2026-08-01"',
          '"2024-05-01"\ncompatibility_flags = ["handle_cross_request_promise_resolution"]',
        ),
      ),
    ],
    [
      'that exports through other modules',
      {
        ...worker("export * from './objects.js'"),
        'src/objects.ts': "export * from 'prisma-boost/coordinator'",
      },
    ],
  ])('passes an app %s', async (_name, changes) => {
    expect(await app(changes).json('doctor')).toEqual({ exitCode: 0, ok: true, findings: [] })
  })

  test.each([
    ['missing-binding', 'prisma-boost init', toml(BARE_TOML + MIGRATION)],
    ['missing-binding', 'In env.staging', toml(`${TOML}[env.staging]\n`)],
    ['missing-binding', 'and a script_name', toml(PAGES)],
    ['missing-script-name', 'Pages cannot host', toml(PAGES + BINDING)],
    [
      'missing-script-name',
      'In env.preview',
      toml(PAGES + BINDING + SCRIPT + BINDING.replace('[[', '[[env.preview.')),
    ],
    ['missing-migration', 'new_sqlite_classes', toml(BARE_TOML + BINDING)],
    [
      'missing-migration',
      'Nothing creates',
      toml(`${TOML}[[migrations]]\ndeleted_classes = ["EpochCoordinator"]`),
    ],
    ['not-sqlite', 'new_sqlite_classes', toml(TOML.replace('new_sqlite_classes', 'new_classes'))],
    ['exports-and-migrations', 'Keep one', toml(TOML + EXPORTS)],
    ['missing-export', "from 'prisma-boost/coordinator'", worker(`// ${HEALTHY['src/index.ts']}`)],
    [
      'missing-export',
      'does not export',
      worker("export { type EpochCoordinator, EpochCoordinator as X } from 'a'"),
    ],
    ['missing-export', 'does not export', worker("export * from './index'")],
    ['compatibility-date', '"2024-10-14" or later', toml(TOML.replace('2026-08-01', '2024-10-13'))],
    ['compatibility-date', 'in quotes', toml(TOML.replace('"2026-08-01"', '2026-08-01'))],
    ['compatibility-flag', 'no_rpc', toml(`compatibility_flags = ["no_rpc"]\n${TOML}`)],
    ['stale-config', 'prisma generate', { 'prisma/schema.prisma': SCHEMA.replace('Int', 'String') }],
    ['missing-config', 'prisma generate', { 'prisma/generated/cacheConfig.ts': undefined }],
    ['missing-generator', 'prisma-boost init', { 'prisma/schema.prisma': BARE_SCHEMA }],
    ['schema-bom', 'without one', { 'prisma/schema.prisma': `\uFEFF${SCHEMA}` }],
    ['missing-schema', '--schema', { 'prisma/schema.prisma': undefined }],
    ['missing-wrangler', '--config', { 'wrangler.toml': undefined }],
    ['unreadable-file', 'Save it as UTF-8', toml(Buffer.from(`\uFEFF${TOML}`, 'utf16le'))],
    ['unreadable-file', 'bare CR', toml(TOML.replaceAll('\n', '\r'))],
    ['unreadable-file', 'no-break space', toml(TOML.replace('main = ', 'main =\u00A0'))],
    ['unreadable-file', 'not UTF-8', { 'wrangler.json': Buffer.from('{ "name": "\x95\\x" }', 'latin1') }],
    ['unreadable-file', 'Line 2', toml('name = "app"\nmain = ')],
    ['unreadable-file', 'Line 3', { 'wrangler.jsonc': '{\n"name": "app"\n"main": "x" }' }],
  ])('fails with %s and says "%s"', async (code, words, changes) => {
    const { cli, json } = app(changes)
    expect(await json('doctor')).toMatchObject({
      exitCode: 1,
      ok: false,
      findings: [{ level: 'error', code }],
    })
    expect(await cli('doctor')).toMatchObject({ exitCode: 1, stdout: expect.stringContaining(words) })
  })

  test.each([
    ['not-utf8', 'Save it as UTF-8', toml(Buffer.from(TOML, 'latin1'))],
    ['unchecked-export', 'Make sure', worker("export * from 'some-framework'")],
    ['unchecked-export', 'Make sure', { 'src/index.ts': undefined }],
  ])('only warns of %s, which the files cannot settle', async (code, words, changes) => {
    const findings = [{ level: 'warning', code, fix: expect.stringContaining(words) }]
    expect(await app(changes).json('doctor')).toMatchObject({ exitCode: 0, findings })
  })

  test('reports every problem at once, and one that environments inherit only once', async () => {
    const environment = BINDING.replace('[[', '[[env.staging.')
    const { json } = app({
      ...toml(TOML.replace('2026', '2023').replace('new_sqlite', 'new') + environment),
      'prisma/schema.prisma': BARE_SCHEMA,
    })
    const { findings } = await json('doctor')
    expect(findings.map(({ code }) => code)).toEqual([
      'compatibility-date',
      'not-sqlite',
      'missing-generator',
    ])
  })

  test('checks only what the app uses when told so', async () => {
    const { json } = app(toml(BARE_TOML + MIGRATION + BINDING.replace('[[', '[[env.live.')))
    expect((await json('doctor')).exitCode).toBe(1)
    expect((await json('doctor', '--env', 'live')).exitCode).toBe(0)
    expect((await json('doctor', '--no-coordinator')).exitCode).toBe(0)
    expect((await json('doctor', '--env', 'nope')).exitCode).toBe(2)
  })
})

describe('init', () => {
  test.each([
    ['wrangler.toml', BARE_TOML, '# café', ['v1']],
    ['wrangler.toml', `\uFEFF${BARE_TOML}[vars]\nA = "b"`.replaceAll('\n', '\r\n'), '# café', ['v1']],
    ['wrangler.jsonc', BARE_JSONC, '\t// The app', ['v2', 'v3']],
    ['wrangler.toml', BARE_TOML + EXPORTS.replace('EpochCoordinator', 'Room'), '# café', []],
  ])('completes %s so that Wrangler and doctor accept it (%#)', async (name, text, comment, tags) => {
    const { cwd, json, read } = app({
      'wrangler.toml': undefined,
      [name]: text,
      'prisma/schema.prisma': BARE_SCHEMA,
    })
    expect(await json('init')).toMatchObject({
      exitCode: 0,
      steps: [{ status: 'added' }, { status: 'added' }],
    })

    const config = unstable_readConfig({ config: join(cwd, name) }, { hideWarnings: true })
    expect(config.durable_objects.bindings).toContainEqual({
      name: 'EPOCH_COORDINATOR',
      class_name: 'EpochCoordinator',
    })
    expect(config.migrations.map(({ tag }) => tag)).toEqual(tags)
    expect((await json('doctor')).findings).toEqual([])
    expect(read('prisma/schema.prisma')).toBe(SCHEMA)
    const edited = read(name)
    expect(edited).toContain(comment)
    expect(/(?<!\r)\n/.test(edited)).toBe(!text.includes('\r'))

    expect((await json('init')).steps).toMatchObject([{ status: 'present' }, { status: 'present' }])
    expect(read(name)).toBe(edited)
  })

  test.each([
    ['"vars": { "A": "b" } // why', '"vars": { "A": "b" }, // why\n\t"durable_objects": {\n\t\t"bindings"'],
    ['"vars": {}, /* a, b */ // why', '"vars": {}, /* a, b */ // why\n\t"durable_objects"'],
    ['"migrations": [\n\t\t{ "tag": "v1" } // why\n\t]', '{ "tag": "v1" }, // why\n\t\t{\n\t\t\t"tag": "v2"'],
  ])('keeps the comment with what it follows in %j', async (last, expected) => {
    const text = BARE_JSONC.replace(/"durable_objects".*\],\n/s, `${last}\n`)
    const { json, read } = app({ 'wrangler.jsonc': text })
    await json('init')
    expect(read('wrangler.jsonc')).toContain(expected)
    expect((await json('doctor')).findings).toEqual([])
  })

  const ownMigration = '[[env.live.migrations]]\ntag = "v1"\nnew_sqlite_classes = ["Room"]\n'
  test.each([
    ['Pages with an environment', `${PAGES + BINDING + SCRIPT}[env.preview]\n`, SCRIPT],
    ['an environment', `${BARE_TOML + BINDING}script_name = "front"\n[env.live]\n`, 'script_name = "front"'],
    ['an environment with its own migrations', TOML + ownMigration, 'tag = "v2"'],
    ['one that has the binding', TOML + ownMigration + BINDING.replace('[[', '[[env.live.'), 'tag = "v2"'],
  ])('leaves the file of %s alone, and prints all that it lacks', async (_name, text, words) => {
    const { json, read } = app(toml(text))
    const { exitCode, steps } = await json('init')
    expect([exitCode, read('wrangler.toml')]).toEqual([0, text])
    const snippets = steps.flatMap(({ snippet }) => (snippet ? `${snippet}\n` : []))
    for (const snippet of snippets) expect(snippet).toContain(words)
    expect((await app(toml(text + snippets.join(''))).json('doctor')).findings).toEqual([])
  })

  test('tells a Wrangler file of any name from another file', async () => {
    const manifest = '{ "name": "app", "main": "src/index.ts" }'
    const { cli, read } = app({ 'package.json': manifest, 'staging.toml': BARE_TOML })
    expect(await cli('init', '--config', 'package.json')).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining('not a Wrangler file'),
    })
    expect(read('package.json')).toBe(manifest)
    expect((await cli('init', '--config', 'staging.toml')).exitCode).toBe(0)
  })

  test('prints what to add and changes nothing with --print', async () => {
    const bare = `${BARE_TOML}[env.live]\n`
    const { cli, read } = app({
      ...toml(bare),
      ...worker('export default {}'),
      'prisma/schema.prisma': BARE_SCHEMA,
    })
    const { stdout, exitCode } = await cli('init', '--print')
    expect(stdout).toMatch(
      /provider = "prisma-boost".*new_sqlite_classes.*env\.live\.durable.*export \{ EpochCoordinator \}/s,
    )
    expect([exitCode, read('wrangler.toml'), read('prisma/schema.prisma')]).toEqual([0, bare, BARE_SCHEMA])
  })

  test.each([
    ['an inline list', Buffer.from(`${BARE_TOML}migrations = [{ tag = "v1" }]\n`)],
    ['a legacy code page', Buffer.from(BARE_TOML, 'latin1')],
    ['a syntax error', Buffer.from('name = ')],
  ])('fails, prints the lines and leaves alone a file with %s', async (_name, bytes) => {
    const { cwd, cli } = app(toml(bytes))
    expect(await cli('init')).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining('EPOCH_COORDINATOR'),
    })
    expect(readFileSync(join(cwd, 'wrangler.toml'))).toEqual(bytes)
  })
})

describe('the command line', () => {
  test.each(['init', 'doctor', 'deploy', 'report', 'hot-tenants', 'stats', 'invalidate'])(
    'explains %s',
    async (name) => {
      const { cli } = app()
      expect((await cli('--help')).stdout).toContain(`  ${name}  `)
      expect(await cli(name, '--help')).toMatchObject({
        exitCode: 0,
        stdout: expect.stringMatching(`${name} [^]*--json`),
      })
    },
  )

  test.each([
    [[], 'name a command'],
    [['constructor'], 'no command "constructor"'],
    [['doctor', '--fix'], '--fix'],
    [['doctor', '--env', 'a', '--env', 'b'], 'only once'],
    [['stats'], '--url or PRISMA_BOOST_URL'],
    [['stats', '--url', 'http://127.0.0.1'], 'PRISMA_BOOST_ADMIN_TOKEN'],
    [['stats', '--shared', '--tenant', 'a'], 'not both'],
    [['hot-tenants', '--window', '5m'], 'whole number of seconds'],
    [['invalidate'], '--model or --tag, or else --all'],
    [['invalidate', '--all', '--tag', 'a'], '--model or --tag, or else --all'],
    [['invalidate', '--all', '--tenant', ''], '--tenant is empty'],
    [['invalidate', '--model', 'posts'], 'no model "posts". It has Post'],
    [['invalidate', '--model', 'Doc,User'], 'Repeat --model'],
    [['invalidate', '--all', '--tenant', '__public__'], 'is reserved'],
    [['stats', '--tenant', '__public__'], 'is reserved'],
    [['invalidate', '--tag', '-h'], '--tag'],
  ])('exits with 2 for %j', async (args, words) => {
    const { cli, json } = app()
    expect(await cli(...args)).toEqual({ exitCode: 2, stdout: '', stderr: expect.stringContaining(words) })
    expect(await json(...args)).toMatchObject({ exitCode: 2, ok: false, error: { code: 'USAGE' } })
  })

  test('exits with 2 for a malformed URL', async () => {
    const context = { cwd: app().cwd, env: { PRISMA_BOOST_ADMIN_TOKEN: 'token' } }
    expect(await runCli(['stats', '--url', 'example'], context)).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('url must be'),
    })
  })

  test.each(['post', '_PostToTag'])('knows the model %s, and goes on to ask for the front', async (model) => {
    const tag = 'model Tag {\n  id Int @id\n  posts Post[]\n}\n'
    const { cli } = app({ 'prisma/schema.prisma': SCHEMA.replace('@id', '@id\n  tags Tag[]') + tag })
    expect((await cli('invalidate', '--model', model)).stderr).toContain('--url or PRISMA_BOOST_URL')
  })

  test('prints its version, and help for -h', async () => {
    const { version } = JSON.parse(readFileSync(join(import.meta.dirname, '../../package.json'), 'utf8'))
    const { cli, json } = app()
    expect(await cli('--version')).toEqual({ exitCode: 0, stdout: `${version}\n`, stderr: '' })
    expect(await json('--version')).toEqual({ exitCode: 0, ok: true, version })
    expect((await cli('invalidate', '-h')).stdout).toContain('Usage: prisma-boost invalidate')
  })

  test('the executable passes on the output and the exit code', async () => {
    const { exitCode, stdout } = await run(
      process.execPath,
      [BIN, 'doctor', '--json'],
      app(toml(BARE_TOML)).cwd,
    )
    expect([exitCode, JSON.parse(stdout).findings[0].code]).toEqual([1, 'missing-binding'])
  })
})
