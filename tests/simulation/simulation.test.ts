import { describe, expect, it } from 'vitest'
import { Random } from '../differential/random.ts'
import { Checker } from './checker.ts'
import { type Bound, History, type Read } from './history.ts'
import { SABOTAGES } from './sabotage.ts'
import { drawScenario, FAULTS } from './scenario.ts'
import { simulate, simulateMany } from './simulation.ts'

describe('the simulation', () => {
  it('finds no violation in 200 seeds', { timeout: 240_000 }, async () => {
    const { failures, reads, hits, localHits, commits, relayCalls, excused, faults } = await simulateMany(
      1,
      200,
    )
    expect(failures).toEqual([])
    // A run that cached nothing, injected nothing or excused everything would pass too.
    expect(reads).toBeGreaterThan(25_000)
    expect(commits).toBeGreaterThan(3000)
    expect(hits).toBeGreaterThan(reads / 5)
    expect(localHits).toBeGreaterThan(800)
    expect(relayCalls).toBeGreaterThan(1500)
    expect(Object.keys(faults).sort()).toEqual(FAULTS.toSorted())
    const { 'KV lag': _, ...withCoordinator } = excused
    expect(Object.values(withCoordinator).reduce((sum, count) => sum + count, 0)).toBeLessThan(reads / 200)
  })

  it('gives the same trace for the same seed', async () => {
    const traceOf = async (seed: number) => {
      const lines: string[] = []
      await simulate(seed, { trace: (line) => lines.push(line) })
      return lines
    }
    const traces = []
    for (const seed of [1, 2, 3, 4]) traces.push(await traceOf(seed))
    for (const seed of [4, 3, 2, 1]) expect(await traceOf(seed)).toEqual(traces[seed - 1])
    expect(traces[0]?.length).toBeGreaterThan(200)
    expect(traces[0]).not.toEqual(traces[1])
  })

  it.each([
    ['no-holds', /stale|backwards|behind/],
    ['late-stamps', /stale|backwards|behind/],
    ['no-broadcasts', /stale|backwards|behind/],
    ['no-check-after-miss', /behind its request/],
    ['unchecked-early-functions', /stale|backwards|behind/],
    ['no-users', /private/],
  ] as const)('fails under the sabotage %s', async (name, promise) => {
    let violation = ''
    for (let seed = 1; seed <= 200 && !promise.test(violation); seed++) {
      violation = (await simulate(seed, { sabotage: SABOTAGES[name]() })).violations[0] ?? ''
    }
    expect(violation).toMatch(promise)
  })

  it('fails under the sabotage few-function-stamps, where models are spread', {
    timeout: 240_000,
  }, async () => {
    let violation: string | undefined
    for (let seed = 1; seed <= 1000 && !violation; seed++) {
      if (!drawScenario(new Random(seed)).isSpread) continue
      violation = (await simulate(seed, { sabotage: SABOTAGES['few-function-stamps']() })).violations[0]
    }
    expect(violation).toMatch(/stale|backwards|behind/)
  })
})

describe('the checker', () => {
  const args = { where: { tenantId: 'acme' }, select: { rev: true } }
  const query = { model: 'Note', models: ['Note'], operation: 'findMany', args, scope: 'user' } as const
  const notes = (...revs: number[]) => revs.map((rev) => ({ rev }))

  /** Two notes, of which `w1` rewrote the first at time 100 and `w2` the second at 200. */
  function judge(result: unknown, read: Partial<Read> = {}, excused: Record<string, Bound> = {}) {
    const history = new History()
    const checker = new Checker(history, 1000, ({ write }) => excused[write.name])
    for (const rev of [1, 2]) {
      const write = { name: `w${rev}`, isolate: 'writer', beganAt: 0 }
      history.commit({ write, at: rev * 100, patches: [{ key: `Note:1${rev}`, row: { rev } }] })
      checker.learned(rev, rev * 100)
    }
    const session = { version: 0, unkept: [], bookmarked: new Set<never>() }
    const caller = { tenant: 'acme', user: 'ann' }
    const usual = {
      query,
      caller,
      session,
      isolate: 'reader',
      deployment: 'v0',
      beganAt: 300,
      clientMadeAt: 150,
    }
    const whole: Read = { ...usual, consistency: 'strong', ...read }
    return checker.judge(whole, checker.floorOf(whole, 0), result)
  }

  it('takes only the newest answer from a strong read', () => {
    expect(judge(notes(1, 2))).toEqual({ seen: 2 })
    expect(judge(notes(1, 0)).violation).toMatch(/^stale.*w2/)
  })

  it('refuses an answer that never was, though each of its rows once was', () => {
    expect(judge(notes(0, 2), {}, { w1: 'rollback' }).violation).toMatch(/^invented/)
  })

  it('lets a session lag by maxStalenessMs, and never behind itself', () => {
    const session = { version: 1, unkept: [], bookmarked: new Set<never>() }
    expect(judge(notes(0, 0), { consistency: 'session' })).toEqual({ seen: 0 })
    expect(judge(notes(0, 0), { consistency: 'session', beganAt: 1102 }).violation).toMatch(/^backwards/)
    expect(judge(notes(0, 0), { consistency: 'session', session }).violation).toMatch(/^backwards/)
  })

  it('holds a request to the making of its client, and a kept client to the present', () => {
    expect(judge(notes(1, 0), { consistency: 'request' })).toEqual({ seen: 1 })
    expect(judge(notes(0, 0), { consistency: 'request' }).violation).toMatch(/^behind its request.*w1/)
    expect(judge(notes(1, 0), { consistency: 'request', beganAt: 1152 }).violation).toMatch(/w2/)
  })

  it("does not stretch one write's excuse over another", () => {
    expect(judge(notes(1, 0), {}, { w2: 'lost hold' })).toEqual({ seen: 1, excuse: 'lost hold' })
    expect(judge(notes(0, 0), {}, { w1: 'lost hold' }).violation).toMatch(/^stale/)
    expect(judge(notes(0, 0), {}, { w2: 'lost hold' }).violation).toMatch(/^stale/)
  })

  it.each([{ user: 'bob' }, { tenant: 'Acme' }, { deployment: 'v1' }])(
    'refuses an entry filled for %o',
    (other) => {
      const viewer = { tenant: 'acme', user: 'ann', deployment: 'v0', ...other }
      expect(judge([{ rev: 1, viewer }, { rev: 2 }]).violation).toMatch(/^private/)
    },
  )
})
