import { PrismaPg } from '@prisma/adapter-pg'
import type { Driver } from '../driver.ts'

export const driver: Driver = ({ url, poolSize, viewer }) =>
  new PrismaPg({
    connectionString: url,
    max: poolSize,
    idleTimeoutMillis: 0,
    // Not in the URL, where the cache would see it and keep each viewer's entries apart for that reason alone.
    onConnect:
      viewer &&
      ((client) =>
        client.query(`SET app.tenant = '${viewer.tenantId}'; SET app.member = '${viewer.userId}'`)),
  })
