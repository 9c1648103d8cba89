/** Transactions under 'reject-writes', when only some tenants' objects can be reached. */
import { expect, test, vi } from 'vitest'
import { openCache } from '../support/cache.ts'
import { withTenantField } from '../support/tenancy.ts'
import { watchCoordinator } from '../support/watched-coordinator.ts'

const SLOW = { timeout: 30_000 }
const REFUSED = { code: 'COORDINATOR_UNAVAILABLE' }

const retitle = (db, where) => db.ticket.update({ where, data: { title: 'new' } })
const titles = async (db) => (await db.ticket.findMany({ orderBy: { id: 'asc' } })).map(({ title }) => title)
/** One member names its tenant and the other needs a lookup, so their holds are placed apart. */
const retitleBoth = (db) => db.$transaction([retitle(db, { id: 1, payerId: 1 }), retitle(db, { id: 2 })])

/** Tenants 1 and 2 have a ticket each. The writer and the reader are tenant 1's. */
async function open() {
  const watcher = watchCoordinator()
  const cache = await openCache('lab-pg')
  for (const id of [1, 2]) {
    await cache.plain.org.create({ data: { id, code: `s${id}` } })
    await cache.plain.ticket.create({ data: { id, title: 'old', payerId: id } })
  }
  const tenancy = {
    config: withTenantField(cache.database.config, 'payerId'),
    getPrivateContext: () => ({ tenantId: 1 }),
  }
  const coordinator = { namespace: watcher.namespace }
  // Should a slow lookup have a write held everywhere, that includes this tenant.
  const other = cache.isolate({ ...tenancy, getPrivateContext: () => ({ tenantId: 2 }) })
  await other.outcome(() => other.cached.ticket.count({ where: { payerId: 2 } }))
  return {
    plain: cache.plain,
    reader: cache.isolate(tenancy),
    writer: cache.request({ ...tenancy, coordinator, onCoordinatorDown: 'reject-writes' }).cached,
    /** At the objects whose names begin so. With none given, all holds are placed again. */
    refuseHolds(prefix?: string) {
      watcher.before = ({ method, object }) => {
        if (prefix && method === 'hold' && object.startsWith(prefix)) throw new Error('down')
      }
    },
  }
}

/** Runs each of `pauses` before one further attempt at an operation. */
const retrying = (db, ...pauses) =>
  db.$extends({
    query: {
      $allOperations: ({ args, query }) =>
        pauses.reduce((attempt, pause) => attempt.catch(() => pause().then(() => query(args))), query(args)),
    },
  })

test('a retried batch commits nothing when the hold of one member is refused', async () => {
  const { plain, writer, refuseHolds } = await open()
  const begin = vi
    .spyOn(writer._originalClient._engine, 'transaction')
    .mockRejectedValueOnce(new Error('busy'))
  const db = retrying(writer, async () => refuseHolds('epoch-2'))
  await expect(retitleBoth(db)).rejects.toMatchObject(REFUSED)
  // A member that was let through would be sent after the batch has rejected.
  await new Promise((resolve) => setTimeout(resolve, 500))
  expect(begin).toHaveBeenCalledOnce()
  expect(await titles(plain)).toEqual(['old', 'old'])
})

test('a batch that is sent at the third attempt evicts what its first member wrote', async () => {
  const { plain, writer, reader, refuseHolds } = await open()
  const read = () => reader.cached.ticket.findMany({ where: { payerId: 1 }, select: { title: true } })
  const refillThenRefuse = (prefix?: string) => async () => {
    await vi.waitFor(async () => expect(await reader.outcome(read)).toBe('hit'), 20_000)
    refuseHolds(prefix)
  }
  refuseHolds('epoch-2')
  await retitleBoth(retrying(writer, refillThenRefuse('epoch-'), refillThenRefuse()))
  expect(await titles(plain)).toEqual(['new', 'new'])
  expect(await read()).toEqual([{ title: 'new' }])
})

test('a write that is refused once its result shows its tenant fails the transaction, caught or not', async () => {
  const { plain, writer, refuseHolds } = await open()
  refuseHolds('epoch-2')
  const catching = writer.$transaction((tx) => retitle(tx, { id: 2 }).catch(() => {}), SLOW)
  await expect(catching).rejects.toMatchObject(REFUSED)
  expect(await titles(plain)).toEqual(['old', 'old'])
})

test('a write that was refused before it ran can be sent again in its transaction', async () => {
  const { plain, writer, refuseHolds } = await open()
  const where = { id: 2, payerId: 2 }
  await writer.$transaction(async (tx) => {
    await retitle(tx, { id: 1, payerId: 1 })
    refuseHolds('epoch-2')
    await expect(retitle(tx, where)).rejects.toMatchObject(REFUSED)
    refuseHolds()
    await retitle(tx, where)
  }, SLOW)
  expect(await titles(plain)).toEqual(['new', 'new'])
})
