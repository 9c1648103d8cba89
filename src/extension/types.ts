import type {
  DynamicModelExtensionFnResult,
  DynamicModelExtensionFnResultNull,
  DynamicModelExtensionThis,
  Exact,
  ExtendsHook,
  InternalArgs,
  PrismaPromise,
  Sql,
  TypedSql,
  TypeMapCbDef,
  TypeMapDef,
} from '@prisma/client/runtime/client'
// Prisma 6 has two copies of its types, and the compiler infers only from the copy that a client was generated for.
import type * as Edge from '@prisma/client/runtime/wasm-compiler-edge'
import type { CacheStats } from '../telemetry/telemetry.ts'
import type { Explanation } from './planning/explain.ts'
import type { QueryOptions } from './planning/read-planner.ts'
import type { CacheArgs } from './query-options.ts'

type ArgsOf<
  Types extends TypeMapDef,
  Model extends PropertyKey,
  Operation extends string,
> = Types['model'][Model]['operations'][Operation]['args'] & CacheArgs

type ResultOf<
  Types extends TypeMapDef,
  Model extends PropertyKey,
  Args,
  Operation extends string,
> = DynamicModelExtensionFnResult<
  Types,
  Model,
  Omit<Args, keyof CacheArgs>,
  Operation,
  DynamicModelExtensionFnResultNull<Operation>
>

type NeedsArgs = 'findUnique' | 'findUniqueOrThrow' | 'aggregate' | 'groupBy'

/**
 * Prisma's own signature of a read, with wider arguments. Taking the whole type map from `this`, and not just
 * the model's part of it, keeps the fluent API and global `omit` in the result. It is exported so that the
 * declaration of an app's client names it, and does not spell it out for every model.
 */
export type CachedRead<Operation extends string> = <
  Types extends TypeMapDef,
  Model extends PropertyKey,
  Extensions extends Record<string, unknown>,
  Args,
>(
  this:
    | DynamicModelExtensionThis<Types, Model, Extensions>
    | Edge.DynamicModelExtensionThis<Types, Model, Extensions>,
  ...args: Operation extends NeedsArgs
    ? [args: Exact<Args, ArgsOf<Types, Model, Operation>>]
    : [args?: Exact<Args, ArgsOf<Types, Model, Operation>>]
) => ResultOf<Types, Model, Args, Operation>

type CachedModel = {
  [Operation in NeedsArgs | 'findFirst' | 'findFirstOrThrow' | 'findMany' | 'count']: CachedRead<Operation>
}

export interface RawQueryOptions extends QueryOptions {
  /** Adds to the tables found in the statement's text: those that its functions read. */
  readonly models?: readonly string[]
}

/** The methods that the extension adds to a client. */
export type CacheClient = {
  /**
   * The same client, with these options applied to the reads made through it. `false` sends them to the database.
   * A later call overrides an earlier one, and their tags add up.
   *
   * @example
   * await prisma.$cache({ ttl: 60 }).post.findMany()
   */
  $cache<Self>(this: Self, options: QueryOptions | false): Self
  /**
   * Evicts after a write that did not go through this cache. In a transaction it takes effect at commit.
   *
   * @example
   * await prisma.$invalidateCache('Post', { id: 42 })
   * await prisma.$invalidateCache({ tags: ['front-page'] })
   * await prisma.$invalidateCache()
   */
  $invalidateCache(target?: string | { readonly tags: readonly string[] }, where?: object): Promise<void>
  /** Like `$queryRaw` or `$queryRawTyped`, but cached. */
  $queryRawCached<Row = unknown>(
    query: Sql | TypedSql<unknown[], Row>,
    options?: RawQueryOptions,
  ): PrismaPromise<Row[]>
  /**
   * What `fn` returns, stored until a write changes something that it read through this client. The key must cover
   * its other inputs.
   *
   * @example
   * const html = await prisma.$memoize(['post', id], async () => render(await prisma.post.findUnique({ where: { id } })))
   */
  $memoize<Result>(
    key: string | readonly unknown[],
    fn: () => Result,
    options?: QueryOptions | false,
  ): Promise<Awaited<Result>>
  /**
   * The same for a response, by the rules of HTTP for a shared cache.
   *
   * @example
   * return prisma.$cacheResponse(request, () => app.fetch(request))
   */
  $cacheResponse(
    request: Pick<Request, 'url' | 'method' | 'headers'>,
    handler: () => Response | PromiseLike<Response>,
    options?: QueryOptions | false,
  ): Promise<Response>
  /** How a query would be cached. Pass it without awaiting it; it is not run. */
  $explainCache(query: PrismaPromise<unknown>): Promise<Explanation>
  /** This client's counts since it was built. */
  $cacheStats(): CacheStats
  /** What the session has written and seen, for its next request's `bookmark` option. Safe in a cookie. */
  $cacheBookmark(): string
  /** Settles background work and flushes metrics. */
  $cleanup(): Promise<void>
}

type None = Record<never, never>

/** An overload that goes before Prisma's own, so that a transaction's client has the `$` methods. */
type CachedTransactions<Client> = Client extends {
  $transaction(work: (client: infer Transaction) => never, options?: infer Options): unknown
}
  ? {
      $transaction<Result>(
        work: (client: Transaction & CacheClient) => Promise<Result>,
        options?: Options,
      ): Promise<Result>
    }
  : unknown

type ClientMethods = InternalArgs<None, None, None, CacheClient>

/** Likewise for the client that a later extension gives. */
type CachedExtends<Hook> =
  Hook extends ExtendsHook<'extends', infer Types extends TypeMapCbDef, infer Extensions, infer _TypeMap>
    ? ExtendsHook<'extends', Types, Extensions & ClientMethods>
    : Hook extends Edge.ExtendsHook<
          'extends',
          infer Types extends Edge.TypeMapCbDef,
          infer Extensions,
          infer _TypeMap
        >
      ? Edge.ExtendsHook<'extends', Types, Extensions & ClientMethods>
      : unknown

/** What `withCache` returns: the client's own type, and the `$` methods. */
export type CachedClient<Client extends { $extends: unknown }> = CachedTransactions<Client> & {
  $extends: CachedExtends<Client['$extends']>
} & Client &
  CacheClient

/** What `$extends` takes. */
export type CacheExtension = (client: unknown) => {
  $extends: { extArgs: InternalArgs<None, { $allModels: CachedModel }, None, CacheClient> }
}
