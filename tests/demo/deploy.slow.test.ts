import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { createTestHarness } from 'wrangler'
import { writeDeployment } from '../../demo/deployment.ts'
import { seed } from '../../demo/page-times.ts'
import { project, ROOT, run } from '../support/prisma-project.ts'

const PASSWORD = crypto.randomUUID()
const deploy = (flags: string[], env = {}) => run(process.execPath, ['demo/deploy.ts', ...flags], ROOT, env)

/** What the command would deploy, in local workerd. */
async function serve(secrets = {}) {
  const server = createTestHarness({ workers: [{ configPath: writeDeployment(project({})), secrets }] })
  onTestFinished(() => server.close())
  const { origin } = (await server.listen()).url
  const status = async (path: string, authorization = '') =>
    (await fetch(origin + path, { headers: { authorization }, redirect: 'manual' })).status
  return { server, origin, status }
}

const basic = (password: string) => `Basic ${btoa(`demo:${password}`)}`

test('a dry run builds the demo, and the password reaches no output or log', async () => {
  const logs = project({})
  const { exitCode, output } = await deploy(['--dry-run'], {
    DEMO_PASSWORD: PASSWORD,
    WRANGLER_LOG_PATH: logs,
  })
  expect([exitCode, output]).toEqual([0, expect.stringMatching(/env\.DB.*Nothing was deployed/s)])
  const logged = globSync('*.log', { cwd: logs }).map((name) => readFileSync(join(logs, name), 'utf8'))
  expect(logged).not.toEqual([])
  expect(output + logged).not.toMatch(new RegExp(`${PASSWORD}|IS_LOCAL`))
})

test.each([
  [['--rounds=0'], {}, '--rounds must be'],
  [[], { DEMO_PASSWORD: 'short' }, 'DEMO_PASSWORD must be'],
])('%j with %j is refused', async (flags, env, cause) => {
  expect(await deploy(['--dry-run', ...flags], env)).toMatchObject({
    exitCode: 1,
    output: expect.stringContaining(cause),
  })
})

test('until its secret is set, the deployed Worker lets nobody in', async () => {
  const { status } = await serve()
  for (const password of ['', 'undefined']) expect(await status('/', basic(password))).toBe(401)
  expect(await status('/dashboard/view', 'Bearer undefined')).not.toBe(200)
})

test('the deployed Worker needs the password, and with it is seeded and timed', async () => {
  const { server, origin, status } = await serve({ ADMIN_TOKEN: PASSWORD })
  for (const path of ['/', '/post', '/api/schema', '/open-dashboard', '/dashboard', '/dashboard/view']) {
    expect([await status(path), await status(path, basic('wrong'))], path).toEqual([401, 401])
  }
  expect(await deploy(['--url', origin])).toMatchObject({
    exitCode: 1,
    output: expect.stringContaining('needs its password'),
  })

  await server.getWorker().applyD1Migrations('DB')
  await seed({ origin, password: PASSWORD })
  const { output } = await deploy(['--url', origin, '--rounds=5'], { DEMO_PASSWORD: PASSWORD })
  expect(output).toMatch(
    /Plain client .* 0 of 5\n.*\nCached queries .* [1-5] of 5\nCached page .* [1-5] of 5/,
  )
  expect(output).not.toContain(PASSWORD)
})
