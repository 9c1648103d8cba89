/** Deploys the demo to the Cloudflare account that Wrangler is logged in to, and prints its page times. */
import { randomBytes } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { runWrangler } from '../src/dev/wrangler-dev.ts'
import { writeDeployment } from './deployment.ts'
import { pageTimes, seed } from './page-times.ts'

async function main(folder: string): Promise<string> {
  const { values } = parseArgs({
    options: {
      'dry-run': { type: 'boolean' },
      url: { type: 'string' },
      rounds: { type: 'string', default: '40' },
    },
  })
  const rounds = Number(values.rounds)
  if (!Number.isInteger(rounds) || rounds < 1 || rounds > 1000)
    throw new Error('--rounds must be from 1 to 1000.')
  const { DEMO_PASSWORD: password = randomBytes(32).toString('hex'), ...env } = process.env
  if (!/^[\w-]{24,}$/.test(password)) {
    throw new Error('DEMO_PASSWORD must be at least 24 letters, digits, dashes or underscores.')
  }
  if (values.url !== undefined) return pageTimes({ origin: new URL(values.url).origin, password }, rounds)

  const config = writeDeployment(folder)
  const output = join(folder, 'output.json')
  function wrangler(command: string, input?: string): void {
    const { status } = runWrangler(
      [...command.split(' '), '--config', config],
      {
        root: join(import.meta.dirname, '..'),
        env: { ...env, CLOUDFLARE_ENV: undefined, WRANGLER_OUTPUT_FILE_PATH: output },
      },
      { input, stdio: [input === undefined ? 'inherit' : 'pipe', 'inherit', 'inherit'] },
    )
    if (status !== 0) throw new Error(`"wrangler ${command}" failed.`)
  }
  if (values['dry-run']) {
    wrangler('deploy --dry-run')
    return 'The demo builds. Nothing was deployed.'
  }
  wrangler('deploy')
  const origin = /https:\/\/[\w.-]+\.workers\.dev/.exec(readFileSync(output, 'utf8'))?.[0]
  if (!origin) throw new Error('Wrangler gave no workers.dev address. Register a subdomain, and repeat this.')
  // Through standard input, the password is in no file and on no command line. Until it is set, the Worker is closed.
  wrangler('secret put ADMIN_TOKEN', password)
  wrangler('d1 migrations apply DB --remote')
  await seed({ origin, password })
  return pageTimes({ origin, password }, rounds)
}

const folder = mkdtempSync(join(tmpdir(), 'prisma-boost-demo-'))
try {
  console.log(await main(folder))
} catch (error) {
  const { message, cause } = error as Error
  console.error(cause instanceof Error ? `${message}: ${cause.message}` : message)
  process.exitCode = 1
} finally {
  rmSync(folder, { recursive: true, force: true })
}
