import { beforeAll, expect, test } from 'vitest'
import {
  expectHealthy,
  expectInitToHavePrinted,
  expectInvalidateToShowAnEdit,
  expectMissHitWriteFresh,
} from './checks.ts'
import { type App, install } from './example-app.ts'

let app: App
beforeAll(async () => {
  app = await install('sveltekit')
})

test('SvelteKit is healthy with the code that init prints', async () => {
  expectInitToHavePrinted(app, 'src/database.ts')
  await expectHealthy(app)
  await app.run('WRANGLER_CI_OVERRIDE_NAME=sveltekit-example prisma-boost deploy --dry-run')
})

test('SvelteKit caches under vite dev', async () => {
  app.stopLearning('src/database.ts')
  const server = await app.serve('vite dev')
  await expectMissHitWriteFresh(server, '/')
  await expectInvalidateToShowAnEdit(app, server)
  await server.stop()
})

test('SvelteKit caches once built', async () => {
  const command = 'wrangler dev -c wrangler.jsonc -c cache-coordinator/wrangler.jsonc'
  expect(app.printed).toContain(command)
  await app.build('npm run build')
  const server = await app.serve(command)
  await expectMissHitWriteFresh(server, '/')
  await expectInvalidateToShowAnEdit(app, server)
  await server.stop()
})
