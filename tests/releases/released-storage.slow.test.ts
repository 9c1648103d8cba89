/** One object's storage, handed back and forth between today's shard and each release's, built from git history. */
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { ValueMemory } from '../../coordinator/recent-values.ts'
import { Shard } from '../../coordinator/shard.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { MemoryStore } from '../simulation/memory-store.ts'
import { checkOutRelease, RELEASES } from '../support/release.ts'
import { driveShard, rowChange } from '../support/shard-driver.ts'

describe.each(RELEASES)('the storage of release $version', ({ commit }) => {
  let release: ReturnType<typeof checkOutRelease>
  let Released: typeof Shard
  beforeAll(async () => {
    release = checkOutRelease(commit)
    Released = (await import(join(release.root, 'coordinator/shard.ts'))).Shard
  })
  afterAll(() => release?.remove())

  function open() {
    const store = new MemoryStore()
    const on = (Kind: typeof Shard) => () =>
      driveShard(
        () => new Kind({ id: 'a', store, runtime: systemRuntime, memory: new ValueMemory(), setAlarm() {} }),
      )
    return { store, released: on(Released), today: on(Shard) }
  }

  test('opens whole with a full log, a hold and tenants, and is cheap to open from then on', async () => {
    const { store, released, today } = open()
    const before = released()
    const { enrolment } = await before.shard().enrol({ tenant: 'a' })
    for (let id = 0; id < 1000; id++) await before.write(rowChange('Post', id))
    const at = await before.head()
    for (let id = 1000; id < 5096; id++) await before.write(rowChange('Post', id))
    const hold = {
      id: 'open',
      sequence: 1,
      label: 'write',
      changes: [rowChange('Post', 1)],
      broadcast: false,
    }
    await before.shard().hold({ layout: 0, hold })

    for (const mostRows of [4200, 50]) {
      store.usage.rowsRead = 0
      const { judge, shard } = today()
      const verdicts = await Promise.all([999, 1000, 5095, 1].map((id) => judge(at, 'Post', id)))
      expect(verdicts).toEqual(['valid', 'stale', 'stale', 'held'])
      expect((await shard().enrol({ tenant: 'a' })).enrolment).toBe(enrolment)
      expect(store.usage.rowsRead).toBeLessThanOrEqual(mostRows)
    }
  })

  test.each([3, 24, 100, 5000])(
    'misses no write when the release runs again for %i writes',
    async (count) => {
      const { released, today } = open()
      const first = today()
      const at = await first.head()
      await first.fill(2, new Uint8Array(1))
      for (let id = 1; id < 48; id++) await first.write(rowChange('User', id))
      const later = await first.head()

      const back = released()
      expect([await back.judge(at, 'User', 1), await back.judge(later, 'User', 1)]).toEqual([
        'stale',
        'valid',
      ])
      for (let id = 2; id < 2 + count; id++) await back.write(rowChange('Post', id))

      const again = today()
      expect([await again.judge(at, 'Post', 2), await again.find(2)]).toEqual(['stale', undefined])
      expect(await again.judge(at, 'Post', 1)).toBe(count < 4096 ? 'valid' : 'stale')
    },
  )
})
