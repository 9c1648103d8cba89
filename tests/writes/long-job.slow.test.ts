import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { createDatabase } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { startPostgres } from '../support/postgres.ts'
import { startWorkers } from '../support/workers.ts'

test("a job of 20,000 writes stays within the Free plan's calls, and no reader is stale meanwhile", async () => {
  const postgres = await startPostgres()
  onTestFinished(() => postgres.stop())
  const postgresUrl = await createDatabase(postgres.url, migrationsOf('blog-pg'))
  const oracle = new pg.Client(postgresUrl)
  await oracle.connect()
  onTestFinished(() => oracle.end())
  await oracle.query(`INSERT INTO "User" (id, email, name) VALUES (1, 'a', '0')`)
  const app = { entry: 'tests/support/apps/job-app.ts' }
  const workers = await startWorkers({ reader: app, job: app }, { postgresUrl })
  onTestFinished(() => workers.stop())
  const read = async () => (await workers.fetch('reader', '/')).json()

  await read()
  expect(await read()).toMatchObject({ value: 0, outcome: 'hit' })
  let isRunning = true
  const job = workers.fetch('job', '/?writes=20000').finally(() => {
    isRunning = false
  })
  const seen = []
  while (isRunning) {
    const committed = Number((await oracle.query('SELECT name FROM "User"')).rows[0].name)
    expect((await read()).value).toBeGreaterThanOrEqual(committed)
    seen.push(committed)
    await new Promise((resolve) => setTimeout(resolve, 250))
  }
  expect(seen.filter((count) => count > 1000 && count < 20_000).length).toBeGreaterThan(3)
  const { errors, calls } = await (await job).json()
  expect([errors, calls < 800]).toEqual([[], true])
  await read()
  expect(await read()).toMatchObject({ value: 20_000, outcome: 'hit' })
})
