import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { get } from 'node:http'
import type { Browser } from 'playwright-core'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { browserPath, checkLayout, launchBrowser, openPage } from '../support/browser.ts'
import { ROOT } from '../support/bundle.ts'

let server: ChildProcess
let origin: string
let output = ''

beforeAll(async () => {
  server = spawn(process.execPath, ['demo/start.ts'], { cwd: ROOT })
  origin = await new Promise((resolve, reject) => {
    for (const stream of [server.stdout, server.stderr]) {
      stream.on('data', (chunk) => {
        output += chunk
        const link = /Dashboard +(http:\/\/127\.0\.0\.1:\d+)\//.exec(output)
        if (link) resolve(link[1])
      })
    }
    server.on('exit', () => reject(new Error(output)))
  })
})

afterAll(async () => {
  if (server.kill()) await once(server, 'exit')
})

const post = (path, body, headers = { origin }) => fetch(origin + path, { method: 'POST', body, headers })

test('it refuses other hosts, cross-site posts and large bodies', async () => {
  const [response] = await once(get(origin, { headers: { host: 'blog.example' } }), 'response')
  expect(response.resume().statusCode).toBe(403)
  const query = JSON.stringify({ model: 'Post', operation: 'deleteMany', args: {} })
  expect((await post('/api/query', query, { origin: 'https://blog.example' })).status).toBe(403)
  expect((await post('/comments', 'text=x', {})).status).toBe(403)
  expect((await post('/api/query', ' '.repeat(20_000))).status).toBe(413)
})

test.each([
  ['{', 'not JSON'],
  ['null', 'The model must be one of'],
  ['{"model":"Post","operation":"constructor","args":{}}', 'The operation must be one of'],
  ['{"model":"Post","operation":"count","args":[]}', 'must be an object'],
  ['{"model":"Post","operation":"findMany","args":{"where":{"nope":1}}}', 'Unknown argument `nope`'],
])('the query %s is refused with its cause', async (body, cause) => {
  const response = await post('/api/query', body)
  expect([response.status, (await response.json()).error]).toEqual([400, expect.stringContaining(cause)])
})

describe.skipIf(!browserPath)('in a browser', () => {
  let browser: Browser
  beforeAll(async () => {
    browser = await launchBrowser()
    return () => browser.close()
  })

  /** Clicks, and reads the result that it adds. */
  async function run(page, button) {
    const runs = page.locator('#runs .run')
    const before = await runs.count()
    await button.click()
    await runs.nth(before).waitFor()
    const text = (selector) => runs.first().locator(selector).textContent()
    return {
      outcome: await text('.badge'),
      statements: Number(/^(\d+) SQL · \d+ ms$/.exec(await text('.cost'))?.[1]),
      why: await text('.why'),
      result: await text('.result pre'),
      explanation: await text('dl'),
    }
  }

  test('a query built in the form misses, hits, is evicted by a write and misses with the new value', async () => {
    const page = await openPage(browser, origin)
    await page.goto('/')
    await page.getByLabel('author', { exact: true }).waitFor()
    await checkLayout(page, 'example-empty')
    const submit = page.getByRole('button', { name: 'Run', exact: true })
    await page.getByLabel('Filter value').fill('5')
    await page.getByLabel('author', { exact: true }).check()
    expect(await run(page, submit)).toMatchObject({ outcome: 'miss', statements: 2 })
    const hit = await run(page, submit)
    expect(hit).toMatchObject({ outcome: 'hit', statements: 0, result: expect.stringContaining('Columnist') })
    expect(hit.explanation).toMatch(/Depends on.*Post.*User/)

    await page.locator('#operation').selectOption('update')
    await page.getByLabel('title', { exact: true }).fill('<b>Renamed</b>')
    expect(await run(page, submit)).toMatchObject({ outcome: 'write' })
    await page.locator('#operation').selectOption('findUnique')
    expect(await run(page, submit)).toMatchObject({
      outcome: 'miss',
      why: expect.stringMatching(/Evicted by Post\.update.*Post\.title/),
      result: expect.stringContaining('<b>Renamed</b>'),
    })
    await page.getByText('$explainCache').first().click()
    await checkLayout(page, 'example')

    await page.getByLabel('Skip the cache').check()
    expect(await run(page, submit)).toMatchObject({ outcome: 'bypass', why: 'The query has cache: false.' })
    await page.locator('#args').fill('{')
    expect(await run(page, submit)).toMatchObject({
      outcome: 'error',
      why: expect.stringContaining('not JSON'),
    })
  })

  test('the tour does what its buttons say', async () => {
    const page = await openPage(browser, origin)
    await page.goto('/')
    const outcomes = []
    for (let step = 0; step < 6; step++) {
      outcomes.push((await run(page, page.locator('#steps button').nth(step))).outcome)
    }
    expect(outcomes).toEqual(['miss', 'hit', 'write', 'hit', 'write', 'miss'])
  })

  test("a write behind the cache's back evicts the entry, and the page says so", async () => {
    const page = await openPage(browser, origin)
    await page.goto('/')
    await page.getByRole('button', { name: "Write behind the cache's back" }).click()
    const runs = page.locator('#runs .run')
    await runs.nth(2).waitFor()
    expect((await runs.locator('.badge').allTextContents()).slice(0, 2)).toEqual(['miss', 'write'])
    expect(await runs.first().locator('.why').textContent()).toMatch(/capture.*Post\.title/)
    expect(await runs.first().locator('.result pre').textContent()).toContain('Edited in SQL')
    await checkLayout(page, 'example-capture')
  })

  test('a posted comment is on the page that the redirect leads to, which then hits', async () => {
    const page = await openPage(browser, origin)
    const reloadUntilHit = () =>
      expect.poll(() => page.reload().then(() => page.textContent('.badge')), { timeout: 20_000 }).toBe('hit')
    await page.goto('/comments')
    await reloadUntilHit()
    await page.getByLabel('Your comment').fill('<i>First!</i> & more')
    const redirect = page.waitForResponse((response) => response.status() === 303)
    await Promise.all([page.waitForEvent('load'), page.getByRole('button', { name: 'Post' }).click()])
    expect(await page.locator('#comments li').last().textContent()).toBe('Guest <i>First!</i> & more')
    const cookie = await (await redirect).headerValue('set-cookie')
    expect(cookie).toContain(`bookmark=${await page.textContent('#bookmark')};`)
    await checkLayout(page, 'comments')
    await reloadUntilHit()
    expect(await page.textContent('#comments')).toContain('First!')
  })

  test("the dashboard link shows the example's traffic, and its token is never printed", async () => {
    const page = await openPage(browser, origin)
    await page.goto('/')
    for (const step of [0, 4, 5]) await run(page, page.locator('#steps button').nth(step))
    await page.getByRole('link', { name: 'Dashboard' }).click()
    const refreshed = () => page.click('#refresh').then(() => page.textContent('#view'))
    await expect
      .poll(refreshed, { timeout: 20_000, interval: 500 })
      .toMatch(/All models.*Post\.update.*of \$5\.00/s)
    await checkLayout(page, 'dashboard-example')
    const [token] = await page.evaluate('Object.values(sessionStorage)')
    expect(page.url() + output).not.toContain(token)
    expect(output).not.toMatch(/error/i)
  })
})
