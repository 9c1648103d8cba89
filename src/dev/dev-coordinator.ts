import { spawn } from 'node:child_process'
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { extname, join, resolve } from 'node:path'
import { COORDINATOR_CONFIG } from './locations.ts'
import { START_TIMEOUT_MS, viteRegistryEnv } from './wrangler-dev.ts'

export interface DevCoordinatorOptions {
  /** The app's folder. Default: the working directory. */
  readonly root?: string
  /** The coordinator's Wrangler file, from `root`. Default `cache-coordinator/wrangler.jsonc`. */
  readonly config?: string
}

interface ViteServer {
  readonly config: { readonly plugins: readonly { readonly name: string }[] }
}

interface Nitro {
  readonly options: { readonly dev: boolean; readonly rootDir: string }
}

/** A dev server loads its config many times, and again in its child processes, which inherit this. */
const STARTED = 'PRISMA_BOOST_DEV_COORDINATOR'
const POLL_MS = 25

/**
 * Runs the coordinator Worker until this process ends. A dev server that runs the app in Node cannot host a
 * Durable Object, but its binding reaches this one. It blocks until the Worker is ready, so that it suits a
 * config file that cannot `await`. If that fails it warns, and reads go to the database.
 *
 * @example
 * // next.config.ts
 * if (process.env.NODE_ENV === 'development') startDevCoordinator()
 */
export function startDevCoordinator(options: DevCoordinatorOptions = {}): void {
  start(options, false)
}

function start(options: DevCoordinatorOptions, usesVitePlugin: boolean): void {
  const root = resolve(options.root ?? '.')
  const config = resolve(root, options.config ?? COORDINATOR_CONFIG)
  if (process.env[STARTED] === config) return
  const problem = existsSync(config)
    ? supervise(root, config, usesVitePlugin ? viteRegistryEnv(root) : {})
    : `There is no ${config}. Run "prisma-boost init".`
  if (problem) console.warn(`prisma-boost: the coordinator did not start, so nothing is cached. ${problem}`)
  else process.env[STARTED] = config
}

/**
 * A Vite plugin that runs the coordinator Worker beside `vite dev` and `vite preview`.
 *
 * @example
 * export default defineConfig({ plugins: [devCoordinator(), sveltekit()] })
 */
export function devCoordinator(options: DevCoordinatorOptions = {}): {
  name: string
  configureServer(server: ViteServer): void
  configurePreviewServer(server: ViteServer): void
} {
  const onServer = ({ config }: ViteServer): void => {
    const usesVitePlugin = config.plugins.some(({ name }) => name.startsWith('vite-plugin-cloudflare'))
    // Vitest runs on a dev server too, but tests bring their own bindings.
    if (!process.env.VITEST) start(options, usesVitePlugin)
  }
  return { name: 'prisma-boost', configureServer: onServer, configurePreviewServer: onServer }
}

/**
 * A Nitro module that runs the coordinator Worker beside `nitro dev`.
 *
 * @example
 * export default defineNitroConfig({ modules: [devCoordinatorModule()] })
 */
export function devCoordinatorModule(options: DevCoordinatorOptions = {}): {
  name: string
  setup(nitro: Nitro): void
} {
  return {
    name: 'prisma-boost',
    setup({ options: { dev, rootDir } }) {
      if (dev) start({ root: rootDir, ...options }, false)
    },
  }
}

/** What went wrong, or nothing once the Worker is ready. */
function supervise(root: string, config: string, env: Record<string, string>): string {
  const folder = mkdtempSync(join(tmpdir(), 'prisma-boost-'))
  const report = join(folder, 'report')
  const script = join(import.meta.dirname, `supervisor${extname(import.meta.filename)}`)
  const supervisor = spawn(process.execPath, [script, root, config, report], {
    env: { ...process.env, ...env, NODE_OPTIONS: '' },
    stdio: ['pipe', 'ignore', 'inherit'],
  })
  supervisor.unref()
  try {
    // The build and the start each have that long.
    const deadline = Date.now() + 2 * START_TIMEOUT_MS + 10_000
    const neverNotified = new Int32Array(new SharedArrayBuffer(4))
    while (!existsSync(report) && Date.now() < deadline) Atomics.wait(neverNotified, 0, 0, POLL_MS)
    if (existsSync(report)) return readFileSync(report, 'utf8')
    supervisor.kill()
    return 'Its process gave no answer.'
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}
