import { expect, test } from 'vitest'
import { judge, type Query, type Read, type Request } from './judge/judge.ts'
import { DELETED, day, type Row, ranksOf } from './judge/rows.ts'

const item = (id: number, data = {}) => ({
  id,
  tenantId: 'a',
  v: 0,
  projectId: 1,
  expiresAt: day(1),
  ...data,
})
const project = (data = {}) => ({ id: 1, tenantId: 'a', v: 0, stage: 0, ...data })
const rowOf = (data): Row => ({ model: 'stage' in data ? 'project' : 'item', data })
const FIRST = [project(), item(11), item(12)]

const snapshot = (began: number, rows: object[], deleted: [string, number][] = []) => ({
  began,
  ended: began + 1,
  ranks: new Map([...rows.map(rowOf).flatMap(ranksOf), ...deleted]),
})

const request = (began: number, more = {}): Request => ({
  began,
  caller: { tenantId: 'a', userId: 'ann' },
  isolate: 0,
  consistency: 'strong',
  ...more,
})

function read(began: number, where: object, result: unknown, more: Partial<Read> = {}): Read {
  const query = { name: 'q', model: 'item', operation: 'findMany', args: { where } } as Query
  return {
    request: request(began),
    moment: '',
    began,
    ended: began + 1,
    query,
    result,
    isHit: false,
    mayBeDirty: false,
    ...more,
  }
}

/** The database is as `FIRST` at tick 1, and as `later` at tick 50. */
const kinds = (later: object[], reads: Read[], deleted?: [string, number][]) =>
  judge({
    rows: FIRST.map(rowOf),
    hasPolicies: false,
    reads,
    snapshots: [snapshot(1, FIRST), snapshot(50, later, deleted), snapshot(99, later, deleted)],
  }).map(({ kind }) => kind)

const RAISED = [project(), item(11, { v: 1 }), item(12)]
const [OLD, NEW] = [item(11), item(11, { v: 1 })]

test('a read may show either side of a write that it overlaps, but not the old side afterwards', () => {
  expect(kinds(RAISED, [read(10, { id: 11 }, OLD), read(20, { id: 11 }, NEW)])).toEqual([])
  expect(kinds(RAISED, [read(60, { id: 11 }, OLD)])).toEqual(['stale'])
})

test('a read may not go behind an earlier read, but may behind one that it overlaps', () => {
  expect(kinds(RAISED, [read(10, { id: 11 }, NEW), read(20, { id: 11 }, OLD)])).toEqual(['stale'])
  expect(kinds(RAISED, [read(10, { id: 11 }, NEW), read(9, { id: 11 }, OLD, { ended: 20 })])).toEqual([])
})

test('a version that was never committed is invented, unless the connection is shared with its writer', () => {
  expect(kinds(FIRST, [read(10, { id: 11 }, NEW)])).toEqual(['invented'])
  expect(kinds(FIRST, [read(10, { id: 11 }, NEW, { mayBeDirty: true }), read(20, { id: 11 }, OLD)])).toEqual(
    [],
  )
})

test('the absence of a row is judged, and shows that it has moved or died', () => {
  const moved = [project(), item(11, { tenantId: 'b', v: 1 }), item(12)]
  expect(kinds(moved, [read(60, { tenantId: 'b' }, [])])).toEqual(['stale'])
  expect(kinds(moved, [read(10, { tenantId: 'a' }, [item(12)]), read(20, { id: 11 }, OLD)])).toEqual([
    'stale',
  ])
  const gone: [string, number][] = [['item 11.life', DELETED]]
  expect(kinds([project(), item(12)], [read(10, { id: 11 }, null), read(20, { id: 11 }, OLD)], gone)).toEqual(
    ['stale'],
  )
})

test('counts, time filters and relation filters are judged', () => {
  const later = [project({ stage: 1 }), item(11, { expiresAt: day(3) }), item(12)]
  const live = { expiresAt: { gt: day(1.5) } }
  expect(
    kinds(later, [read(10, live, 0), read(60, live, 1), read(70, { project: { stage: 0 } }, [])]),
  ).toEqual([])
  expect(kinds(later, [read(60, live, 0), read(70, { id: 12, project: { stage: 0 } }, item(12))])).toEqual([
    'stale',
    'stale',
  ])
  expect(kinds(later, [read(60, { id: 12, ...live }, item(12))])).toEqual(['invented'])
})

test('a request may lag behind writes that follow its start, until it has seen one', () => {
  const own = { request: request(5, { consistency: 'request' }) }
  expect(kinds(RAISED, [read(60, { id: 11 }, OLD, own)])).toEqual([])
  expect(kinds(RAISED, [read(60, { id: 11 }, NEW, own), read(70, { id: 11 }, OLD, own)])).toEqual(['stale'])
  expect(
    kinds(RAISED, [read(60, { id: 11 }, OLD, { request: request(55, { consistency: 'request' }) })]),
  ).toEqual(['stale'])
})

test('a request that has seen a later write may not miss an earlier one of another row', () => {
  const own = { request: request(5, { consistency: 'request' }) }
  const reads = [read(60, { id: 12 }, item(12, { v: 1 }), own), read(70, { id: 11 }, OLD, own)]
  const snapshots = [
    snapshot(1, FIRST),
    snapshot(50, RAISED),
    snapshot(99, [project(), NEW, item(12, { v: 1 })]),
  ]

  expect(judge({ rows: FIRST.map(rowOf), hasPolicies: false, reads, snapshots })).toMatchObject([
    { kind: 'stale' },
  ])
})

test('a hit on what only another user has read is a leak', () => {
  const abe = request(20, { caller: { tenantId: 'a', userId: 'abe' } })
  const filled = read(10, { id: 11 }, OLD)
  expect(kinds(FIRST, [filled, read(20, { id: 11 }, OLD, { isHit: true })])).toEqual([])
  expect(kinds(FIRST, [filled, read(20, { id: 11 }, OLD, { isHit: true, request: abe })])).toEqual(['leak'])
})
