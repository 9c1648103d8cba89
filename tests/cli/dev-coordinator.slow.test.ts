import { globSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { linkDependencies, project, ROOT, run } from '../support/prisma-project.ts'

const CONFIG = '{ "name": "shop-coordinator", "main": "worker.js", "compatibility_date": "2026-08-01" }'
const WORKER = {
  'cache-coordinator/wrangler.jsonc': CONFIG,
  'cache-coordinator/worker.js': 'export default { fetch() {} }',
}

/** Runs a stand-in for a dev server, which prints the Workers that are running once its config has loaded. */
async function devServer(files: Record<string, string>, { ending = '', hasWrangler = true } = {}) {
  const cwd = project({
    ...files,
    'server.mjs': `
      import { globSync, readFileSync, writeFileSync } from 'node:fs'
      import { startDevCoordinator } from ${JSON.stringify(join(ROOT, 'src/dev/index.ts'))}
      startDevCoordinator()
      console.log(JSON.stringify(globSync('*', { cwd: 'registry' })))
      ${ending}`,
  })
  if (hasWrangler) linkDependencies(cwd)
  const registry = join(cwd, 'registry')
  const result = await run(process.execPath, ['server.mjs'], cwd, { WRANGLER_REGISTRY_PATH: registry })
  return { ...result, running: () => globSync('*', { cwd: registry }) }
}

test.each([
  ['runs out of work', ''],
  ['is killed', "process.kill(process.pid, 'SIGKILL')"],
])('the coordinator is ready on return, and ends when the dev server %s', async (_name, ending) => {
  const { output, running } = await devServer(WORKER, { ending })
  expect(output).toBe('["shop-coordinator"]\n')
  await expect.poll(running, { timeout: 30_000 }).toEqual([])
})

// Next.js rewrites tsconfig.json as it starts, and npm rewrites package.json.
test.each(['tsconfig.json', 'package.json'])(
  "it does not restart when the app's %s changes",
  async (file) => {
    const ending = `
    const address = () => readFileSync('registry/shop-coordinator', 'utf8')
    const before = address()
    writeFileSync('${file}', '{ "name": "shop", "compilerOptions": { "strict": true } }')
    setTimeout(() => console.log(address() === before ? 'same address' : 'restarted'), 4000)`
    const { output } = await devServer({ ...WORKER, [file]: '{}' }, { ending })
    expect(output).toBe('["shop-coordinator"]\nsame address\n')
  },
)

test.each([
  ['no config', {}, true, 'Run "prisma-boost init"'],
  ['no Wrangler', WORKER, false, 'Wrangler is not installed'],
  ['no entry file', { 'cache-coordinator/wrangler.jsonc': CONFIG }, true, 'worker.js'],
  [
    'an import that fails',
    { ...WORKER, 'cache-coordinator/worker.js': "export { default } from 'absent'" },
    true,
    'absent',
  ],
  [
    'code that throws as it loads',
    { ...WORKER, 'cache-coordinator/worker.js': "throw new Error('broken')\nexport default { fetch() {} }" },
    true,
    'broken',
  ],
])('with %s, the dev server is warned and goes on', async (_name, files, hasWrangler, cause) => {
  const { exitCode, output } = await devServer(files, { hasWrangler })
  expect([exitCode, output]).toEqual([0, expect.stringContaining('the coordinator did not start')])
  expect(output).toContain(cause)
})
