import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import type { Bench } from './bench.ts'

/** Runs a program until the bench is released. It has started once its output matches `ready`. */
export function startServer(
  bench: Bench,
  program: string,
  flags: readonly string[],
  ready: RegExp,
): Promise<void> {
  const server = spawn(program, flags, { cwd: tmpdir(), stdio: ['ignore', 'pipe', 'pipe'] })
  const exited = once(server, 'exit')
  const kill = () => server.kill()
  process.once('exit', kill)
  bench.onRelease(() => {
    process.off('exit', kill)
    kill()
    return exited
  })
  return new Promise((resolve, reject) => {
    let log = ''
    for (const stream of [server.stdout, server.stderr]) {
      stream.on('data', (chunk) => {
        log = (log + chunk).slice(-4000)
        if (ready.test(log)) resolve()
      })
    }
    exited.then(() => reject(new Error(`${program} did not start:\n${log}`)), reject)
  })
}
