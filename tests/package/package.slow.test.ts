import { cpSync, existsSync, readFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import { expect, test, vi } from 'vitest'
import { unstable_startWorker } from 'wrangler'
import { linkDependencies, project, ROOT, run } from '../support/prisma-project.ts'

const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'))
const tool = (name: string) => join(ROOT, 'node_modules/.bin', name)
const ENTRIES = ['prisma-boost', 'prisma-boost/adapters', 'prisma-boost/coordinator', 'prisma-boost/client']
const INSTALL_TIMEOUT_MS = 400_000

// An app has the Node that started npm, not the one from our dev dependencies, and none of our tools.
const APP_ENV = {
  PATH: [
    dirname(process.env.npm_node_execpath ?? process.execPath),
    ...(process.env.PATH ?? '').split(delimiter),
  ]
    .filter((folder) => !folder.endsWith(join('node_modules', '.bin')))
    .join(delimiter),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
}

const APP = {
  'package.json': JSON.stringify({ name: 'app', private: true, type: 'module' }),
  'wrangler.toml':
    'name = "app"\nmain = "worker.ts"\ncompatibility_date = "2026-08-01"\n\n' +
    '[[d1_databases]]\nbinding = "DB"\ndatabase_id = "local"\n\n[[kv_namespaces]]\nbinding = "KV"\nid = "local"\n',
  'prisma/schema.prisma': `
    datasource db {
      provider = "sqlite"
    }
    generator client {
      provider = "prisma-client"
      output   = "./generated"
      runtime  = "workerd"
    }
    model Post {
      id    Int    @id
      title String
    }`,
  'db.ts': `
    import { type CacheOptions, createCacheExtension } from 'prisma-boost'
    import type { PrismaClient } from './prisma/generated/client'

    export const extend = (plain: PrismaClient, options: CacheOptions) => plain.$extends(createCacheExtension(options))`,
  'worker.ts': `
    import { PrismaD1 } from '@prisma/adapter-d1'
    import { createCacheExtension } from 'prisma-boost'
    import { cloudflareKVAdapter } from 'prisma-boost/adapters'
    import * as cacheConfig from './prisma/generated/cacheConfig'
    import { PrismaClient } from './prisma/generated/client'

    export { EpochCoordinator } from 'prisma-boost/coordinator'

    export default {
      async fetch(request, env, executionCtx) {
        await env.DB.exec('CREATE TABLE IF NOT EXISTS Post (id INTEGER PRIMARY KEY, title TEXT NOT NULL)')
        const seen = { errors: [] }
        const prisma = new PrismaClient({ adapter: new PrismaD1(env.DB) }).$extends(
          createCacheExtension({
            config: cacheConfig,
            adapter: cloudflareKVAdapter(env.KV),
            coordinator: { namespace: env.EPOCH_COORDINATOR },
            executionCtx,
            operationTimeout: 30_000,
            onRead: ({ outcome }) => Object.assign(seen, { outcome }),
            onError: (error) => seen.errors.push(String(error)),
          }),
        )
        const title = new URL(request.url).searchParams.get('title')
        if (title) await prisma.post.upsert({ where: { id: 1 }, create: { id: 1, title }, update: { title } })
        await prisma.$cleanup()
        const post = await prisma.post.findUnique({ where: { id: 1 } })
        await prisma.$cleanup()
        return Response.json({ ...seen, title: post.title })
      },
    }`,
}

async function succeed(file: string, args: string[], cwd: string, env = {}) {
  const { exitCode, stdout, output } = await run(file, args, cwd, env)
  expect(exitCode, `${file} ${args.join(' ')}\n${output}`).toBe(0)
  return stdout
}

/** The working tree as a clone would have it, so that building never touches this checkout's dist. */
async function copyOfCheckout() {
  const copy = project({})
  const listing = await succeed('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], ROOT)
  for (const file of listing.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file))
  }
  return copy
}

async function installApp(source: string) {
  const app = project(APP)
  const peers = ['prisma', '@prisma/client', '@prisma/adapter-d1'].map(
    (name) => `${name}@${readJson(ROOT, 'node_modules', name, 'package.json').version}`,
  )
  await succeed('npm', ['install', source, ...peers], app, APP_ENV)
  return app
}

