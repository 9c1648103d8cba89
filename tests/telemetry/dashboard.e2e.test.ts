import type { Browser } from 'playwright-core'
import { beforeAll, describe, expect, test } from 'vitest'
import { browserPath, checkLayout, launchBrowser, openPage } from '../support/browser.ts'
import { migrationsOf } from '../support/migrations.ts'
import { startWorkers } from '../support/workers.ts'

const ADMIN_TOKEN = `admin+/=%${crypto.randomUUID()}`
const CLIENT_TOKEN = crypto.randomUUID()
const MARKUP = '"><img src=x onerror=alert(1)>'
const LONG = 'long'.repeat(100)

let workers: Awaited<ReturnType<typeof startWorkers>>

beforeAll(async () => {
  const bindings = { ADMIN_TOKEN, CLIENT_TOKEN, TARGET_REQUESTS_PER_SECOND: '0.1' }
  workers = await startWorkers(
    { app: { entry: 'tests/support/apps/dashboard-app.ts', options: { bindings } } },
    { migrations: migrationsOf('saas') },
  )
  const db = await workers.miniflare.getD1Database('DB')
  await db.exec(`INSERT INTO Tenant (id, name) VALUES ('acme', 'Acme')`)
  await db.exec(`INSERT INTO Project (name, tenantId) VALUES ('Launch', 'acme')`)
  return workers.stop
})

const bearer = (token) => ({ headers: { authorization: `Bearer ${encodeURIComponent(token)}` } })

async function visit(plan) {
  const response = await workers.fetch('app', '/visit', { method: 'POST', body: JSON.stringify(plan) })
  return response.json()
}

test.each([
  ['no token', '', {}, 401],
  ['a wrong token', '', bearer('wrong'), 401],
  ['a badly encoded token', '', { headers: { authorization: 'Bearer %' } }, 401],
  ['the client token', '', bearer(CLIENT_TOKEN), 401],
  ['the token in the query', `?token=${encodeURIComponent(ADMIN_TOKEN)}`, {}, 401],
  ['an unreadable period', '?windowMs=soon', bearer(ADMIN_TOKEN), 400],
  ['an overlong namespace', `?namespace=${'n'.repeat(5000)}`, bearer(ADMIN_TOKEN), 400],
  ['a POST', '', { method: 'POST', ...bearer(ADMIN_TOKEN) }, 405],
  ['an unknown path', '/more', bearer(ADMIN_TOKEN), 404],
])('the figures are refused for %s', async (_, suffix, init, status) => {
  const response = await workers.fetch('app', `/dashboard/view${suffix}`, init)
  expect(response.status).toBe(status)
  expect(await response.text()).not.toMatch(/Hit rate|admin\+/)
})

test('the page and its figures allow nothing inline or from elsewhere, and are not cached', async () => {
  for (const path of ['/dashboard', '/dashboard/view']) {
    const { status, headers } = await workers.fetch('app', path, bearer(ADMIN_TOKEN))
    expect([status, headers.get('cache-control')]).toEqual([200, 'no-store'])
    expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'self';/)
    expect(headers.get('content-security-policy')).not.toMatch(/unsafe|\*|http/)
  }
})

