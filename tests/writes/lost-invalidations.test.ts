import { describe, expect, it } from 'vitest'
import { CacheError } from '../../shards/util/errors.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { createKVAdapter } from '../../src/adapters/kv.ts'
import { OwnPublishes } from '../../src/cache/coordinated/write/own-publishes.ts'
import { stage } from '../simulation/stage.ts'
import { RealisticKV } from '../support/realistic-kv.ts'

const newInvocation = () => ({ waitUntil() {}, passThroughOnException() {} })

describe('a job that may make only 1,000 calls', () => {
  function jobStage(tenancy: 'none' | 'shared' = 'none') {
    const scene = stage(tenancy)
    const [worker, readers] = [scene.isolate(), scene.isolate()]
    worker.link.callLimit = 1000
    const errors: unknown[] = []
    const options = { executionCtx: newInvocation(), onError: (error) => errors.push(error), learn: false }
    const read = async (model = 'Note', tenant?: string) => {
      let outcome: string | undefined
      const rev = await readers
        .request({ learn: false, onRead: (event) => (outcome = event.outcome) }, { tenant })
        .read({}, model)
      return `${outcome} ${rev}`
    }
    return { ...scene, worker, errors, options, read }
  }

  it('leaves other models cached, and its own soon after its last write', () => {
    const { clock, play, worker, options, errors, read } = jobStage()
    return play(async () => {
      await read('Task')
      const job = worker.request(options)
      for (let rev = 1; rev <= 1200; rev++) {
        await job.write(rev)
        if (rev % 100 === 0) expect(await read()).toMatch(new RegExp(` ${rev}$`))
      }
      expect([await read(), await read('Task')]).toEqual(['bypass 1200', 'hit 0'])
      await clock.sleep(1100)
      expect([await read(), await read(), errors]).toEqual(['miss 1200', 'hit 1200', []])
    })
  })

  it.each([
    ['reads first', (job) => repeat(1200, () => job.read())],
    ['begins its writes all at once', (job) => Promise.all(Array.from({ length: 600 }, () => job.write(0)))],
    [
      'has many writes wait for minutes',
      (job) => Promise.all(Array.from({ length: 80 }, () => job.write(0, 200_000))),
    ],
    ['cleans up after each write', (job) => repeat(700, () => job.write(0).then(() => job.cache.cleanup()))],
    ['pauses after each write', (job) => repeat(700, () => job.write(0).then(() => job.process.sleep(1200)))],
  ])('stays within them when it %s', (_, begin) => {
    const { play, worker, options, errors, read } = jobStage()
    return play(async () => {
      const job = worker.request(options)
      await begin(job)
      await read()
      await job.write(1)
      expect([await read(), errors]).toEqual([expect.stringMatching(/ 1$/), []])
      expect(job.calls()).toBeLessThan(800)
    })
  })

  it('shares one hold among the clients of its invocation, over any number of tenants', () => {
    const { play, worker, options, errors, read } = jobStage('shared')
    return play(async () => {
      await read('Note', 'acme')
      const clients = Array.from({ length: 500 }, (_, number) =>
        worker.request(options, { tenant: `t${number}` }),
      )
      for (const [rev, client] of clients.entries()) await client.write(rev)
      expect([await read('Note', 'acme'), errors]).toEqual(['bypass 499', []])
      expect(clients.reduce((sum, client) => sum + client.calls(), 0)).toBeLessThan(800)
    })
  })

  it('is covered to the end of its quarter of an hour though the app uses up the last calls', () => {
    const { clock, play, worker, options, read } = jobStage()
    return play(async () => {
      const job = worker.request(options)
      await repeat(400, () => job.write(0))
      worker.link.callLimit = 0
      for (let rev = 1; rev <= 14; rev++) {
        await job.write(rev, 60_000)
        expect(await read()).toBe(`bypass ${rev}`)
      }
      job.process.kill()
      await clock.sleep(3 * 60_000)
      expect([await read(), await read()]).toEqual(['miss 14', 'hit 14'])
    })
  })

  it('holds precisely for as long as subrequestLimit allows', () => {
    const { clock, play, worker, options } = jobStage()
    return play(async () => {
      worker.link.callLimit = 10_000
      const job = worker.request({ ...options, subrequestLimit: 10_000 })
      await repeat(600, () => job.write(0))
      await clock.sleep(1)
      expect(job.calls()).toBe(1200)
    })
  })
})

