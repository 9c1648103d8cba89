import { randomUUID } from 'node:crypto'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { createFrontClient, type FrontClient } from '../client/index.ts'
import { STATE_FOLDER } from '../dev/locations.ts'
import { startLocalWorker, viteRegistryEnv } from '../dev/wrangler-dev.ts'
import { type Input, UsageError } from './command.ts'
import { bindingTo, commonConfig, WORKER_FILE } from './coordinator-worker.ts'
import { findDevServer } from './dev-server.ts'
import { CLASS_NAME, findBinding, loadWrangler, type Section, section, storageOf } from './wrangler-file.ts'

/** Wrangler's words for a Worker that is not in its registry of dev servers. */
const NOT_RUNNING = /Worker ".*" not found|Couldn't find a local dev session/

/**
 * `where` continues a sentence, to say which local objects were reached. `dashboard` is a link that works as long as
 * the call lasts, given only where they are a running dev server's.
 */
export type FrontCall<Result> = (front: FrontClient, where: string, dashboard?: string) => Promise<Result>

/**
 * Makes admin calls on the objects of local development, through a front that lives as long as the call. It
 * binds to the running dev server's objects. With none running it opens their saved state itself, because
 * that state would vouch for the entries in local KV after the next start.
 */
export async function withLocalFront<Result>(input: Input, call: FrontCall<Result>): Promise<Result> {
  const { path, root: app } = loadWrangler(input)
  const environment = input.one('env') ?? (input.env.CLOUDFLARE_ENV || undefined)
  const worker = environment === undefined ? app : section(app.env)[environment]
  if (worker === undefined) throw new UsageError(`the Wrangler file has no environment "${environment}".`)
  if (!findBinding(section(worker)) && !storageOf(app, CLASS_NAME)) {
    throw new UsageError(
      `${path} binds no coordinator. Without one, use prisma.$invalidateCache() and "debug: true" in the app.`,
    )
  }

  const { script_name, ...binding } = bindingTo(app, environment)
  const folder = dirname(path)
  const serve = (where: string, config: Section, registry = {}): Promise<Result> =>
    withFrontWorker(
      { ...input, env: { ...input.env, ...registry } },
      folder,
      binding.class_name,
      { ...commonConfig(app), ...config },
      (front, dashboard) => call(front, where, config === caller ? dashboard : undefined),
    )
  const caller = {
    name: `prisma-boost-${randomUUID()}`,
    durable_objects: { bindings: [{ ...binding, script_name }] },
  }
  for (const registry of findDevServer(folder) ? [{}, viteRegistryEnv(folder)] : [{}]) {
    try {
      return await serve(' in the running dev server', caller, registry)
    } catch (error) {
      if (!NOT_RUNNING.test(String(error))) throw error
    }
  }
  // Saved state is filed under the names of the Worker and the class.
  const migrations = [{ tag: 'v1', new_sqlite_classes: [binding.class_name] }]
  return serve(' in the saved local state (no dev server was found)', {
    name: script_name,
    durable_objects: { bindings: [binding] },
    migrations,
  })
}

async function withFrontWorker<Result>(
  input: Input,
  root: string,
  className: string,
  config: Section,
  call: (front: FrontClient, dashboard: string) => Promise<Result>,
): Promise<Result> {
  mkdirSync(join(root, '.wrangler'), { recursive: true })
  const folder = mkdtempSync(join(root, '.wrangler/prisma-boost-'))
  try {
    const library = createRequire(import.meta.url).resolve('prisma-boost/coordinator')
    const exports = `CoordinatorFront as default, ${CLASS_NAME} as ${className}`
    writeFileSync(join(folder, WORKER_FILE), `export { ${exports} } from ${JSON.stringify(library)}\n`)
    writeFileSync(join(folder, 'wrangler.json'), JSON.stringify(config))
    const token = randomUUID()
    const persistTo = input.one('persist-to')
    const worker = startLocalWorker({
      root,
      config: join(folder, 'wrangler.json'),
      stateFolder: persistTo ? resolve(input.cwd, persistTo) : join(root, STATE_FOLDER),
      // Through the environment, the token is neither in a file nor on a command line.
      env: {
        ...input.env,
        CLOUDFLARE_ENV: undefined,
        CLOUDFLARE_INCLUDE_PROCESS_ENV: 'true',
        ADMIN_TOKEN: token,
        JURISDICTION: undefined,
      },
    })
    try {
      const [url, namespace] = [await worker.url, input.one('namespace') ?? '']
      const link = `${url}/dashboard#token=${token}${namespace && `&namespace=${encodeURIComponent(namespace)}`}`
      return await call(createFrontClient({ url, token, namespace }), link)
    } finally {
      await worker.stop()
    }
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}
