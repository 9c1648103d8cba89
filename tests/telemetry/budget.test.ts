import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { parseUsd } from '../../src/telemetry/amount.ts'
import { memoryLedger, read, telemetryIsolate } from '../support/telemetry.ts'

beforeEach(() => void vi.useFakeTimers({ now: new Date('2026-12-31T23:00:00Z') }))
afterEach(() => void vi.useRealTimers())

/** A KV write costs $1, and nothing else costs anything. */
const budget = {
  monthlyUsd: 100,
  prices: { kvWrite: 1e6, objectRequest: 0, objectRowRead: 0, objectRowWritten: 0 },
}
const settle = () => vi.advanceTimersByTimeAsync(10)

describe('amounts', () => {
  test.each([5, '5', '5.00', '$5', ' $ 5.0\n', '5.'])('%j is five dollars', (value) => {
    expect(parseUsd(value, 'X')).toBe(5)
  })

  test('cents and thousands are read', () => {
    expect(['.5', '$0.50', '$1,250.75'].map((value) => parseUsd(value, 'X'))).toEqual([0.5, 0.5, 1250.75])
  })

  test.each([
    '',
    '$',
    'five',
    '5,00',
    '0,500',
    '-5',
    '0',
    0,
    '1e3',
    '0x10',
    '€5',
    '5 5',
    NaN,
    Infinity,
    null,
    true,
  ])('%j is refused by name', (value) =>
    expect(() => parseUsd(value, 'CF_MAX_MONTHLY_BUDGET_USD')).toThrow(/CF_MAX_MONTHLY_BUDGET_USD is/),
  )

  test('a token put in the wrong variable is not repeated', () => {
    expect(() => parseUsd('s'.repeat(40), 'X')).toThrow('X is a text of 40 characters,')
  })
})

test.each([
  [5, 'budget must be an object'],
  [{ monthly: 5 }, 'budget.monthly is not an option'],
  [{ monthlyUsd: 'lots' }, 'budget.monthlyUsd is "lots"'],
  [{ prices: { kvGet: 1 } }, 'budget.prices.kvGet is not an option'],
  [{ prices: { kvRead: '1' } }, 'budget.prices.kvRead must be a number'],
  [{ prices: { kvRead: -1 } }, 'budget.prices.kvRead must be a number'],
])('the budget option %j is refused', (budget, message) => {
  expect(() => telemetryIsolate({ budget }).request()).toThrow(message)
})

test('the option wins over the generated amount', () => {
  const { request } = telemetryIsolate({ configBudgetUsd: 7 })
  expect(request().stats().budget.monthlyUsd).toBe(7)
  expect(request({ budget: { monthlyUsd: '$9' } }).stats().budget.monthlyUsd).toBe(9)
})

test.each(
  Object.entries({
    ...{ kvRead: 0.5, kvWrite: 5, kvDelete: 5, kvList: 5 },
    ...{ objectRequest: 0.15, objectRowRead: 0.001, objectRowWritten: 1 },
  }),
)('a million of %s cost $%d', (kind, usd) => {
  const telemetry = telemetryIsolate({ configBudgetUsd: 100 }).request()
  telemetry.charge(kind, 1e6)
  telemetry.charge(kind, NaN)
  expect(telemetry.stats().budget.spentUsd).toBe(usd)
})

test('with no ledger, one isolate passes 90% and 100%, says so once each, and starts the next month afresh', () => {
  const { request, codes } = telemetryIsolate({ budget })
  const modes = [89, 1, 9, 1, 50].map((usd) => {
    request().charge('kvWrite', usd)
    return request().mode
  })
  expect(modes).toEqual(['normal', 'epoch-only', 'epoch-only', 'spent', 'spent'])
  expect(codes()).toEqual(['BUDGET_WARNING', 'BUDGET_EXCEEDED'])
  expect(request({ budget: { monthlyUsd: 1000 } }).mode).toBe('normal')

  vi.setSystemTime(new Date('2026-12-31T23:59:59.999Z'))
  expect(request().mode).toBe('spent')
  vi.advanceTimersByTime(1)
  expect(request().stats().budget).toEqual({
    ...{ mode: 'normal', month: '2027-01', monthlyUsd: 100, spentUsd: 0, covers: 'isolate' },
  })
  request().charge('kvWrite', 95)
  expect(codes()).toEqual(['BUDGET_WARNING', 'BUDGET_EXCEEDED', 'BUDGET_WARNING'])
})

