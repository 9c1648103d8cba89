import { type Answers, scribbleOn } from './answers.ts'
import { decode, delegateName, type PrismaNamespace } from './literals.ts'
import type { Args, Call, Raw, Transaction, Write } from './steps.ts'

/** A Prisma client for a schema that is known only at run time. */
export type Client = object

class Rollback extends Error {}

export function invoke(target: unknown, method: string, ...args: unknown[]): Promise<unknown> {
  return Reflect.get(target as object, method).apply(target, args)
}

export const delegateOf = (client: Client, model: string): object => Reflect.get(client, delegateName(model))

export interface CallerOptions {
  readonly Prisma: PrismaNamespace
  readonly answers: Answers
  /** Given for a cached client: the plain one on the same database, and a way to another cached one for its caller. */
  readonly cache?: { readonly plain: Client; another(): Client }
  peek?(call: Call): Promise<void>
}

/** Makes the calls that steps describe, and tells what came of them as text. */
export class Caller {
  readonly #client: Client
  readonly #options: CallerOptions

  constructor(client: Client, options: CallerOptions) {
    this.#client = client
    this.#options = options
  }

  async answer(action: Write): Promise<string> {
    try {
      return await this.#perform(this.#client, action)
    } catch (error) {
      return this.#options.answers.ofError(error)
    }
  }

  /**
   * Makes the reads one after another, each in a memoized function, inside one more. After the first, each has a
   * client of its own, as where an app builds one wherever it needs it.
   */
  async answerMemoized(calls: readonly Call[], options?: Call['cache']): Promise<string[] | string> {
    const memoize = (client: Client, key: unknown[], fn: () => unknown, own: unknown) =>
      invoke(client, '$memoize', [JSON.stringify(key)], fn, own)
    const page = async () => {
      const results: unknown[] = []
      for (const call of calls) {
        const client = (results.length > 0 && this.#options.cache?.another()) || this.#client
        results.push(await memoize(client, [call], () => this.#start(client, call), call.cache))
      }
      return results
    }
    try {
      const results = (await memoize(this.#client, ['page', ...calls], page, options)) as unknown[]
      return calls.map((call, index) => this.#describe(call, results[index]))
    } catch (error) {
      return this.#options.answers.ofError(error)
    }
  }

  /** Makes the read in a memoized function whose key says nothing of it. */
  answerUnder(key: string, call: Call): Promise<string> {
    return invoke(this.#client, '$memoize', key, () => this.answer(call)) as Promise<string>
  }

  async #perform(client: Client, action: Write): Promise<string> {
    if ('transaction' in action) return this.#transact(client, action)
    if ('batch' in action) {
      const pending = action.batch.map((member) => this.#start(client, member))
      const results = (await invoke(client, '$transaction', pending)) as unknown[]
      return action.batch.map((member, index) => this.#describe(member, results[index])).join('; ')
    }
    if (!('unseen' in action)) return this.#describe(action, await this.#start(client, action))
    const { cache } = this.#options
    const answer = await this.#perform(cache?.plain ?? client, action.unseen)
    if (cache) await invoke(client, '$invalidateCache', ...(this.#decode(action.invalidate) as unknown[]))
    return answer
  }

  /** A failure ends the innermost transaction, and the one around it goes on. */
  async #transact(client: Client, { transaction, rollback }: Transaction): Promise<string> {
    const told: string[] = []
    const body = async (inner: Client) => {
      for (const member of transaction) {
        if ('peek' in member) await this.#options.peek?.(member.peek)
        else if ('meanwhile' in member) told.push(await this.#overtake(member.meanwhile))
        else told.push(await this.#perform(inner, member))
      }
      if (rollback) throw new Rollback()
      return 'committed'
    }
    const end = await invoke(client, '$transaction', body, { timeout: 60_000, maxWait: 60_000 }).catch(
      (error) => (error instanceof Rollback ? 'rolled back' : this.#options.answers.ofError(error)),
    )
    return `(${[...told, end].join('; ')})`
  }

  /** On another connection. If it needs a lock that the open transaction holds, it gives up. */
  #overtake(write: Call | Raw): Promise<string> {
    const impatience = { method: '$executeRawUnsafe', sql: `SET LOCAL lock_timeout = '100ms'` } as const
    return this.answer({ transaction: [impatience, write], rollback: false })
  }

  /** Not `async`, since a batch needs Prisma's own promises. */
  #start(client: Client, action: Call | Raw): Promise<unknown> {
    const { Prisma, cache } = this.#options
    if ('sql' in action) {
      return invoke(
        client,
        action.method,
        action.method.endsWith('Unsafe') ? action.sql : Prisma.raw(action.sql),
      )
    }
    const args = {
      ...(this.#decode(action.args) as Args),
      ...(cache && action.cache && { cache: action.cache }),
    }
    let pending = invoke(delegateOf(client, action.model), action.operation, args)
    for (const hop of action.fluent ?? []) pending = invoke(pending, hop.relation, this.#decode(hop.args))
    return pending
  }

  #describe(action: Call | Raw, result: unknown): string {
    const { answers } = this.#options
    const text = 'sql' in action ? answers.ofValue(result) : answers.of(action, result)
    scribbleOn(result)
    return text
  }

  #decode(value: unknown): unknown {
    return decode(value, this.#options.Prisma, (path) => {
      const [model = '', field = ''] = path.split('.')
      return Reflect.get(delegateOf(this.#client, model), 'fields')[field]
    })
  }
}
