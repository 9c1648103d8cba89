import { systemRuntime } from '../../shards/util/runtime.ts'
import { everything } from '../analysis/write/effects.ts'
import type { QueryCache } from '../cache/query-cache.ts'
import type { WriteUnit } from '../cache/write/write-unit.ts'
import { Barrier } from './barrier.ts'
import type { Assembly } from './planning/assemble.ts'
import { failureOf, isExpiredError } from './planning/final-errors.ts'
import { codeOf, NO_STATEMENT, TRANSACTION_CLOSED } from './planning/runner.ts'
import type { Writes } from './planning/writes.ts'
import { transactionIdOf } from './prisma/client.ts'
import type { InteractiveCall, Transaction } from './prisma/requests.ts'
import { type QueueSlot, StatementQueue } from './statement-queue.ts'

/** One operation. Given `together`, it waits for that before it sends its statement. */
export type Work = (unit: WriteUnit, together?: () => Promise<void>) => Promise<unknown>

interface OpenTransaction {
  readonly unit: WriteUnit
  readonly queue: StatementQueue
  /** Those under way. A savepoint, rollback or commit waits for them, lest it overtake one that awaits its hold. */
  readonly writes: Set<Promise<unknown>>
  /** From then on, Prisma's timeout may have ended it. */
  readonly expiresAt: number
}

interface OpenBatch {
  readonly unit: WriteUnit
  readonly queue: StatementQueue
  /** The places of the members that have arrived. */
  readonly seen: Set<number>
  /** Those that have not returned. */
  members: number
  hasFailed?: true
  isAbandoned?: true
  /** Present on a further attempt at a batch. */
  retry?: { readonly of: OpenBatch; readonly begun: Promise<unknown>; readonly barrier: Barrier }
  /** Lets the Worker's request end. That cannot wait for the members instead, since some never return. */
  release(): void
}

/** Keeps each transaction's writes under one hold, and publishes them when it ends. */
export class Transactions {
  readonly #cache: QueryCache
  readonly #writes: Writes
  readonly #interactive = new Map<string, OpenTransaction>()
  readonly #batches = new WeakMap<object, OpenBatch>()

  constructor({ cache, writes }: Assembly) {
    this.#writes = writes
    this.#cache = cache
  }

  /** The next slot in the transaction's queue, unless it was begun behind the cache's back. */
  join(transaction: Transaction): QueueSlot | undefined {
    const open =
      transaction.kind === 'batch' ? this.#batchOf(transaction.token) : this.#interactive.get(transaction.id)
    return open?.queue.join()
  }

  /** Runs one operation of a transaction. */
  async within(transaction: Transaction, work: Work, isQuery = false): Promise<unknown> {
    if (transaction.kind === 'batch') {
      const batch = this.#batchOf(transaction.token)
      // The batch has failed and its hold has ended. Passing this member on could complete it, and it would then be
      // sent unheld. So the member never returns, just as on the plain client.
      if (batch.isAbandoned) return new Promise(() => {})
      const isRepeat = batch.retry ? batch.members === 0 : batch.seen.has(transaction.index)
      batch.seen.add(transaction.index)
      return this.#withinBatch(isRepeat ? this.#retryOf(batch, transaction.token) : batch, work)
    }
    const open = this.#interactive.get(transaction.id)
    // A transaction that is not known is over, or was begun behind the cache's back. Its end will not be seen.
    const { unit, writes, expiresAt } = open ?? this.#open(-Infinity)
    const result = work(unit)
    if (isQuery) return result
    writes.add(result)
    const [outcome] = await Promise.allSettled([result])
    writes.delete(result)
    // A write that Prisma's timeout overtakes goes on sending its statements, over a connection that is back in the
    // pool. They may be in another request's transaction by now, and commit at any time.
    const wasSent = outcome.status === 'fulfilled' || codeOf(outcome.reason) !== TRANSACTION_CLOSED
    if (wasSent && systemRuntime.now() >= expiresAt) unit.fail('unsure')
    if (!open) await unit.end()
    return result
  }

  /** Prisma never sends a batch that lacks a member, and the others never return. This ends their hold. */
  async abandon(transaction: Transaction): Promise<void> {
    if (transaction.kind !== 'batch') return
    const batch = this.#batchOf(transaction.token)
    batch.isAbandoned = true
    batch.unit.fail('final')
    await endBatch(batch)
  }

