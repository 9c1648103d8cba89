import { expect, test } from 'vitest'
import { env, openCache } from '../support/cache.ts'
import { installCapture } from '../support/database.ts'

const LAG_MS = 20
const afterTheLag = () => new Promise((resolve) => setTimeout(resolve, LAG_MS + 2))

async function openSaas() {
  const cache = await openCache('saas', { capture: { maxLagMs: LAG_MS } })
  await installCapture(cache.database)
  await env.DB.exec(`INSERT INTO Tenant (id, name) VALUES ('a', 'a')`)
  await env.DB.exec(`INSERT INTO Project (id, name, tenantId) VALUES (1, 'old', 'a')`)
  return cache
}

test.each([false, true])(
  'an outside write reaches a tenant whose id is too large for a double (trusted: %s)',
  async (trustTenantContext) => {
    const big = 1_234_567_890_123_456_789n
    const { plain, database, request } = await openCache('lab-pg', { trustTenantContext })
    const models = database.config.models.map((model) =>
      model.name === 'Sample' ? { ...model, tenantField: 'big' } : model,
    )
    const config = { ...database.config, models }
    await installCapture({ plain, config })
    await plain.sample.create({ data: { big } })
    const getPrivateContext = () => ({ tenantId: big })
    const { cached, outcome } = request({ config, capture: { maxLagMs: LAG_MS }, getPrivateContext })
    const read = () => cached.sample.count({ where: { big, flag: true } })
    expect([await outcome(read), await outcome(read)]).toEqual(['miss', 'hit'])

    await plain.sample.updateMany({ data: { flag: true } })
    await afterTheLag()
    expect(await read()).toBe(1)
  },
)

test("a tenant's own update by id evicts once, and hides no outside write", async () => {
  const { request } = await openSaas()
  const getPrivateContext = () => ({ tenantId: 'a' })
  const read = ({ cached }) => cached.project.findMany({ where: { tenantId: 'a' } })
  const eager = request({ getPrivateContext })
  // It goes by the last poll, however old, and so fills between the write and the next one.
  const patient = request({ getPrivateContext, capture: { maxLagMs: 600_000 } })
  const writeAndFill = async (name: string) => {
    await eager.cached.project.update({ where: { id: 1 }, data: { name } })
    await eager.cached.$cleanup()
    expect(await patient.outcome(() => read(patient))).toBe('miss')
  }
  await eager.outcome(() => read(eager))
  await writeAndFill('own')
  await afterTheLag()
  expect(await eager.outcome(() => read(eager))).toBe('hit')

  await writeAndFill('own again')
  await env.DB.exec(`UPDATE Project SET name = 'outside'`)
  await afterTheLag()
  expect(await read(eager)).toMatchObject([{ name: 'outside' }])
})
