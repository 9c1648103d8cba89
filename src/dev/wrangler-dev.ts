import { type SpawnSyncOptions, type SpawnSyncReturns, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'

export const START_TIMEOUT_MS = 60_000
const REST_OF_MESSAGE_MS = 500
const MAX_LOG_LENGTH = 4000

/** Workers Builds sets these to make Wrangler deploy the app, and report on it. What we run is another Worker. */
const NOT_THE_APP = {
  WRANGLER_CI_OVERRIDE_NAME: undefined,
  WRANGLER_CI_MATCH_TAG: undefined,
  WRANGLER_OUTPUT_FILE_DIRECTORY: undefined,
}

export interface LocalWorkerOptions {
  /** The app's folder, whose Wrangler is used. */
  readonly root: string
  readonly config: string
  readonly stateFolder: string
  readonly env: Readonly<Record<string, string | undefined>>
  /** A file from {@link bundleWorker}, to run in place of the config's own entry file. */
  readonly bundle?: string
}

type App = Pick<LocalWorkerOptions, 'root' | 'env'>

export interface LocalWorker {
  /** Resolves once the Worker answers. Rejects with what Wrangler printed. */
  readonly url: Promise<string>
  stop(): Promise<void>
}

/** Runs the app's own Wrangler to its end. */
export function runWrangler(
  args: readonly string[],
  app: App,
  options: Pick<SpawnSyncOptions, 'input' | 'stdio' | 'timeout'>,
): SpawnSyncReturns<string> {
  const script = wranglerScript(app.root)
  return spawnSync(process.execPath, [script, ...args], {
    ...processOptions(app),
    ...options,
    encoding: 'utf8',
  })
}

/** Builds a Worker into an empty folder, and returns its entry file. Throws with what Wrangler printed. */
export function bundleWorker(options: LocalWorkerOptions, folder: string): string {
  const { status, stderr } = runWrangler(
    ['deploy', '--dry-run', '--config', options.config, '--outdir', folder],
    options,
    { stdio: ['ignore', 'ignore', 'pipe'], timeout: START_TIMEOUT_MS },
  )
  const entry = status === 0 && readdirSync(folder).find((file) => /\.m?js$/.test(file))
  if (!entry) throw new Error(`Wrangler could not build it. ${readable(stderr)}`)
  return join(folder, entry)
}

/** Runs `wrangler dev` quietly on a free loopback port. Other dev servers find it in Wrangler's registry. */
export function startLocalWorker(options: LocalWorkerOptions): LocalWorker {
  const { root, config, stateFolder, bundle } = options
  const entry = bundle ? [bundle, '--no-bundle'] : []
  const flags = ['--ip=127.0.0.1', '--port=0', '--inspector-port=0', '--log-level=error']
  const child = spawn(
    process.execPath,
    [wranglerScript(root), 'dev', ...entry, '--config', config, '--persist-to', stateFolder, ...flags],
    { ...processOptions(options), stdio: ['ignore', 'ignore', 'pipe', 'ipc'] },
  )
  let log = ''
  child.stderr?.on('data', (chunk) => {
    log = (log + chunk).slice(-MAX_LOG_LENGTH)
  })
  const exited = once(child, 'exit').catch(() => {})

  const url = new Promise<string>((resolve, reject) => {
    const fail = (what: string): void => reject(new Error(`"wrangler dev" ${what}. ${readable(log)}`))
    setTimeout(fail, START_TIMEOUT_MS, `did not start in ${START_TIMEOUT_MS / 1000} seconds`).unref()
    void exited.then(() => fail('ended'))
    // After a failed build it would keep watching the files. The rest of the message follows within moments.
    child.stderr?.on('data', () => {
      if (log.includes('ERROR')) setTimeout(fail, REST_OF_MESSAGE_MS, 'failed').unref()
    })
    child.on('message', (message) => {
      const port = /"DEV_SERVER_READY".*"port":(\d+)/.exec(String(message))?.[1]
      if (port) resolve(`http://127.0.0.1:${port}`)
    })
  })
  return {
    url,
    async stop() {
      child.kill()
      await exited
    },
  }
}

/**
 * The variable that makes `wrangler dev` join the dev servers of Cloudflare's Vite plugin, which uses
 * Miniflare's registry and not Wrangler's. Empty where Miniflare cannot be asked.
 */
export function viteRegistryEnv(root: string): Record<string, string> {
  try {
    const miniflare = createRequire(wranglerScript(root))('miniflare') as {
      getDefaultDevRegistryPath(): string
    }
    return { WRANGLER_REGISTRY_PATH: miniflare.getDefaultDevRegistryPath() }
  } catch {
    return {}
  }
}

function processOptions({ root, env }: App): { cwd: string; env: NodeJS.ProcessEnv } {
  // The app's NODE_OPTIONS may open a debugger's port, which only one process can have.
  return { cwd: root, env: { ...env, ...NOT_THE_APP, NODE_OPTIONS: '', WRANGLER_HIDE_BANNER: 'true' } }
}

const readable = (log: string): string => stripVTControlCharacters(log).trim()

function wranglerScript(root: string): string {
  try {
    const manifest = createRequire(join(root, 'package.json')).resolve('wrangler/package.json')
    return join(dirname(manifest), 'bin/wrangler.js')
  } catch (cause) {
    throw new Error(`Wrangler is not installed in ${root}. Run "npm install --save-dev wrangler".`, { cause })
  }
}
