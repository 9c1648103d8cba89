import { expect, test, vi } from 'vitest'
import { CaptureWorld, MAX_LAG_MS, type Sabotage, simulateCapture } from './capture.ts'

const SEEDS = Number(process.env.CAPTURE_SEEDS ?? 20)

test('a poller that dies at any step loses no change, and hits come back', async () => {
  const lastSteps: string[] = []
  for (let diesAt = 0, hasDied = true; hasDied; diesAt++) {
    const world = new CaptureWorld(1)
    const { clock, counts } = world
    const [poller, reader] = [world.isolate(), world.isolate()]
    const readBoth = () => Promise.all([reader(0, 'session').read(), reader(1, 'strong').read()])
    const play = async () => {
      await readBoth()
      await clock.sleep(100)
      for (const id of [0, 1]) world.commit(id)
      await clock.sleep(2 * MAX_LAG_MS)
      const doomed = poller(2, 'strong', diesAt)
      void doomed.read()
      for (let turn = 0; turn < 10; turn++) {
        await clock.sleep(turn < 5 ? 30 : 1000)
        await readBoth()
      }
      const hits = counts.hits
      await clock.sleep(100)
      await readBoth()
      expect(counts.hits - hits).toBe(2)
      lastSteps.push(doomed.steps.at(-1) as string)
    }
    await clock.run(play())
    expect(world.violations).toEqual([])
    hasDied = counts.deaths > 0
  }
  const ofAPoll = ['poll', 'log', 'publish', 'polled'].flatMap((call) => [call, `${call} reply`])
  expect(lastSteps).toEqual(expect.arrayContaining(ofAPoll))
})

test(`no read is later than the lag in ${SEEDS} seeds`, { timeout: 600_000 }, async () => {
  const totals = { reads: 0, hits: 0, polls: 0, deaths: 0, claims: 0 }
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { violations, counts } = await simulateCapture(seed)
    expect({ seed, violations }).toEqual({ seed, violations: [] })
    for (const name in totals) totals[name] += counts[name]
  }
  expect(totals.hits).toBeGreaterThan(totals.reads / 4)
  expect(Math.min(totals.polls, totals.deaths, totals.claims)).toBeGreaterThan(2 * SEEDS)
})

test('nobody waits for a poller that is far away', async () => {
  const world = Object.assign(new CaptureWorld(1), { maxLagMs: 1000 })
  const { clock } = world
  const [near, far] = [world.isolate(), world.isolate(120)]
  const waits: number[] = []
  let farPolls = 0
  const play = async () => {
    await near(0, 'strong').read()
    for (let turn = 0; turn < 500; turn++) {
      await clock.sleep(20)
      if (turn % 20 === 0) world.commit(1)
      const request = far(1, 'strong')
      void request.read().then(() => request.steps.includes('log') && farPolls++)
      const startedAt = clock.now
      void near(0, 'strong')
        .read()
        .then(() => waits.push(clock.now - startedAt))
    }
    await clock.sleep(5000)
  }
  await clock.run(play())
  expect([world.violations, farPolls > 2]).toEqual([[], true])
  // A lookup and a query, each of two steps. In the first three seconds the far isolate has yet to learn that it is slow.
  expect(Math.max(...waits.slice(150))).toBeLessThan(4 * 9)
})

test("a request's lag grows by the time for which its clock stands still, and by no more", async () => {
  const world = new CaptureWorld(1)
  const { clock } = world
  const request = world.isolate()(0, 'session')
  const play = async () => {
    await request.read()
    await request.read()
    const stoppedAt = request.process.now()
    const stopped = vi.spyOn(request.process, 'now').mockReturnValue(stoppedAt)
    world.commit(0)
    await clock.sleep(2 * MAX_LAG_MS)
    await request.read()
    expect(world.violations.splice(0)).toHaveLength(1)
    stopped.mockRestore()
    await request.read()
  }
  await clock.run(play())
  expect(world.violations).toEqual([])
})

const SABOTAGES: Record<string, Sabotage> = {
  'an old poll passes for a new one': (method, request, leases) =>
    method === 'poll'
      ? leases.poll(request as never).then((reply) => ('ageMs' in reply ? { ...reply, ageMs: -1000 } : reply))
      : undefined,
  'a write is claimed twice': (method, request, leases) =>
    method === 'claim'
      ? leases
          .claim({ ...request, claim: String(request.claim).replace(/"\]$/, ' again"]') } as never)
          .then(() => leases.claim(request as never))
      : undefined,
}

test.each(Object.keys(SABOTAGES))('it fails if %s', async (name) => {
  const violations: string[] = []
  for (let seed = 1; seed <= 40 && violations.length === 0; seed++)
    violations.push(...(await simulateCapture(seed, SABOTAGES[name])).violations)
  expect(violations[0]).toContain('was due')
})
