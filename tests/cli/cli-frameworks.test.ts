import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { runCli } from '../../src/cli/main.ts'
import { project } from '../support/prisma-project.ts'

const SCHEMA = 'datasource db {\n  provider = "sqlite"\n}\n\nmodel Post {\n  id Int @id\n}\n'
const EXPORT = "export { EpochCoordinator } from 'prisma-boost/coordinator'\n"
const BINDING = { name: 'EPOCH_COORDINATOR', class_name: 'EpochCoordinator' }
const MIGRATIONS = [{ tag: 'v1', new_sqlite_classes: ['EpochCoordinator'] }]
const bound = (script_name?: string) => ({ durable_objects: { bindings: [{ ...BINDING, script_name }] } })
const d1 = (database_id: string) => ({ d1_databases: [{ binding: 'DB', database_id }] })
const using = (dependency: string) => ({
  'package.json': JSON.stringify({ devDependencies: { [dependency]: '*' } }),
})

function app(wrangler: object | string, files = {}) {
  const base = { name: 'shop', main: 'src/index.ts', compatibility_date: '2026-08-01' }
  const cwd = project({
    ...(typeof wrangler === 'string'
      ? { 'wrangler.toml': wrangler }
      : { 'wrangler.jsonc': JSON.stringify({ ...base, ...wrangler }, null, 2) }),
    'prisma/schema.prisma': SCHEMA,
    ...files,
  })
  const cli = (...args: string[]) => runCli(args, { cwd, env: {} })
  const read = (name: string) => readFileSync(join(cwd, name), 'utf8')
  const findings = async () =>
    JSON.parse((await cli('doctor', '--json')).stdout).findings.filter(
      ({ code }) => !/^missing-(config|generator)$/.test(code),
    )
  return { cwd, cli, read, findings, codes: async () => (await findings()).map(({ code }) => code) }
}

