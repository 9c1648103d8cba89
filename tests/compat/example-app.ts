import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, globSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { expect, inject, onTestFinished } from 'vitest'
import { freePort } from '../support/free-port.ts'

const EXAMPLES = join(import.meta.dirname, '../../examples')
const COMMAND_TIMEOUT_MS = 400_000

export type App = Awaited<ReturnType<typeof install>>
export type Server = Awaited<ReturnType<App['serve']>>

/** A copy of an example, taken through the steps of the examples' README. */
export async function install(name: string, extraEnv: Record<string, string> = {}) {
  const tarball = inject<string>('tarball')
  const cwd = join(dirname(tarball), name)
  const registry = join(cwd, '.wrangler/registry')
  const env = {
    ...Object.fromEntries(
      Object.entries(process.env).filter(
        ([key]) =>
          !/^(CF_|PRISMA_BOOST_|VITEST|(NODE_ENV|TEST|MODE|DEV|PROD|SSR|BASE_URL)$|npm_(package|lifecycle|command|config_local_prefix))/.test(
            key,
          ),
      ),
    ),
    PATH: [join(cwd, 'node_modules/.bin'), dirname(process.execPath), process.env.PATH].join(delimiter),
    NO_COLOR: '1',
    // Each app starts Wrangler and Prisma many times, and much of a start is compiling.
    NODE_COMPILE_CACHE: join(dirname(tarball), 'compiled'),
    // Nothing calls home, downloads an engine, or meets the developer's own dev servers.
    ASTRO_TELEMETRY_DISABLED: '1',
    CHECKPOINT_DISABLE: '1',
    CLOUDFLARE_CF_FETCH_ENABLED: 'false',
    NEXT_TELEMETRY_DISABLED: '1',
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    WRANGLER_HIDE_BANNER: 'true',
    WRANGLER_REGISTRY_PATH: registry,
    WRANGLER_SEND_METRICS: 'false',
    // Cloudflare's Vite plugin keeps a registry of its own there.
    XDG_CONFIG_HOME: join(cwd, '.wrangler/config'),
    ...extraEnv,
  }

  const read = (file: string) => readFileSync(join(cwd, file), 'utf8')

  function start(command: string) {
    const child = spawn(command, { cwd, env, shell: true, detached: true, stdio: ['ignore', 'pipe', 'pipe'] })
    const task = { pid: child.pid as number, output: '', closed: once(child, 'close'), child }
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        task.output += chunk
      })
    }
    return task
  }

  async function run(command: string, expectedCode = 0) {
    const task = start(command)
    const timer = setTimeout(killGroup, COMMAND_TIMEOUT_MS, task.pid)
    const [code] = await task.closed
    clearTimeout(timer)
    expect(code, `${command}\n${task.output}`).toBe(expectedCode)
    return task.output
  }

  /** The built app starts with a new coordinator, so that its first read is a miss. */
  async function build(command: string) {
    await run(command)
    rmSync(join(cwd, '.wrangler/state/v3/do'), { recursive: true, force: true })
  }

  /** For this test. A dev server in Node reaches the coordinator by a proxy, and may rightly find the database faster. */
  function stopLearning(file: string) {
    const source = read(file)
    expect(source).toContain('debug: true')
    writeFileSync(join(cwd, file), source.replace('debug: true', 'learn: false, debug: true'))
    onTestFinished(() => writeFileSync(join(cwd, file), source))
  }

  async function serve(command: string) {
    const port = await freePort()
    const flags = command.startsWith('wrangler') ? '--inspector-port 0' : ''
    const task = start(`exec ${command} --port ${port} ${flags}`)
    const url = `http://localhost:${port}`
    onTestFinished(({ task: { result } }) => {
      if (result?.state === 'fail') console.log(task.output)
      killGroup(task.pid)
      // A killed Worker stays listed, and would keep the next test's from being found.
      rmSync(registry, { recursive: true, force: true })
    })
    const hasEnded = () => task.child.exitCode !== null
    const answers = async () => task.output.includes(`:${port}`) && Boolean(await fetch(`${url}/favicon.ico`))
    await expect.poll(() => hasEnded() || answers(), { timeout: 180_000 }).toBe(true)
    expect(hasEnded(), task.output).toBe(false)

    return {
      url,
      log: () => task.output,
      /** The page, and how the `debug` log says that its posts were read. */
      async visit() {
        const mark = task.output.length
        const outcome = () => /prisma-boost: Post\.findMany (\w+)/.exec(task.output.slice(mark))?.[1]
        const response = await fetch(url)
        const page = await response.text()
        expect(response.status, page).toBe(200)
        await expect.poll(outcome).toBeDefined()
        return { outcome: outcome(), page }
      },
      /** Only the server is told to stop. Whatever it started has to follow by itself. */
      async stop(mayRemain: string[] = []) {
        task.child.kill()
        await task.closed
        await expect.poll(() => globSync('*', { cwd: registry, exclude: mayRemain })).toEqual([])
      },
    }
  }

  for (const entry of [
    ...globSync(['*', '.*'], { cwd }),
    'node_modules/prisma-boost',
    'node_modules/.vite',
  ]) {
    if (entry !== 'node_modules') rmSync(join(cwd, entry), { recursive: true, force: true })
  }
  cpSync(join(EXAMPLES, name), cwd, { recursive: true })
  await run(`npm install "${tarball}" --ignore-scripts --prefer-offline --no-audit --no-fund`)
  const printed = await run('prisma-boost init')
  await run('prisma generate && wrangler d1 migrations apply DB --local')
  return { cwd, printed, run, build, serve, read, stopLearning }
}

function killGroup(leader: number) {
  try {
    process.kill(-leader, 'SIGKILL')
  } catch {
    // The whole group has ended.
  }
}
