import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import type { Driver } from '../driver.ts'

/** Puts a number where each updated row has its tenant. Only a transaction's queries come with no callback. */
function garble(client): void {
  const query = client.query.bind(client)
  client.query = (...args) =>
    query(...args)?.then((result) => {
      const tenant = result.fields?.findIndex(({ name }) => name === 'tenant_id')
      if (result.command === 'UPDATE') for (const row of result.rows) row[tenant] = 0
      return result
    })
}

const wrap = (pg: PrismaPg) => ({
  provider: pg.provider,
  adapterName: pg.adapterName,
  connect: () => pg.connect(),
})

export const driver: Driver = ({ url, poolSize, viewer, role, shownUrl, isWrapped, garblesUpdates }) => {
  const settings = {
    connectionString: url,
    max: poolSize,
    idleTimeoutMillis: 0,
    options: viewer && `-c app.tenant=${viewer.tenantId} -c app.member=${viewer.userId}`,
    onConnect: role && ((client) => client.query(`SET ROLE ${role}`)),
  }
  if (garblesUpdates) return new PrismaPg({ ...settings, onConnect: garble })
  if (isWrapped) return wrap(new PrismaPg(settings))
  if (!shownUrl && !viewer) return new PrismaPg(settings)
  const adapter = new PrismaPg(new Pool(settings), { disposeExternalPool: true })
  // Without `options`, where the cache would see the viewer and keep the entries apart for that reason alone.
  const config = { connectionString: shownUrl ?? url, onConnect: settings.onConnect }
  return Object.assign(adapter, { config })
}