describe('init, where a build writes the entry file', () => {
  test.each([
    {
      dependency: '@sveltejs/kit',
      wrangler: { main: '.svelte-kit/cloudflare/_worker.js' },
      file: 'vite.config.ts',
      before:
        'export default {\n  css: { postcss: { plugins: [] } },\n  plugins: [\n    sveltekit(),\n  ],\n}\n',
      after: 'plugins: [\n    devCoordinator(),\n    sveltekit(),',
      command: 'npx vite dev',
    },
    {
      dependency: '@opennextjs/cloudflare',
      wrangler: { main: '.open-next/worker.js' },
      file: 'next.config.js',
      before: '// @ts-check\nmodule.exports = {}\n',
      after:
        "// @ts-check\nconst { startDevCoordinator } = require('prisma-boost/dev')\nmodule.exports = {}\n\nif (",
      command: 'npx next dev',
    },
    {
      dependency: 'nuxt',
      wrangler: { main: './.output/server/index.mjs' },
      file: 'nuxt.config.ts',
      before: "export default defineNuxtConfig({\n  plugins: ['~/own'],\n})\n",
      after: "({\n  vite: { plugins: [devCoordinator()] },\n  plugins: ['~/own'],",
      command: 'npx nuxt dev',
    },
    {
      dependency: 'nitropack',
      wrangler: { main: undefined },
      file: 'nitro.config.ts',
      before: "export default defineNitroConfig({\n  modules: ['own'],\n})\n",
      after: "modules: [devCoordinatorModule(), 'own']",
      command: 'npx nitro dev',
    },
    {
      dependency: '@astrojs/cloudflare',
      wrangler: { main: '@astrojs/cloudflare/entrypoints/server' },
      file: 'astro.config.mjs',
      before: 'export default defineConfig({ vite: { plugins: [tailwind()] } })\n',
      after: 'plugins: [devCoordinator(), tailwind()]',
      command: 'npx astro dev',
    },
    {
      dependency: 'hono',
      wrangler: { main: undefined, pages_build_output_dir: 'public' },
      file: 'other.js',
      before: '// untouched',
      after: '// untouched',
      command: 'npx wrangler pages dev -c wrangler.jsonc -c cache-coordinator/wrangler.jsonc',
    },
  ])(
    'gives $dependency a coordinator Worker, once',
    async ({ dependency, wrangler, file, before, after, command }) => {
      const { cli, read, codes } = app(wrangler, { ...using(dependency), [file]: before })
      const { stdout, exitCode } = await cli('init')
      expect(exitCode).toBe(0)
      expect(stdout).toContain(command)
      expect(stdout).toContain('npx prisma-boost deploy')
      expect(JSON.parse(read('wrangler.jsonc'))).toMatchObject(bound('shop-coordinator'))
      expect(read('wrangler.jsonc')).not.toContain('migrations')
      expect(JSON.parse(read('cache-coordinator/wrangler.jsonc'))).toMatchObject({
        name: 'shop-coordinator',
        migrations: MIGRATIONS,
      })
      expect(read(file)).toContain(after)
      expect(await codes()).toEqual([])

      const statuses = JSON.parse((await cli('init', '--json')).stdout).steps.map(({ status }) => status)
      expect(new Set(statuses)).toEqual(new Set(['present']))
    },
  )

  test('leaves a config with no plain place for the plugin to the user, whom doctor reminds', async () => {
    const config = '// plugins: [old()]\nexport default { css: { postcss: { plugins: [] } }, plugins }\n'
    const { cli, read, codes } = app({}, { ...using('@sveltejs/kit'), 'vite.config.ts': config })
    expect((await cli('init')).stdout).toContain('Add the start of the coordinator to vite.config.ts')
    expect([read('vite.config.ts'), await codes()]).toEqual([config, ['missing-dev-coordinator']])
  })

  test.each([
    ['nuxt', {}, 'server/utils/database.ts'],
    ['nitropack', { 'server/routes/index.ts': '' }, 'server/utils/database.ts'],
    ['nitropack', { 'routes/index.ts': '' }, 'utils/database.ts'],
  ])('gives %s with %j a module that takes the event, in %s', async (dependency, files, file) => {
    const { cli } = app({ main: '.output/server/index.mjs' }, { ...using(dependency), ...files })
    const { usage } = JSON.parse((await cli('init', '--json')).stdout)
    expect(usage).toEqual({ file, code: expect.stringContaining('database(event: H3Event)') })
    expect(usage.code).not.toMatch(/\bEnv\b/)
  })

  test('does not make up a name for the coordinator, which another app could share', async () => {
    const { cwd, cli } = app({ name: undefined }, using('nitropack'))
    expect(await cli('init')).toMatchObject({ exitCode: 1, stdout: expect.stringContaining('Set name') })
    expect(existsSync(join(cwd, 'cache-coordinator'))).toBe(false)
  })

  test('writes nothing with --print', async () => {
    const { cwd, cli, read } = app(
      {},
      { ...using('@sveltejs/kit'), 'vite.config.ts': 'export default { plugins: [] }' },
    )
    expect((await cli('init', '--print')).stdout).toContain('CoordinatorFront as default, EpochCoordinator')
    expect([existsSync(join(cwd, 'cache-coordinator')), read('vite.config.ts')]).toEqual([
      false,
      'export default { plugins: [] }',
    ])
  })

  test('gives an environment its own coordinator only if it has its own database', async () => {
    const { cli, read } = app({ ...d1('a'), env: { staging: d1('b'), canary: d1('a') } })
    const { stdout } = await cli('init', '--separate')
    expect(stdout).toMatch(/env\.staging.*"shop-coordinator-staging".*env\.canary.*"shop-coordinator"/s)
    expect(JSON.parse(read('cache-coordinator/wrangler.jsonc')).env).toMatchObject({
      staging: { name: 'shop-coordinator-staging' },
      canary: { name: 'shop-coordinator' },
    })
  })

  test('doctor names the way out for an app that binds the class in build output', async () => {
    const { cli, findings } = app(
      { main: '.open-next/worker.js', ...bound(), migrations: MIGRATIONS },
      using('@opennextjs/cloudflare'),
    )
    expect(await findings()).toMatchObject([
      { level: 'error', fix: expect.stringContaining('init --separate') },
    ])
    await cli('init', '--separate')
    expect(await findings()).toEqual([])
  })
})

