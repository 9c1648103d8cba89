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
  app = await install('nextjs')
})

test('Next.js is healthy with the code that init prints', async () => {
  expectInitToHavePrinted(app, 'src/database.ts')
  await expectHealthy(app)
})

test("under next dev, a page is cached and shows a route's write", async () => {
  app.stopLearning('src/database.ts')
  const server = await app.serve('next dev --hostname localhost')
  await expectMissHitWriteFresh(server, '/posts')
  await expectInvalidateToShowAnEdit(app, server)
  await server.stop()
})

test('Next.js caches once built by OpenNext', async () => {
  const command = 'wrangler dev -c wrangler.jsonc -c cache-coordinator/wrangler.jsonc'
  expect(app.printed).toContain(command)
  await app.build('npm run build:worker')
  const server = await app.serve(command)
  await expectMissHitWriteFresh(server, '/posts')
  await server.stop()
})
