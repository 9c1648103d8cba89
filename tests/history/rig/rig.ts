/** One database, the real coordinator, and three isolates of the app. */
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { newWebSocketRpcSession } from 'capnweb'
import { build, type Plugin } from 'esbuild'
import { WebSocket } from 'ws'
import type { Defer } from '../../differential/rig.ts'
import { type BundleOptions, ROOT } from '../../support/bundle.ts'
import { migrationsOf } from '../../support/migrations.ts'
import { startWorkers } from '../../support/workers.ts'
import type { App, Platform } from '../app/app.ts'
import { DATABASES, type Database, type DatabaseName, type Server } from './databases.ts'

export const ISOLATES = [0, 1, 2]

/** Which prisma-boost is checked. */
export interface Subject {
  /** The folder that holds its `src` and `coordinator`. */
  readonly root?: string
  readonly plugins?: Plugin[]
}

export interface Rig {
  readonly database: Database
  readonly server: Server
  readonly apps: readonly App[]
  /** The first of a hundred ids that no other scene has. */
  nextScene(): number
}

export async function startRig(
  name: DatabaseName,
  { root = ROOT, plugins = [] }: Subject,
  defer: Defer,
): Promise<Rig> {
  const database: Database = DATABASES[name]
  const alias = {
    'prisma-boost': join(root, 'src/index.ts'),
    'prisma-boost/coordinator': join(root, 'coordinator/index.ts'),
    generated: join(ROOT, 'prisma', database.schema, 'generated'),
    driver: join(ROOT, 'tests/history/app/drivers', `${database.driver}.ts`),
  }
  const spec = (file: string) => ({ entry: `tests/history/app/${file}`, alias, plugins })
  const inWorkerd = database.host === 'workerd' ? ISOLATES.map((index) => `isolate${index}`) : []
  const server = await database.start(defer)
  const workers = await startWorkers<string>(
    {
      objects: spec('objects.ts'),
      ...Object.fromEntries(inWorkerd.map((each) => [each, spec('worker.ts')])),
    },
    { migrations: database.driver === 'd1' ? migrationsOf(database.schema) : undefined },
  )
  defer(workers.stop)
  const connect = async (worker: string) => {
    const socket = new WebSocket(workers.urls[worker].href.replace('http', 'ws'), {
      perMessageDeflate: false,
    })
    await once(socket, 'open')
    defer(() => socket.close())
    return { stub: newWebSocketRpcSession(socket) }
  }
  const apps =
    database.host === 'workerd'
      ? (await Promise.all(inWorkerd.map(connect))).map(({ stub }) => stub)
      : await loadInNode({ alias, plugins }, (await connect('objects')).stub, defer)
  let scenes = 0
  return { database, server, apps, nextScene: () => 100 * ++scenes }
}

/** Node cannot import WebAssembly as workerd does. */
const compiledWasm: Plugin = {
  name: 'compiled-wasm',
  setup(bundler) {
    bundler.onResolve({ filter: /\.wasm\?module$/ }, ({ path, importer }) => ({
      path: resolve(dirname(importer), path.replace('?module', '')),
    }))
    bundler.onLoad({ filter: /\.wasm$/ }, ({ path }) => ({
      contents: `import { readFileSync } from 'node:fs'
        export default new WebAssembly.Module(readFileSync(${JSON.stringify(path)}))`,
    }))
  },
}

/** For a driver that workerd cannot load. Each import of the bundle has its own state, as an isolate has. */
async function loadInNode({ alias, plugins }: BundleOptions, objects, defer: Defer): Promise<App[]> {
  mkdirSync(join(ROOT, '.scratch'), { recursive: true })
  const folder = mkdtempSync(join(ROOT, '.scratch', 'history-'))
  defer(() => rmSync(folder, { recursive: true, force: true }))
  const outfile = join(folder, 'app.mjs')
  await build({
    entryPoints: [join(ROOT, 'tests/history/app/app.ts')],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['@prisma/adapter-*', '@prisma/client/*', 'mariadb', 'msgpackr'],
    alias,
    plugins: [compiledWasm, ...plugins],
  })
  const platform: Platform = {
    isWorker: false,
    // The cache takes bindings for the same if their ids read alike.
    idFromName: (name) => ({ name, toString: () => '0'.repeat(64) }),
    call: async ({ name }, method, request) => await objects.call(name, method, request),
  }
  const load = (index: number) => import(`${pathToFileURL(outfile)}?${index}`)
  return Promise.all(ISOLATES.map(async (index) => (await load(index)).createApp(platform)))
}
