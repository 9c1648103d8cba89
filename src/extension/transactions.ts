import { systemRuntime } from '../../shards/util/runtime.ts'
import { everything } from '../analysis/write/effects.ts'
import { isUnsureError } from '../cache/final-errors.ts'
import type { QueryCache } from '../cache/query-cache.ts'
import { codeOf, NO_STATEMENT, TRANSACTION_CLOSED } from '../cache/runner.ts'
import type { Ending, WriteUnit } from '../cache/write/write-path.ts'
import { Barrier } from './barrier.ts'
import type { Assembly } from './planning/assemble.ts'
import type { Writes } from './planning/writes.ts'
import { transactionIdOf } from './prisma/client.ts'
import type { InteractiveCall, Transaction } from './prisma/requests.ts'
import { type QueueSlot, StatementQueue } from './statement-queue.ts'

/** One operation. Given `together`, it waits for that before it sends its statement. */
export type Work = (unit: WriteUnit, together?: () => Promise<void>) => Promise<unknown>

interface OpenTransaction {
  readonly unit: WriteUnit
  readonly queue: StatementQueue
  /** Under way. Without the cache they would be ahead of a savepoint, a rollback or the commit, so those wait. */
  readonly writes: Set<Promise<unknown>>
}

interface OpenBatch {
  readonly unit: WriteUnit
  readonly queue: StatementQueue
  /** The places of the members that have arrived. */
  readonly seen: Set<number>
  /** Those that have not returned. */
  members: number
  ending: Ending
  isAbandoned: boolean
  /** Present on a further attempt at a batch. */
  retry?: { readonly of: OpenBatch; readonly begun: Promise<unknown>; readonly barrier: Barrier }
  /** Lets the request end. Members cannot say when it may, since some never return. */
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
      // It waits as Prisma would have it wait, and cannot complete a batch that is no longer held.
      if (batch.isAbandoned) return new Promise(() => {})
      const isRepeat = batch.retry ? batch.members === 0 : batch.seen.has(transaction.index)
      batch.seen.add(transaction.index)
      return this.#withinBatch(isRepeat ? this.#retryOf(batch, transaction.token) : batch, work)
    }
    const open = this.#interactive.get(transaction.id)
    if (open) {
      const result = work(open.unit)
      if (!isQuery) open.writes.add(result)
      return result.finally(() => open.writes.delete(result))
    }
    // Unless the transaction is over, it was begun behind the cache's back. No commit will be seen, so the hold stays.
    const orphan = this.#cache.unit()
    try {
      return await work(orphan)
    } catch (error) {
      if (codeOf(error) === TRANSACTION_CLOSED) await orphan.end('failed')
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
    await endBatch(batch, 'failed')
  }

  /** Stands in for `$transaction(callback)`. Only the outermost call publishes. */
  async interactive({ begin, callback, outerId, isSeen }: InteractiveCall): Promise<unknown> {
    if (outerId !== undefined) await this.#writesOf(outerId)
    let opened: string | undefined
    let ending: Ending = 'rolled-back'
    try {
      const result = await begin(async (client) => {
        const id = transactionIdOf(client)
        if (id !== undefined && !this.#interactive.has(id)) {
          opened = id
          const unit = this.#cache.unit()
          this.#interactive.set(id, { unit, queue: new StatementQueue(), writes: new Set() })
          if (!isSeen(client)) await this.#assumeAnything(unit)
        }
        let value: unknown
        try {
          value = await callback(client)
        } finally {
          await this.#writesOf(id)
        }
        this.#interactive.get(opened ?? '')?.unit.assertMayCommit()
        // From here on, an error says nothing about whether the commit went through.
        ending = 'failed'
        return value
      })
      ending = 'committed'
      return result
    } catch (error) {
      if (ending !== 'rolled-back' && isUnsureError(error)) ending = 'unsure'
      throw error
    } finally {
      const unit = this.#interactive.get(opened ?? '')?.unit
      this.#interactive.delete(opened ?? '')
      await unit?.end(ending)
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
      ending: 'committed',
      isAbandoned: false,
      release: () => {},
    }
    this.#batches.set(token, batch)
    void this.#cache.protect(new Promise<void>((release) => Object.assign(batch, { release })))
    return batch
  }

  /**
   * A hook that retries passes its member on again, and Prisma runs that although the batch's hold has ended. If the
   * batch was never sent, the retry also sends the members that still wait, whose writes the new hold must cover.
   *
   * Prisma no longer waits for all members, and makes one transaction of those that reach it in one tick. A write
   * would miss that tick for its hold, and commit by itself. So those that come together are sent together.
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
      if (batch.ending !== 'unsure') batch.ending = isUnsureError(error) ? 'unsure' : 'failed'
      // If its hold was refused, the others would be sent without it and commit a part of the batch.
      together?.(error).catch(() => {})
      throw error
    } finally {
      batch.members--
      // Retries that failed together all wait for the hold to end, so that they also come back together.
      if (retry && batch.ending !== 'committed') await nextTurn()
      // After a failure the others may never return: a member with bad arguments keeps the batch from being sent.
      // Retries can run apart from each other, so the failure of one says nothing of the rest.
      if (batch.members === 0 || (batch.ending !== 'committed' && !retry)) await endBatch(batch, batch.ending)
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

function endBatch({ unit, release }: OpenBatch, ending: Ending): Promise<void> {
  return unit.end(ending).finally(release)
}
