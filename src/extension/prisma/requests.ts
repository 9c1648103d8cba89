/** Turns Prisma's requests into operations that name none of its internals. */

import { isRead } from '../planning/read-planner.ts'
import type { Ask } from '../planning/runner.ts'
import { detachOptions, type OptionLayers } from '../query-options.ts'
import type { Client, RequestParams, TransactionCallback } from './client.ts'
import { snapshotArgs, snapshotParameter } from './snapshot.ts'
import { snapshotStatement } from './statements.ts'
import type { ClientTraits } from './traits.ts'

export type Transaction =
  | { readonly kind: 'interactive'; readonly id: string }
  /** `token` is one object for all members of a batch. */
  | { readonly kind: 'batch'; readonly token: object; readonly index: number }

/** What the app asked for. */
export interface Described {
  /** Absent for raw SQL. */
  readonly model: string | undefined
  readonly operation: string
  readonly args: unknown
  readonly transaction: Transaction | undefined
  /** The relations that a fluent call follows. `run` returns the whole tree; the caller must unwrap it. */
  readonly fluentPath: readonly string[]
  /** A read's cache options, which were taken off its arguments before any hook saw them. */
  readonly layers: OptionLayers
  /** What {@link withAttachment} put on the call. */
  readonly attachment: unknown
}

/** One operation, after every other query extension has had its turn. */
export interface Intercepted extends Described {
  run(args: unknown): PromiseLike<unknown>
  readonly ask?: Ask | undefined
  /** Where a read would have gone without the cache. `run` then goes to the primary. */
  readonly replica?: { readonly matchesPrimary: boolean; run(args: unknown): PromiseLike<unknown> }
  /** It was made on a client beneath the cache, so it matters only if it writes. */
  readonly isOnParent?: boolean
}

/** A call of `$transaction(callback)`. */
export interface InteractiveCall {
  begin(callback: TransactionCallback): Promise<unknown>
  readonly callback: TransactionCallback
  /** After this long, Prisma rolls it back. */
  readonly timeoutMs: number
  /** The transaction that it is nested in. */
  readonly outerId: string | undefined
  /** Whether the writes of the client that the callback gets will be intercepted. */
  isSeen(client: Client): boolean
}

export interface Interceptor {
  intercept(operation: Intercepted, traits: ClientTraits): Promise<unknown>
  transaction(call: InteractiveCall): Promise<unknown>
  /** Another extension answered an operation without passing it on. */
  diverted(operation: Described): Promise<void>
  /** An operation of this transaction failed before it could be intercepted. */
  refused(transaction: Transaction): Promise<void>
  /** A client has been derived from a cached one. */
  extended(): void
  /** What `$disconnect()` must wait for, if anything. */
  disconnecting(): Promise<unknown> | undefined
}

const ATTACHMENT = Symbol()
const OPTIONS = Symbol()

type Annotated = RequestParams & { readonly [ATTACHMENT]?: unknown; readonly [OPTIONS]?: OptionLayers }

export function describe(params: Annotated): Described {
  return {
    model: params.model,
    operation: params.model ? params.action : params.clientMethod,
    args: params.args,
    transaction: transactionOf(params),
    fluentPath: params.dataPath.filter((_, index) => index % 2 === 1),
    layers: layersOf(params),
    attachment: params[ATTACHMENT],
  }
}

export const layersOf = (params: Annotated): OptionLayers => params[OPTIONS] ?? []

export function transactionOf({ transaction }: RequestParams): Transaction | undefined {
  if (!transaction) return undefined
  const { kind, lock, id, index } = transaction
  return kind === 'batch' ? { kind, token: lock, index } : { kind: 'interactive', id }
}

export const snapshotOf = ({ model, args }: RequestParams): unknown =>
  model === undefined ? snapshotStatement(args) : snapshotArgs(args)

/** Moves a read's cache options out of its arguments, where another extension could hand them to Prisma. */
export function withOptionsAside(params: RequestParams): Annotated {
  if (!isRead(params.action)) return params
  const { args, layers } = detachOptions(params.args)
  return args === params.args
    ? params
    : { ...params, args, [OPTIONS]: snapshotParameter(layers) as OptionLayers }
}

/** A view of the client whose raw calls carry `attachment` through any other extensions to the interceptor. */
export function withAttachment(client: Client, attachment: unknown): Client {
  const value = (params: RequestParams): Promise<unknown> =>
    client._request({ ...params, [ATTACHMENT]: attachment } as Annotated)
  return Object.create(client, { _request: { value } }) as Client
}
