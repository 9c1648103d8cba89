import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import {
  expectHealthy,
  expectInitToHavePrinted,
  expectMissHitWriteFresh,
  expectReuseUntilAWrite,
} from './checks.ts'
import { type App, install } from './example-app.ts'

let app: App
beforeAll(async () => {
  app = await install('astro')
  const page = 'src/pages/archive.astro'
  const greeting = "if (Astro.url.search) Astro.cookies.set('visitor', crypto.randomUUID())"
  writeFileSync(join(app.cwd, page), app.read(page).replace('---', `---\n${greeting}`))
})

test('Astro is healthy with the code that init prints', async () => {
  expectInitToHavePrinted(app, 'src/database.ts')
  await expectHealthy(app)
})

test('Astro caches under astro dev', async () => {
  // The flag keeps the server in the foreground, whatever started it.
  const server = await app.serve('astro dev --ignore-lock')
  await expectMissHitWriteFresh(server, '/')
  expect((await expectReuseUntilAWrite(server, '/archive', '/')).status).toMatch(/\bhit\b/)
  await server.stop()
})

test('Astro caches once built', async () => {
  const command =
    'wrangler dev -c dist/server/wrangler.json -c cache-coordinator/wrangler.jsonc --persist-to .wrangler/state'
  expect(app.printed).toContain(command)
  await app.build('npm run build')
  const server = await app.serve(command)
  await expectMissHitWriteFresh(server, '/')
  expect((await expectReuseUntilAWrite(server, '/archive', '/')).status).toMatch(/\bhit\b/)
  // Astro adds a page's cookies only after the middleware has returned.
  for (const _ of [1, 2, 3]) {
    const response = await fetch(`${server.url}/archive?first-visit`)
    await response.text()
    expect(response.headers.get('Set-Cookie')).toContain('visitor=')
  }
  await server.stop()
})
