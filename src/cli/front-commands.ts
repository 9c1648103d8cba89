import { assertTenantId } from '../../shards/protocol/address.ts'
import type { FrontClient } from '../client/index.ts'
import { type Command, type Flag, type Input, UsageError } from './command.ts'
import { FRONT_FLAGS, withFront } from './front-connection.ts'
import { checkModels } from './model-names.ts'
import { SCHEMA_FLAG } from './schema-files.ts'
import { table } from './table.ts'

export const MAX_WINDOW_SECONDS = 3600
const DEFAULT_WINDOW_SECONDS = 60

export const windowFlag = (seconds = DEFAULT_WINDOW_SECONDS): Flag => ({
  value: 'seconds',
  help: `How far back to count, 1 to ${MAX_WINDOW_SECONDS} (default: ${seconds})`,
})

/** The ledger counts by the clock's minutes, and the one under way may have just begun. */
export const coveringWindow = (windowMs: number): number =>
  Math.min(windowMs + 60_000, MAX_WINDOW_SECONDS * 1000)

export const hotTenants: Command = {
  summary: 'List the tenants that need more shards or stand out from the rest',
  flags: { window: windowFlag(), all: { help: 'List every tenant' }, ...FRONT_FLAGS },
  async run(input) {
    const windowMs = readWindowMs(input)
    const loads = await withFront(input, (front) => front.tenantStats(windowMs))
    const tenants = loads.filter(({ hot }) => hot || input.has('all'))
    const rows = tenants.map((load) => [
      load.tenantId,
      load.requestsPerSecond.toFixed(1),
      load.shards,
      load.recommendedShards,
    ])
    const none = input.has('all') ? 'No tenants.' : 'No hot tenants.'
    const text = rows.length > 0 ? table([['Tenant', 'Requests/s', 'Shards', 'Recommended'], ...rows]) : none
    return { ok: true, data: { tenants }, text }
  },
}

export const stats: Command = {
  summary: 'Show traffic by shard, and hits, misses and bypasses by model',
  flags: {
    tenant: { value: 'id', help: "This tenant's traffic (default: data with no tenant)" },
    shared: { help: 'The traffic of the shared models' },
    window: windowFlag(),
    ...FRONT_FLAGS,
  },
  async run(input) {
    const tenantId = readTenant(input)
    if (tenantId !== undefined && input.has('shared'))
      throw new UsageError('give --tenant or --shared, not both.')
    const query = { tenantId, shared: input.has('shared'), windowMs: readWindowMs(input) }
    const [space, outcomes] = await withFront(input, (front) =>
      Promise.all([front.stats(query), front.modelStats(coveringWindow(query.windowMs))]),
    )
    const totals = [
      ['Requests/s', space.requestsPerSecond.toFixed(1)],
      ['Requests by shard', space.shardRequests.join(' ')],
      ['Recommended shards', space.recommendedShards],
    ]
    const models = space.models.map(({ model, reads, writes }) => [
      model,
      Math.round(reads),
      Math.round(writes),
    ])
    const byModel =
      models.length > 0
        ? table([['Model', 'Recent reads', 'Recent writes'], ...models])
        : 'No recent queries.'
    const served = outcomes.map(({ model, hits, misses, bypasses }) => [model, hits, misses, bypasses])
    const byOutcome =
      served.length > 0
        ? `${table([['Model', 'Hits', 'Misses', 'Bypasses'], ...served])}\nThese are for all tenants. "prisma-boost report" gives the reasons.`
        : 'No hits or misses have been reported in this period.'
    return { ok: true, data: { ...space, outcomes }, text: [table(totals), byModel, byOutcome].join('\n\n') }
  },
}

export const invalidate: Command = {
  summary: 'Evict entries after a write that did not go through Prisma',
  flags: {
    model: { value: 'name', multiple: true, help: 'Entries that read this model (repeatable)' },
    tag: { value: 'tag', multiple: true, help: 'Entries with this tag (repeatable)' },
    all: { help: 'Every entry' },
    tenant: { value: 'id', help: 'Spare the other tenants (default: every tenant)' },
    schema: SCHEMA_FLAG,
    ...FRONT_FLAGS,
  },
  async run(input) {
    const [models, tags, tenantId] = [input.all('model'), input.all('tag'), readTenant(input)]
    if (input.has('all') === (input.has('model') || input.has('tag'))) {
      throw new UsageError('give --model or --tag, or else --all.')
    }
    if (models.length > 0) checkModels(models, input)
    const invalidated = { ...(input.has('all') ? { everything: true } : { models, tags }), tenantId }
    const { unused, where } = await withFront(input, async (front, where) => {
      // Sent even to a name that looks mistyped: an eviction too many does no harm.
      await front.invalidate(invalidated)
      return { unused: await findUnused(front, input), where }
    })
    if (unused && input.has(unused)) {
      const message = `no app has used the ${unused} ${JSON.stringify(input.one(unused))}${where} lately, so it had no entries. Check the spelling.`
      return {
        ok: false,
        data: { invalidated, error: { code: 'UNUSED', message } },
        text: `Not confirmed: ${message}`,
      }
    }
    const named = [...models, ...tags.map((tag) => `tag ${JSON.stringify(tag)}`)].join(', ') || 'everything'
    const whose = tenantId === undefined ? '' : ` for tenant ${JSON.stringify(tenantId)}`
    // Not a failure, because a script may well seed and invalidate before the app has ever run.
    const notice = unused ? ' Nothing was cached yet: if the app sets a namespace, give --namespace.' : ''
    return { ok: true, data: { invalidated }, text: `Invalidated ${named}${whose}${where}.${notice}` }
  },
}

/** Any name is a valid address, so only the objects can tell that one is mistyped. */
async function findUnused(front: FrontClient, input: Input): Promise<'namespace' | 'tenant' | undefined> {
  // The front of release 0.1.0 lacks the call, and the invalidation has been delivered either way.
  const isInUse = (tenantId?: string): Promise<boolean> => front.isInUse(tenantId).catch(() => true)
  if (input.has('tenant') && (await isInUse(input.one('tenant')))) return undefined
  const isNamespaceInUse = await isInUse()
  if (input.has('tenant') && (isNamespaceInUse || !input.has('namespace'))) return 'tenant'
  return isNamespaceInUse ? undefined : 'namespace'
}

function readTenant(input: Input): string | undefined {
  const tenantId = input.one('tenant')
  if (tenantId !== undefined) assertTenantId(tenantId)
  return tenantId
}

export function readWindowMs(input: Input, defaultSeconds = DEFAULT_WINDOW_SECONDS): number {
  const seconds = Number(input.one('window') ?? defaultSeconds)
  if (Number.isInteger(seconds) && seconds >= 1 && seconds <= MAX_WINDOW_SECONDS) return seconds * 1000
  throw new UsageError(`--window must be a whole number of seconds from 1 to ${MAX_WINDOW_SECONDS}.`)
}
