import { check } from '../../shards/util/checks.ts'
import { CacheError } from '../../shards/util/errors.ts'
import { asArgs, isPlain } from '../analysis/arguments/values.ts'
import { mayConcernAnyTenant } from '../analysis/tenants/audience.ts'
import { rowEffects, tagEffects } from '../analysis/write/declared-effects.ts'
import { everything, type Outcome } from '../analysis/write/effects.ts'
import type { WriteContext } from '../analysis/write/write-rules.ts'
import type { WriteUnit } from '../cache/write/write-unit.ts'
import { viewedBy, withOptions } from './client-view.ts'
import type { RawRequest } from './interceptor.ts'
import { memoMethods } from './memo/memo-methods.ts'
import { modelNamed } from './model-options.ts'
import { queryOptionsCheck, rawOptionsCheck, tagsCheck } from './options.ts'
import type { Assembly } from './planning/assemble.ts'
import { type Explanation, explain } from './planning/explain.ts'
import { isRead, type PlanningSetup, type QueryOptions } from './planning/read-planner.ts'
import { NO_STATEMENT } from './planning/runner.ts'
import { type Client, type Members, transactionIdOf } from './prisma/client.ts'
import { withAttachment } from './prisma/requests.ts'
import { isTypedSql, specOf } from './prisma/statements.ts'
import { traitsOf } from './prisma/traits.ts'
import { detachOptions, mergeOptions } from './query-options.ts'
import type { Transactions } from './transactions.ts'

export interface MethodParts extends Assembly {
  readonly setup: PlanningSetup
  readonly transactions: Transactions
  readonly version: string
}

/** The `$` methods that the extension puts on a client. Their public types are in `types.ts`. */
export function clientMethods(parts: MethodParts): Members {
  const { cache } = parts
  const { schema } = parts.setup
  return {
    ...memoMethods(parts, parts.setup),
    $cache(this: Client, options: unknown): object {
      if (options !== false && !isPlain(options)) {
        throw new CacheError('INVALID_ARGUMENT', '`$cache` takes options, such as `{ ttl: 60 }`, or `false`.')
      }
      if (options) check(queryOptionsCheck, options, '$cache', 'INVALID_ARGUMENT')
      return withOptions(this, [{ cache: options && { ...options } }])
    },
    $invalidateCache(this: Client | undefined, ...target: unknown[]): Promise<void> {
      return invalidate(parts, transactionIdOf(this), target)
    },
    $queryRawCached(this: Client, query: unknown, given: unknown = {}): PromiseLike<unknown> {
      if (!isPlain(given) || Array.isArray(query)) {
        const example = '`$queryRawCached(Prisma.sql`…`, { ttl: 60 })`'
        throw new CacheError(
          'INVALID_ARGUMENT',
          `\`$queryRawCached\` takes a statement and its options: ${example}.`,
        )
      }
      check(rawOptionsCheck, given, '$queryRawCached', 'INVALID_ARGUMENT')
      const { models: names, ...own } = given as unknown as QueryOptions & { models?: string[] }
      const models = names?.map((name) => modelNamed(schema, name, 'models', 'INVALID_ARGUMENT'))
      const options = mergeOptions([...viewedBy(this).layers, { cache: own }])
      const client = withAttachment(this, { models, options } satisfies RawRequest)
      return isTypedSql(query) ? client.$queryRawTyped(query) : client.$queryRaw(query)
    },
    $explainCache(this: Client, query: unknown): Promise<Explanation> {
      return explainQuery(parts, this, query)
    },
    $cacheStats: () => cache.telemetry.stats(),
    $cacheBookmark: () => cache.bookmark(),
    $cleanup: () => cache.cleanup(),
  }
}

async function invalidate(
  { cache, writes, transactions }: MethodParts,
  id: string | undefined,
  target: unknown[],
): Promise<void> {
  const context = await cache.context()
  const [model, outcome] = targetOf(writes.writeContext(context), target)
  const call = { model, operation: '$invalidateCache', context, runner: NO_STATEMENT }
  const run = (unit?: WriteUnit): Promise<unknown> => writes.writeDeclared(call, outcome, unit)
  await (id === undefined ? run() : transactions.within({ kind: 'interactive', id }, run))
}

function targetOf(context: WriteContext, [first, where]: unknown[]): [model: string, outcome: Outcome] {
  if (first === undefined) return ['*', everything(mayConcernAnyTenant(context))]
  if (typeof first !== 'string') {
    if (!isPlain(first)) {
      const forms = "one model's name, `{ tags }` or nothing. Call it once for each model"
      throw new CacheError('INVALID_ARGUMENT', `\`$invalidateCache\` takes ${forms}.`)
    }
    check(tagsCheck, first, '$invalidateCache', 'INVALID_ARGUMENT')
    return ['*', tagEffects(context, first.tags as string[])]
  }
  const model = modelNamed(context.schema, first, '$invalidateCache', 'INVALID_ARGUMENT')
  const outcome = where === undefined || isPlain(where) ? rowEffects(context, model, where) : undefined
  if (outcome) return [model.name, outcome]
  const rule = `must be a filter on fields of ${model.name}, such as { id: 42 }`
  throw new CacheError('INVALID_ARGUMENT', `the second argument of \`$invalidateCache\` ${rule}.`)
}

async function explainQuery(
  { cache, reads, setup, version }: MethodParts,
  client: Client,
  query: unknown,
): Promise<Explanation> {
  const { model: name, action: operation, args: given } = specOf(query)
  if (name === undefined || operation === undefined) {
    const example = '`$explainCache(prisma.post.findMany())`'
    throw new CacheError(
      'INVALID_ARGUMENT',
      `\`$explainCache\` takes a model's query that is not awaited: ${example}.`,
    )
  }
  const { schema } = setup
  const detached = detachOptions(given)
  const args = asArgs(detached.args)
  const options = mergeOptions(detached.layers)
  const { scope = 'user', tags = [] } = options || {}
  const context = await cache.context()
  const shape = traitsOf(client)
  const model = schema.model(name)
  const inputs = {
    model: model.name,
    operation,
    args,
    scope,
    ...(scope !== 'public' && context.tenant !== undefined && { tenantId: context.tenant }),
    ...(scope === 'user' && context.user !== undefined && { userId: context.user }),
    tags,
    version,
    namespace: setup.settings.namespace,
    schemaHash: schema.config.schemaHash,
    clientShape: shape.signature,
  }
  if (!isRead(operation)) return explain(inputs, 'write')
  if (transactionIdOf(client) !== undefined) return explain(inputs, 'transaction')
  return explain(inputs, reads.explain({ model, operation, args, shape }, options, context))
}