describe('with a ledger', () => {
  test('isolates share one total, overshoot it little, and announce each threshold once between them', async () => {
    const ledger = memoryLedger()
    const isolates = Array.from({ length: 5 }, () => telemetryIsolate({ budget, ledger: ledger.call }))
    let spent = 0
    for (let step = 0; step < 1000; step++) {
      const telemetry = isolates[step % 5].request()
      if (telemetry.mode !== 'spent') {
        telemetry.charge('kvWrite', 0.25)
        spent += 0.25
      }
      telemetry.read(read('miss'))
      await settle()
    }
    await vi.advanceTimersByTimeAsync(6000)
    expect(ledger.overview().spentUsd).toBe(spent)
    expect(spent).toBeGreaterThanOrEqual(100)
    expect(spent).toBeLessThanOrEqual(100 + 5 * 2)
    expect(isolates.flatMap(({ codes }) => codes()).sort()).toEqual(['BUDGET_EXCEEDED', 'BUDGET_WARNING'])
  })

  test('a cold isolate learns the total after its first read, not during it', async () => {
    const ledger = memoryLedger()
    telemetryIsolate({ budget, ledger: ledger.call }).request().charge('kvWrite', 100)
    await settle()
    const cold = telemetryIsolate({ budget, ledger: ledger.call })
    cold.request().read(read('hit'))
    expect(ledger.reports).toHaveLength(1)
    await settle()
    expect(cold.request().stats().budget).toMatchObject({
      mode: 'spent',
      spentUsd: 100,
      covers: 'all-isolates',
    })
    expect(cold.errors).toEqual([])
  })

  test('a report whose answer is lost counts once, and its warning still arrives', async () => {
    const ledger = memoryLedger()
    const { request, errors, codes } = telemetryIsolate({
      budget,
      async ledger(report) {
        const reply = await ledger.call(report)
        if (ledger.reports.length === 1) throw new Error('lost')
        return reply
      },
    })
    request().charge('kvWrite', 90)
    await settle()
    for (let step = 0; step < 5; step++) {
      request().charge('kvWrite', 1)
      await settle()
    }
    expect(ledger.reports).toHaveLength(1)
    await vi.advanceTimersByTimeAsync(6000)
    expect(ledger.overview().spentUsd).toBe(95)
    expect(request().stats().budget.spentUsd).toBe(95)
    expect([errors[0].message, ...codes().slice(1)]).toEqual(['lost', 'BUDGET_WARNING'])
  })

  test('an isolate stops at its own 100% while the ledger is down', async () => {
    const { request } = telemetryIsolate({ budget, ledger: () => Promise.reject(new Error('down')) })
    request().charge('kvWrite', 100)
    await vi.runAllTimersAsync()
    expect(request().mode).toBe('spent')
  })

  test("last month's unanswered costs are not charged to the new one", async () => {
    const ledger = memoryLedger()
    const { request } = telemetryIsolate({ budget, ledger: ledger.call })
    request({ ledger: () => Promise.reject(new Error('down')) }).charge('kvWrite', 100)
    await settle()
    vi.setSystemTime(new Date('2027-01-01T00:00:01Z'))
    request().charge('kvWrite', 3)
    await settle()
    expect(ledger.overview()).toMatchObject({ month: '2027-01', spentUsd: 3, mode: 'normal' })
    expect(request().stats().budget).toMatchObject({ spentUsd: 3, mode: 'normal' })
  })

  async function busyMinute(options) {
    const ledger = memoryLedger()
    const { request } = telemetryIsolate({ ...options, ledger: ledger.call })
    for (let step = 0; step < 600; step++) {
      const telemetry = request()
      telemetry.charge('objectRequest', 1)
      telemetry.read(read('hit'))
      await telemetry.flush()
      await vi.advanceTimersByTimeAsync(100)
    }
    await vi.runAllTimersAsync()
    return ledger
  }

  test('nothing is reported without a budget or the dashboard', async () => {
    expect((await busyMinute({})).reports).toEqual([])
  })

  test('small costs wait until they are worth a report', async () => {
    expect((await busyMinute({ configBudgetUsd: 5 })).reports).toHaveLength(1)
  })

  test('the dashboard gets every read in a report each five seconds, however often requests clean up', async () => {
    const ledger = await busyMinute({ analytics: { dashboard: true } })
    expect(ledger.reports).toHaveLength(13)
    const rows = ledger.overview().steps.flatMap((step) => step.reads)
    expect(rows.reduce((hits, row) => hits + row[1], 0)).toBe(600)
    expect(ledger.overview().spentUsd).toBeCloseTo(600 * 0.15e-6 + 13 * 1.151e-6, 12)
  })

  test('a process reports its last costs each time it cleans up', async () => {
    const ledger = memoryLedger()
    const telemetry = telemetryIsolate({ budget, ledger: ledger.call, perRequest: false }).request()
    for (const spentUsd of [0.25, 0.5, 0.75]) {
      telemetry.charge('kvWrite', 0.25)
      await telemetry.flush()
      expect(ledger.overview().spentUsd).toBe(spentUsd)
    }
    await telemetry.flush()
    expect(ledger.reports).toHaveLength(3)
  })

  test('a process that cleans up repeats a failed report, and then sends what came after it', async () => {
    const ledger = memoryLedger()
    const call = vi.fn(ledger.call).mockRejectedValueOnce(new Error('down'))
    const telemetry = telemetryIsolate({ budget, ledger: call, perRequest: false }).request()
    for (let step = 0; step < 2; step++) {
      telemetry.charge('kvWrite', 0.25)
      await telemetry.flush()
    }
    expect(ledger.overview().spentUsd).toBe(0.5)
  })

  test('a Worker with no executionCtx does not report on every cleanup', async () => {
    const ledger = await busyMinute({ configBudgetUsd: 5, isWorker: true, perRequest: false })
    expect(ledger.reports.length).toBeLessThanOrEqual(13)
  })
})
