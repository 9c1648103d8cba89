import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { newHttpBatchRpcSession, newWebSocketRpcSession } from 'capnweb'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { objectName } from '../../shards/protocol/address.ts'
import {
  type FrontAdmin,
  type FrontRpc,
  MAX_BODY_BYTES,
  MAX_CALLS,
} from '../../shards/protocol/front-wire.ts'
import { FIRST_LAYOUT } from '../../shards/protocol/layout.ts'
import { createFrontClient } from '../../src/client/index.ts'
import { bundleWorker, ROOT } from '../support/bundle.ts'
import { startWorkers } from '../support/workers.ts'

const CLIENT_TOKEN = 'client-0123456789'
const ADMIN_TOKEN = 'admin-0123456789'

const front = (bindings: Record<string, string>) => ({
  entry: 'coordinator/worker.ts',
  options: { bindings },
})
const start = () =>
  startWorkers({
    front: front({ CLIENT_TOKEN, ADMIN_TOKEN, LOCATION_HINT: 'weur' }),
    caller: { entry: 'tests/support/apps/front-caller.ts', options: { serviceBindings: { FRONT: 'front' } } },
    bare: front({ CLIENT_TOKEN: '' }),
    same: front({ CLIENT_TOKEN, ADMIN_TOKEN: CLIENT_TOKEN }),
    badTarget: front({ ADMIN_TOKEN, TARGET_REQUESTS_PER_SECOND: 'many' }),
    eu: front({ ADMIN_TOKEN, JURISDICTION: 'eu' }),
  })
let workers: Awaited<ReturnType<typeof start>>
beforeAll(async () => {
  workers = await start()
})
afterAll(() => workers?.stop())

type Role = keyof FrontRpc
type Stub = Record<string, (...args: unknown[]) => Stub & Promise<unknown>>
const invoke = (stub: unknown, role: Role, login: unknown[], method: string, args: unknown[]) =>
  Promise.resolve((stub as Stub)[role](...login)[method](...args))

function openSocket() {
  const socket = new WebSocket(workers.urls.front.href.replace('http', 'ws'))
  onTestFinished(() => socket.close())
  return socket
}

const transports = {
  'HTTP batch': (...call: [Role, unknown[], string, unknown[]]) =>
    invoke(newHttpBatchRpcSession(workers.urls.front.href), ...call),
  WebSocket: (...call: [Role, unknown[], string, unknown[]]) =>
    invoke(newWebSocketRpcSession(openSocket() as never), ...call),
  'service binding': async (role: Role, login: unknown[], method: string, args: unknown[]) => {
    const body = JSON.stringify({ role, login, method, args })
    const response = await workers.fetch('caller', '/', { method: 'POST', body })
    const { value, error } = (await response.json()) as { value: unknown; error?: object }
    if (error) throw Object.assign(new Error(), error)
    return value
  },
}

const at = (space: string, shard = 0) => ({ namespace: '', space, shard })
const position = [1, 'run']
const values = [['id', ['1']]]
const footprint = JSON.stringify([
  {
    topic: 'Post',
    side: 'both',
    where: values,
    ranges: [['id', 1, null]],
    fields: ['id'],
    updatesOnly: false,
  },
])
const changes = [{ topic: 'Post', before: values, after: values, fields: ['title'] }]
const hold = { id: 'h', sequence: 1, label: 'Post.update', changes, broadcast: false }
const layout = { ...FIRST_LAYOUT, overrides: [['Post', 0]], spread: ['User'], pinned: false, enrolment: 'e' }
const envelope = { layout: 0, mirror: { head: position, revision: position }, session: 's' }
const lookup = { key: 'k', home: 'Post', have: { at: position, footprint }, reject: 'r' }
const report = {
  reporter: 'r',
  sequence: 1,
  month: '2026-12',
  budgetUsd: 5,
  costs: [['kv', 1]],
  evictions: [],
  queries: [['Post.count()', 3, 2, 1, 5, [['cold', '', 1]], [['Post.update', 'Post', 'title', 1]]]],
  latest: [[1, 'Post.count()', 'Post.update', 'Post', 'title']],
}

