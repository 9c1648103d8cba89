import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import {
  BIN,
  generatorBlock,
  linkDependencies,
  prismaGenerate,
  project,
  ROOT,
  run,
} from '../support/prisma-project.ts'
import { app, schemaOn } from './app.ts'

const COORDINATOR = 'cache-coordinator/wrangler.jsonc'

describe('deploying the coordinator', () => {
  const IN_BUILDS = { WRANGLER_CI_OVERRIDE_NAME: 'shop', WRANGLER_CI_MATCH_TAG: 'tag' }
  const WRANGLER = [join(ROOT, 'node_modules/wrangler/bin/wrangler.js'), 'deploy', '-c', COORDINATOR]

  async function separate(wrangler = {}) {
    const shop = app(wrangler, {
      'cache-coordinator/worker.js': 'export class EpochCoordinator {}\nexport default { fetch() {} }',
    })
    linkDependencies(shop.cwd)
    await shop.json('init', '--separate')
    /** The name under which Wrangler says that it would upload, or else what was printed. */
    async function dryRun(command: string[], env = {}) {
      const { exitCode, output } = await run(process.execPath, [...command, '--dry-run'], shop.cwd, {
        ...env,
        WRANGLER_OUTPUT_FILE_PATH: 'log',
      })
      return exitCode === 0 ? [...shop.read('log').matchAll(/"worker_name":"([^"]*)"/g)].at(-1)[1] : output
    }
    return { ...shop, dryRun }
  }

  test('the command keeps its name in Workers Builds and by hand', async () => {
    const { dryRun } = await separate({ env: { staging: {} } })
    expect(await dryRun([BIN, 'deploy'], IN_BUILDS)).toBe('shop-coordinator')
    expect(await dryRun([BIN, 'deploy', '--env', 'staging'])).toBe('shop-coordinator-staging')
  })

  test("Wrangler alone is stopped in the app's build, and not in the coordinator's own", async () => {
    const { dryRun } = await separate()
    expect(await dryRun(WRANGLER, IN_BUILDS)).toContain('npx prisma-boost deploy')
    expect(await dryRun(WRANGLER, { WRANGLER_CI_OVERRIDE_NAME: 'shop-coordinator' })).toBe('shop-coordinator')
  })

  test('a build may still run the coordinator for its tests', async () => {
    const { cwd } = await separate()
    const script = `const server = require('wrangler').createTestHarness({ workers: [{ configPath: '${COORDINATOR}' }] })
      server.listen().then(() => server.close()).then(() => console.log('ran'))`
    const env = { ...IN_BUILDS, CLOUDFLARE_CF_FETCH_ENABLED: 'false' }
    expect(await run(process.execPath, ['-e', script], cwd, env)).toMatchObject({
      exitCode: 0,
      stdout: expect.stringMatching(/ran\n$/),
    })
  })

  test('a config from before the guard is reported by doctor, and mended by init', async () => {
    const { cwd, read, json, findings, dryRun } = await separate()
    writeFileSync(
      join(cwd, COORDINATOR),
      JSON.stringify({ ...JSON.parse(read(COORDINATOR)), build: undefined }),
    )
    expect(await dryRun(WRANGLER, IN_BUILDS)).toBe('shop')
    expect(await findings(/unguarded/)).toHaveLength(1)
    await json('init')
    expect(await findings(/unguarded/)).toEqual([])
    expect(await dryRun(WRANGLER, IN_BUILDS)).toContain('npx prisma-boost deploy')
  })

  test("the command refuses a missing Worker, an unknown environment and the app's own name", async () => {
    const refusal = async ({ json }, ...flags: string[]) =>
      (await json('deploy', '--dry-run', ...flags)).error.message
    expect(await refusal(app())).toContain('init --separate')
    const named = app({}, { [COORDINATOR]: '{ "name": "shop" }' })
    expect(await refusal(named, '--env=live')).toContain('no environment "live"')
    expect(await refusal(named)).toContain("has the app's name")
  })
})

describe("Hyperdrive's query cache", () => {
  const WRANGLER = { account_id: 'account', hyperdrive: [{ binding: 'PG', id: 'abc' }] }
  const FILES = { 'prisma/schema.prisma': schemaOn('postgresql') }

  test.each([
    [200, { disabled: true }, []],
    [200, { disabled: false }, ['error']],
    [404, undefined, ['warning']],
  ])("where Cloudflare's API answers %i with %j, doctor gives %j", async (status, caching, levels) => {
    const paths = []
    const api = createServer((request, response) => {
      paths.push(request.url)
      const result = { id: 'abc', name: 'shop', origin: { host: 'db.example' }, caching }
      response
        .writeHead(status)
        .end(JSON.stringify({ success: status === 200, errors: [], messages: [], result }))
    }).listen(0, '127.0.0.1')
    await once(api, 'listening')
    onTestFinished(() => void api.close())
    const { cwd } = app(WRANGLER, FILES)
    linkDependencies(cwd)
    const env = {
      CLOUDFLARE_API_BASE_URL: `http://127.0.0.1:${api.address().port}`,
      CLOUDFLARE_API_TOKEN: 'token',
    }
    const { findings } = JSON.parse((await run(process.execPath, [BIN, 'doctor', '--json'], cwd, env)).stdout)
    expect(findings.filter(({ code }) => code === 'hyperdrive-cache').map(({ level }) => level)).toEqual(
      levels,
    )
    expect(paths).toEqual(['/accounts/account/hyperdrive/configs/abc'])
  })

  test('where Cloudflare cannot be asked, a flag clears the warning', async () => {
    const { findings } = app(WRANGLER, FILES)
    expect(await findings(/hyperdrive/)).toMatchObject([
      { level: 'warning', fix: expect.stringContaining('update abc --caching-disabled true') },
    ])
    expect(await findings(/hyperdrive/, '--hyperdrive-uncached')).toEqual([])
  })
})

test('the generator prints nothing of tenants or auto-caps to an app that has neither', async () => {
  const folder = project({ 'schema.prisma': schemaOn('sqlite') + generatorBlock() })
  const { output } = await prismaGenerate(folder, 'schema.prisma', { CF_ACCOUNT_ID: 'for-another-tool' })
  expect(output).toContain('Generated prisma-boost')
  expect(output).not.toContain('prisma-boost:')
})
