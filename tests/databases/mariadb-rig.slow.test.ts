import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import {
  createMariaDatabase,
  lacksMariaDb,
  type MariaDb,
  runMariaSql,
  startMariaDb,
} from '../support/mariadb.ts'
import { migrationsOf } from '../support/migrations.ts'

describe.skipIf(lacksMariaDb())('the MySQL lab schemas', () => {
  let server: MariaDb
  beforeAll(async () => {
    server = await startMariaDb()
  })
  afterAll(() => server?.stop())

  test.each([
    ['lab-mysql', true],
    ['lab-mysql-emulated', false],
  ])('%s cascades, with foreign keys in the database: %s', async (schema, hasForeignKeys) => {
    const { PrismaClient } = await import(`../../prisma/${schema}/generated/client.ts`)
    const url = await createMariaDatabase(server.url, migrationsOf(schema))
    const prisma = new PrismaClient({ adapter: new PrismaMariaDb(url) })
    await prisma.org.create({ data: { code: 'a', teams: { create: { number: 1, name: 'a' } } } })
    expect(await prisma.team.count()).toBe(1)
    await prisma.org.delete({ where: { code: 'a' } })
    expect(await prisma.team.count()).toBe(0)
    await prisma.$disconnect()
    const keys = await runMariaSql(
      url,
      'SELECT 1 FROM information_schema.referential_constraints WHERE constraint_schema = DATABASE()',
    )
    expect(keys.length > 0).toBe(hasForeignKeys)
  })
})
