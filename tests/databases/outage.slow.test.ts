import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { PrismaPg } from '@prisma/adapter-pg'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import * as config from '../../prisma/lab-pg/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/lab-pg/node/generated/client.ts'
import { freePort } from '../support/free-port.ts'
import { createDatabase } from '../support/migrate-postgres.ts'
import { migrationsOf } from '../support/migrations.ts'
import { cacheOn, localCoordinator } from '../support/node-cache.ts'
import { type Postgres, startPostgres } from '../support/postgres.ts'

let server: Postgres
beforeAll(async () => {
  server = await startPostgres()
})
afterAll(() => server?.stop())

const name = (id) => async (db) => (await db.org.findUnique({ where: { id } })).name
const rename = (db, id, to) => db.org.update({ where: { id }, data: { name: to } })

/** The writer reaches the database through a port on which nothing listens yet. */
async function open(onCoordinatorDown: string) {
  const seed = `INSERT INTO "Org" (code) VALUES ('a'), ('b')`
  const url = await createDatabase(server.url, [...migrationsOf('lab-pg'), seed])
  const port = await freePort()
  const options = { config, coordinator: localCoordinator(), onCoordinatorDown }
  const clientOf = (address) => cacheOn(new PrismaClient({ adapter: new PrismaPg(address) }), options)
  const link = { isUp: false }
  const relay = createServer((client: Socket) => {
    if (!link.isUp) return void client.destroy()
    const database = connect(Number(new URL(url).port), '127.0.0.1')
    for (const socket of [client, database]) socket.on('error', () => {})
    client.pipe(database).pipe(client)
  })
  onTestFinished(() => void relay.close())
  const listen = () => once(relay.listen(port, '127.0.0.1'), 'listening')
  return { link, listen, reader: clientOf(url), writer: clientOf(url.replace(/:\d+/, `:${port}`)) }
}

test('writes that cannot connect leave no holds', async () => {
  const { reader, writer } = await open('reject-writes')
  await expect(rename(writer.cached, 1, 'x')).rejects.toMatchObject({ code: 'P1001' })
  await expect(writer.cached.$transaction([rename(writer.cached, 1, 'x')])).rejects.toThrow()
  await expect(writer.cached.$executeRaw`UPDATE "Org" SET name = 'x'`).rejects.toThrow()
  await writer.cached.$cleanup()
  await reader.serve(name(1))
  expect(await reader.serve(name(1))).toEqual(['a', 'hit'])
})

test.each(['reject-writes', 'write-through'])(
  'after more dropped connections than a shard has holds, writes are healthy at once under %s',
  async (setting) => {
    const { link, listen, reader, writer } = await open(setting)
    await listen()
    for (let count = 0; count < 1100; count++) await expect(rename(writer.cached, 1, 'x')).rejects.toThrow()
    link.isUp = true
    for (const to of ['first', 'second']) {
      await reader.serve(name(2))
      expect((await reader.serve(name(2)))[1]).toBe('hit')
      await rename(writer.cached, 2, to)
      expect(await name(2)(reader.cached)).toBe(to)
      await writer.cached.$cleanup()
    }
    // Those writes may yet commit.
    expect([await reader.serve(name(1)), writer.errors]).toEqual([['a', 'bypass'], []])
  },
)