/** In an admin call, where a number is a tenant id too. */
const TENANT = 'tenant-a'
const ADMIN_CALLS: Record<keyof FrontAdmin, unknown[]> = {
  detectHotTenants: [1000],
  recommendShardCount: [TENANT, 1000],
  tenantStats: [1000],
  modelStats: [1000],
  report: [1000],
  stats: [{ tenantId: TENANT, shared: false, windowMs: 1000 }],
  invalidate: [{ models: ['Post'], tags: ['feed'], everything: false, tenantId: TENANT }],
  purgeTenant: [TENANT],
  setShardCount: [TENANT, 2],
  rebalance: [{ tenantId: TENANT }],
}
const DATA_CALLS: [object, string, object][] = [
  [at('b'), 'read', { ...envelope, lookups: [lookup], caller: 'c', waitMs: 0, again: false }],
  [at('b'), 'fill', { ...envelope, fills: [{ key: 'k' }] }],
  [at('b'), 'hold', { ...envelope, hold, shape: 'Post' }],
  [at('b'), 'publish', { ...envelope, id: 'h', label: 'l', changes, held: true, broadcast: false }],
  [at('c'), 'layout', { configured: 1, enrolment: 'e', propose: { base: 0, layout } }],
  [at('b'), 'fence', { version: 0 }],
  [at('b'), 'activate', { layout, holds: [hold] }],
  [at('__default__'), 'enrol', { tenant: 'b' }],
  [at('b'), 'traffic', { windowMs: 1000 }],
  [at('__ledger__'), 'report', { ...report, reads: [['Post', 3, 2, 1]] }],
]
const CALLS: { name: string; role: Role; method: string; args: unknown[] }[] = [
  ...Object.entries(ADMIN_CALLS).map(([method, args]) => ({
    name: method,
    role: 'admin' as Role,
    method,
    args,
  })),
  ...DATA_CALLS.map((args) => ({ name: args[1], role: 'client' as Role, method: 'call', args })),
]
const tokenOf = (role: Role) => (role === 'admin' ? ADMIN_TOKEN : CLIENT_TOKEN)

/** Copies of a value with one part, at any depth, made the wrong type, too large or joined by a stranger. */
function* spoiled(value: unknown): Generator<unknown> {
  if (typeof value === 'string') yield* [value === TENANT ? true : 7, 'x'.repeat(140_000)]
  else if (typeof value === 'number') yield* ['7', -1, 1e300]
  else if (typeof value === 'boolean') yield 'yes'
  else if (Array.isArray(value)) {
    yield* [{}, Array(20_000).fill(0)]
    for (const [index, item] of value.entries()) for (const bad of spoiled(item)) yield value.with(index, bad)
  } else if (value) {
    yield* [null, [], 'text', { ...value, stranger: 1 }]
    for (const [key, field] of Object.entries(value))
      for (const bad of spoiled(field)) yield { ...value, [key]: bad }
  }
}

describe.each(Object.entries(transports))('the front by %s', (_, send) => {
  it.each(CALLS)('lets $name through only with its token', async ({ role, method, args }) => {
    const refused: [unknown[], RegExp][] = [
      [[], /token .* is required/],
      [[{ length: 1 }], /token .* is required/],
      [['x'.repeat(2000)], /token .* is required/],
      [[tokenOf(role).slice(0, -1)], /token is wrong/],
    ]
    if (role === 'admin') refused.push([[CLIENT_TOKEN], /needs the admin token/])
    for (const [login, reason] of refused) {
      await expect(send(role, login, method, args)).rejects.toMatchObject({
        code: 'UNAUTHORIZED',
        message: expect.stringMatching(reason),
      })
    }
    await send(role, [tokenOf(role)], method, args)
  })

  it('keeps the admin calls, and everything private, from the client token', async () => {
    const asClient = (method: string, ...args: unknown[]) => send('client', [CLIENT_TOKEN], method, args)
    for (const [method, args] of Object.entries(ADMIN_CALLS))
      await expect(asClient(method, ...args)).rejects.toThrow()
    await expect(asClient('call', at('a'), 'purge', {})).rejects.toMatchObject({ code: 'UNAUTHORIZED' })
    await expect(asClient('call', at('__default__'), 'tenants', {})).rejects.toMatchObject({
      code: 'UNAUTHORIZED',
    })
    for (const method of ['alarm', 'fetch', 'constructor', 'report']) {
      await expect(asClient('call', at('a'), method, {})).rejects.toThrow(/method must be one of read, fill/)
    }
    await expect(asClient('call', at('__ledger__'), 'overview', {})).rejects.toThrow(/must be one of report/)
  })

  it('names the argument at fault', async () => {
    const asAdmin = (method: string, ...args: unknown[]) => send('admin', [ADMIN_TOKEN], method, args)
    await expect(asAdmin('setShardCount', 'a', 65)).rejects.toThrow(
      'shards must be a whole number from 1 to 64',
    )
    await expect(asAdmin('setShardCount', 'a')).rejects.toThrow('shards must be')
    await expect(asAdmin('purgeTenant', '__public__')).rejects.toThrow('tenantId must be a tenant id')
    await expect(asAdmin('invalidate', {})).rejects.toThrow(
      'must name models or tags, or else set everything',
    )
    await expect(asAdmin('invalidate', { model: 'Post' })).rejects.toThrow(
      'invalidation.model is not a field',
    )
    await expect(asAdmin('invalidate', { models: ['*'] })).rejects.toThrow("models.0 must be a model's name")
    await expect(asAdmin('stats', { tenantId: 'a', shared: true })).rejects.toThrow('not both')
    await expect(send('admin', [ADMIN_TOKEN, 7], 'stats', [])).rejects.toThrow('namespace must be text')
  })
})

