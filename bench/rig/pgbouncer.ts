/** A real connection pool in front of PostgreSQL, where Hyperdrive's would be. */
import { spawnSync } from 'node:child_process'
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePort } from '../../tests/support/free-port.ts'
import { findProgram } from '../../tests/support/programs.ts'
import type { Bench } from './bench.ts'
import { startServer } from './server.ts'

const PROGRAM = findProgram('pgbouncer', ['/usr/sbin'])

export const NO_PGBOUNCER = 'pgbouncer is not installed, so pages on PostgreSQL were not measured.'

/** Nothing if it is not installed. */
export const pgBouncerVersion = (): string | undefined =>
  PROGRAM && /\d+\.\d+\S*/.exec(spawnSync(PROGRAM, ['--version'], { encoding: 'utf8' }).stdout)?.[0]

/** The URL of the same database through a pool that, like Hyperdrive, lends a connection for each transaction. */
export async function pooled(bench: Bench, databaseUrl: string): Promise<string> {
  const url = new URL(databaseUrl)
  const port = await freePort()
  const folder = mkdtempSync(join(tmpdir(), 'prisma-boost-pgbouncer-'))
  bench.onRelease(() => rmSync(folder, { recursive: true, force: true }))
  chmodSync(folder, 0o755)
  const file = join(folder, 'pgbouncer.ini')
  const settings = [
    '[databases]',
    `* = host=${url.hostname} port=${url.port} user=${url.username}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'log_connections = 0',
    'log_disconnections = 0',
  ]
  writeFileSync(file, settings.join('\n'))
  // It refuses to run as root.
  const user = process.getuid?.() === 0 ? ['--user', 'nobody'] : []
  await startServer(bench, PROGRAM as string, [...user, file], /process up/)
  url.port = String(port)
  return url.href
}
