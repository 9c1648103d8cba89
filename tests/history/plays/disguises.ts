/** Incidents in which a write's answer, or a connection's settings, show less than what the database does. */
import { setTimeout as sleep } from 'node:timers/promises'
import { isWrite } from '../app/statements.ts'
import type { Call } from '../app/writes.ts'
import type { Query } from '../judge/judge.ts'
import type { Database } from '../rig/databases.ts'
import { type Line, type Scene, WRITER } from '../rig/scene.ts'
import {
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
  project,
  RAISE,
  updateItem,
  visit,
  writeOf,
} from './cast.ts'
import type { Incident } from './incidents.ts'

/** PostgreSQL has a trigger that raises this item's `v` in place of deleting it. */
const UNDELETABLE = 19
/** Another raises this one's with each statement that deletes memberships. */
const TALLY = 50

const isPlainPostgres = ({ driver, hasPolicies }: Database) => driver === 'pg' && !hasPolicies
const isSecured = ({ hasPolicies }: Database) => Boolean(hasPolicies)
const counted = (query: Query): Query => ({ ...query, operation: 'count' })

const seed = (scene: Scene) =>
  scene.seed([
    ...fixtures(scene),
    project(scene, 1, 'a'),
    item(scene, 11, 'a', HOME.a),
    item(scene, 12, 'b', HOME.b),
    item(scene, UNDELETABLE, 'a', HOME.a),
  ])

/** Ann's request. What it is told is not judged. */
async function send(scene: Scene, call: Call, opening = {}, how = {}): Promise<string | undefined> {
  const writer = scene.open(WRITER, ANN, opening)
  const error = await writer.write(writeOf(scene, ANN, [call], how))
  await writer.settle()
  await scene.snapshot()
  return error
}

const behindHyperdrive = (scene: Scene, role: 'owner' | 'app'): Line => ({
  connection: {
    name: `${scene.id} ${role}`,
    shownUrl: `postgresql://${role}@${role}.hyperdrive.local/history`,
    ...(role === 'owner' && { url: scene.rig.server.urlFor(scene.id), viewer: undefined }),
  },
})

/** Two pools log in as the owner, and one takes a role under the policies. Ann reads through both. */
const assumedRole = (isWrapped: boolean): Incident => ({
  appliesTo: isSecured,
  modes: ['strong'],
  async play(scene) {
    await seed(scene)
    const url = scene.rig.server.urlFor(scene.id)
    const [owner, member] = ['NONE', 'app'].map((role) => ({
      line: { connection: { name: `${scene.id} ${role}`, url, isWrapped, role } },
    }))
    const queries = [itemsOf(scene, 'a'), itemsOf(scene, 'b')]
    const read = (moment: string) => scene.open(WRITER, ANN, member).read(moment, queries, { isLast: true })
    for (const _ of [1, 2]) await send(scene, queries[1], owner)
    for (const _ of [1, 2]) await read('as a member')
    const args = { where: { id: scene.id + MEMBERSHIP } }
    await send(scene, { model: 'membership', operation: 'delete', args }, owner)
    await read('after the revocation')
  },
})

