/**
 * Plays one cell of the table. Two tenants cache their rows, and read them again wherever the write can be stopped:
 * inside its transaction, between its commit and the reply, while a lost statement is on its way, and after it returns.
 */
import { setTimeout as sleep } from 'node:timers/promises'
import { isWrite, type Statement } from '../app/statements.ts'
import type { Call } from '../app/writes.ts'
import { type Scene, WRITER } from '../rig/scene.ts'
import type { Visitor } from '../rig/visitor.ts'
import {
  ABE,
  ANN,
  BOB,
  expectHits,
  fixtures,
  item,
  itemById,
  itemsOf,
  project,
  projectWithItems,
  RAISE,
  updateItem,
  visit,
  writeOf,
} from './cast.ts'
import { type Cell, hasRival } from './table.ts'

/** Longer than a hold lasts with no renewal. */
const LATE_MS = 33_000
const TIMEOUT_MS = 600

/** After these the cache knows that the write is over, so reads must hit again at once. */
const CERTAIN = ['commit', 'throw', 'coordinator-down']

/** The owners of project 1 and of its items 11 and 12. */
const OWNERS = { own: 'aaa', other: 'bba', hidden: 'aba', 'moved-in': 'aaa', created: 'aaa' }

function callOf(scene: Scene, { kind, form, ending }: Cell): Call {
  const projectId = scene.id + 1
  // With no transaction to throw in, the write breaks the CHECK on `v`. Of two items it is the second that does.
  const step = form === 'none' && ending === 'throw' ? (kind === 'row' ? 1001 : 1000) : 1
  const data = { v: { increment: step } }
  const onProject = (operation: string, args = {}) => ({
    model: 'project',
    operation,
    args: { where: { id: projectId }, ...args },
  })
  return {
    row: updateItem(scene, 11, data),
    bulk: { model: 'item', operation: 'updateMany', args: { where: { projectId }, data } },
    nested: onProject('update', { data: { ...RAISE, items: { updateMany: { where: {}, data } } } }),
    cascade: onProject('delete'),
    raw: { sql: `UPDATE item SET v = v + ${step} WHERE project_id = ${projectId}` },
  }[kind]
}

/** Whether the cell's fault is for this statement. It goes for the first that can change the items. */
function isTarget({ kind, tenancy, ending }: Cell, sql: string, commits: boolean): boolean {
  // The rest of a nested write is still to be sent when Prisma gives up on its first statement.
  if (ending === 'timeout') return isWrite(sql)
  // The cache may first try the write among the caller's own rows, where it finds nothing.
  const isForeign = tenancy === 'other' || (tenancy === 'moved-in' && kind === 'row')
  if (isForeign && /WHERE.*tenant_id. = /.test(sql)) return false
  if (kind === 'nested' && /^UPDATE \S*project/.test(sql)) return false
  return ending === 'lost-before' ? isWrite(sql) : /^(lost|killed)/.test(ending) && commits
}

