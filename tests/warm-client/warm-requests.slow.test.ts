/** Warm clients under real requests, each with an I/O context of its own, which one test in the pool cannot have. */
import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { inspectWorker } from '../../bench/rig/profile.ts'
import { startWorkerd } from '../../bench/rig/workerd.ts'
import { withoutBanner } from '../support/bundle.ts'
import { resetD1 } from '../support/migrate-d1.ts'
import { createDatabase } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { goOffline } from '../support/platform.ts'
import { startPostgres } from '../support/postgres.ts'

const DATABASES = ['A', 'B', 'C']
const range = (length) => Array.from({ length }, (_, index) => index)

async function start(app, options) {
  goOffline()
  const worker = await startWorkerd({ entry: `tests/support/apps/${app}.ts`, inspect: false, ...options })
  onTestFinished(worker.stop)
  const send = async (path, body?) => {
    const response = await fetch(new URL(path, worker.url), { method: 'POST', body: JSON.stringify(body) })
    return response.ok ? response.json() : response.text()
  }
  return { ...worker, send }
}

test('concurrent requests reach only their own D1 database, past cancelled ones and without nodejs_compat', async () => {
  const compatibilityFlags = ['no_nodejs_compat', 'no_nodejs_compat_v2']
  const worker = await start('warm-app', {
    bindings: { d1Databases: DATABASES, compatibilityFlags },
    plugins: [withoutBanner],
  })
  const databases = await Promise.all(DATABASES.map((name) => worker.miniflare.getD1Database(name)))
  for (const [index, database] of databases.entries()) {
    await resetD1(database, migrationsOf('blog'))
    await database.prepare('INSERT INTO Tag (name) VALUES (?)').bind(DATABASES[index]).run()
  }
  const requests = range(90).map((index) => ({ db: DATABASES[index % 3], name: `request-${index}` }))
  const answers = requests.map(async ({ db, name }) => {
    expect(await worker.send(`abandon?db=${db}`)).toBeNull()
    return worker.send(`mixed?db=${db}&input=${name}`)
  })
  expect(await Promise.all(answers)).toEqual(
    requests.map(({ db, name }) => ({ owners: [db, db], email: name, logged: [name] })),
  )
  for (const [index, database] of databases.entries()) {
    const expected = requests.filter(({ db }) => db === DATABASES[index]).map(({ name }) => name)
    expect((await database.prepare('SELECT bio FROM Profile').raw()).flat().sort()).toEqual(expected.sort())
  }
})

test('concurrent transactions end only on their own PostgreSQL database, also when some are abandoned', async () => {
  const postgres = await startPostgres()
  onTestFinished(() => postgres.stop())
  const urls = {}
  for (const name of DATABASES)
    urls[name] = `${await createDatabase(postgres.url, migrationsOf('blog-pg'))}?sslmode=disable`
  const worker = await start('warm-pg-app', { bindings: { hyperdrives: urls } })
  const endings = { commit: 'committed', rollback: 'rolled back', abandon: 'abandoned' }
  const requests = DATABASES.flatMap((db) =>
    range(9).map((index) => ({ db, email: `${db}${index}`, ending: Object.keys(endings)[index % 3] })),
  )
  expect(await Promise.all(requests.map((request) => worker.send('', request)))).toEqual(
    requests.map(({ ending }) => endings[ending]),
  )
  for (const db of DATABASES) {
    const client = await new pg.Client(urls[db]).connect()
    const { rows } = await client.query('SELECT email FROM "User" ORDER BY email')
    await client.end()
    expect(rows.map(({ email }) => email)).toEqual([`${db}0`, `${db}3`, `${db}6`])
  }
})

async function startInspected() {
  const worker = await start('warm-app', { bindings: {}, inspect: true })
  const inspector = await inspectWorker(worker)
  onTestFinished(inspector.disconnect)
  const heap = async () => {
    // Taking a snapshot collects the garbage first.
    await inspector.post('HeapProfiler.takeHeapSnapshot')
    return (await inspector.post('Runtime.getHeapUsage')).usedSize
  }
  return { ...worker, heap }
}

test('the heap stays flat over 50,000 clients', async () => {
  const worker = await startInspected()
  const heapAfter = async (requests) => {
    for (const _ of range(requests)) expect(await worker.send('churn?input=100')).toBeNull()
    return worker.heap()
  }
  const before = await heapAfter(50)
  const after = await heapAfter(500)
  expect(after - before).toBeLessThan(1_000_000)
})

test('the heap grows by less than 16 MiB, whatever is planned', async () => {
  const worker = await startInspected()
  await worker.send('churn?input=1')
  const before = await worker.heap()
  for (const shape of ['batch', 'nested', 'filter', 'small']) {
    for (let size = 1; size <= 100; size++)
      expect(await worker.send(`plan?input=${shape}:${size}`)).toBe('planned')
    expect.soft((await worker.heap()) - before, shape).toBeLessThan(16 * 2 ** 20)
  }
})