it('a write that has outlasted its hold returns only once it is published', () => {
  const { clock, isolate, play } = stage()
  return play(async () => {
    const [writer, reader] = [isolate({ isWorker: false }), isolate()]
    const writing = writer.request().write(1, 20 * 60_000)
    await clock.sleep(19 * 60_000)
    await reader.request().read()
    writer.link.requestMs = 500
    await writing
    expect(await reader.request().read()).toBe(1)
  })
})

describe('a process whose write could not be delivered', () => {
  it('retries it while it idles, however long the front is down', () => {
    const { clock, isolate, play } = stage()
    return play(async () => {
      const [writer, reader] = [isolate({ isWorker: false }), isolate()]
      await reader.request().read()
      writer.link.isDown = true
      await writer.request().write(1)
      await clock.sleep(10 * 60_000)
      writer.link.isDown = false
      await clock.sleep(6000)
      expect(await reader.request().read()).toBe(1)
    })
  })

  it('is told that its token was refused, and its cleanup rejects until the write is delivered', () => {
    const { isolate, play } = stage()
    return play(async () => {
      const { link, request } = isolate({ isWorker: false })
      const errors: unknown[] = []
      Object.assign(link, { isDown: true, error: new CacheError('UNAUTHORIZED', 'refused') })
      const client = request({ onError: (error) => errors.push(error) })
      await client.write(1)
      await expect(client.cache.cleanup()).rejects.toMatchObject({
        code: 'INVALIDATION_UNDELIVERED',
        message: expect.stringContaining('coordinator.token'),
      })
      expect(errors.map(String)).toEqual(Array(2).fill(expect.stringContaining('coordinator.token')))
      link.isDown = false
      await client.cache.cleanup()
    })
  })
})

describe('with no coordinator', () => {
  function kvStage(isWorker: boolean) {
    const scene = stage()
    const kv = new RealisticKV({ now: () => scene.clock.now, random: () => 0.5, lagMs: 60_000 })
    const on = (location: string) => ({
      coordinator: undefined,
      adapter: createKVAdapter({ kv: kv.at(location) }),
      learn: false,
    })
    const there = on('there')
    const read = () => scene.isolate().request(there).read()
    return {
      ...scene,
      kv,
      read,
      writer: scene.isolate({ isWorker }).request({ ...on('here'), executionCtx: newInvocation() }),
    }
  }

  it('a job stays within 1,000 calls to KV, and its last write shows once the lag has passed', () => {
    const { clock, play, kv, read, writer } = kvStage(true)
    return play(async () => {
      let calls = 0
      kv.fault = () => (++calls > 1000 ? 'before' : undefined)
      await repeat(1500, () => writer.write(1, 50))
      await clock.sleep(70_000)
      expect(await read()).toBe(1)
      await writer.write(2)
      await clock.sleep(80_000)
      expect([await read(), calls < 1000]).toEqual([2, true])
    })
  })

  it('a process retries while it idles, and its cleanup rejects meanwhile', () => {
    const { clock, play, kv, read, writer } = kvStage(false)
    return play(async () => {
      await read()
      await clock.sleep(1000)
      kv.fault = () => 'before'
      await writer.write(1)
      await expect(writer.cache.cleanup()).rejects.toMatchObject({ code: 'INVALIDATION_UNDELIVERED' })
      await clock.sleep(10 * 60_000)
      kv.fault = () => undefined
      await clock.sleep(120_000)
      expect(await read()).toBe(1)
      await writer.cache.cleanup()
    })
  })
})

async function repeat(times: number, step: () => Promise<unknown>): Promise<void> {
  for (let done = 0; done < times; done++) await step()
}

it('a read stops waiting for a publish that never settles, as when its request was cancelled', async () => {
  const publishes = new OwnPublishes({ runtime: systemRuntime, settings: { timeoutMs: 200 } })
  void publishes.add([], () => new Promise(() => {}))
  await expect(publishes.concerning([])).resolves.toBeUndefined()
})