describe.skipIf(!browserPath)('in a browser', () => {
  let browser: Browser
  beforeAll(async () => {
    browser = await launchBrowser()
    return () => browser.close()
  })

  async function open(namespace) {
    const page = await openPage(browser, workers.urls.app.origin)
    await page.goto(`/dashboard#${new URLSearchParams({ token: ADMIN_TOKEN, namespace })}`)
    await page.waitForSelector('#spend')
    return page
  }

  test('signing in shows empty panels, and the token is in no address', async () => {
    const page = await openPage(browser, workers.urls.app.origin)
    const addresses = []
    page.on('request', (request) => addresses.push(request.url()))
    await page.goto('/dashboard')
    await page.getByLabel('Admin token').fill(CLIENT_TOKEN)
    await page.keyboard.press('Enter')
    expect(await page.getByRole('alert').textContent()).toContain('needs the admin token')
    await checkLayout(page, 'dashboard-sign-in')

    await page.getByLabel('Admin token').fill(ADMIN_TOKEN)
    await page.keyboard.press('Enter')
    await page.waitForSelector('#spend')
    expect(await page.locator('#view .empty').count()).toBe(6)
    expect(await page.innerText('#waiting')).toContain('within 5 s')
    expect(await page.innerText('#view')).not.toMatch(/\bset /i)
    await checkLayout(page, 'dashboard-empty')
    expect(addresses.join()).not.toContain(ADMIN_TOKEN.slice(-36))

    await page.getByRole('button', { name: 'Sign out' }).click()
    await page.reload()
    await page.getByLabel('Admin token').waitFor()
    expect(await page.textContent('#view')).toBe('')
  })

  test('real traffic shows by model, write and tenant, with ids and tags as text', async () => {
    const app = { namespace: 'shop', budget: { monthlyUsd: 0.002 } }
    const visits = []
    for (let minute = 0; minute < 12; minute++) {
      const work = { write: minute % 2 === 1, dropTag: minute % 4 === 3, reads: 2 + (minute % 3) * 2 }
      visits.push(await visit({ ...app, ...work, tenantId: 'acme', skipMs: 60_000 }))
    }
    for (const tenantId of [MARKUP, LONG])
      visits.push(await visit({ ...app, tenantId, reads: 1, skipMs: 6000 }))
    await visit({ ...app, tenantId: 'acme', reads: 0, skipMs: 60_000 })
    const total = (...keys) =>
      visits.reduce((sum, stats) => keys.reduce((all, key) => all + stats[key], sum), 0)
    const [hits, reads] = [total('hits', 'shared'), total('hits', 'shared', 'misses', 'bypasses')]

    const page = await open('shop')
    expect(new URL(page.url()).hash).toBe('')
    const figures = (selector) => page.locator(selector).allInnerTexts()
    expect((await figures('.tile b')).slice(0, 2)).toEqual([
      `${Math.floor((hits * 100) / reads)}%`,
      `${reads}`,
    ])
    expect((await figures('.model .name')).sort()).toEqual(['Member', 'Plan', 'Project', 'Task'])
    expect(await page.locator('.overall g').count()).toBeGreaterThanOrEqual(11)
    expect((await figures('#evictions tr')).slice(1, 3)).toEqual([
      expect.stringMatching(/^Project\.updateMany\s+through Project\s+6\b/),
      expect.stringMatching(/#<script>plans<\/script>\s+3\b/),
    ])
    expect(await page.innerText('#tenants .note')).toContain('or since the first request')
    const [, busiest, ...others] = await figures('#tenants tr')
    expect(busiest).toMatch(/^acme Hot\s+[\d.]+\s+1\s+([2-9]|\d\d)$/)
    expect(others.join()).toContain(MARKUP)
    expect(await page.locator('#view img, #view script').count()).toBe(0)
    expect(await page.innerText('#spend .amount')).toMatch(/^\$0\.000\d+ of \$0\.002\s+Within budget/)
    expect(await page.locator('#queries tr', { hasText: 'Project.findMany' }).innerText()).toMatch(
      /\{ where: \{ tenantId \} \}.*6 invalidated.*Project\.updateMany changed Project\.budget/s,
    )
    const latest = (await figures('#latest tr')).slice(1)
    expect(latest).toHaveLength(9)
    const times = latest.map((row) => /^[\d-]+ [\d:]+/.exec(row)[0])
    expect(times).toEqual(times.toSorted().reverse())
    expect(latest[0]).toMatch(/Task\.findMany.*named one of its tags/s)
    await checkLayout(page, 'dashboard')

    await page.getByLabel('Period').selectOption('Last 7 days')
    await page.getByText("each hour's reads").waitFor()
    expect((await figures('.tile b'))[1]).toBe(`${reads}`)
    await checkLayout(page, 'dashboard-week')
  })

  test('new reads appear by themselves, a keyboard reaches every count, and a reload forgets nothing', async () => {
    const page = await open('')
    await page.getByLabel('Namespace').fill('keys')
    await page.keyboard.press('Tab')
    await page.keyboard.press('ArrowDown')
    await visit({ namespace: 'keys', tenantId: 'acme', reads: 2 })
    await visit({ namespace: 'keys', tenantId: 'acme', reads: 0, skipMs: 6000 })
    await page.locator('#queries tr', { hasText: 'Member.count' }).getByText('1 disabled').waitFor()

    const focused = () => page.evaluate('document.activeElement.id')
    const stops = []
    while (stops.length < 10 && stops.at(-1) !== 'by-model-title') {
      await page.keyboard.press('Tab')
      stops.push(await focused())
    }
    expect(stops).toEqual(['refresh', 'sign-out', 'queries', 'latest', 'hit-rate', 'by-model-title'])
    await page.keyboard.press('Enter')
    await page.evaluate(
      "document.querySelector('#by-model').dataset.old = ''; document.querySelector('#refresh').click()",
    )
    await page.waitForSelector('#by-model:not([data-old])')
    expect(await focused()).toBe('by-model-title')
    expect(await page.getByRole('row', { name: /^Member \d/ }).innerText()).toMatch(/^Member\s+0\s+1\s+1$/)
    await checkLayout(page, 'dashboard-keyboard')

    await page.reload()
    await page.waitForSelector('#queries table')
    expect([await page.inputValue('#namespace'), await page.inputValue('#window')]).toEqual([
      'keys',
      '86400000',
    ])
  })

  test('a spent budget says so', async () => {
    await visit({ namespace: 'spent', budget: { monthlyUsd: 0.000002 }, tenantId: 'acme', reads: 3 })
    const page = await open('spent')
    expect(await page.innerText('#spend')).toMatch(/Spent\s+Reads go to the database/)
  })

  test('under shadow it shows by model what would have hit, and what would have been wrong', async () => {
    const plan = { namespace: 'shadow', tenantId: 'acme', shadow: true }
    await visit({ ...plan, reads: 4 })
    await (await workers.miniflare.getD1Database('DB')).exec(`UPDATE Project SET name = 'Outside'`)
    await visit({ ...plan, reads: 1 })
    await visit({ ...plan, reads: 1, skipMs: 6000 })
    const page = await open('shadow')
    const cells = (model) => page.locator('#checks tr', { hasText: model }).locator('td').allTextContents()
    const saved = expect.stringMatching(/^-?[\d.]+ s$/)
    const share = expect.stringMatching(/^[1-9][\d.]*%$/)
    expect(await cells('Project')).toEqual(['Project', share, saved, expect.any(String), '1'])
    expect(await cells('Plan')).toEqual(['Plan', share, saved, expect.any(String), '0'])
    await checkLayout(page, 'dashboard-shadow')
  })
})
