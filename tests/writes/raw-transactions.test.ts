import { expect, test } from 'vitest'
import * as config from '../../prisma/lab-pg/generated/cacheConfig.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { leavesTransactionOpen } from '../../src/extension/raw-statements.ts'

test.each([
  ['/* a job */ begin immediate;', true],
  ["SET lock_timeout = '1s'; START TRANSACTION READ ONLY", true],
  ['COMMIT; BEGIN', true],
  ['BEGIN; DELETE FROM people; COMMIT; SELECT 1', false],
  ['ROLLBACK WORK;', false],
  ['ROLLBACK TO a', undefined],
  ['COMMIT AND CHAIN', undefined],
  ['DO $$ DECLARE n int; BEGIN n = 1; END $$', undefined],
])('whether %s leaves a transaction open: %s', (sql, isOpen) => {
  expect(leavesTransactionOpen(sql, schemaOf(config))).toBe(isOpen)
})
