import { runDurableObjectAlarm, runInDurableObject } from 'cloudflare:test'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Shard } from '../../coordinator/shard.ts'
import { wideChange } from '../../shards/protocol/matching.ts'
import { relayCall } from '../../shards/routing/relay-call.ts'
import { namespaceCall } from '../../shards/transport/namespace-call.ts'
import { env, openCache } from '../support/cache.ts'

test("a relay's alarm publishes what it missed, after a restart and with no writer, and then deletes its storage", async () => {
  const { request, options } = await openCache('saas')
  const tenants = ['a', 'b', 'c']
  const outcomes = () =>
    Promise.all(
      tenants.map((tenantId) => {
        const { cached, outcome } = request({ getPrivateContext: () => ({ tenantId }) })
        return outcome(() => cached.project.count({ where: { tenantId } }))
      }),
    )
  await outcomes()
  const failing = vi.spyOn(Shard.prototype, 'publish').mockRejectedValue(new Error('down'))
  onTestFinished(() => failing.mockRestore())
  const relay = relayCall(namespaceCall(env.EPOCH_COORDINATOR), options.namespace, 10_000)
  const groups = [{ tenants, changes: [wideChange('Project')], isHeld: false }]
  const report = await relay({ kind: 'publish', id: 'w', label: 'w', holds: 0 }, groups)
  expect(report.missed.toSorted()).toEqual(tenants)
  const top = () => env.EPOCH_COORDINATOR.getByName(`epoch-__relay__@${options.namespace}`)
  await runInDurableObject(top(), (_, state) => state.abort()).catch(() => {})
  expect(await outcomes()).toEqual(['hit', 'hit', 'hit'])

  failing.mockRestore()
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true, now: Date.now() + 120_000 })
  onTestFinished(() => void vi.useRealTimers())
  await runDurableObjectAlarm(top())
  expect(await outcomes()).toEqual(['miss', 'miss', 'miss'])
  const tables = "SELECT name FROM sqlite_master WHERE name LIKE 'rows%'"
  expect(await runInDurableObject(top(), (_, { storage }) => storage.sql.exec(tables).toArray())).toEqual([])
})

test('a relay whose alarm ran once more after its storage was deleted still repeats its next publish', async () => {
  const namespace = crypto.randomUUID()
  const top = env.EPOCH_COORDINATOR.getByName(`epoch-__relay__@${namespace}`)
  // Alarms run at least once, and under an older compatibility date `deleteAll` leaves one that is set.
  await runInDurableObject(top, (object) => object.alarm())
  const publish = vi.spyOn(Shard.prototype, 'publish').mockRejectedValue(new Error('down'))
  onTestFinished(() => publish.mockRestore())
  const relay = relayCall(namespaceCall(env.EPOCH_COORDINATOR), namespace, 10_000)
  const groups = [{ tenants: ['a'], changes: [wideChange('Project')], isHeld: false }]
  expect((await relay({ kind: 'publish', id: 'w', label: 'w', holds: 0 }, groups)).missed).toEqual(['a'])

  publish.mockReset()
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true, now: Date.now() + 120_000 })
  onTestFinished(() => void vi.useRealTimers())
  await runDurableObjectAlarm(top)
  expect(publish).toHaveBeenCalledWith(expect.objectContaining({ id: 'w' }))
})
