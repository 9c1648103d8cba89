import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeEach, describe, expect, test } from 'vitest'
import { learnTuning, readBudget } from '../../src/generator/tuning.ts'
import { learnAffinity } from '../../src/telemetry/auto-caps.ts'
import { type Point, startAnalyticsServer } from '../support/analytics-sql-server.ts'
import { generatorBlock, prismaGenerate, project } from '../support/prisma-project.ts'

const TOKEN = 'token-that-must-stay-secret'
const api = await startAnalyticsServer({ id: 'account', token: TOKEN, dataset: 'cache_events' })
const ENV = {
  CF_ACCOUNT_ID: 'account',
  CF_API_TOKEN: TOKEN,
  CF_ANALYTICS_DATASET: 'cache_events',
  CF_API_BASE_URL: api.url,
}

afterAll(() => api.close())
beforeEach(() => {
  api.load([])
  Object.assign(api.state, { requests: 0, forced: undefined })
})

/** One sampled point a day, oldest first, ending today. */
function writes(rowsByDay: number[], sampleInterval = 10, model = 'Post'): Point[] {
  return rowsByDay.map((rows, index) => ({
    daysAgo: rowsByDay.length - 1 - index,
    blobs: ['invalidation', model, 'updateMany'],
    rows,
    sampleInterval,
  }))
}
const pair = (from: string, to: string, sampleInterval: number): Point => ({
  daysAgo: 1,
  blobs: ['pair', from, to],
  rows: 1e6,
  sampleInterval,
})
const days = (count: number, rows: number) => Array<number>(count).fill(rows)
const learn = (env = {}) => learnTuning({ ...ENV, ...env }, new Set(['Post', 'User']))

async function capFrom(points: Point[]) {
  api.load(points)
  return (await learn()).caps.Post?.maxRows
}

describe('a cap', () => {
  test('is the usual large write plus a margin, between a floor and a ceiling', async () => {
    expect(await capFrom(writes(days(30, 200)))).toBe(300)
    expect(await capFrom(writes(days(30, 1)))).toBe(50)
    expect(await capFrom(writes(days(30, 100_000)))).toBe(1000)
  })

  test.each([5, 12, 30])('barely moves for one spike on any of %i days', async (count) => {
    const usual = Array.from({ length: count }, (_, day) => 180 + ((day * 17) % 41))
    const before = await capFrom(writes(usual))
    for (const day of usual.keys()) {
      const after = await capFrom(writes(usual.with(day, 1_000_000)))
      expect(Math.abs(after / before - 1)).toBeLessThan(0.12)
    }
  })

  test('follows a shift that lasts a week, up or down', async () => {
    expect(await capFrom(writes([...days(23, 200), ...days(7, 600)]))).toBe(820)
    expect(await capFrom(writes([...days(23, 800), ...days(7, 200)]))).toBe(420)
  })

  test('weighs each point by its sample interval', async () => {
    expect(await capFrom([...writes(days(10, 100), 99), ...writes(days(10, 1000), 1)])).toBe(150)
    expect(await capFrom([...writes(days(10, 100), 1), ...writes(days(10, 600), 99)])).toBe(900)
  })

  test('needs 25 events on 5 days of the last 30, and days that agree', async () => {
    expect(await capFrom(writes(days(5, 200), 5))).toBe(300)
    expect(await capFrom(writes(days(6, 200), 4))).toBeUndefined()
    expect(await capFrom(writes(days(4, 200), 100))).toBeUndefined()
    expect(
      await capFrom(writes(days(9, 200)).map((point) => ({ ...point, daysAgo: point.daysAgo + 28 }))),
    ).toBeUndefined()
    expect(
      await capFrom(writes(Array.from({ length: 30 }, (_, day) => (day % 2 ? 10 : 900)))),
    ).toBeUndefined()
  })
})

