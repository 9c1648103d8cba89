import { expect, test } from 'vitest'
import { lacksMariaDb, runMariaSql, startMariaDb } from '../support/mariadb.ts'

// The MySQL tests themselves are in mariadb.slow.test.ts.
test.skipIf(lacksMariaDb())('MariaDB starts on the loopback address, and stops', async () => {
  const server = await startMariaDb()
  const ask = () => runMariaSql(`${server.url}mysql`, 'SELECT @@bind_address AS address')

  expect(await ask().finally(server.stop)).toEqual([{ address: '127.0.0.1' }])
  await expect(ask()).rejects.toThrow('ECONNREFUSED')
})
