import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { type Browser, chromium, type Page } from 'playwright-core'
import { expect, onTestFinished } from 'vitest'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable']
const MAC_CHROME = '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome'

export const browserPath =
  process.env.CHROMIUM_PATH ??
  (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => NAMES.map((name) => join(folder, name)))
    .concat(MAC_CHROME)
    .find((path) => existsSync(path))

if (!browserPath) console.warn('Browser tests are skipped: put chromium on PATH, or set CHROMIUM_PATH.')

export const launchBrowser = () => chromium.launch({ executablePath: browserPath, args: ['--disable-gpu'] })

/** A page with no cookies. The test fails if it throws, breaks its CSP or asks another origin for anything. */
export async function openPage(browser: Browser, origin: string) {
  const page = await browser.newPage({ baseURL: origin, viewport: { width: 1280, height: 900 } })
  const faults: string[] = []
  page.setDefaultTimeout(20_000)
  page.on('pageerror', (error) => faults.push(error.message))
  page.on(
    'console',
    (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()),
  )
  page.on('request', (request) => request.url().startsWith(origin) || faults.push(request.url()))
  onTestFinished(async () => {
    await page.close()
    expect(faults).toEqual([])
  })
  return page
}

/** Checks that the page fits a narrow and a wide window, and saves pictures of both if SCREENSHOTS names a folder. */
export async function checkLayout(page: Page, name: string) {
  for (const [label, width] of Object.entries({ narrow: 375, wide: 1280 })) {
    await page.setViewportSize({ width, height: 900 })
    const folder = process.env.SCREENSHOTS
    if (folder) await page.screenshot({ path: join(folder, `${name}-${label}.png`), fullPage: true })
    expect(await page.evaluate('document.documentElement.scrollWidth'), label).toBeLessThanOrEqual(width)
  }
}
