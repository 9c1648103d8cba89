import { describe, expect, it } from 'vitest'
import { DEFAULT_SPACE } from '../../shards/protocol/address.ts'
import { type Change, wideChange } from '../../shards/protocol/matching.ts'
import type { ReplyOf } from '../../shards/protocol/wire.ts'
import { Delivery } from '../../shards/routing/delivery.ts'
import { stage } from '../simulation/stage.ts'

describe('a hold', () => {
  const inProject = (id: string) => [['projectId', [id]]] as const
  const editProjectOne: Change = {
    topic: 'Task',
    before: inProject('1'),
    after: inProject('1'),
    fields: ['rev'],
  }
  const moveToTwo: Change = { topic: 'Task', before: [], after: inProject('2'), fields: ['projectId'] }
  const parcels = (change: Change) => [{ space: DEFAULT_SPACE, changes: [change] }]

  function holdStage() {
    const { clock, topology, root, play } = stage()
    const look = (lookups: object[]) =>
      root.call('read', { layout: 0, caller: 'reader', lookups }) as Promise<
        Extract<ReplyOf<'read'>, { sync: object }>
      >
    /** Stamps an entry for project 2's list now, and returns a way to have it judged. */
    const fill = async () => {
      const footprint = JSON.stringify([{ topic: 'Task', side: 'both', where: inProject('2') }])
      const have = { at: (await look([])).sync.from, footprint }
      return async () => (await look([{ key: 'list', have }])).verdicts[0]?.status
    }
    const write = (id: string) => new Delivery(topology, { id, label: id, concurrency: 1 })
    return { clock, topology, root, play, fill, write }
  }

  it('leaves other rows alone, however often it is renewed', () => {
    const { clock, play, fill, write } = holdStage()
    return play(async () => {
      const status = await fill()
      const edit = write('edit')
      for (let renewals = 0; renewals < 5; renewals++) {
        await edit.hold(parcels(editProjectOne))
        await clock.sleep(10_000)
      }
      await edit.publish(parcels(editProjectOne))
      expect(await status()).toBe('valid')
    })
  })

  it('follows rows that another write moves while it is open, also across a restart and when it runs out', () => {
    const { clock, root, play, fill, write } = holdStage()
    return play(async () => {
      await write('edit').hold(parcels(editProjectOne))
      await write('move').publish(parcels(moveToTwo))
      const status = await fill()
      expect(await status()).toBe('held')
      root.restart()
      expect(await status()).toBe('held')
      await clock.sleep(155_000)
      expect(await status()).toBe('stale')
    })
  })

  it('follows rows that a write of unknown effect may have moved', () => {
    const { play, fill, write } = holdStage()
    return play(async () => {
      const edit = write('edit')
      await edit.hold(parcels(editProjectOne))
      await write('raw').publish(parcels(wideChange('*')))
      const status = await fill()
      await edit.publish(parcels(editProjectOne))
      expect(await status()).toBe('stale')
    })
  })

  it.each(['ran out', 'was lost'])(
    'is wide, and so are its changes, when it is renewed after it %s',
    (fate) => {
      const { clock, root, play, fill, write } = holdStage()
      return play(async () => {
        const edit = write('edit')
        await edit.hold(parcels(editProjectOne))
        if (fate === 'ran out') await clock.sleep(155_000)
        else root.restart(new Map())
        const status = await fill()
        await edit.hold(parcels(editProjectOne))
        expect(await status()).toBe('held')
        await edit.publish(parcels(editProjectOne))
        expect(await status()).toBe('stale')
      })
    },
  )
})

