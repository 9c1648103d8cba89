import { describe, expect, it } from 'vitest'
import { wideChange } from '../../shards/protocol/matching.ts'
import { Delivery } from '../../shards/routing/delivery.ts'
import { stage } from '../simulation/stage.ts'

const TENANTS = Array.from({ length: 1100 }, (_, number) => `tenant-${number}`)

/** More active tenants than one request may call, each with the note cached. */
async function crowd({ isolate }: ReturnType<typeof stage>, tenants = TENANTS) {
  const readers = isolate()
  const readAll = () => Promise.all(tenants.map((tenant) => readers.request({}, { tenant }).read()))
  await readAll()
  return readAll
}

describe('a write that concerns every tenant', () => {
  const SOME = TENANTS.slice(0, 120)
  const changes = [wideChange('Note')]
  const named = SOME.map((space) => ({ space, changes }))
  const deliveryOn = ({ topology }: ReturnType<typeof stage>) =>
    new Delivery(topology, { id: 'w', label: 'w', concurrency: 1, relay: topology.relay(2000) })
  /** Which tenants' logs have the write. */
  const told = ({ objects }: ReturnType<typeof stage>) =>
    SOME.filter((tenant) =>
      String([...(objects.get(`epoch-${tenant}`)?.store.rows ?? [])]).includes('"label":"w"'),
    )

  it('costs its request a few calls, and each relay fewer than 50', () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      const readAll = await crowd(scene)
      const request = scene.isolate().request({ onCoordinatorDown: 'reject-writes', maxFanOut: 5 })
      await request.write(1)
      expect([request.calls(), scene.relays.mostCalls]).toEqual([4, 48])
      expect(new Set(await readAll())).toEqual(new Set([1]))
    })
  })

  it("is charged with the relays' calls", () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      await crowd(scene, SOME)
      const request = scene
        .isolate()
        .request({ budget: { prices: { objectRequest: 1e6, objectRowWritten: 0, objectRowRead: 0 } } })
      await request.write(1)
      expect(request.cache.telemetry.stats().estimatedCostUsd).toBeGreaterThan(2 * SOME.length)
    })
  })

  it('leaves no tenant stale when its writer dies after the commit', () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      const readAll = await crowd(scene, SOME)
      const request = scene.isolate().request()
      void request.write(1, 0, 5000)
      await scene.clock.sleep(1000)
      request.process.kill()
      expect(new Set(await readAll())).toEqual(new Set([1]))
      await scene.clock.sleep(120_000)
      expect(new Set(await readAll())).toEqual(new Set([1]))
    })
  })

  it('is refused under reject-writes when one tenant cannot be held, and frees the others', () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      await crowd(scene, SOME)
      scene.relays.unreachable.add('epoch-tenant-70')
      const write = scene.isolate().request({ onCoordinatorDown: 'reject-writes' }).write(1)
      await expect(write).rejects.toMatchObject({ code: 'COORDINATOR_UNAVAILABLE' })
      const holding = [...scene.objects.values()].filter(({ store }) =>
        String([...store.rows]).includes('"hold"'),
      )
      expect(holding).toEqual([])
    })
  })

  it('is published by the relay to a tenant that was out of reach, with no writer left and across a restart', () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      scene.relays.unreachable.add('epoch-tenant-70')
      const undelivered = await deliveryOn(scene).publish(named)
      expect(undelivered.map(({ update }) => update.space)).toEqual(['tenant-70'])
      await scene.clock.sleep(20_000)
      const top = scene.objects.get('epoch-__relay__')
      top?.restart()
      scene.relays.unreachable.clear()
      expect(told(scene)).toHaveLength(SOME.length - 1)
      await scene.clock.sleep(60_000)
      expect(told(scene)).toEqual(SOME)
      expect([...(top?.store.rows.keys() ?? [])]).toEqual(['relay:1'])
    })
  })

  it('is published though the writer dies, and every relay restarts, just after its one call', () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      void deliveryOn(scene).publish(named)
      await scene.clock.sleep(1.5)
      for (const object of scene.objects.values()) object.restart()
      expect(told(scene)).toEqual([])
      await scene.clock.sleep(5000)
      expect(told(scene)).toEqual(SOME)
    })
  })
})

describe('with a coordinator that cannot relay, a write that concerns more tenants than a request can reach', () => {
  it('is refused before the database under reject-writes, with the fix', () => {
    const scene = stage('unshared', { hasRelays: false })
    return scene.play(async () => {
      const readAll = await crowd(scene)
      const request = scene.isolate().request({ onCoordinatorDown: 'reject-writes' })
      await expect(request.write(1)).rejects.toThrow(/1100 active tenants.*maxFanOut/)
      expect(request.calls()).toBeLessThan(10)
      expect(new Set(await readAll())).toEqual(new Set([0]))
    })
  })

  it('is held at all of them where maxFanOut allows', () => {
    const scene = stage('unshared', { hasRelays: false })
    return scene.play(async () => {
      const readAll = await crowd(scene)
      await scene.isolate().request({ onCoordinatorDown: 'reject-writes', maxFanOut: 2000 }).write(1)
      expect(new Set(await readAll())).toEqual(new Set([1]))
    })
  })

  it('reaches them all over the next requests, none of which runs out of calls', () => {
    const scene = stage('unshared', { hasRelays: false })
    return scene.play(async () => {
      const readAll = await crowd(scene)
      const writer = scene.isolate()
      const errors: unknown[] = []
      const requests = [writer.request({ onError: (error) => errors.push(error) })]
      await requests[0]?.write(1)
      expect(String(errors)).toMatch(/not all tenants could be told/)
      for (let later = 0; later < 5; later++) {
        requests.at(-1)?.process.kill()
        requests.push(writer.request({}, { tenant: 'tenant-999' }))
        expect(await requests.at(-1)?.read()).toBe(1)
      }
      expect(Math.max(...requests.map((request) => request.calls()))).toBeLessThan(250)
      expect(new Set(await readAll())).toEqual(new Set([1]))
    })
  })
})
