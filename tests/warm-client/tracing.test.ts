/** Prisma's own OpenTelemetry instrumentation, with the plain client's spans as the oracle. */
import { context, trace } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { PrismaBetterSqlite3 } from '@prisma/adapter-better-sqlite3'
import { PrismaInstrumentation } from '@prisma/instrumentation'
import { expect, onTestFinished, test } from 'vitest'
import * as config from '../../prisma/lab/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/lab/node/generated/client.ts'
import { warmClient, withCache } from '../../src/index.ts'
import { migrationsOf } from '../support/migrations.ts'
import { localCoordinator } from '../support/node-cache.ts'

const exporter = new InMemorySpanExporter()
const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
trace.setGlobalTracerProvider(provider)
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
new PrismaInstrumentation().enable()

class Migrated extends PrismaBetterSqlite3 {
  override async connect() {
    const driver = await super.connect()
    await driver.executeScript(migrationsOf('lab').join('\n'))
    return driver
  }
}

function open(Client = PrismaClient) {
  const db = new Client({ adapter: new Migrated({ url: ':memory:' }) })
  onTestFinished(() => db.$disconnect())
  return db
}

const freshClass = () => warmClient(new Proxy(PrismaClient, {}))
const cache = (db, options = {}) =>
  withCache(db, {
    config,
    coordinator: localCoordinator(),
    learn: false,
    operationTimeout: 30_000,
    ...options,
  })

/** Each span as the path that leads to it, in the order in which they ended. */
async function spansOf(work: () => PromiseLike<unknown>): Promise<string[]> {
  exporter.reset()
  await trace.getTracer('app').startActiveSpan('request', async (span) => {
    await work().then(undefined, () => {})
    // The rest of a failed batch ends after its first error.
    await new Promise((resolve) => setTimeout(resolve, 20))
    span.end()
  })
  await provider.forceFlush()
  const spans = exporter.getFinishedSpans()
  const pathOf = ({ name, attributes, parentSpanContext }): string => {
    const parent = spans.find((span) => span.spanContext().spanId === parentSpanContext?.spanId)
    const own = [name.replace('prisma:client:', ''), attributes.name].filter(Boolean).join(' ')
    return parent ? `${pathOf(parent)} > ${own}` : own
  }
  return spans.map(pathOf)
}

const addOrg = (db, code) => db.org.create({ data: { code } })
const STEPS = {
  'a first query': (db) => db.org.findMany(),
  'a write': (db) => addOrg(db, 'a'),
  'the same shape again': (db) => addOrg(db, 'b'),
  'a batch': (db) =>
    db.$transaction([addOrg(db, 'c'), db.org.count(), db.org.deleteMany({ where: { code: 'b' } })]),
  'a batch that begins with a read': (db) =>
    db.$transaction([db.team.count(), addOrg(db, 'e'), db.org.findFirst()]),
  'an interactive transaction': (db) =>
    db.$transaction(async (tx) => [await addOrg(tx, 'd'), await tx.org.count()]),
  'a failed write': (db) => addOrg(db, 'a'),
  disconnecting: (db) => db.$disconnect(),
}

async function play(db) {
  const spans = {}
  for (const [name, step] of Object.entries(STEPS)) spans[name] = await spansOf(() => step(db))
  return spans
}

test.each([
  ['the first warm client', () => open(freshClass())],
  ['a cached client', () => cache(open())],
  ['a warm, cached client', () => cache(open(freshClass()))],
])("%s has the plain client's spans, in its order", async (_, build) => {
  const expected = await play(open())
  expect(expected['a first query']).toContain('request > operation Org.findMany > connect')
  expect(await play(build())).toEqual(expected)
})

test('a later warm client connects, and does not compile', async () => {
  const Client = freshClass()
  const first = await spansOf(() => open(Client).org.count())
  const later = await spansOf(() => open(Client).org.count())
  expect(first.filter((path) => path.endsWith('compile'))).toHaveLength(1)
  expect(later).toEqual(first.filter((path) => !path.endsWith('compile')))
})

test('a hit is an operation with no children, which `onRead` can describe', async () => {
  const onRead = ({ outcome }) => trace.getActiveSpan().setAttribute('outcome', outcome)
  const db = cache(open(freshClass()), { onRead })
  await db.org.count()
  await db.$cleanup()
  expect(await spansOf(() => db.org.count())).toEqual(['request > operation Org.count', 'request'])
  expect(exporter.getFinishedSpans()[0].attributes.outcome).toBe('hit')
})
