/** Readers and writers at once, in all isolates. The seed fixes what each does, and the machine how they interleave. */
import { setTimeout as sleep } from 'node:timers/promises'
import { Random } from '../../differential/random.ts'
import { isWrite, type Tap } from '../app/statements.ts'
import { type Call, FORMS, type Write } from '../app/writes.ts'
import type { Query } from '../judge/judge.ts'
import { type Caller, day, type Row, TENANTS } from '../judge/rows.ts'
import { ISOLATES } from '../rig/rig.ts'
import { type Mode, type Scene, WRITER } from '../rig/scene.ts'
import {
  ABE,
  ANN,
  BOB,
  CAT,
  fixtures,
  HOME,
  item,
  itemById,
  itemsOf,
  list,
  MEMBERSHIP,
  project,
  projectWithItems,
  RAISE,
  updateItem,
  writeOf,
} from './cast.ts'

const WRITERS = 2
const WRITES_EACH = 8
const READERS = 4
/** Requests of each reader for each write of a writer. */
const READS_PER_WRITE = 2

const PROJECTS = [1, 2, 3]
const ITEMS = [11, 12, 13, 14, 15, 16]
/** In a project that is never deleted, so that an upsert cannot bring it back to life. */
const LASTING = 17
const UNBORN = [21, 22, 23, 24, 25, 26]

export function randomOptions(seed: number): Mode['options'] {
  const random = new Random(-seed)
  const shards = random.pick([1, 1, 2, 4])
  return {
    sharding: { defaultShards: shards, tenantShards: { a: shards } },
    accountTier: random.chance(0.15) ? 'free' : 'pro',
    onCoordinatorDown: random.pick(['write-through', 'reject-writes']),
    learn: random.chance(0.3),
  }
}

/** Makes a query. One with a time filter has a new bound every other time: a function can hit only with an old one. */
function drawQuery(scene: Scene, random: Random, { tenantId = 'a' }: Caller): (random: Random) => Query {
  const tenant = random.chance(0.8) ? tenantId : random.pick(TENANTS)
  const [number, parent, stage] = [
    random.pick([...ITEMS, LASTING, 21]),
    random.pick(PROJECTS),
    random.int(0, 1),
  ]
  const counted = (query: Query): Query => ({ ...query, name: `count of ${query.name}`, operation: 'count' })
  const now = (later: Random) => day(later.int(0, 2) + (later.chance(0.5) ? later.next() : 0.5))
  const live = (later: Random) =>
    list(scene, `live items of ${tenant}`, { tenantId: tenant, expiresAt: { gt: now(later) } })
  const staged = list(scene, `items of ${tenant} at stage ${stage}`, { tenantId: tenant, project: { stage } })
  return random.pick<(later: Random) => Query>([
    () => itemById(scene, number),
    () => itemById(scene, number),
    () => itemsOf(scene, tenant),
    () => itemsOf(scene, tenant),
    () => counted(itemsOf(scene, tenant)),
    () => projectWithItems(scene, parent),
    () => list(scene, `items in project ${parent}`, { projectId: scene.id + parent }),
    () => list(scene, `projects of ${tenant}`, { tenantId: tenant }, 'project'),
    live,
    (later) => counted(live(later)),
    (later) => list(scene, 'expired items', { expiresAt: { lte: now(later) } }),
    (later) => ({
      ...itemById(scene, number),
      name: `item ${number} if live`,
      args: { where: { id: scene.id + number, expiresAt: { gt: now(later) } } },
    }),
    () => staged,
    () => counted(staged),
    () => list(scene, `items in projects of ${tenant}`, { project: { tenantId: tenant } }),
    () =>
      list(scene, `projects with items of ${tenant}`, { items: { some: { tenantId: tenant } } }, 'project'),
  ])
}

/** No call lowers a field. Each takes the rows that it creates out of `unborn`. */
function drawCall(scene: Scene, random: Random, rows: readonly Row[], unborn: Row[]): Call {
  const { id } = scene
  const [number, projectId, tenantId] = [random.pick(ITEMS), id + random.pick(PROJECTS), random.pick(TENANTS)]
  const dataOf = (wanted: number) => rows.find(({ data }) => data.id === wanted).data
  const onward = (wanted: number) => ({ tenantId: dataOf(wanted).tenantId === 'a' ? 'b' : 'c' })
  const call = (model: string, operation: string, args: object): Call => ({ model, operation, args })
  const onProject = (data: object) =>
    call('project', 'update', { where: { id: projectId }, data: { ...RAISE, ...data } })
  const canCreate = unborn.length > 0 ? 1 : 0
  return random.choose<Call>([
    [4, () => updateItem(scene, random.pick([number, LASTING]))],
    [2, () => updateItem(scene, number, onward(id + number))],
    [1, () => updateItem(scene, number, { projectId: id + HOME.c })],
    [2, () => updateItem(scene, number, { expiresAt: day(3) })],
    [
      1,
      () =>
        call('item', 'upsert', { where: { id: id + LASTING }, update: RAISE, create: dataOf(id + LASTING) }),
    ],
    [2, () => call('item', 'updateMany', { where: { projectId }, data: RAISE })],
    [1, () => call('item', 'updateMany', { where: { scene: id, tenantId }, data: RAISE })],
    [2, () => onProject({ items: { updateMany: { where: {}, data: RAISE } } })],
    [2, () => onProject({ stage: 1 })],
    [1, () => onProject(onward(projectId))],
    [1, () => ({ sql: `UPDATE item SET v = v + 1 WHERE project_id = ${projectId}` })],
    [3 * canCreate, () => call('item', 'create', { data: unborn.pop().data })],
    [0.7, () => call('item', 'delete', { where: { id: id + number } })],
    [0.5, () => call('project', 'delete', { where: { id: projectId } })],
    [
      scene.rig.database.hasPolicies ? 1 : 0,
      () => call('membership', 'deleteMany', { where: { id: id + MEMBERSHIP + random.int(0, 3) } }),
    ],
  ])
}

