import { expect, vi } from 'vitest'
import type { App, Server } from './example-app.ts'

/** Submits the page's form, as a browser would. */
export function submit({ url }: Server, path: string, title: string, cookie = '') {
  const headers = { Origin: url, Accept: 'text/html', Cookie: cookie }
  return fetch(url + path, {
    method: 'POST',
    headers,
    body: new URLSearchParams({ title }),
    redirect: 'manual',
  })
}

export async function expectHealthy(app: App) {
  expect(await app.run('prisma-boost doctor')).toBe('No problems found.\n')
  await app.run('npm run typecheck')
}

export function expectInitToHavePrinted(app: App, file: string) {
  expect(app.printed).toContain(`${file}:\n\n${app.read(file).replace(/^(?=.)/gm, '    ')}`)
}

export async function expectMissHitWriteFresh(server: Server, path: string, cookie = '') {
  const title = crypto.randomUUID()
  expect([(await server.visit()).outcome, (await server.visit()).outcome]).toEqual(['miss', 'hit'])

  const mark = server.log().length
  const response = await submit(server, path, title, cookie)
  const body = await response.text()
  expect(response.status, body).toBeLessThan(400)
  // A framework may answer the form with the page, and that read must not pass for the next visit's.
  const logged = body.includes('<html') ? /Post\.create write.*Post\.findMany/s : /Post\.create write/
  await expect.poll(() => server.log().slice(mark)).toMatch(logged)

  expect((await server.visit()).page).toContain(title)
  await expect.poll(server.visit).toEqual({ outcome: 'hit', page: expect.stringContaining(title) })
  expect(server.log().match(/prisma-boost: (?!\$?\w+\.\w+ (hit|miss|write|bypass) ).*/g)).toBeNull()
  return title
}

/** The page at `path` shows when it was made, so two that are equal were made once. */
export async function expectReuseUntilAWrite(server: Server, path: string, formPath: string, cookie = '') {
  const load = async () => {
    const response = await fetch(server.url + path)
    return { page: await response.text(), status: response.headers.get('Cache-Status') }
  }
  const settled = () =>
    vi.waitFor(
      async () => {
        const [first, second] = [await load(), await load()]
        expect(first.page).toMatch(/\d{4}-\d\d-\d\dT/)
        expect(second.page).toBe(first.page)
        return second
      },
      { timeout: 60_000 },
    )
  await settled()
  const title = crypto.randomUUID()
  const response = await submit(server, formPath, title, cookie)
  expect(response.status, await response.text()).toBeLessThan(400)
  expect((await load()).page).toContain(title)
  return settled()
}

/** Changes the posts with plain SQL, and returns their new title. */
export async function editBehindTheCache(app: App) {
  const title = crypto.randomUUID()
  await app.run(`wrangler d1 execute DB --local --command "UPDATE Post SET title = '${title}'"`)
  return title
}

export async function expectInvalidateToShowAnEdit(app: App, server: Server) {
  const title = await editBehindTheCache(app)
  expect((await server.visit()).page).not.toContain(title)
  expect(await app.run('prisma-boost invalidate --all')).toBe(
    'Invalidated everything in the running dev server.\n',
  )
  expect(await server.visit()).toEqual({ outcome: 'miss', page: expect.stringContaining(title) })
}
