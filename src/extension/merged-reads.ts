import { Batch } from '../../shards/util/batch.ts'
import { Overlaps } from './planning/overlaps.ts'
import { codeOf, isConnectionError, isValidationError, NOT_FOUND, POOL_TIMEOUT } from './planning/runner.ts'

interface Retry {
  run(): PromiseLike<unknown>
  resolve(result: unknown): void
  reject(error: unknown): void
}

/**
 * Prisma merges the `findUnique` calls of one tick into one statement, so one call's bad value fails them all. The
 * cache can put calls in one tick that the plain client would not: two calls that each follow a slow query arrive
 * together once both of those queries are hits. So calls that failed together are run again in halves, until each
 * has an answer or has failed alone.
 */
export class MergedReads {
  readonly #overlaps = new Overlaps()
  /** Halves run one after another, or Prisma would merge them again. */
  #retried: Promise<void> = Promise.resolve()
  readonly #failed = new Batch<Retry>(Infinity, (retries) => {
    this.#retried = this.#retried.then(() => inHalves(retries))
  })

  async run(model: string, run: () => PromiseLike<unknown>): Promise<unknown> {
    const end = this.#overlaps.begin(model)
    let result: unknown
    try {
      result = await run().then((value) => value)
    } catch (error) {
      if (end() || !mayBeAnothersFault(error)) throw error
      return new Promise((resolve, reject) => this.#failed.add({ run, resolve, reject }))
    }
    end()
    return result
  }
}

async function inHalves(retries: Retry[]): Promise<void> {
  const middle = Math.ceil(retries.length / 2)
  for (const half of [retries.slice(0, middle), retries.slice(middle)]) {
    const again: Retry[] = []
    const settle = (retry: Retry): PromiseLike<unknown> =>
      retry.run().then(retry.resolve, (error: unknown) => {
        if (half.length > 1 && mayBeAnothersFault(error)) again.push(retry)
        else retry.reject(error)
      })
    await Promise.all(half.map(settle))
    if (again.length > 0) await inHalves(again)
  }
}

function mayBeAnothersFault(error: unknown): boolean {
  const code = codeOf(error)
  return code !== NOT_FOUND && code !== POOL_TIMEOUT && !isValidationError(error) && !isConnectionError(error)
}