  /** Stands in for `$transaction(callback)`. Only the outermost call publishes. */
  async interactive({ begin, callback, outerId, isSeen, timeoutMs }: InteractiveCall): Promise<unknown> {
    if (outerId !== undefined) await this.#writesOf(outerId)
    const own = this.#open(systemRuntime.now() + timeoutMs)
    let opened = ''
    let isCommitting = false
    try {
      return await begin(async (client) => {
        const id = transactionIdOf(client)
        if (id !== undefined && !this.#interactive.has(id)) {
          opened = id
          this.#interactive.set(id, own)
          if (!isSeen(client)) await this.#assumeAnything(own.unit)
        }
        const value = await (async () => callback(client))().finally(() => this.#writesOf(id))
        own.unit.assertMayCommit()
        isCommitting = true
        return value
      })
    } catch (error) {
      // Before the commit, the error is the callback's. Any that came from a write has been noted by the unit.
      own.unit.fail(isCommitting ? failureOf(error) : 'final')
      throw error
    } finally {
      this.#interactive.delete(opened)
      await own.unit.end()
    }
  }

  #open(expiresAt: number): OpenTransaction {
    return { unit: this.#cache.unit(), queue: new StatementQueue(), writes: new Set(), expiresAt }
  }

  #writesOf(id = ''): Promise<unknown> {
    return Promise.allSettled(this.#interactive.get(id)?.writes ?? [])
  }

  #batchOf(token: object): OpenBatch {
    const known = this.#batches.get(token)
    if (known) return known
    const batch: OpenBatch = {
      unit: this.#cache.unit(),
      queue: new StatementQueue(),
      seen: new Set(),
      members: 0,
      release: () => {},
    }
    this.#batches.set(token, batch)
    void this.#writes.protect(new Promise<void>((release) => Object.assign(batch, { release })))
    return batch
  }

  /**
   * An extension that retries passes a member on again after the batch has failed, so the retry needs a new hold. If
   * the batch was never sent, Prisma now also sends the members that were waiting, and the new hold must cover those.
   *
   * On a retry, Prisma makes one transaction of whichever members reach it in the same tick. A write that waited for
   * its hold would miss that tick and commit by itself, so a barrier lets the members go on together.
   */
  #retryOf(earlier: OpenBatch, token: object): OpenBatch {
    this.#batches.delete(token)
    const batch = this.#batchOf(token)
    const begun = Promise.all([nextTurn(), hasWaitingMembers(earlier) && this.#assumeAnything(batch.unit)])
    batch.retry = { of: earlier, begun, barrier: new Barrier() }
    return batch
  }

  /** Prisma sends a batch once all members have been passed on, so the last to return does so after the commit. */
  async #withinBatch(batch: OpenBatch, work: Work): Promise<unknown> {
    const { retry } = batch
    const together = retry?.barrier.expect()
    batch.members++
    try {
      if (retry) await retry.begun
      return await work(batch.unit, together)
    } catch (error) {
      batch.hasFailed = true
      batch.unit.fail(isExpiredError(error) ? 'unsure' : failureOf(error))
      // Fail the members at the barrier too. Sent without this one, they would commit a part of the batch.
      together?.(error).catch(() => {})
      throw error
    } finally {
      batch.members--
      // Retries that failed together all wait for the hold to end, so that they also come back together.
      if (retry && batch.hasFailed) await nextTurn()
      // After a failure the others may never return: a member with bad arguments keeps the batch from being sent.
      // Retries can run apart from each other, so the failure of one says nothing of the rest.
      if (batch.members === 0 || (batch.hasFailed && !retry)) await endBatch(batch)
    }
  }

  /** For writes that will not be seen, as when another extension's `$transaction` hands out an unrelated client. */
  #assumeAnything(unit: WriteUnit): Promise<unknown> {
    const call = { model: '*', operation: '$transaction', context: {}, runner: NO_STATEMENT }
    return this.#writes.writeDeclared(call, everything(true), unit)
  }
}

/** Whether some member of any attempt so far has not returned. Prisma will send it with the retry. */
const hasWaitingMembers = ({ members, retry }: OpenBatch): boolean =>
  members > 0 || (retry !== undefined && hasWaitingMembers(retry.of))

const nextTurn = (): Promise<void> => new Promise((resolve) => systemRuntime.setImmediate(resolve))

const endBatch = ({ unit, release }: OpenBatch): Promise<void> => unit.end().finally(release)
