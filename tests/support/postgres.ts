import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync, realpathSync } from 'node:fs'
import { chown, mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { freePort } from './free-port.ts'
import { findProgram } from './programs.ts'

const run = promisify(execFile)
const NOBODY = { uid: 65534, gid: 65534 }
const SETTINGS = [
  'listen_addresses=127.0.0.1',
  'unix_socket_directories=',
  'fsync=off',
  'synchronous_commit=off',
  'full_page_writes=off',
  'max_connections=300',
  'log_min_error_statement=panic',
]

export interface Postgres {
  /** The maintenance database. `createDatabase` in migrate-postgres.ts makes one to work in. */
  readonly url: string
  /** `SIGINT` is a clean shutdown, and `SIGQUIT` a crash. `meanwhile` is given the data folder. */
  restart(signal: 'SIGINT' | 'SIGQUIT', meanwhile?: (data: string) => Promise<unknown>): Promise<void>
  stop(): Promise<void>
}

/** Debian keeps each version's programs in a folder of its own, which is not on the PATH. */
const DEBIAN_VERSIONS = '/usr/lib/postgresql'

/** The folder of the server's programs: those on the PATH, or else Debian's newest. */
function findPrograms(): string {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : []
  const folders = versions
    .sort((a, b) => Number(b) - Number(a))
    .map((name) => join(DEBIAN_VERSIONS, name, 'bin'))
  const server = findProgram('postgres', folders)
  if (server) return dirname(realpathSync(server))
  throw new Error(
    'The tests need PostgreSQL 15 or later, and found no `postgres` on the PATH. ' +
      'Install it with `apt-get install postgresql` or `brew install postgresql`.',
  )
}

export const postgresProgram = (name: string): string => join(findPrograms(), name)

export const postgresVersion = (): string | undefined =>
  execFileSync(join(findPrograms(), 'postgres'), ['--version'], { encoding: 'utf8' }).match(/\d+\.\d+/)?.[0]

/** Starts a throwaway server on a free port. PostgreSQL refuses to run as root, so root runs it as `nobody`. */
export async function startPostgres(settings: readonly string[] = []): Promise<Postgres> {
  const programs = findPrograms()
  const home = await mkdtemp(join(tmpdir(), 'prisma-boost-postgres-'))
  const isRoot = process.getuid?.() === 0
  if (isRoot) await chown(home, NOBODY.uid, NOBODY.gid)
  const options = { ...(isRoot ? NOBODY : {}), cwd: home }
  const data = join(home, 'data')
  await run(
    join(programs, 'initdb'),
    ['-D', data, '-U', 'postgres', '--auth=trust', '--no-sync', '--locale=C', '--encoding=UTF8'],
    options,
  )

  const port = await freePort()
  const flags = [
    '-D',
    data,
    '-p',
    String(port),
    ...[...SETTINGS, ...settings].flatMap((setting) => ['-c', setting]),
  ]
  let stop = await serve(join(programs, 'postgres'), flags, options)
  return {
    url: `postgresql://postgres:unused@127.0.0.1:${port}/postgres`,
    async restart(signal, meanwhile) {
      await stop(signal)
      await meanwhile?.(data)
      stop = await serve(join(programs, 'postgres'), flags, options)
    },
    async stop() {
      await stop('SIGQUIT')
      // In a global teardown, a long blocking call makes Vitest report that its last workers would not stop.
      await rm(home, { recursive: true, force: true })
    },
  }
}

/** Resolves, once the server takes connections, to the way to stop it. */
async function serve(program: string, flags: readonly string[], options: object) {
  const server = spawn(program, flags, { ...options, stdio: ['ignore', 'ignore', 'pipe'] })
  const exited = once(server, 'exit')
  const abandon = () => server.kill('SIGQUIT')
  process.once('exit', abandon)

  await new Promise<void>((resolve, reject) => {
    let log = ''
    server.stderr.on('data', (chunk) => {
      log = (log + chunk).slice(-4000)
      if (log.includes('ready to accept connections')) resolve()
    })
    exited.then(() => reject(new Error(`PostgreSQL did not start:\n${log}`)), reject)
  })

  return async (signal: NodeJS.Signals) => {
    process.off('exit', abandon)
    server.kill(signal)
    await exited
  }
}
