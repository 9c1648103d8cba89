import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { get } from 'node:http'
import type { Browser } from 'playwright-core'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { browserPath, checkLayout, launchBrowser, openPage } from '../support/browser.ts'
import { ROOT, run as runProgram } from '../support/prisma-project.ts'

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

test('the deploy command times the page of a running demo with each client', async () => {
  const pages = await Promise.all(
    ['plain', 'warm', 'cached', 'page'].map((client) =>
      fetch(`${origin}/post?client=${client}`).then((page) => page.text()),
    ),
  )
  expect([...new Set(pages)]).toEqual([expect.stringContaining('Indexes worth having')])
  const { output } = await runProgram(
    process.execPath,
    ['demo/deploy.ts', '--url', origin, '--rounds', '5'],
    ROOT,
  )
  expect(output).toMatch(
    /Plain client +[\d.]+ ms +[\d.]+ ms +0 of 5\nwarmClient alone .* 0 of 5\nCached queries .* [1-5] of 5\nCached page .* [1-5] of 5/,
  )
  await post('/api/reset', '{}')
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
    await checkLayout(page, 'demo-empty')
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
    await checkLayout(page, 'demo')

    await page.getByLabel('Skip the cache').check()
    expect(await run(page, submit)).toMatchObject({ outcome: 'bypass', why: 'The query has cache: false.' })
    await page.locator('#args').fill('{')
    expect(await run(page, submit)).toMatchObject({
      outcome: 'error',
      why: expect.stringContaining('not JSON'),
    })
  })

  async function openPlayground() {
    const page = await openPage(browser, origin)
    await page.goto('/')
    await page.getByLabel('author', { exact: true }).waitFor()
    const args = async () => JSON.parse(await page.inputValue('#args'))
    const choose = (id, value) => page.locator(`#${id}`).selectOption(value)
    return { page, args, choose, submit: page.getByRole('button', { name: 'Run', exact: true }) }
  }

  test('the query and the results are still there after a visit to the dashboard', async () => {
    const { page, args, choose, submit } = await openPlayground()
    await choose('model', 'Comment')
    await choose('operation', 'findMany')
    await choose('field', 'postId')
    await choose('comparison', 'gt')
    await page.getByLabel('post', { exact: true }).check()
    await page.fill('#args', JSON.stringify({ ...(await args()), take: 1 }))
    await run(page, submit)
    const results = await page.textContent('#runs')

    await page.getByRole('link', { name: 'Dashboard' }).click()
    await page.locator('#refresh').waitFor()
    await page.goBack()
    await expect.poll(() => page.textContent('#runs'), { timeout: 20_000 }).toBe(results)
    expect(await page.getByLabel('post', { exact: true }).isChecked()).toBe(true)
    expect((await run(page, page.getByRole('button', { name: 'Run again' }))).outcome).toBe('hit')
    await page.getByLabel('Filter value').fill('2')
    expect(await args()).toEqual({ where: { postId: { gt: 2 } }, include: { post: true }, take: 1 })
  })

  test('the form changes no filter in silence, and keeps what was typed', async () => {
    const { page, args, choose, submit } = await openPlayground()
    await choose('operation', 'findMany')
    await choose('field', 'authorId')
    await page.getByLabel('Filter value').fill('2')
    await choose('operation', 'delete')
    expect(await args()).toEqual({ where: { authorId: 2 } })
    expect(await page.textContent('#notice')).toBe('delete needs a filter where id equals a value.')
    expect((await run(page, submit)).outcome).toBe('error')

    await choose('operation', 'findMany')
    const typed = { where: { views: { gt: 5 } }, include: { tags: { take: 1 } } }
    await page.fill('#args', JSON.stringify(typed))
    await page.getByLabel('author', { exact: true }).check()
    expect(await args()).toEqual({ ...typed, include: { ...typed.include, author: true } })
    await page.fill('#args', '{ "take":')
    await page.getByLabel('author', { exact: true }).uncheck()
    expect([await page.inputValue('#args'), await page.textContent('#notice')]).toEqual([
      '{ "take":',
      expect.stringContaining('left them alone'),
    ])
    await checkLayout(page, 'demo-edited')
    await page.getByRole('button', { name: 'Discard my edits' }).click()
    expect(await args()).toEqual({ where: { authorId: 2 } })
    await choose('model', 'Tag')
    expect(await page.textContent('#notice')).toBe('Tag has no authorId, so that filter is gone.')
  })

  test('a double click on Run creates one row, however soon the first is answered', async () => {
    const { page, choose, submit } = await openPlayground()
    await choose('operation', 'create')
    await page.getByLabel('title', { exact: true }).fill('Once')
    await page.locator('#values [name=authorId]').fill('1')
    await submit.dblclick()
    await page.locator('#runs .run').waitFor()
    await submit.dispatchEvent('click', { detail: 2 })
    await choose('operation', 'count')
    await choose('field', 'title')
    await page.getByLabel('Filter value').fill('Once')
    expect((await run(page, submit)).result).toBe('1')
  })

  test('its messages are true and complete', async () => {
    const { page, choose, submit } = await openPlayground()
    await choose('operation', 'findMany')
    await choose('field', 'published')
    expect((await run(page, submit)).why).toMatch(/`published`.*Write true or false\.$/)
    await page.fill('#args', '{ "cache": { "ttl": 0 } }')
    expect((await run(page, submit)).why).toBe('The query has a ttl of 0.')
    await page.fill('#args', '{ "where": { "nope": 1 } }')
    expect((await run(page, submit)).why).toMatch(
      /^Unknown argument `nope`.* It also takes .*title, .*tags\.$/,
    )
    await page.fill('#args', '{ "select": { "nope": true } }')
    expect((await run(page, submit)).why).toMatch(/^Unknown field `nope`.* It also takes id, .*tags/)
    await checkLayout(page, 'demo-errors')
  })

  test('the tour does what its buttons say, once a reset has brought back a deleted post', async () => {
    const { page } = await openPlayground()
    await post(
      '/api/query',
      JSON.stringify({ model: 'Post', operation: 'delete', args: { where: { id: 3 } } }),
    )
    for (const step of [0, 4]) {
      expect((await run(page, page.locator('#steps button').nth(step))).why).toContain('Reset the data')
    }
    await run(page, page.getByRole('button', { name: 'Reset the data' }))
    const outcomes = []
    for (let step = 0; step < 6; step++) {
      outcomes.push((await run(page, page.locator('#steps button').nth(step))).outcome)
    }
    expect(outcomes).toEqual(['miss', 'hit', 'write', 'hit', 'write', 'miss'])
  })

  test("a write behind the cache's back evicts the entry, and the page says so", async () => {
    const page = await openPage(browser, origin)
    await page.goto('/')
    await page.getByRole('button', { name: 'Write in plain SQL' }).click()
    const runs = page.locator('#runs .run')
    await runs.nth(2).waitFor()
    expect((await runs.locator('.badge').allTextContents()).slice(0, 2)).toEqual(['miss', 'write'])
    expect(await runs.first().locator('.why').textContent()).toMatch(/capture.*Post\.title/)
    expect(await runs.first().locator('.result pre').textContent()).toContain('Edited in SQL')
    await checkLayout(page, 'demo-capture')
  })

  test('a whole page hits with no SQL, until an edit evicts it', async () => {
    const { page } = await openPlayground()
    await page.getByRole('button', { name: 'Cache a whole page' }).click()
    const runs = page.locator('#runs .run')
    await runs.nth(3).waitFor()
    expect(await runs.locator('.badge').allTextContents()).toEqual(['miss', 'write', 'hit', 'miss'])
    expect(await runs.nth(2).locator('.cost').textContent()).toMatch(/^0 SQL/)
    expect(await runs.first().locator('.why').textContent()).toMatch(/Evicted by Post\.update.*Post\.title/)
    const { title } = JSON.parse(await runs.nth(1).locator('.result pre').textContent())
    expect(await runs.first().locator('.result pre').textContent()).toContain(`<h1>${title}</h1>`)
    await checkLayout(page, 'demo-page')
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

  test("the dashboard link shows the demo's traffic, and its token is never printed", async () => {
    const page = await openPage(browser, origin)
    await page.goto('/')
    for (const step of [0, 4, 5]) await run(page, page.locator('#steps button').nth(step))
    await page.getByRole('link', { name: 'Dashboard' }).click()
    const refreshed = () => page.click('#refresh').then(() => page.textContent('#view'))
    await expect
      .poll(refreshed, { timeout: 20_000, interval: 500 })
      .toMatch(/All models.*Post\.update.*of \$5\.00/s)
    await checkLayout(page, 'dashboard-demo')
    const [token] = await page.evaluate(
      'Object.keys(sessionStorage).filter((key) => /token/.test(key)).map((key) => sessionStorage[key])',
    )
    expect(token).toHaveLength(36)
    expect(page.url() + output).not.toContain(token)
    expect(output).not.toMatch(/error/i)
  })
})