test('seeds affinity from frequent pairs, and ignores models that the schema lacks', async () => {
  const foreign = [...writes(days(9, 200), 10, 'Gone'), pair('Post', 'Gone', 900)]
  api.load([pair('User', 'Post', 200), pair('User', 'Post', 100), pair('Post', 'User', 24), ...foreign])
  const { caps, affinity } = await learn()
  expect(affinity).toEqual([{ from: 'User', to: 'Post', weight: 10 }])
  expect(caps).toEqual({})
})

test('keeps the three heaviest pairs of a model, and 64 in all', () => {
  const pairs = Array.from({ length: 500 }, (_, n) => ({
    from: `M${Math.floor(n / 5)}`,
    to: `N${n}`,
    events: 30 + n,
  }))
  const seeds = learnAffinity(pairs)
  expect(seeds).toHaveLength(64)
  expect(seeds.slice(0, 4).map(({ to }) => to)).toEqual(['N499', 'N498', 'N497', 'N494'])
})

describe('falls back to the defaults, in one line without the token', () => {
  async function expectDefaults(env: object, reason: string) {
    const { summary, ...learned } = await learn(env)
    expect(learned).toEqual({ caps: {}, affinity: [] })
    expect(summary).toContain(reason)
    expect(summary).not.toMatch(/\n|secret/)
  }

  test.each([
    [{ CF_API_TOKEN: ' ' }, 'CF_API_TOKEN not set', false],
    [{ CF_ANALYTICS_DATASET: 'x WHERE 1' }, 'must be a name', false],
    [{ CF_API_TOKEN: `${TOKEN}\nmore` }, 'request to the SQL API failed', false],
    [{ CF_API_TOKEN: 'another-secret' }, '403', true],
    [{ CF_ACCOUNT_ID: 'other/../account' }, '404', true],
    [{ CF_ANALYTICS_DATASET: 'never_written' }, '422', true],
    [{}, 'too little', true],
  ])('given %j', async (env, reason, asks) => {
    await expectDefaults(env, reason)
    expect(api.state.requests > 0).toBe(asks)
  })

  test.each([
    ['an error that quotes the token', 500, TOKEN, '500'],
    ['a page of HTML', 200, `<html>${TOKEN}`, 'unreadable answer'],
    ['no rows', 200, '{"data":null}', 'unreadable answer'],
    ['a bad number', 200, '{"data":[{"model":"Post","write_day":1,"events":"many"}]}', 'unreadable events'],
    ['an endless body', 200, `{"data":[]}${' '.repeat(9 * 2 ** 20)}`, 'unreadable answer'],
  ])('when the API sends %s', async (_name, status, body, reason) => {
    api.state.forced = { status, body }
    await expectDefaults({}, reason)
  })
})

test('reads the budget however it is spelt, and names the variable when it cannot', () => {
  const budget = (amount?: string) => readBudget({ CF_MAX_MONTHLY_BUDGET_USD: amount })
  expect(['5', '5.00', '$5', '', undefined].map(budget)).toEqual([5, 5, 5, null, null])
  expect(() => budget('five')).toThrow('CF_MAX_MONTHLY_BUDGET_USD is "five"')
})

test('prisma generate writes caps, affinity and the budget, and never the token', async () => {
  api.load([...writes(days(30, 200)), pair('User', 'Post', 60)])
  const models = 'model Post {\n id Int @id\n}\nmodel User {\n id Int @id\n}\n'
  const folder = project({
    'schema.prisma': `${generatorBlock()}datasource db {\n provider = "sqlite"\n}\n${models}`,
  })
  const { output } = await prismaGenerate(folder, 'schema.prisma', {
    ...ENV,
    CF_MAX_MONTHLY_BUDGET_USD: '$5',
  })

  const path = join(folder, 'generated/cacheConfig.ts')
  expect({ ...(await import(path)) }).toMatchObject({
    caps: { Post: { maxRows: 300 } },
    affinity: [{ from: 'User', to: 'Post', weight: 2 }],
    monthlyBudgetUsd: 5,
  })
  expect(output).toContain('auto-caps: Post 300 rows; affinity seeds: 1')
  expect(output + readFileSync(path, 'utf8')).not.toContain(TOKEN)
})
