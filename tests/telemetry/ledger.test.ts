import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { memoryLedger } from '../support/telemetry.ts'

const MINUTE = 60_000
const HOUR = 60 * MINUTE
const START = Date.parse('2026-12-01T00:00:00Z')

beforeEach(() => void vi.useFakeTimers({ now: START }))
afterEach(() => void vi.useRealTimers())

let sequence = 0
const report = (rest = {}) => ({
  reporter: 'a',
  sequence: ++sequence,
  month: '2026-12',
  budgetUsd: 10,
  costs: [],
  reads: [],
  evictions: [],
  ...rest,
})
const spend = (usd, rest = {}) => report({ costs: [['kvWrite', usd]], ...rest })

test('a repeated or delayed report counts once', () => {
  const { open, counts } = memoryLedger()
  const [first, second] = [spend(1), spend(2)]
  const totals = [first, first, second, first, spend(4, { reporter: 'b' }), second].map(
    (each) => open().report(each).spentUsd,
  )
  expect(totals).toEqual([1, 1, 3, 3, 7, 7])
  expect(counts.puts).toBe(3)
})

test('one isolate is picked for each threshold, again for a raised budget and again in a new month', () => {
  const { open } = memoryLedger()
  const notices = (usd, rest) => open().report(spend(usd, rest)).notices
  expect(notices(9, { reporter: 'a' })).toEqual(['epoch-only'])
  expect(notices(0.5, { reporter: 'b' })).toEqual([])
  expect(notices(0.5, { reporter: 'c' })).toEqual(['spent'])
  expect(notices(8, { reporter: 'b', budgetUsd: 20 })).toEqual(['epoch-only'])
  vi.setSystemTime(new Date('2027-01-01T00:00:00Z'))
  expect(notices(10, { reporter: 'd', month: '2027-01' })).toEqual(['epoch-only', 'spent'])
})

test('a clock that steps back does not reopen the month before', () => {
  const { open } = memoryLedger()
  open().report(spend(3))
  vi.setSystemTime(START - 1)
  expect(open().report(spend(1))).toMatchObject({ month: '2026-12', spentUsd: 4 })
})

test('reads are kept by the minute and by the hour, and evictions are ranked', () => {
  const { open, overview } = memoryLedger()
  open().report(report({ reads: [['Post', 1, 2, 3]], evictions: [['Post.update', 'Post', 2]] }))
  open().report(report({ reads: [['Post', 1, 0, 0]], evictions: [['User.delete', '#feed', 3]] }))
  vi.advanceTimersByTime(2 * MINUTE)
  open().report(report({ reads: [['User', 5, 0, 0]], evictions: [['Post.update', 'Post', 2]] }))

  expect(overview(3 * MINUTE).steps).toEqual([
    { startsAt: START, reads: [['Post', 2, 2, 3]] },
    { startsAt: START + MINUTE, reads: [] },
    { startsAt: START + 2 * MINUTE, reads: [['User', 5, 0, 0]] },
  ])
  expect(overview(3 * MINUTE).evictions.map(String)).toEqual(['Post.update,Post,4', 'User.delete,#feed,3'])
  vi.advanceTimersByTime(2 * HOUR)
  expect(overview(HOUR).steps.flatMap((step) => step.reads)).toEqual([])
  expect(overview(3 * HOUR).steps[0].reads.map(String)).toEqual(['Post,2,2,3', 'User,5,0,0'])
})

test('storage stays bounded under ever new isolates, models and tags', () => {
  const { open, rows, overview } = memoryLedger()
  const names = (step, length) => Array.from({ length }, (_, index) => `${step}-${index}`)
  for (let step = 0; step < 1500; step++) {
    const reads = names(step, step > 1490 ? 200 : 1).map((name) => [name, 1, 0, 0])
    const evictions = reads.map(([name]) => ['Post.update', name, 1])
    open().report(report({ reporter: `r${step}`, reads, evictions, costs: [[`kind${step}`, 1]] }))
    vi.advanceTimersByTime(step > 1490 ? 1 : 13 * MINUTE)
  }
  expect(rows.size).toBe(1 + 60 + 168)
  expect(Math.max(...[...rows.values()].map((text) => text.length))).toBeLessThan(40_000)
  const { steps, spentUsd } = overview(MINUTE)
  expect(steps[0].reads).toHaveLength(200)
  expect(steps[0].reads.reduce((hits, row) => hits + row[1], 0)).toBe(9 * 200)
  expect(spentUsd).toBe(1500)
  expect(overview(Infinity).steps).toHaveLength(168)
})

test.each([
  ['reporter', ''],
  ['sequence', '1'],
  ['month', 'December'],
  ['budgetUsd', 0],
  ['costs', [['kvRead', NaN]]],
  ['costs', [['kvRead', -1]]],
  ['reads', Array(201).fill(['Post', 1, 1, 1])],
  ['reads', Array(2)],
  ['evictions', [['x'.repeat(129), 'Post', 1]]],
])('a report with a bad %s is refused and changes nothing', (field, value) => {
  const { open, rows } = memoryLedger()
  expect(() => open().report(report({ [field]: value }))).toThrow(`report's ${field} must be`)
  expect(rows.size).toBe(0)
})

test('rows stored in format 1 still open', () => {
  const { open, overview } = memoryLedger(
    new Map([
      [
        'ledger:1:book',
        '{"month":"2026-12","costs":[["kvWrite",9]],"announcers":[["epoch-only",10,"a"]],"budgetUsd":10,"reporters":[["a",7]],"minute":{"startsAt":1796083200000,"reads":[["Post",3,1,0]],"evictions":[]}}',
      ],
      [
        'ledger:1:minute:59',
        '{"startsAt":1796083140000,"reads":[["User",1,0,0]],"evictions":[["User.update","User",2]]}',
      ],
    ]),
  )
  expect(open().report(spend(5, { sequence: 7 }))).toEqual({
    month: '2026-12',
    spentUsd: 9,
    notices: ['epoch-only'],
  })
  expect(overview(2 * MINUTE)).toMatchObject({
    steps: [{ reads: [['User', 1, 0, 0]] }, { reads: [['Post', 3, 1, 0]] }],
    evictions: [['User.update', 'User', 2]],
  })
})