async function expectToGenerateAndServeAHit(app: string) {
  for (const command of ['prisma-boost init', 'prisma generate', 'prisma-boost doctor']) {
    await succeed('npm', ['exec', '--no', '--', ...command.split(' ')], app, APP_ENV)
  }
  const worker = await unstable_startWorker({
    config: join(app, 'wrangler.toml'),
    dev: {
      server: { hostname: '127.0.0.1', port: 0 },
      inspector: false,
      persist: false,
      watch: false,
      logLevel: 'error',
    },
  })
  try {
    const get = async (query = '') => (await fetch(new URL(`/${query}`, await worker.url))).json()
    expect(await get('?title=first')).toEqual({ title: 'first', outcome: 'miss', errors: [] })
    expect(await get()).toEqual({ title: 'first', outcome: 'hit', errors: [] })
    expect(await get('?title=second')).toEqual({ title: 'second', outcome: 'miss', errors: [] })
  } finally {
    await worker.dispose()
  }
}

async function packAndInstall() {
  const copy = await copyOfCheckout()
  linkDependencies(copy)
  const [{ filename, files }] = JSON.parse(await succeed('npm', ['pack', '--json'], copy))
  const tarball = join(copy, filename)
  return { tarball, files: files.map(({ path }) => path), app: await installApp(tarball) }
}

// Not a `beforeAll`, which would hold back the git install, the slowest test here.
let packing: ReturnType<typeof packAndInstall> | undefined
function packed() {
  packing ??= packAndInstall()
  return packing
}

vi.setConfig({ testTimeout: INSTALL_TIMEOUT_MS })

test.concurrent('an app installed from a git URL generates and serves a hit', async () => {
  const repository = await copyOfCheckout()
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false']
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '--no-verify', '-m', 'Copy']]) {
    await succeed('git', args, repository)
  }
  await expectToGenerateAndServeAHit(await installApp(`git+${pathToFileURL(repository)}`))
})

test.concurrent('an app installed from the tarball generates, serves a hit and can export its client', async () => {
  const { app } = await packed()
  await expectToGenerateAndServeAHit(app)
  const flags = '--strict --module preserve --skipLibCheck --declaration --emitDeclarationOnly --outDir types'
  await succeed(tool('tsc'), ['db.ts', ...flags.split(' ')], app)
  // Spelled out for every model, the signatures would pass TypeScript's limit on a large schema.
  expect(readFileSync(join(app, 'types/db.d.ts'), 'utf8')).toContain('CachedRead<"findMany">')
})

test.concurrent('the tarball holds the build alone, and passes publint and attw', async () => {
  const { tarball, files } = await packed()
  expect(
    files.filter((path) => !/^(dist\/|package\.json$|LICENSE$|(README|CHANGELOG)\.md$)/.test(path)),
  ).toEqual([])
  await succeed(tool('publint'), ['run', tarball, '--strict'], ROOT)
  await succeed(tool('attw'), [tarball, '--profile', 'esm-only', '--no-definitely-typed'], ROOT)
})

test.concurrent.each(ENTRIES)('nothing Node-only reaches a Worker that imports %s', async (entry) => {
  // With no Node platform to fall back on, an import of a built-in module fails the build.
  const { metafile, outputFiles } = await build({
    stdin: { contents: `export * from '${entry}'`, resolveDir: (await packed()).app },
    bundle: true,
    write: false,
    metafile: true,
    format: 'esm',
    conditions: ['workerd', 'worker', 'browser'],
    external: ['cloudflare:workers'],
    // As Wrangler does. The branch that opens a socket in Node is then dead code.
    define: { 'navigator.userAgent': '"Cloudflare-Workers"' },
    minifySyntax: true,
    logLevel: 'silent',
  })
  const inputs = Object.keys(metafile.inputs)
  expect(inputs.some((path) => path.includes('prisma-boost/dist/'))).toBe(true)
  expect(
    inputs.filter((path) => /generator|auto-caps|smol-toml|jsonc-parser|msgpackr-extract/.test(path)),
  ).toEqual([])
  // This one is asked for as the code runs, and done without where a Worker lacks it.
  const optional = 'globalThis.process?.getBuiltinModule?.("node:async_hooks")'
  expect(outputFiles[0]?.text.replace(optional, '')).not.toMatch(/["']node:\w/)
})

test('the lock file names no registry', () => {
  expect(readFileSync(join(ROOT, 'package-lock.json'), 'utf8')).not.toContain('"resolved"')
})