it.each([7, 8n])('the front takes %s for the tenant of that name', async (tenantId) => {
  const asAdmin = (method: string, ...args: unknown[]) =>
    transports['HTTP batch']('admin', [ADMIN_TOKEN], method, args)
  await asAdmin('setShardCount', tenantId, 3)
  for (const id of [tenantId, String(tenantId)]) {
    expect(await asAdmin('stats', { tenantId: id })).toMatchObject({ layout: { shards: 3 } })
  }
  await asAdmin('invalidate', { everything: true, tenantId })
  await expect(asAdmin('stats', { tenantId: Number.NaN })).rejects.toThrow('a finite number or a bigint')

  const client = createFrontClient({ url: workers.urls.front.href, token: ADMIN_TOKEN })
  expect(await client.stats({ tenantId })).toMatchObject({ layout: { shards: 3 } })
  expect(await client.setShardCount(tenantId, null)).toMatchObject({ changed: true })
  await expect(client.setShardCount(tenantId, 2n as never)).rejects.toThrow('shards must be')
})

describe('malformed input', () => {
  const asClient = (...args: unknown[]) => transports['HTTP batch']('client', [CLIENT_TOKEN], 'call', args)

  it.each(CALLS)('is refused in any part of a call to $name', async ({ name, role, method, args }) => {
    const api = (newHttpBatchRpcSession(workers.urls.front.href) as unknown as Stub)[role](tokenOf(role))
    const variants = args.flatMap((arg, index) => [...spoiled(arg)].map((bad) => args.with(index, bad)))
    const outcomes = await Promise.allSettled(variants.map((variant) => api[method](...variant)))
    const accepted = variants.filter((_, index) => {
      const outcome = outcomes[index]
      return outcome?.status !== 'rejected' || outcome.reason.code !== 'INVALID_ARGUMENT'
    })
    // A report's unknown fields are dropped, and a budget may be of any size.
    expect(accepted.map((variant) => JSON.stringify(variant).slice(0, 300))).toHaveLength(
      name === 'report' && role === 'client' ? 2 : 0,
    )
  })

  it('is refused inside a footprint, in a lookup and in a fill', async () => {
    const texts = [...spoiled(JSON.parse(footprint))].map((bad) => JSON.stringify(bad))
    const outOfRange = texts.filter((text) => /"ranges":\[\["id",(-1|1e\+300),/.test(text))
    for (const bad of ['', '{', ...texts.filter((text) => !outOfRange.includes(text))]) {
      const read = { layout: 0, caller: 'c', lookups: [{ key: 'k', have: { at: position, footprint: bad } }] }
      await expect(asClient(at('b'), 'read', read)).rejects.toThrow(/request.lookups.0.have.footprint/)
    }
    const value = { id: 'i', at: position, footprint, bytes: new Uint8Array(3), ttlMs: 1000 }
    const fill = (change: object) =>
      asClient(at('b'), 'fill', { layout: 0, fills: [{ key: 'k', value: { ...value, ...change } }] })
    await expect(fill({ footprint: '[{"topic":"Post"}]' })).rejects.toThrow('footprint.0.side is missing')
    await expect(fill({ bytes: [1] })).rejects.toThrow('bytes must be a Uint8Array')
    await expect(fill({ ttlMs: Number.NaN })).rejects.toThrow('ttlMs must be a number')
    await expect(fill({})).resolves.toHaveProperty('sync')
  })

  it('is refused where the parts are fine and the whole is not', async () => {
    await expect(asClient(at('b', 1), 'layout', {})).rejects.toThrow('address.shard must be 0')
    await expect(asClient(at('b'), 'enrol', { tenant: 'b' })).rejects.toThrow(
      'address.space must be __default__',
    )
    await expect(asClient(at('__other__'), 'layout', {})).rejects.toThrow('address.space must be a tenant id')
    const astray = { layout: { ...layout, overrides: [['Post', 1]] }, holds: [] }
    await expect(asClient(at('b'), 'activate', astray)).rejects.toThrow('a shard that it lacks')
    const huge = { ...hold, changes: Array(1000).fill({ topic: 'x'.repeat(1000) }) }
    await expect(asClient(at('b'), 'hold', { layout: 0, hold: huge })).rejects.toThrow('characters of JSON')
  })
})

describe('limits', () => {
  const login = JSON.stringify(['push', ['pipeline', 0, ['client'], [CLIENT_TOKEN]]])
  const nestedResult = '["push",["pipeline",0,["client"],[{"a":["pipeline",0]}]]]'
  const post = async (body: unknown) => {
    const response = await workers.fetch('front', '/', {
      method: 'POST',
      body,
      duplex: 'half',
    } as RequestInit)
    return `${response.status} ${await response.text()}`
  }

  it('refuse a body that is too large, whether or not it says so', async () => {
    const body = ' '.repeat(MAX_BODY_BYTES + 1)
    expect(await post(body)).toBe(`413 prisma-boost: a batch may hold ${MAX_BODY_BYTES} bytes.`)
    expect(await post(new Blob([body]).stream())).toMatch(/^413 /)
    expect(await post(new Blob([login]).stream())).toMatch(/^200 /)
  })

  it('refuse a batch of too many calls', async () => {
    expect(await post(Array(MAX_CALLS).fill(login).join('\n'))).toMatch(/^200 /)
    expect(await post(`${login}\n`.repeat(MAX_CALLS) + login)).toMatch(/^413 .* 256 calls/)
  })

  it.each([
    `${login.slice(0, -1)}`,
    `["shove","${CLIENT_TOKEN}"]`,
    '["pull",99]',
    '["pipe"]',
    '["push",["remap",0,[],[],[["pipeline",0]]]]',
    '["push",["pipeline",0,["client"],[["export",-1]]]]',
    '["push",["pipeline",0,["client"],[[[["pipeline",0]]]]]]',
    `["push",["pipeline",0,["client"],[${'{"a":'.repeat(30)}1${'}'.repeat(30)}]]]`,
  ])('refuse the message %s without quoting it', async (message) => {
    const reply = await post(message)
    expect(reply).toMatch(/^400 \w/)
    expect(reply).not.toContain(CLIENT_TOKEN)
  })

  it('take an earlier result as a whole argument, and say so of one inside an object', async () => {
    const api = newHttpBatchRpcSession<FrontRpc>(workers.urls.front.href).admin(ADMIN_TOKEN)
    expect(await api.setShardCount('idle', api.recommendShardCount('idle'))).toHaveProperty('layout')
    expect(await post(nestedResult)).toMatch(/^400 .*earlier result must be a whole argument/)
  })

  it.each([
    ['an earlier result inside an object', [nestedResult], /must be a whole argument/],
    ['too long a message', [' '.repeat(MAX_BODY_BYTES + 1)], /a message may hold/],
    ['too many open calls', Array(MAX_CALLS + 1).fill(login), /256 calls/],
    ['a binary message', [Buffer.from(login)], /must be text/],
    ['no JSON', ['{'], /not JSON/],
  ])('close a socket that sends %s', async (_, messages, reason) => {
    const socket = openSocket()
    await once(socket, 'open')
    for (const message of messages) socket.send(message)
    expect(String((await once(socket, 'close'))[1])).toMatch(reason)
  })

  it('close a socket that gives no token within ten seconds, and no other', async () => {
    const admin = (newWebSocketRpcSession(openSocket() as never) as unknown as Stub).admin(ADMIN_TOKEN)
    expect(await admin.recommendShardCount('idle')).toBe(1)
    expect(String((await once(openSocket(), 'close'))[1])).toMatch(/no valid token/)
    expect(await admin.recommendShardCount('idle')).toBe(1)
  })

  it('do not trouble the client, which changes sockets in time', async () => {
    const url = workers.urls.front.href
    const client = createFrontClient({ url, token: ADMIN_TOKEN, transport: 'websocket', WebSocket })
    const counts = await Promise.all(Array.from({ length: 300 }, () => client.recommendShardCount('idle')))
    expect(new Set(counts)).toEqual(new Set([1]))
    await expect(client.setShardCount('a', 0)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      retryable: false,
    })
    client.close()
    expect(await client.recommendShardCount('idle')).toBe(1)
    client.close()
  })
})

describe('settings', () => {
  const stats = (name: keyof typeof workers.urls, token: string) =>
    invoke(newHttpBatchRpcSession(workers.urls[name].href), 'admin', [token], 'stats', [])

  it('with no secret refuse everything', async () => {
    for (const token of ['', 'undefined', ADMIN_TOKEN]) {
      await expect(stats('bare', token)).rejects.toThrow('wrangler secret put ADMIN_TOKEN')
      const call = invoke(newHttpBatchRpcSession(workers.urls.bare.href), 'client', [token], 'call', [])
      await expect(call).rejects.toThrow('wrangler secret put CLIENT_TOKEN')
    }
  })

  it('that make no sense are named', async () => {
    await expect(stats('same', CLIENT_TOKEN)).rejects.toThrow('CLIENT_TOKEN and ADMIN_TOKEN are the same')
    await expect(stats('badTarget', ADMIN_TOKEN)).rejects.toThrow(
      'TARGET_REQUESTS_PER_SECOND must be a number',
    )
  })

  it('hand the jurisdiction to the runtime, which has none locally', async () => {
    await expect(stats('eu', ADMIN_TOKEN)).rejects.toThrow(/jurisdiction/i)
  })
})

describe('the deployment', () => {
  it('reaches the very object that a binding does', async () => {
    const address = { namespace: 'shop', space: 'té/nant#1', shard: 3 }
    await transports['HTTP batch']('client', [CLIENT_TOKEN], 'call', [address, 'fence', { version: 42 }])
    const binding = await workers.miniflare.getDurableObjectNamespace('EPOCH_COORDINATOR', 'front')
    const object = binding.get(binding.idFromName(objectName(address))) as unknown as Stub
    expect((await object.activate({ layout: FIRST_LAYOUT, holds: [] })).version).toBe(42)
  })

  it('serves the dashboard, and explains itself to a browser', async () => {
    expect((await workers.fetch('front', '/dashboard')).headers.get('content-type')).toMatch(/html/)
    expect(await (await workers.fetch('front', '/')).text()).toMatch(/capnweb endpoint/)
  })

  it('builds from the root wrangler.toml', async () => {
    const out = await mkdtemp(join(tmpdir(), 'prisma-boost-deploy-'))
    onTestFinished(() => rm(out, { recursive: true }))
    const wrangler = join(ROOT, 'node_modules/wrangler/bin/wrangler.js')
    const args = [wrangler, 'deploy', '--dry-run', '--outdir', out]
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: ROOT })
    expect(stdout).toMatch(/EPOCH_COORDINATOR \(EpochCoordinator\)/)
    expect(await readFile(join(out, 'worker.js'), 'utf8')).toMatch(/CoordinatorFront as default/)
  })

  it('leaves the front out of an app that exports only the object', async () => {
    const [bundle] = await bundleWorker('tests/support/apps/objects-only.ts')
    expect(bundle?.contents).toContain('EpochCoordinator')
    expect(bundle?.contents).not.toMatch(/capnweb|valibot|CoordinatorFront|coordinator\/front/)
  })
})
