/** The internals of a Prisma client that the cache relies on. `check-client.ts` checks that a client has them. */
import type { Args } from '../../analysis/arguments/values.ts'
import type { AdaptedClient } from './driver-adapter.ts'

export interface RequestParams {
  readonly model?: string
  readonly jsModelName?: string
  readonly action: string
  readonly clientMethod: string
  /** As they were given. A hook's own `args` are a lossy copy. */
  readonly args: unknown
  readonly dataPath: readonly string[]
  readonly transaction?: {
    readonly kind: string
    readonly id: string
    readonly lock: object
    readonly index: number
  }
}

export interface HookParams<Params = RequestParams> {
  readonly model: string | undefined
  readonly operation: string
  readonly args: unknown
  readonly __internalParams: Params
  query(args: unknown, params?: Params): PromiseLike<unknown>
}

export type Hook = (params: HookParams) => PromiseLike<unknown>

/** What an extension adds to a client or to a model. */
export type Members = Readonly<Record<string, unknown>>

export interface Extension {
  readonly name?: string
  readonly client?: Members
  readonly query?: { readonly $allOperations?: Hook }
  readonly result?: Record<string, Record<string, { needs?: object }>>
}

interface ExtensionNode {
  readonly extension: Extension
  readonly previous?: ExtensionNode
}

export interface ExtensionList {
  readonly head?: ExtensionNode
  getAllQueryCallbacks(model: string, operation: string): Hook[]
  getAllClientExtensions(): Members | undefined
  getAllModelExtensions(model: string): Members | undefined
  getAllComputedFields(model: string): Record<string, { name: string; needs: string[] }> | undefined
}

export type TransactionCallback = (client: Client) => unknown

export interface Client extends AdaptedClient {
  $extends(extension: unknown): Client
  $transaction(input: unknown, options?: unknown): Promise<unknown>
  $on?(event: string, listener: unknown): unknown
  $disconnect(): Promise<void>
  $queryRaw(query: unknown): PromiseLike<unknown>
  $queryRawTyped(query: unknown): PromiseLike<unknown>
  /** The object that `new PrismaClient` made. Every extended client inherits from it. */
  readonly _originalClient: Client
  readonly _clientVersion: string
  readonly _globalOmit?: Record<string, Args>
  readonly _previewFeatures?: readonly string[]
  readonly _requestHandler: { unpack(data: unknown, dataPath: string[]): object }
  readonly _extensions: ExtensionList
  readonly _runtimeDataModel: { readonly models: object }
  readonly _tracingHelper: { isEnabled(): boolean }
  /** Runs the query hooks, and then `_executeRequest`. */
  _request(params: RequestParams): Promise<unknown>
  _executeRequest(params: RequestParams): Promise<unknown>
  _transactionWithCallback(params: { callback: TransactionCallback; options?: unknown }): Promise<unknown>
  /** Once the result is awaited, `start` is called with the client's transaction. */
  _createPrismaPromise(start: (transaction: RequestParams['transaction']) => unknown): PromiseLike<unknown>
}

/** Newest first. */
export function extensionsOf(client: Client): Extension[] {
  const extensions: Extension[] = []
  for (let node = client._extensions.head; node; node = node.previous) extensions.push(node.extension)
  return extensions
}

/** The id of the interactive transaction that a client belongs to. Nested ones share it. */
export function transactionIdOf(client: Client | undefined): string | undefined {
  let id: string | undefined
  // Prisma keeps the id in a different place from version to version, but always hands it to a query as it starts.
  const query = client?._createPrismaPromise?.(async (transaction) => {
    id = transaction?.id
  })
  void query?.then()
  return id
}

/** How long an interactive transaction with these options may last, in milliseconds. */
export const timeoutOf = (client: Client, options: unknown): number =>
  Object(options).timeout ?? client._engineConfig?.transactionOptions?.timeout ?? 5000

export const isPrismaPromise = (query: unknown): boolean =>
  Object(query)[Symbol.toStringTag] === 'PrismaPromise'
