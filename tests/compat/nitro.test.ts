import { beforeAll, expect, test } from 'vitest'
import { expectHealthy, expectInitToHavePrinted, expectMissHitWriteFresh } from './checks.ts'
import { type App, install } from './example-app.ts'

let app: App
beforeAll(async () => {
  app = await install('nitro')
})

test('Nitro is healthy with the code that init prints', async () => {
  expectInitToHavePrinted(app, 'server/utils/database.ts')
  await expectHealthy(app)
})

test('Nitro caches under nitro dev', async () => {
  app.stopLearning('server/utils/database.ts')
  const server = await app.serve('nitro dev')
  await expectMissHitWriteFresh(server, '/posts')
  // Nitro does not end its own proxy of the bindings. The coordinator must end.
  await server.stop(['nitro-example'])
})

test('Nitro caches once built', async () => {
  const command = 'wrangler dev -c wrangler.jsonc -c cache-coordinator/wrangler.jsonc'
  expect(app.printed).toContain(command)
  await app.build('npm run build')
  const server = await app.serve(command)
  await expectMissHitWriteFresh(server, '/posts')
  await server.stop()
})