describe('init, in a Worker with its own entry file', () => {
  const TOML = 'name = "shop"\nmain = "src/index.ts"\ncompatibility_date = "2026-08-01"\n'

  test.each([
    ['wrangler.toml', TOML],
    ['wrangler.jsonc', {}],
  ])('offers the separate Worker, and then moves the binding in %s to it', async (name, wrangler) => {
    const { cli, read, codes } = app(wrangler, { 'src/index.ts': 'export default {}' })
    expect((await cli('init')).stdout).toContain('init --separate')
    expect((await cli('init', '--separate')).exitCode).toBe(0)
    expect(read(name).match(/EpochCoordinator|shop-coordinator|migrations/g)).toEqual([
      'EpochCoordinator',
      'shop-coordinator',
    ])
    expect(await codes()).toEqual([])
  })

  test('will not move a class that may be deployed, but gives it a front', async () => {
    const { cli, read, codes } = app({ ...bound(), migrations: MIGRATIONS }, { 'src/index.ts': EXPORT })
    expect(await cli('init', '--separate')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('--front'),
    })
    expect((await cli('init', '--front')).stdout).toContain('secret put ADMIN_TOKEN')
    expect(JSON.parse(read('cache-coordinator/wrangler.jsonc'))).toMatchObject(bound('shop'))
    expect(await codes()).toEqual([])
  })
})

describe('doctor', () => {
  const hosted = { ...d1('a'), ...bound(), migrations: MIGRATIONS }
  const separate = { ...d1('a'), ...bound('one') }

  test.each([
    ['previews with no binding', { ...hosted, previews: {} }, ['missing-preview-binding']],
    [
      'previews on the live database',
      { ...hosted, previews: { ...d1('a'), ...bound() } },
      ['split-coordinator'],
    ],
    [
      'previews that share a test database',
      { ...hosted, previews: { ...d1('b'), ...bound() } },
      ['split-coordinator'],
    ],
    [
      'previews with a database each',
      { ...hosted, previews: { d1_databases: [{ binding: 'DB' }], ...bound() } },
      [],
    ],
    ['previews on the live pair', { ...separate, previews: separate }, []],
    [
      'previews on the live coordinator alone',
      { ...separate, previews: { ...separate, ...d1('b') } },
      ['shared-coordinator'],
    ],
    [
      'an environment on the live database',
      { ...hosted, env: { eu: { ...d1('a'), ...bound() } } },
      ['split-coordinator'],
    ],
    ['an environment with its own pair', { ...hosted, env: { eu: { ...d1('b'), ...bound() } } }, []],
  ])('judges %s', async (_name, wrangler, codes) => {
    expect(await app(wrangler, { 'src/index.ts': EXPORT }).codes()).toEqual(codes)
  })

  test.each([
    ['use(ctx.exports.EpochCoordinator)', {}, []],
    ['const { EpochCoordinator: namespace } = ctx.exports', { previews: {} }, []],
    ['// ctx.exports.EpochCoordinator', {}, ['missing-binding']],
    ['use(ctx.exports.EpochCoordinator)', { migrations: [] }, ['missing-migration']],
    ['use(ctx.exports.EpochCoordinator)', { compatibility_date: '2025-06-01' }, ['compatibility-flag']],
  ])('follows %j with no binding (%j)', async (source, wrangler, codes) => {
    const files = { 'src/index.ts': EXPORT, 'src/lib/db.ts': source }
    expect(await app({ migrations: MIGRATIONS, ...wrangler }, files).codes()).toEqual(codes)
  })

  test.each([
    ['wrangler.jsonc', 'shop-coordinator', 'typo', 'unknown-script'],
    ['cache-coordinator/wrangler.jsonc', 'new_sqlite_classes', 'new_classes', 'not-sqlite'],
    ['cache-coordinator/worker.js', ', EpochCoordinator', '', 'missing-export'],
  ])('checks the separate Worker through %s', async (file, from, to, code) => {
    const { cwd, cli, read, codes } = app({})
    await cli('init', '--separate')
    writeFileSync(join(cwd, file), read(file).replace(from, to))
    expect(await codes()).toEqual([code])
  })
})

