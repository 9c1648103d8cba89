import { systemRuntime } from '../../shards/util/runtime.ts'
import { everything } from '../analysis/write/effects.ts'
import type { QueryCache } from '../cache/query-cache.ts'
import type { Failure, WriteUnit } from '../cache/write/write-unit.ts'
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
  /** Those under way. A savepoint, a rollback or the commit waits for them, or it would overtake one that awaits its hold. */
  readonly writes: Set<Promise<unknown>>
  /** From then on, Prisma's timeout may have ended it. */
  readonly expiresAt: number
  /** A write was still running then. */
  hasLateWrite: boolean
}

interface OpenBatch {
  readonly unit: WriteUnit
  readonly queue: StatementQueue
  /** The places of the members that have arrived. */
  readonly seen: Set<number>
  /** Those that have not returned. */
  members: number
  failure?: Failure
  isAbandoned: boolean
  /** Present on a further attempt at a batch. */
  retry?: { readonly of: OpenBatch; readonly begun: Promise<unknown>; readonly barrier: Barrier }
  /** Lets the request end. It cannot simply wait for the members, since some never return. */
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
    if (open) {
      const result = work(open.unit)
      if (isQuery) return result
      let wasSent = true
      open.writes.add(result)
      try {
        return await result
      } catch (error) {
        wasSent = codeOf(error) !== TRANSACTION_CLOSED
        throw error
      } finally {
        open.writes.delete(result)
        open.hasLateWrite ||= wasSent && systemRuntime.now() >= open.expiresAt
      }
    }
    // Unless the transaction is over, it was begun behind the cache's back. No commit will be seen, so the hold stays.
    const orphan = this.#cache.unit()
    try {
      return await work(orphan)
    } catch (error) {
      if (codeOf(error) === TRANSACTION_CLOSED) await orphan.end('final')
      throw error
    } finally {
      await orphan.end('unsure')
    }
  }

  /** Prisma never sends a batch that lacks a member, and the others never return. This ends their hold. */
  async abandon(transaction: Transaction): Promise<void> {
    if (transaction.kind !== 'batch') return
    const batch = this.#batchOf(transaction.token)
    batch.isAbandoned = true
    await endBatch(batch, 'final')
  }

  /** Stands in for `$transaction(callback)`. Only the outermost call publishes. */
  async interactive({ begin, callback, outerId, isSeen, timeoutMs }: InteractiveCall): Promise<unknown> {
    if (outerId !== undefined) await this.#writesOf(outerId)
    let opened: string | undefined
    let isCommitting = false
    let failure: Failure | undefined
    const expiresAt = systemRuntime.now() + timeoutMs
    try {
      return await begin(async (client) => {
        const id = transactionIdOf(client)
        if (id !== undefined && !this.#interactive.has(id)) {
          opened = id
          const unit = this.#cache.unit()
          this.#interactive.set(id, {
            unit,
            queue: new StatementQueue(),
            writes: new Set(),
            expiresAt,
            hasLateWrite: false,
          })
          if (!isSeen(client)) await this.#assumeAnything(unit)
        }
        let value: unknown
        try {
          value = await callback(client)
        } finally {
          await this.#writesOf(id)
        }
        this.#interactive.get(opened ?? '')?.unit.assertMayCommit()
        isCommitting = true
        return value
      })
    } catch (error) {
      // A write that Prisma's timeout overtook goes on sending its statements, over a connection that is back in the
      // pool. They may be in another request's transaction by now. Any other error of the callback's is the app's own.
      const isOvertaken = this.#interactive.get(opened ?? '')?.hasLateWrite
      failure = isOvertaken ? 'unsure' : isCommitting ? failureOf(error) : 'final'
      throw error
    } finally {
      const unit = this.#interactive.get(opened ?? '')?.unit
      this.#interactive.delete(opened ?? '')
      await unit?.end(failure)
    }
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
      isAbandoned: false,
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
      if (batch.failure !== 'unsure') batch.failure = isExpiredError(error) ? 'unsure' : failureOf(error)
      // If its hold was refused, the others would be sent without it and commit a part of the batch.
      together?.(error).catch(() => {})
      throw error
    } finally {
      batch.members--
      // Retries that failed together all wait for the hold to end, so that they also come back together.
      if (retry && batch.failure) await nextTurn()
      // After a failure the others may never return: a member with bad arguments keeps the batch from being sent.
      // Retries can run apart from each other, so the failure of one says nothing of the rest.
      if (batch.members === 0 || (batch.failure && !retry)) await endBatch(batch, batch.failure)
    }
  }

  /** For writes that will not be seen, as when another extension's `$transaction` hands out an unrelated client. */
  #assumeAnything(unit: WriteUnit): Promise<unknown> {
    const call = { model: '*', operation: '$transaction', context: {}, runner: NO_STATEMENT }
    return this.#writes.writeDeclared(call, everything(true), unit)
  }
}

/** Those of any attempt so far. */
const hasWaitingMembers = ({ members, retry }: OpenBatch): boolean =>
  members > 0 || (retry !== undefined && hasWaitingMembers(retry.of))

const nextTurn = (): Promise<void> => new Promise((resolve) => systemRuntime.setImmediate(resolve))

function endBatch({ unit, release }: OpenBatch, failure: Failure | undefined): Promise<void> {
  return unit.end(failure).finally(release)
}
