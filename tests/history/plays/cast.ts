/** The callers, rows, reads and writes that plays are made of. Projects are 1 to 9 of a scene, items 11 to 49. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { Call, Write } from '../app/writes.ts'
import type { Query } from '../judge/judge.ts'
import { type Caller, day, type Fields, type Row } from '../judge/rows.ts'
import type { Scene } from '../rig/scene.ts'

export const ANN: Caller = { tenantId: 'a', userId: 'ann' }
/** Of Ann's tenant, and a member of Bob's too. */
export const ABE: Caller = { tenantId: 'a', userId: 'abe' }
export const BOB: Caller = { tenantId: 'b', userId: 'bob' }
export const CAT: Caller = { tenantId: 'c', userId: 'cat' }

/** Ann's membership. */
export const MEMBERSHIP = 51
/** Projects that are never deleted or moved, so that each tenant has one to read. */
export const HOME = { a: 7, b: 8, c: 9 }
export const RAISE = { v: { increment: 1 } }

export const project = ({ id }: Scene, number: number, tenantId: string): Row => ({
  model: 'project',
  data: { id: id + number, scene: id, tenantId, v: 0, stage: 0 },
})

export const item = ({ id }: Scene, number: number, tenantId: string, parent: number, v = 0): Row => ({
  model: 'item',
  data: { id: id + number, scene: id, tenantId, v, projectId: id + parent, expiresAt: day(number % 3) },
})

/** The home projects, and the memberships if the database has policies that read them. */
export function fixtures(scene: Scene): Row[] {
  const members = scene.rig.database.hasPolicies ? [ANN, ABE, { ...ABE, tenantId: 'b' }, BOB, CAT] : []
  return [
    ...Object.entries(HOME).map(([tenantId, number]) => project(scene, number, tenantId)),
    ...members.map(
      (member, index): Row => ({
        model: 'membership',
        data: { id: scene.id + MEMBERSHIP + index, scene: scene.id, ...member },
      }),
    ),
  ]
}

export const itemById = ({ id }: Scene, number: number): Query => ({
  name: `item ${number}`,
  model: 'item',
  operation: 'findUnique',
  args: { where: { id: id + number } },
})

export const projectWithItems = ({ id }: Scene, number: number): Query => ({
  name: `project ${number} with its items`,
  model: 'project',
  operation: 'findUnique',
  args: { where: { id: id + number }, include: { items: true } },
})

export const list = ({ id }: Scene, name: string, where: Fields, model: Query['model'] = 'item'): Query => ({
  name,
  model,
  operation: 'findMany',
  args: { where: { scene: id, ...where } },
})

export const itemsOf = (scene: Scene, tenantId: string): Query =>
  list(scene, `items of ${tenantId}`, { tenantId })

export const updateItem = ({ id }: Scene, number: number, data: Fields = {}): Call => ({
  model: 'item',
  operation: 'update',
  args: { where: { id: id + number }, data: { ...RAISE, ...data } },
})

export const writeOf = (
  { id }: Scene,
  { tenantId = 'a' }: Caller,
  calls: Call[],
  how: Partial<Write> = {},
): Write => ({
  form: 'none',
  closing: 'commit',
  timeoutMs: 300_000,
  projectId: id + HOME[tenantId],
  calls,
  ...how,
})

/** One request that reads, and stores what it can. Resolves to whether all were hits. */
export const visit = (scene: Scene, moment: string, isolate: number, caller: Caller, queries: Query[]) =>
  scene.open(isolate, caller).read(moment, queries, { isLast: true })

/** With no write under way, a repeated read must be a hit. */
export async function expectHits(
  scene: Scene,
  moment: string,
  caller: Caller,
  ...queries: Query[]
): Promise<void> {
  for (let tries = 0; tries < 3; tries++) if (await visit(scene, moment, 1, caller, queries)) return
  // A hold can be ended in the background. And on a busy machine, the cache may rightly find the database faster.
  await sleep(1000)
  for (let tries = 0; tries < 2; tries++)
    if (await scene.open(1, caller, { options: { learn: false } }).read(moment, queries, { isLast: true }))
      return
  scene.fail(
    'cold',
    `${moment}, "${queries.map(({ name }) => name).join(', ')}" was read five times with no hit`,
  )
}