test.each([
  ['orgId', '', ['likely-tenant-field']],
  ['orgId', 'tenantField = "orgId"', []],
  ['orgId', 'tenantField = false', []],
  ['tenantId', '', []],
])('doctor, given a field %s and the setting %j', async (field, line, codes) => {
  const schema = `${SCHEMA.replace('@id', `@id\n  ${field} Int`)}generator cache {\n  provider = "prisma-boost"\n  ${line}\n}\n`
  expect(await app(bound('one'), { 'prisma/schema.prisma': schema }).codes()).toEqual(codes)
})

describe('credentials', () => {
  const model = (name: string, ...fields: string[]) =>
    `model ${name} {\n  id String @id\n  ${fields.join('\n  ')}\n}\n`
  const MODELS = [
    model('User', 'password_hash String', 'passwordChangedAt DateTime', 'tokenCount Int', 'footprint String'),
    model('Account', 'accessToken String?', 'accessTokenExpiresAt DateTime?', 'oldSecret String @ignore'),
    model('Session', 'expirationDate DateTime'),
    model('Verification', 'value String'),
    model('ConferenceSession', 'title String'),
  ].join('')
  const LIST = '["User.password_hash", "Account.accessToken", "Session", "Verification"]'
  const generator = (line = '') => `generator cache {\n  provider = "prisma-boost"\n  ${line}\n}\n`
  const healthy = { ...bound('one') }
  const kv = { kv_namespaces: [{ binding: 'KV', id: 'kv' }] }

  test('init guards them in a new generator block, and only proposes them for an old one', async () => {
    const fresh = app(healthy, { 'prisma/schema.prisma': SCHEMA + MODELS })
    await fresh.cli('init')
    expect(fresh.read('prisma/schema.prisma')).toContain(
      'memoryOnly = ["User.password_hash", "Account.accessToken"]\n  exclude    = ["Session", "Verification"]',
    )

    const text = SCHEMA + MODELS + generator('exclude = ["Post", "User"]')
    const old = app(healthy, { 'prisma/schema.prisma': text })
    expect((await old.cli('init')).stdout).toMatch(
      /memoryOnly = \["Account.accessToken"\]\s+exclude = \["Post", "User", "Session", "Verification"\]/,
    )
    expect(old.read('prisma/schema.prisma')).toBe(text)
  })

  test.each([
    ['a KV binding', kv, {}, '', ['secrets-in-kv']],
    ['a KV adapter', {}, { 'db.ts': 'createRemoteCloudflareAdapter(options)' }, '', ['secrets-in-kv']],
    ['KV and the list', kv, {}, `exclude = ${LIST}`, []],
    ['KV and the list in memory', kv, {}, `memoryOnly = ${LIST}`, []],
    ['no KV', {}, {}, '', []],
  ])('doctor, given %s', async (_name, wrangler, files, line, codes) => {
    const schema = { 'prisma/schema.prisma': SCHEMA + MODELS + generator(line) }
    expect(await app({ ...healthy, ...wrangler }, { ...schema, ...files }).codes()).toEqual(codes)
  })
})