/** Delays statements and their replies. If `isBreaking`, it also loses the connection at some point. */
function unsteady(random: Random, isBreaking: boolean): Tap {
  return async ({ sql, send, cut }) => {
    const fault =
      isBreaking && (!isWrite(sql) || random.chance(0.5))
        ? random.pick(['before', 'late', 'after'])
        : undefined
    if (fault === 'before' || fault === 'late') await cut()
    if (fault === 'before') return
    await sleep(random.int(0, 40))
    await send()
    await sleep(random.int(0, 40))
    if (fault === 'after') await cut()
  }
}

export async function playRandom(scene: Scene, seed: number): Promise<void> {
  const random = new Random(seed)
  const { driver, hasPolicies } = scene.rig.database
  const owner = () => random.pick(['a', 'a', 'b'])
  const rows = [
    ...fixtures(scene),
    ...PROJECTS.map((number) => project(scene, number, owner())),
    ...ITEMS.map((number) => item(scene, number, owner(), random.pick(PROJECTS))),
    item(scene, LASTING, 'a', HOME.a),
  ]
  const unborn = UNBORN.map((number) => item(scene, number, random.pick(TENANTS), random.pick(PROJECTS)))
  await scene.seed(rows, unborn)

  const callers = [ANN, ANN, ANN, ABE, BOB, BOB, BOB, hasPolicies ? CAT : random.pick([CAT, {}])]
  const pages = new Map(
    callers.map((caller) => [caller, random.times(4, 4, () => drawQuery(scene, random, caller))]),
  )
  const forms = FORMS.filter((form) => driver !== 'd1' || (form !== 'interactive' && form !== 'nested'))
  const fork = () => new Random(random.int(0, 2 ** 30))
  let requests = 0

  async function write(own: Random, share: Row[], isLast: boolean): Promise<void> {
    const caller = own.pick(callers)
    const form = own.chance(0.4) ? 'none' : own.pick(forms)
    const closings: Write['closing'][] =
      form === 'none' ? ['commit'] : ['commit', 'commit', 'commit', 'throw']
    if (form !== 'none' && driver !== 'd1' && own.chance(0.3)) closings.push('raw-commit')
    // A retry could create a row again that another writer has deleted since.
    const calls = own.times(1, form === 'none' ? 1 : 3, () =>
      drawCall(scene, own, rows, form === 'retried' ? [] : share),
    )
    // A write that may yet commit keeps its rows out of the cache for the rest of the run, so only a last one breaks.
    const tap = unsteady(new Random(own.int(0, 2 ** 30)), isLast && own.chance(0.5))
    const line = !scene.hasOneConnection && (isLast || own.chance(0.4)) ? await scene.line(tap) : undefined
    const writer = scene.open(scene.hasOneConnection ? WRITER : own.pick(ISOLATES), caller, {
      line,
      jitter: own.int(0, 2 ** 30),
    })
    const pauseMs = own.int(0, 40)
    await writer.write(writeOf(scene, caller, calls, { form, closing: own.pick(closings) }), () =>
      sleep(pauseMs),
    )
    await scene.snapshot()
    await writer.settle()
  }

  async function read(own: Random): Promise<void> {
    const caller = own.pick(callers)
    const isolate = own.pick(ISOLATES)
    const moment = `in request ${++requests}`
    const reader = scene.open(isolate, caller, { jitter: own.int(0, 2 ** 30) })
    for (let steps = own.int(1, 4); steps > 0; steps--) {
      const page = pages.get(caller)
      const from = own.int(0, page.length - 1)
      await reader.read(
        moment,
        page.slice(from, from + own.pick([1, 1, 2])).map((make) => make(own)),
      )
      if (own.chance(0.2)) await scene.snapshot()
      if (!own.chance(0.03) || (scene.hasOneConnection && isolate !== WRITER)) continue
      const number = own.pick(ITEMS)
      await reader.write(writeOf(scene, caller, [updateItem(scene, number)]), undefined, {
        ...itemById(scene, number),
        name: 'its own write',
      })
    }
    await reader.settle()
  }

  const readAll = (moment: string) =>
    Promise.all(
      [...pages].map(async ([caller, page]) => {
        const [reader, queries] = [
          scene.open(random.pick(ISOLATES), caller),
          page.map((make) => make(random)),
        ]
        for (const query of queries) await reader.read(moment, [query], { isLast: query === queries.at(-1) })
      }),
    )

  // Rounds keep the readers and the writers abreast on any machine.
  const writers = Array.from({ length: WRITERS }, (_, index) => ({
    own: fork(),
    share: unborn.filter((_, place) => place % WRITERS === index),
  }))
  const readers = Array.from({ length: READERS }, fork)
  for (let round = 1; round <= WRITES_EACH; round++) {
    // Entries that were stored in peace are the ones that a write can leave stale.
    await readAll('between the rounds')
    await Promise.all([
      ...writers.map(async ({ own, share }) => {
        await sleep(own.int(0, 100))
        await write(own, share, round === WRITES_EACH)
      }),
      ...readers.map(async (own) => {
        for (let turn = 0; turn < READS_PER_WRITE; turn++) await read(own)
      }),
    ])
  }
  await scene.snapshot()
  await readAll('when all is over')
}