/** `patience` stretches Prisma's timeout, for a machine so busy that it passed before the statement was sent. */
export async function playCell(scene: Scene, cell: Cell, patience = 1): Promise<void> {
  const { form, tenancy, ending, setting } = cell
  const { canRollBack, framing, hasPolicies } = scene.rig.database
  const [owner, first, second] = OWNERS[tenancy]
  const newcomer = item(scene, 13, 'b', 1)
  await scene.seed(
    [...fixtures(scene), project(scene, 1, owner), item(scene, 11, first, 1), item(scene, 12, second, 1, 1)],
    [newcomer],
  )

  let isDead = false
  let probes = 0
  // A write that goes through with no hold is promised only to its own isolate, until its retry is delivered.
  let isUnheard = false
  async function probe(moment: string): Promise<void> {
    await scene.snapshot()
    const turn = probes++
    // On one connection, the writer's isolate is where a reader can see what is not committed.
    const isolates = isUnheard
      ? [WRITER]
      : isDead
        ? [1, 2]
        : scene.hasOneConnection
          ? [WRITER, 1]
          : [1, WRITER]
    const isolate = isolates[turn % isolates.length]
    await Promise.all([
      visit(scene, moment, isolate, ANN, [itemsOf(scene, 'a'), projectWithItems(scene, 1)]),
      visit(scene, moment, isolate, BOB, [itemsOf(scene, 'b'), itemById(scene, 11)]),
    ])
  }
  // Under a policy, an isolate stores nothing until it has asked the database about it.
  for (let turns = hasPolicies ? 3 : 1; turns > 0; turns--) await probe('before the write')
  await expectHits(scene, 'before the write', BOB, itemsOf(scene, 'b'))

  let writer: Visitor
  let hasStruck = false
  let hasMetRival = !hasRival(cell)
  let isRivalWriting = false
  const taps: Promise<void>[] = []
  const timeoutMs = TIMEOUT_MS * patience

  async function meetRival(): Promise<void> {
    hasMetRival = isRivalWriting = true
    const rival = scene.open(scene.hasOneConnection ? WRITER : 2, ABE)
    const create = { model: 'item', operation: 'create', args: { data: newcomer.data } }
    const error = await rival.write(
      writeOf(scene, ABE, [tenancy === 'created' ? create : updateItem(scene, 11, { tenantId: 'b' })]),
    )
    if (error) scene.fail('unreached', `the rival's write failed: ${error}`)
    await rival.settle()
    isRivalWriting = false
    await probe("after the rival's write")
  }

  /** The database has not got the statement yet. Resolves to whether it ever will. */
  async function strike({ cut }: Statement): Promise<boolean> {
    hasStruck = true
    scene.trace?.(`  ${ending} strikes`)
    if (ending.startsWith('killed')) {
      isDead = true
      await writer.cutOff(true)
    }
    if (ending === 'timeout') await scene.slots.wait(timeoutMs + 200 * patience)
    if (ending === 'lost-before' || ending.endsWith('late')) await cut()
    if (ending === 'killed-late') await scene.slots.wait(LATE_MS)
    // A pool may keep the write from returning until the statement is over.
    if (ending === 'lost-late') await Promise.race([written.then(() => writer.settle()), sleep(2000)])
    if (ending === 'timeout' || ending.endsWith('late')) await probe('while the statement is on its way')
    return ending !== 'lost-before'
  }

  async function tap(statement: Statement): Promise<void> {
    const { sql, isInTransaction, send, cut } = statement
    if (isRivalWriting) return await send()
    if (isDead) return await cut()
    if (!hasMetRival && isWrite(sql)) await meetRival()
    const commits = canRollBack ? sql === 'COMMIT' || !isInTransaction : isWrite(sql)
    const isStruck = !hasStruck && isTarget(cell, sql, commits)
    if (isStruck && !(await strike(statement))) return
    scene.trace?.(`  the database gets ${sql.slice(0, 70)}`)
    await send()
    if (commits) await probe('between the commit and its reply')
    // A process that runs its own database has no connection that its death could break.
    if (isStruck && !scene.hasOneConnection && (ending === 'lost-after' || ending === 'killed')) await cut()
  }

  const tracked = (statement: Statement) => taps[taps.push(tap(statement)) - 1]
  // A raw BEGIN and its COMMIT must find the same connection.
  const poolSize = form === 'none' && ending === 'raw-commit' ? 1 : 2
  const line = ending === 'outage' ? await scene.deadLine() : await scene.line(tracked, poolSize)
  writer = scene.open(WRITER, ANN, { line, options: { onCoordinatorDown: setting } })
  if (ending === 'coordinator-down') {
    await writer.cutOff(true)
    isUnheard = setting === 'write-through'
  }
  const closing = ending === 'throw' || ending === 'raw-commit' ? ending : 'commit'
  const how = { form, closing, ...(ending === 'timeout' && { timeoutMs }) }
  const written = writer.write(writeOf(scene, ANN, [callOf(scene, cell)], how), () =>
    probe('inside the transaction'),
  )
  const error = await written
  if (!ending.endsWith('late') && !isDead) await probe('after the write returned')
  // Statements that Prisma had queued can follow a write that has returned.
  while (taps.length > 0) await Promise.all(taps.splice(0))

  if (/^(timeout|lost|killed)/.test(ending) && !hasStruck)
    scene.fail('unreached', `no statement met the fault: ${error}`)
  if (ending === 'timeout' && form === 'interactive' && !error)
    scene.fail('unreached', "the transaction ended before Prisma's timer ran")
  if (!hasMetRival) scene.fail('unreached', `no statement met the rival: ${error}`)
  if (ending === 'commit' && error && !error.startsWith('P2025'))
    scene.fail('refused', `the write failed: ${error}`)
  if (ending === 'coordinator-down') {
    const isRejected = error?.startsWith('COORDINATOR_UNAVAILABLE') ?? false
    if (isRejected !== (setting === 'reject-writes'))
      scene.fail('refused', `under ${setting}, the write ended with ${error}`)
    await writer.cutOff(false)
  }
  if (!isDead) await writer.settle()
  isUnheard = false
  if (ending === 'outage') await writeAfterOutage(scene, cell)
  await probe('when all is over')
  if (CERTAIN.includes(ending) || (ending === 'outage' && framing))
    await expectHits(scene, 'when all is over', ANN, itemsOf(scene, 'a'))
}

async function writeAfterOutage(scene: Scene, { setting }: Cell): Promise<void> {
  const writer = scene.open(WRITER, ANN, { options: { onCoordinatorDown: setting } })
  const error = await writer.write(writeOf(scene, ANN, [updateItem(scene, 12)]))
  if (error) scene.fail('refused', `after the outage, a write failed: ${error}`)
  await writer.settle()
}
