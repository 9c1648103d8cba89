import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { readMigrations } from '../support/migrations.ts'

test("an app's migrations are read in order, also from a folder whose name ends in .sql", () => {
  const root = mkdtempSync(join(tmpdir(), 'prisma-boost-migrations-'))
  onTestFinished(() => rmSync(root, { recursive: true }))
  for (const name of ['3_last', '1_init.sql']) {
    mkdirSync(join(root, name))
    writeFileSync(join(root, name, 'migration.sql'), name)
  }
  writeFileSync(join(root, '2_loose.sql'), '2_loose')
  writeFileSync(join(root, 'migration_lock.toml'), '')

  expect(readMigrations(root)).toEqual(['1_init.sql', '2_loose', '3_last'])
})
