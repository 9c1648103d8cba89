/** Plays that need more than one write of the table's shape. */
import { day } from '../judge/rows.ts'
import type { Database } from '../rig/databases.ts'
import { type Scene, WRITER } from '../rig/scene.ts'
import {
  ABE,
  ANN,
  BOB,
  expectHits,
  fixtures,
  HOME,
  item,
  itemById,
  itemsOf,
  list,
  MEMBERSHIP,
  RAISE,
  updateItem,
  visit,
  writeOf,
} from './cast.ts'
import { DISGUISES } from './disguises.ts'
import type { ModeName } from './plays.ts'

export interface Incident {
  appliesTo(database: Database): boolean
  /** By default, all. */
  readonly modes?: readonly ModeName[]
  play(scene: Scene, patience: number): Promise<void>
}

/** More than a shard has room to hold. */
const FAILED_WRITES = 1100
const AT_ONCE = 20

const seed = (scene: Scene) =>
  scene.seed([...fixtures(scene), item(scene, 11, 'a', HOME.a), item(scene, 12, 'b', HOME.b)])

/** A write that must go through, and a sight of what it did. */
async function commit(scene: Scene, caller, call, options = {}): Promise<void> {
  const writer = scene.open(WRITER, caller, { options })
  const error = await writer.write(writeOf(scene, caller, [call]))
  if (error) scene.fail('refused', `a healthy write failed: ${error}`)
  await writer.settle()
  await scene.snapshot()
}

export const INCIDENTS: Record<string, Incident> = {
  ...DISGUISES,

  /** The policy on items reads memberships, which no query names. */
  'revoked-membership': {
    appliesTo: ({ hasPolicies }) => Boolean(hasPolicies),
    async play(scene) {
      await seed(scene)
      const queries = [itemsOf(scene, 'a'), itemById(scene, 11)]
      for (const query of queries) await expectHits(scene, 'as a member', ANN, query)
      await commit(scene, ABE, {
        model: 'membership',
        operation: 'delete',
        args: { where: { id: scene.id + MEMBERSHIP } },
      })
      for (const caller of [ABE, ANN]) await visit(scene, 'after the revocation', 1, caller, queries)
    },
  },

  /** PostgreSQL refuses the connections. D1 loses the requests, so each of those writes may yet commit. */
  'long-outage': {
    appliesTo: ({ driver, hasPolicies }) => (driver === 'pg' && !hasPolicies) || driver === 'd1',
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const line = await scene.deadLine()
      const failOne = async (index: number) => {
        const writer = scene.open(WRITER, ANN, { line: line.tap ? await scene.deadLine() : line })
        const args = { where: { id: -index, tenantId: 'a' }, data: RAISE }
        await writer.write(writeOf(scene, ANN, [{ model: 'item', operation: 'updateMany', args }]))
        await writer.settle()
      }
      for (let done = 0; done < FAILED_WRITES; done += AT_ONCE)
        await Promise.all(Array.from({ length: AT_ONCE }, (_, index) => failOne(done + index)))

      for (const onCoordinatorDown of ['reject-writes', 'write-through']) {
        for (const [caller, number] of [
          [ANN, 11],
          [BOB, 12],
        ] as const) {
          const queries = [itemsOf(scene, caller.tenantId), itemById(scene, number)]
          await visit(scene, 'after the outage', 1, caller, queries)
          await commit(scene, caller, updateItem(scene, number), { onCoordinatorDown })
          await visit(scene, 'after a healthy write', 1, caller, queries)
        }
      }
      await expectHits(scene, 'after the outage', BOB, itemsOf(scene, 'b'))
      if (!line.tap) await expectHits(scene, 'after the outage', ANN, itemsOf(scene, 'a'))
    },
  },

  /** The adapter or the database refuses the number. */
  'oversized-number': {
    appliesTo: () => true,
    async play(scene) {
      await seed(scene)
      const writer = scene.open(WRITER, ANN)
      const error = await writer.write(writeOf(scene, ANN, [updateItem(scene, 11, { v: 2 ** 54 })]))
      if (!error) scene.fail('unreached', 'the number was accepted')
      await writer.settle()
      await expectHits(scene, 'after the refusal', ANN, itemById(scene, 11))
    },
  },

  /** A write falls between a miss's lookup and its query. The request has then seen more than its last check did. */
  'hit-after-miss': {
    appliesTo: () => true,
    async play(scene) {
      await seed(scene)
      const [byId, listed] = [itemById(scene, 11), itemsOf(scene, 'a')]
      await expectHits(scene, 'before the request', ANN, byId)
      // A query that starts early would precede the write, and the reply to a fill would serve as a check.
      const request = scene.open(1, ANN, { options: { learn: false }, fillDelayMs: 2000 })
      await request.read('first in the request', [byId])
      let written: Promise<void> | undefined
      const pause = () => (written ??= commit(scene, ANN, updateItem(scene, 11)))
      await request.read('beside the write', [listed], { pause })
      await pause()
      await request.read('after a miss', [byId])
      await request.settle()
    },
  },

  /** The app keeps a cached client, and extends it for each request. */
  'derived-client': {
    appliesTo: () => true,
    async play(scene) {
      await seed(scene)
      const byId = itemById(scene, 11)
      await expectHits(scene, 'before the requests', ANN, byId)
      const request = scene.open(1, ANN, { options: { learn: false } })
      await request.read('in the first request', [byId])
      await commit(scene, ANN, updateItem(scene, 11))
      await request.extend()
      await request.read('in the next', [byId], { isLast: true })
    },
  },

  /** A request learns of a write from a read that the cache has no part in. */
  'hit-after-bypass': {
    appliesTo: () => true,
    async play(scene) {
      await seed(scene)
      const byId = itemById(scene, 11)
      const uncached = { ...byId, name: 'item 11, uncached', args: { ...byId.args, cache: false } }
      await expectHits(scene, 'before the request', ANN, byId)
      const request = scene.open(1, ANN)
      await request.read('first in the request', [byId])
      await commit(scene, ANN, updateItem(scene, 11))
      await request.read('after the write', [uncached])
      await request.read('after a bypass', [byId], { isLast: true })
    },
  },

  /** A group is stored while one of its reads is a hit, and then that read's row is written. */
  'hit-within-miss': {
    appliesTo: () => true,
    async play(scene) {
      await seed(scene)
      const [byId, home] = [itemById(scene, 11), list(scene, 'projects of a', { tenantId: 'a' }, 'project')]
      await expectHits(scene, 'alone', ANN, byId)
      await expectHits(scene, 'in a group', ANN, byId, home)
      await commit(scene, ANN, updateItem(scene, 11))
      await visit(scene, 'after the write', 1, ANN, [byId, home])
    },
  },

  /** Nothing is written, but the bound of a filter moves with the clock, past a row's date. */
  'passing-date': {
    appliesTo: () => true,
    async play(scene, patience) {
      await seed(scene)
      const leftMs = 1500 * patience
      const live = (laterMs: number) => {
        const expiresAt = { gt: new Date(day(2).getTime() - leftMs + laterMs) }
        return [{ ...list(scene, 'live items of a', { tenantId: 'a', expiresAt }), followsClock: true }]
      }
      let tries = 0
      while (!(await visit(scene, 'before the date', 1, ANN, live(0))))
        if (++tries === 5) return scene.fail('unreached', 'no read hit before the date')
      await scene.slots.wait(leftMs + 100)
      await visit(scene, 'after the date', 1, ANN, live(leftMs + 100))
    },
  },
}
