import { expect, test } from 'vitest'
import * as config from '../../prisma/tracker/generated/cacheConfig.ts'
import { chooseRoute } from '../../src/analysis/tenants/route.ts'
import { guaranteesOf } from '../../src/analysis/write/guarantees.ts'
import { planWrite } from '../../src/analysis/write/write-plan.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { SHAPE } from '../simulation/schema.ts'

const DRIVERS = { postgresql: 'pg', sqlite: 'd1', mysql: 'mariadb' }

function routeOf(call: string, args, given = {}) {
  const { provider = 'postgresql', setting = 'alone', isBlind = false, hasMissed = false, ...more } = given
  const { driver = `@prisma/adapter-${DRIVERS[provider]}`, contextFreeReads = 'cache', sideEffects } = more
  const { schema, writeRules: rules } = resolveSetup({
    config: { ...config, provider, contextFreeReads },
    coordinator: { namespace: { idFromName() {}, get() {} } },
    getPrivateContext: () => ({}),
    sideEffects,
  })
  const tenant = 'tenant' in more ? more.tenant : 'a'
  const context = { schema, rules, tenant, setting, guarantees: guaranteesOf(provider, driver) }
  const [model, operation] = call.split('.')
  const query = { model: schema.model(model), operation, args, shape: SHAPE }
  return chooseRoute(context, query, planWrite(context, query), { isBlind, hasMissed }).kind
}

const data = { name: 'x' }
const byId = { where: { id: 1 }, data }

test.each([
  [{}, 'confined'],
  [{ provider: 'sqlite' }, 'confined'],
  [{ isBlind: true }, 'confined'],
  [{ setting: 'interactive' }, 'by-result'],
  [{ setting: 'interactive', isBlind: true }, 'by-result'],
  [{ hasMissed: true }, 'looked-up'],
  [{ tenant: undefined }, 'looked-up'],
  // A trigger that swallows the row would run twice if the write were sent again.
  [{ sideEffects: { Label: ['User.name'] } }, 'looked-up'],
  [{ sideEffects: { Label: [] } }, 'confined'],
  [{ setting: 'batch' }, 'looked-up'],
  [{ provider: 'mysql' }, 'looked-up'],
  [{ provider: 'mysql', setting: 'interactive' }, 'looked-up'],
  [{ provider: 'sqlite', setting: 'interactive' }, 'looked-up'],
  [{ driver: 'home-made', setting: 'interactive' }, 'looked-up'],
  [{ provider: 'home-made' }, 'looked-up'],
  [{ hasMissed: true, isBlind: true }, 'everywhere'],
  [{ setting: 'batch', isBlind: true }, 'everywhere'],
  [{ setting: 'batch', contextFreeReads: 'bypass' }, 'everywhere'],
])('an update by id with %o is %s', (given, route) => {
  expect(routeOf('Label.update', byId, given)).toBe(route)
})

test.each([
  ['Label.updateMany', { where: { tenantId: 'b' }, data }, 'named'],
  ['Org.create', { data: { slug: 'n', name: 'n', labels: { create: data } } }, 'named'],
  ['Issue.update', { where: { id: 1 }, data: { title: 'x' } }, 'named'],
  ['Label.update', { where: { id: 1 }, data: { ...data, issues: { connect: { id: 1 } } } }, 'looked-up'],
  ['Label.upsert', { where: { id: 1 }, update: data, create: { ...data, tenantId: 'a' } }, 'looked-up'],
  ['Label.create', { data: { ...data, org: { connect: { slug: 'b' } } } }, 'looked-up'],
  ['Label.updateMany', byId, 'looked-up'],
  ['Label.updateMany', { where: { id: { gt: 1 } }, data }, 'everywhere'],
  ['Label.deleteMany', { where: data }, 'everywhere'],
  ['User.delete', { where: { id: 'u' } }, 'everywhere'],
  ['Template.create', { data: { ...data, tenantId: null } }, 'everywhere'],
  ['Template.upsert', { where: { id: 1 }, update: data, create: { ...data, tenantId: null } }, 'everywhere'],
])('%s of %j is %s', (call, args, route) => {
  expect(routeOf(call, args)).toBe(route)
})

test('a delete in a MySQL transaction is held everywhere, since its snapshot may show an old tenant', () => {
  expect(routeOf('Label.delete', { where: { id: 1 } }, { provider: 'mysql', setting: 'interactive' })).toBe(
    'everywhere',
  )
})