describe('a write that goes ahead without its hold', () => {
  it('is seen by its own isolate when it runs for long and the coordinator comes back meanwhile', () => {
    const { clock, isolate, play } = stage()
    return play(async () => {
      const { link, request } = isolate()
      link.isDown = true
      void request().write(1, 50_000, 5000)
      await clock.sleep(1000)
      link.isDown = false
      for (const pauseMs of [35_000, 5000, 5000]) {
        await clock.sleep(pauseMs)
        expect(await request().read()).toBe(0)
      }
      await clock.sleep(5000)
      expect(await request().read()).toBe(1)
    })
  })

  it('is delivered by later requests that have no executionCtx, however short they are', () => {
    const { clock, isolate, play } = stage()
    return play(async () => {
      const [writer, reader] = [isolate(), isolate()]
      await reader.request().read()
      writer.link.isDown = true
      const first = writer.request()
      await first.write(1)
      first.process.kill()
      writer.link.isDown = false
      await clock.sleep(1000)
      const second = writer.request()
      await second.read()
      second.process.kill()
      await clock.sleep(1000)
      expect(await reader.request().read()).toBe(1)
    })
  })
})

describe('an open breaker', () => {
  it('closes again where requests have no executionCtx, and the database answers before the probe does', () => {
    const { clock, isolate, play } = stage()
    return play(async () => {
      const { link, request } = isolate()
      const outcomes: string[] = []
      const readAndEnd = async () => {
        const { read, process } = request({ onRead: ({ outcome }) => outcomes.push(outcome) })
        await read()
        process.kill()
        await clock.sleep(40_000)
      }
      link.isDown = true
      for (let failures = 0; failures < 3; failures++) await readAndEnd()
      link.isDown = false
      for (let later = 0; later < 3; later++) await readAndEnd()
      expect(outcomes.slice(3)).toEqual(['bypass', 'miss', 'hit'])
    })
  })
})

describe('a tenant that dropped out of the directory', () => {
  it('does not serve an answer from before it joined again', () => {
    const { clock, isolate, play } = stage('unshared')
    return play(async () => {
      const { link, request } = isolate()
      const asTenant = () => request({}, { tenant: 'acme' })
      await asTenant().read()
      await clock.sleep(3 * 3_600_000)
      await request().write(1)
      link.replyMs = 1000
      const slow = asTenant().read()
      await clock.sleep(10)
      link.replyMs = 1
      expect(await asTenant().read()).toBe(1)
      expect(await slow).toBe(1)
    })
  })
})

describe('a session named by its id', () => {
  it('does not go back after an uncached read in an isolate that thinks there is one shard', () => {
    const { clock, isolate, topology, play } = stage()
    return play(async () => {
      await topology.rebalance(DEFAULT_SPACE, 2)
      const options = { consistency: 'session', maxStalenessMs: 5000 } as const
      // The session's watermark and the note must be on different shards, so both are tried.
      for (const shard of [0, 1]) {
        await topology.change(DEFAULT_SPACE, {
          ...(await topology.refresh(DEFAULT_SPACE)),
          overrides: [
            ['Note', shard],
            ['Task', 1 - shard],
          ],
        })
        await clock.sleep(20_000)
        const warm = isolate()
        const asAnn = (at: typeof warm) => at.request(options, { session: 'ann' })
        for (const model of ['Task', 'Note']) await warm.request(options).read({}, model)
        await clock.sleep(10)
        await isolate()
          .request()
          .write(shard + 1)
        expect(await asAnn(isolate()).read(false)).toBe(shard + 1)
        const next = asAnn(warm)
        await next.read({}, 'Task')
        expect(await next.read()).toBe(shard + 1)
      }
    })
  })
})

describe('a root that is fenced for a change which it has lost', () => {
  it.each([1, 3])('serves hits and takes writes again, with %i shards', (shards) => {
    const { clock, database, isolate, topology, root, play } = stage()
    return play(async () => {
      const { version } = await topology.rebalance(DEFAULT_SPACE, shards)
      await topology.change(DEFAULT_SPACE, {
        ...(await topology.refresh(DEFAULT_SPACE)),
        overrides: [['Note', 0]],
      })
      const [here, there] = [isolate(), isolate()]
      const read = async () => {
        await clock.sleep(100)
        return here.request({ learn: false }).read()
      }
      await read()
      await root.call('fence', { version: version + 1_000_000 })
      await there.request({ onCoordinatorDown: 'reject-writes' }).write(1)
      expect([await read(), await read(), database.queries]).toEqual([1, 1, 2])
    })
  })
})
