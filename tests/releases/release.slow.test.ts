/** Today's source beside each release, built from git history. What a release stored is in the stored-*.workers.test.ts files. */
import { readFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import * as saasConfig from '../../prisma/saas/generated/cacheConfig.ts'
import { LEDGER_SPACE } from '../../shards/protocol/address.ts'
import { wideChange } from '../../shards/protocol/matching.ts'
import { HOLD_MS } from '../../shards/protocol/timing.ts'
import { Delivery } from '../../shards/routing/delivery.ts'
import { Topology } from '../../shards/routing/topology.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import * as codec from '../../src/cache/state/codec.ts'
import * as entries from '../../src/cache/state/stored-entry.ts'
import { runCli } from '../../src/cli/main.ts'
import { createFrontCall } from '../../src/client/front-call.ts'
import { assemble } from '../../src/extension/planning/assemble.ts'
import { resolveSetup } from '../../src/extension/resolve-setup.ts'
import { formatFor, markMemoryOnly } from '../../src/generator/exclusions.ts'
import { Random } from '../differential/random.ts'
import { CONFIGS, SHAPE } from '../simulation/schema.ts'
import { ROOT } from '../support/bundle.ts'
import { migrationsOf } from '../support/migrations.ts'
import { checkOutRelease, RELEASES } from '../support/release.ts'
import { read, telemetryIsolate } from '../support/telemetry.ts'
import { startWorkers } from '../support/workers.ts'

/** Each export of an API snapshot, and each member and literal that its declaration names. */
function namesIn(root: string): string[] {
  const snapshot = readFileSync(join(root, 'tests/fixtures/public-api.txt'), 'utf8')
  return snapshot.split(/^\/\/ /m).flatMap((section) => {
    const [subpath, ...declarations] = section.trim().split(/\n\n(?=export)/)
    return declarations.flatMap((text) => {
      const name = `${subpath} ${/^export (?:declare )?\w+ (\w+)/.exec(text)?.[1]}`
      const members = text.matchAll(/^ {4}(?:readonly |static |get )*([\w$]+)\??[(:<]|('[\w-]+')/gm)
      return [name, ...[...members].map(([, member, literal]) => `${name}.${member ?? literal}`)]
    })
  })
}

/** Values at each of the sizes at which MessagePack changes its form, and those that need a stand-in. */
function randomAnswer(random: Random): unknown {
  const number = () => random.pick([1, -1]) * Math.ceil(2 ** (random.next() * 52))
  const leaves = [
    number,
    () => number() / 7,
    () => BigInt(number()) ** 2n,
    () => new Date(number()),
    () => new Date(1000 * random.int(0, 2 ** 33)),
    () => new Uint8Array(2 ** random.int(0, 9) - 1).fill(7),
    () => random.pick(['a', 'é', '😀', '\ud800', '\ufeff']).repeat(2 ** random.int(0, 9) - 1),
    () => random.pick([null, undefined, true, -0, Number.NaN, new Date(Number.NaN), { toJSON: 1 }]),
  ]
  const list = Array.from({ length: random.int(0, 20) }, () => random.pick(leaves)())
  return { list, ...list }
}

const appOn = (root: string, config: string) => ({
  entry: 'tests/support/apps/released-app.ts',
  alias: {
    'prisma-boost': join(root, 'src/index.ts'),
    'prisma-boost/adapters': join(root, 'src/adapters/index.ts'),
    'prisma-boost/coordinator': join(root, 'coordinator/index.ts'),
    'cache-config': join(ROOT, config),
  },
})

const READS = [
  { tenantId: 'a', model: 'project', operation: 'findMany', args: { where: { tenantId: 'a' } } },
  {
    tenantId: 'a',
    model: 'project',
    operation: 'findUnique',
    args: { where: { id: 1 }, include: { tasks: true } },
  },
  {
    tenantId: 'a',
    model: 'tenant',
    operation: 'findUnique',
    args: { where: { id: 'a' }, include: { plan: true } },
  },
  { model: 'project', operation: 'aggregate', args: { _sum: { budget: true } } },
]
const raise = { budget: { increment: 1 } }
/** Under a tenant, with none, to every tenant, on a child with no tenant field, and on a shared model. */
const WRITES = [
  { tenantId: 'a', model: 'project', operation: 'update', args: { where: { id: 1 }, data: raise } },
  { model: 'project', operation: 'update', args: { where: { id: 1 }, data: raise } },
  { model: 'project', operation: 'updateMany', args: { data: raise } },
  { tenantId: 'a', model: 'task', operation: 'create', args: { data: { title: 't', projectId: 1 } } },
  { model: 'plan', operation: 'updateMany', args: { data: { price: { increment: 1 } } } },
]

describe.each(RELEASES)('release $version', ({ version, commit, fixtures, codecFolder }) => {
  const isFirst = version === '0.1.0'
  const releasedConfig = `${fixtures}/saas-cache-config.ts`
  let release: ReturnType<typeof checkOutRelease>
  beforeAll(() => {
    release = checkOutRelease(commit)
  })
  afterAll(() => release?.remove())

  test("its public API is a subset of today's", () => {
    const [released, today] = [namesIn(release.root), namesIn(ROOT)]
    expect(released).toContain('prisma-boost CacheOptions.maxFanOut')
    expect(released.filter((name) => !today.includes(name))).toEqual([])
    const manifest = (root) => JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
    expect(manifest(ROOT).exports).toMatchObject(manifest(release.root).exports)
  })

  test("it opens today's entries, and today opens its entries", async () => {
    const load = (file) => import(join(release.root, codecFolder, file))
    const released = { ...(await load('codec.ts')), ...(await load('entry.ts')) }
    const today = { ...codec, ...entries }
    const random = new Random(1)
    for (let round = 0; round < 500; round++) {
      const value = randomAnswer(random)
      const header = {
        id: 'i',
        identity: 'é',
        filledAt: Date.now(),
        stamps: [['s', [2 ** 50, 'r']]],
        footprintJson: '[]',
      }
      for (const [writer, reader] of [
        [today, released],
        [released, today],
      ]) {
        const bytes = writer.encodeEntry({ ...header, payload: writer.encodeValue(value, 1 << 20) })
        const { payload, ...read } = reader.decodeEntry(bytes, 'é')
        expect([read, reader.decodeValue(payload, String)]).toStrictEqual([header, value])
      }
    }
  })

  test("it takes a function's entry for a miss, should a lookup bring it one", async () => {
    const released = await import(join(release.root, codecFolder, 'entry.ts'))
    const content = { id: 'i', identity: 'f', filledAt: 1, stamps: [], footprintJson: '[]' }
    const bytes = entries.encodeEntry({ ...content, payload: Uint8Array.of(1), format: 2 })
    expect([entries.decodeEntry(bytes, 'f')?.id, released.decodeEntry(bytes, 'f')]).toEqual(['i', undefined])
  })

  test('its front takes a write to many tenants, even if it knows no relays and no long holds', async () => {
    const token = 'client-0123456789'
    const entry = relative(ROOT, join(release.root, 'coordinator/worker.ts'))
    const workers = await startWorkers({ front: { entry, options: { bindings: { CLIENT_TOKEN: token } } } })
    onTestFinished(() => workers.stop())
    const call = createFrontCall({ url: workers.urls.front.href, token })
    const topology = new Topology({ call, runtime: systemRuntime, namespace: '' })
    const options = { id: 'w', label: 'w', concurrency: 3, relay: topology.relay(10_000), lifeMs: 600_000 }
    const delivery = new Delivery(topology, options)
    const updates = ['a', 'b', 'c'].map((space) => ({ space, changes: [wideChange('Project')] }))
    const holdsOf = async (space) =>
      (await topology.send(space, await topology.resolve(space), 0, 'fill', { fills: [] })).sync.holds
    expect([await delivery.hold(updates), delivery.lifeMs]).toEqual([[], isFirst ? HOLD_MS : options.lifeMs])
    expect(await holdsOf('c')).toHaveLength(1)
    expect([await delivery.publish(updates), await holdsOf('c')]).toEqual([[], []])
  })

  test('its front, which refuses hints, serves a page in request mode', async () => {
    const token = 'client-0123456789'
    const entry = relative(ROOT, join(release.root, 'coordinator/worker.ts'))
    const workers = await startWorkers({ front: { entry, options: { bindings: { CLIENT_TOKEN: token } } } })
    onTestFinished(() => workers.stop())
    const page = async (url: string) => {
      const events = []
      const setup = resolveSetup({
        config: CONFIGS.none,
        coordinator: { url, token },
        consistency: 'request',
        maxStalenessMs: 60_000,
        operationTimeout: 30_000,
        onRead: ({ outcome }) => events.push(outcome),
        onError: (error) => events.push(error),
      })
      const { cache, reads } = assemble(setup)
      for (const id of [1, 2, 3]) {
        const [args, operation] = [{ where: { id } }, 'findFirst']
        const call = { model: 'Note', operation, context: {}, runner: { args, run: async () => ({ id }) } }
        await reads.read(
          call,
          { model: setup.schema.model('Note'), operation, args, shape: SHAPE },
          {},
          String,
        )
      }
      await cache.cleanup()
      return events
    }
    expect(await page(workers.urls.front.href)).toEqual(['miss', 'miss', 'miss'])
    // Under another spelling of the address, it is another isolate.
    expect(await page(workers.urls.front.origin)).toEqual(['hit', 'hit', 'hit'])
  })

  test('it refuses a config with `memoryOnly`, whose secrets it would store', async () => {
    const { createCacheExtension } = await import(join(release.root, 'src/index.ts'))
    const models = markMemoryOnly(saasConfig.models, ['Member.name'])
    const config = { ...saasConfig, models, formatVersion: formatFor(models) }
    const coordinator = { url: 'http://127.0.0.1', token: 'unused' }
    expect(() => createCacheExtension({ config, coordinator })).toThrow('from a newer prisma-boost')
    expect(() => createCacheExtension({ config: saasConfig, coordinator })).not.toThrow()
  })

  test("its front takes today's reports, and `report` says that it must be deployed again", async () => {
    const token = 'admin-0123456789'
    const entry = relative(ROOT, join(release.root, 'coordinator/worker.ts'))
    const workers = await startWorkers({ front: { entry, options: { bindings: { ADMIN_TOKEN: token } } } })
    onTestFinished(() => workers.stop())
    const url = workers.urls.front.href
    const call = createFrontCall({ url, token })
    const { request, errors } = telemetryIsolate({
      analytics: { dashboard: true },
      perRequest: false,
      ledger: (report) => call({ namespace: '', space: LEDGER_SPACE, shard: 0 }, 'report', report),
    })
    const telemetry = request()
    telemetry.read(read('bypass', { reason: 'raw' }))
    await telemetry.flush()
    const cli = (name) =>
      runCli([name, '--url', url], { cwd: ROOT, env: { PRISMA_BOOST_ADMIN_TOKEN: token } })
    expect([errors, (await cli('stats')).stdout]).toEqual([[], expect.stringMatching(/Post +0 +0 +1/)])
    expect((await cli('report')).stderr).toContain('Deploy it again')
  })

  describe.each(['released', 'today'])('with the %s coordinator', (host) => {
    let workers: Awaited<ReturnType<typeof startWorkers>>
    const call = async (name, request) => {
      const response = await workers.fetch(name, '/', { method: 'POST', body: JSON.stringify(request) })
      const reply = await response.json()
      expect(reply.errors).toEqual([])
      return reply
    }

    beforeAll(async () => {
      const apps = {
        released: appOn(release.root, releasedConfig),
        today: appOn(ROOT, 'prisma/saas/generated/cacheConfig.ts'),
        // Upgraded, with no new `prisma generate`.
        upgraded: appOn(ROOT, releasedConfig),
      }
      workers = await startWorkers({ [host]: apps[host], ...apps }, { migrations: migrationsOf('saas') })
      const data = {
        id: 'a',
        name: 'a',
        plan: { create: { name: 'p' } },
        projects: { create: { name: 'p' } },
      }
      await call('released', { model: 'tenant', operation: 'create', args: { data } })
    })
    afterAll(() => workers?.stop())

    test("a write of today's to many tenants reaches them all, with or without relays", async () => {
      const tenants = ['b', 'c', 'd', 'e']
      await call('released', {
        model: 'tenant',
        operation: 'createMany',
        args: { data: tenants.map((id) => ({ id, name: id })) },
      })
      const count = (tenantId) => ({
        tenantId,
        model: 'member',
        operation: 'count',
        args: { where: { tenantId } },
      })
      const outcomes = async () => {
        const replies = await Promise.all(tenants.map((tenantId) => call('released', count(tenantId))))
        return [...new Set(replies.map((reply) => reply.outcome))]
      }
      expect([await outcomes(), await outcomes()]).toEqual([['miss'], ['hit']])
      const data = tenants.map((tenantId) => ({ tenantId, name: 'new' }))
      await call('today', { model: 'member', operation: 'createMany', args: { data } })
      expect(await outcomes()).toEqual(['miss'])
    })

    test.each([
      { namespace: 'strong', shards: 1 },
      { namespace: 'sharded', shards: 2 },
      { namespace: 'session', shards: 1, consistency: 'session', maxStalenessMs: 60_000 },
    ])("its Workers and today's hit, and see each other's writes: $namespace", async (options) => {
      let bookmark = null
      const visit = async (name, request) => {
        // Learning would make hits depend on the machine's speed.
        const learning = !(isFirst && name === 'released') && { learn: false }
        const reply = await call(name, {
          ...request,
          ...options,
          ...learning,
          ...(options.consistency && { bookmark }),
        })
        bookmark = reply.bookmark
        expect(reply.result).toEqual(reply.outcome ? reply.expected : reply.result)
        return reply.outcome
      }
      const pairs = [
        ['today', 'released'],
        ['released', 'today'],
        ['released', 'upgraded'],
      ]
      for (const [writer, reader] of pairs) {
        for (const read of READS) await visit(reader, read)
        for (const write of WRITES) {
          for (const read of READS) expect(await visit(reader, read), JSON.stringify(read)).toBe('hit')
          await visit(writer, write)
          const outcomes = []
          for (const read of READS) outcomes.push(await visit(reader, read))
          expect(outcomes).toContain('miss')
        }
      }
    })
  })
})
