import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import type { Driver } from '../driver.ts'

export const driver: Driver = ({ url, poolSize, patienceMs = 60_000 }) =>
  new PrismaMariaDb(
    `${url}?connectionLimit=${poolSize}&minimumIdle=1&acquireTimeout=${patienceMs}&connectTimeout=${patienceMs}`,
    // One packet for each statement, which the proxy can hold back whole.
    { useTextProtocol: true },
  )
