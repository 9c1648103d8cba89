import { describe, expect, it } from 'vitest'
import { stage } from '../simulation/stage.ts'

const TENANTS = Array.from({ length: 1100 }, (_, number) => `tenant-${number}`)

/** More active tenants than one request may call, each with the note cached. */
async function crowd({ isolate }: ReturnType<typeof stage>) {
  const readers = isolate()
  const readAll = () => Promise.all(TENANTS.map((tenant) => readers.request({}, { tenant }).read()))
  await readAll()
  return readAll
}

describe('a write that concerns more tenants than a request can reach', () => {
  it('is refused before the database under reject-writes, with the fix', () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      const readAll = await crowd(scene)
      const request = scene.isolate().request({ onCoordinatorDown: 'reject-writes' })
      await expect(request.write(1)).rejects.toThrow(/1100 active tenants.*Name the tenant/)
      expect(request.calls()).toBeLessThan(10)
      expect(new Set(await readAll())).toEqual(new Set([0]))
    })
  })

  it('is held at all of them where maxFanOut allows', () => {
    const scene = stage('unshared')
    return scene.play(async () => {
      const readAll = await crowd(scene)
      await scene.isolate().request({ onCoordinatorDown: 'reject-writes', maxFanOut: 2000 }).write(1)
      expect(new Set(await readAll())).toEqual(new Set([1]))
    })
  })

  it('reaches them all over the next requests, none of which runs out of calls', () => {
    const scene = stage('unshared')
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