export const DISGUISES: Record<string, Incident> = {
  /** A nested write begins while the commit waits for an earlier one. Its last statement follows the commit. */
  'outlived-transaction': {
    appliesTo: isPlainPostgres,
    modes: ['strong'],
    async play(scene, patience) {
      await seed(scene)
      const query = itemById(scene, 11)
      await expectHits(scene, 'before the write', ANN, query)
      const [begun, landed] = [Promise.withResolvers<void>(), Promise.withResolvers<boolean>()]
      const line = await scene.line(async ({ sql, isInTransaction, send }) => {
        const isLast = /^UPDATE \S*item/.test(sql) && !isInTransaction
        if (sql.includes('"stage" = ')) {
          begun.resolve()
          await sleep(500 * patience)
        }
        if (isLast) {
          await written.then(() => writer.settle())
          await visit(scene, 'after the commit', 1, ANN, [query])
        }
        await send()
        if (isLast) landed.resolve(true)
      })
      const onHome = (data: object): Call => ({
        model: 'project',
        operation: 'update',
        args: { where: { id: scene.id + HOME.a, tenantId: 'a' }, data: { ...RAISE, ...data } },
      })
      const update = { where: { id: scene.id + 11, tenantId: 'a' }, data: RAISE }
      const writer = scene.open(WRITER, ANN, { line })
      const how = { form: 'interactive', straggler: onHome({ items: { update } }) } as const
      const written = writer.write(writeOf(scene, ANN, [onHome({ stage: 1 })], how), () => begun.promise)
      await written
      if (!(await Promise.race([landed.promise, sleep(3000 * patience)])))
        return scene.fail('unreached', 'no statement followed the commit')
      await scene.snapshot()
      await visit(scene, 'after the last statement', 1, ANN, [query])
    },
  },

  /** The app's one connection reads its own write, between a raw `BEGIN` and `COMMIT`. */
  'raw-transaction': {
    appliesTo: isPlainPostgres,
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const query = itemById(scene, 11)
      const line = { connection: { name: `${scene.id} alone`, poolSize: 1 } }
      const writer = scene.open(WRITER, ANN, { line })
      const write = writeOf(scene, ANN, [updateItem(scene, 11), query], { closing: 'raw-commit' })
      await writer.write(write, async () => {
        await writer.settle()
        await visit(scene, 'before the commit', 1, ANN, [query])
        await scene.snapshot()
      })
      await scene.snapshot()
      await writer.read('after the commit', [query], { isLast: true })
      if (!(await writer.read('after the commit', [query]))) scene.fail('cold', 'the writer had no hit')
    },
  },

  /** With no transaction, a rival deletes the row between an update and the query that reads it back. */
  'vanished-row': {
    appliesTo: ({ driver }) => driver === 'd1',
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const query = counted(list(scene, 'items at home', { projectId: scene.id + HOME.a }))
      await expectHits(scene, 'before the write', ANN, query)
      const [deleted, updated] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()]
      const where = { id: scene.id + 11 }
      const slow = await scene.line(({ send }) =>
        send()
          .then(deleted.resolve)
          .then(() => updated.promise),
      )
      let deleting: Promise<unknown>
      const line = await scene.line(async (statement) => {
        await statement.send()
        if (!isWrite(statement.sql)) return
        deleting = send(scene, { model: 'item', operation: 'delete', args: { where } }, { line: slow })
        await deleted.promise
      })
      const args = { where, data: { ...RAISE, projectId: scene.id + HOME.c }, include: { project: true } }
      await send(scene, { model: 'item', operation: 'update', args }, { line })
      updated.resolve()
      await deleting
      await visit(scene, 'after both writes', 1, ANN, [query])
    },
  },

  /** A declared trigger makes a soft delete, so Prisma reports that there is no such row. */
  'swallowed-row': {
    appliesTo: isPlainPostgres,
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const query = itemById(scene, UNDELETABLE)
      await expectHits(scene, 'before the write', ANN, query)
      const options = { sideEffects: { Item: ['Item.v'] } }
      const error = await send(scene, { model: 'item', operation: 'delete', args: query.args }, { options })
      if (!error?.startsWith('P2025')) scene.fail('unreached', `the delete ended with ${error}`)
      await visit(scene, 'after the write', 1, ANN, [query])
    },
  },

  /** A filter that no row can meet still makes a statement, and that sets off a declared trigger. */
  'empty-statement': {
    appliesTo: isPlainPostgres,
    modes: ['strong'],
    async play(scene) {
      await scene.seed([...fixtures(scene), item(scene, TALLY, 'a', HOME.a)])
      const query = itemById(scene, TALLY)
      await expectHits(scene, 'before the write', ANN, query)
      const options = { sideEffects: { Membership: ['Item.v'] } }
      const args = { where: { id: { in: [] } } }
      await send(scene, { model: 'membership', operation: 'deleteMany', args }, { options })
      await visit(scene, 'after the write', 1, ANN, [query])
    },
  },

  /** Prisma cannot decode the row that an update returns. The app catches that, and commits. */
  'undecodable-result': {
    appliesTo: isPlainPostgres,
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const query = itemsOf(scene, 'b')
      await expectHits(scene, 'before the write', BOB, query)
      const line = { connection: { name: `${scene.id} garbled`, garblesUpdates: true } }
      const how = { form: 'interactive', tolerates: 'P2023' }
      const error = await send(scene, updateItem(scene, 12), { line }, how)
      if (error) scene.fail('unreached', `the transaction ended with ${error}`)
      await visit(scene, 'after the write', 1, BOB, [query])
    },
  },

  /** The tables' owner and a role under the policies reach one database, each through its own Hyperdrive. */
  'two-roles': {
    appliesTo: isSecured,
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const query = itemsOf(scene, 'b')
      for (const _ of [1, 2]) await send(scene, query, { line: behindHyperdrive(scene, 'owner') })
      for (const isolate of [WRITER, 1]) {
        const reader = scene.open(isolate, ANN, { line: behindHyperdrive(scene, 'app') })
        await reader.read("after the owner's read", [query], { isLast: true })
      }
    },
  },

  /** As above, but each is a process that takes its user from the environment. */
  'unnamed-roles': {
    appliesTo: isSecured,
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const query = itemsOf(scene, 'b')
      const as = (role: 'owner' | 'app') => ({
        line: {
          connection: { ...behindHyperdrive(scene, role).connection, shownUrl: 'postgresql://db/history' },
        },
      })
      for (const _ of [1, 2]) await send(scene, query, as('owner'))
      await scene.open(1, ANN, as('app')).read("after the owner's read", [query], { isLast: true })
    },
  },

  'assumed-role': assumedRole(false),
  'wrapped-role': assumedRole(true),

  /** The policy on projects reads a generated column that the schema lacks, and the count reads no tenant. */
  'generated-column': {
    appliesTo: isSecured,
    modes: ['strong'],
    async play(scene) {
      await seed(scene)
      const query = counted(list(scene, 'projects', {}, 'project'))
      await expectHits(scene, 'before the write', ANN, query)
      const args = { where: { id: scene.id + 1 }, data: { ...RAISE, tenantId: 'b' } }
      await send(
        scene,
        { model: 'project', operation: 'update', args },
        { line: behindHyperdrive(scene, 'owner') },
      )
      await visit(scene, 'after the write', 1, ANN, [query])
    },
  },
}
