import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import {
  editBehindTheCache,
  expectHealthy,
  expectInvalidateToShowAnEdit,
  expectMissHitWriteFresh,
  expectReuseUntilAWrite,
  submit,
} from './checks.ts'
import { type App, install, type Server } from './example-app.ts'

let app: App
beforeAll(async () => {
  app = await install('hono', { BETTER_AUTH_SECRET: crypto.randomUUID() })
})

async function callAuth({ url }: Server, path: string, body: object, cookie = '') {
  const headers = { Origin: url, 'Content-Type': 'application/json', Cookie: cookie }
  const response = await fetch(`${url}/api/auth/${path}`, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
  })
  const text = await response.text()
  expect(response.status, text).toBe(200)
  return { token: JSON.parse(text).token, cookie: response.headers.getSetCookie()[0]?.split(';')[0] }
}

/** Every byte that local KV and the Durable Objects have on disk. */
function stored() {
  return globSync('.wrangler/state/v3/{kv,do,cache}/**', { cwd: app.cwd, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'latin1'))
    .join('')
}

async function expectSignInAndRevocation(server: Server) {
  const account = { name: 'Ada', email: `${crypto.randomUUID()}@example.com`, password: crypto.randomUUID() }
  const laptop = await callAuth(server, 'sign-up/email', account)
  const phone = await callAuth(server, 'sign-in/email', account)
  expect((await expectReuseUntilAWrite(server, '/archive', '/posts', phone.cookie)).status).toMatch(/\bhit\b/)
  await expectReuseUntilAWrite(server, '/words', '/posts', phone.cookie)
  const title = await expectMissHitWriteFresh(server, '/posts', phone.cookie)

  await callAuth(server, 'revoke-session', { token: phone.token }, laptop.cookie)
  expect((await submit(server, '/posts', 'Refused', phone.cookie)).status).toBe(401)

  const accounts = await app.run(
    'wrangler d1 execute DB --local --json --command "SELECT password FROM Account"',
  )
  const hashes = JSON.parse(accounts)[0].results.map(({ password }) => password)
  // The post shows that the search would find a stored value.
  await expect.poll(() => stored().includes(title)).toBe(true)
  expect(hashes).not.toEqual([])
  expect([...hashes, laptop.token, phone.token].filter((secret) => stored().includes(secret))).toEqual([])
  // Sessions are not in memory either: no read of one was ever a candidate.
  const outcomes = server.log().match(/(?<=prisma-boost: Session\.find\w+ )\w+/g)
  expect(new Set(outcomes)).toEqual(new Set(['bypass']))
}

test("Hono is healthy, with Better Auth's credentials guarded by init", async () => {
  expect(app.read('prisma/schema.prisma')).toMatch(/memoryOnly +=.*"Account.password"/)
  expect(app.read('prisma/schema.prisma')).toMatch(/exclude +=.*"Session".*"Verification"/)
  await expectHealthy(app)
})

test('its own tests pass with the cache on', async () => {
  expect(await app.run('npm test')).toMatch(/pass 2/)
})

test('Hono signs in, caches and revokes under wrangler dev, and invalidate works with or without it', async () => {
  const server = await app.serve('wrangler dev')
  await expectSignInAndRevocation(server)
  await expectInvalidateToShowAnEdit(app, server)
  await server.stop()

  // KV and the coordinator's state outlive the server, and together would bring the old posts back.
  const title = await editBehindTheCache(app)
  expect(await app.run('prisma-boost invalidate --model Post')).toContain('in the saved local state')
  const restarted = await app.serve('wrangler dev')
  expect(await restarted.visit()).toEqual({ outcome: 'miss', page: expect.stringContaining(title) })
  await restarted.stop()
})

test('Hono does the same once built, and a front reaches it only with the token', async () => {
  await app.build('wrangler deploy --dry-run --outdir dist')
  const server = await app.serve('wrangler dev dist/index.js --no-bundle')
  await expectSignInAndRevocation(server)

  await app.run('prisma-boost init --front')
  const command = 'wrangler dev -c cache-coordinator/wrangler.jsonc'
  const invalidate = ({ url }: Server) =>
    `PRISMA_BOOST_ADMIN_TOKEN=token prisma-boost invalidate --all --url ${url}`
  expect(await app.run(invalidate(await app.serve(command)), 1)).toContain('has no ADMIN_TOKEN')
  expect((await server.visit()).outcome).toBe('hit')
  await app.run(invalidate(await app.serve(`${command} --name opened --var ADMIN_TOKEN:token`)))
  expect((await server.visit()).outcome).toBe('miss')
})
