import type { Subject } from '../../cache/reporter.ts'

/** One call of the app's. */
export interface Operation extends Subject {
  readonly runner: Runner
}

/** Runs a query of the cache's own on the app's client, past every extension. */
export type Ask = (model: string, operation: string, args: unknown) => PromiseLike<unknown>

/** The way to the database for one call. */
export interface Runner {
  /** The arguments as the app gave them. */
  readonly args: unknown
  /** In a transaction, one statement's bad arguments can fail others that are valid, so none may be sent twice. */
  readonly isSingleUse?: boolean
  run(args: unknown): PromiseLike<unknown>
  /** In the call's own transaction, if it has one. A batch takes no further statements, so there it runs outside. */
  readonly ask?: Ask | undefined
  readonly isInBatch?: boolean
}

/** Prisma refused the arguments, so nothing reached the database. */
export const isValidationError = (error: unknown): boolean =>
  (error as Error | undefined)?.name === 'PrismaClientValidationError'

export const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code)

export const POOL_TIMEOUT = 'P2024'
export const NOT_FOUND = 'P2025'
export const TRANSACTION_CLOSED = 'P2028'

/** Prisma's complaint quotes the arguments, so it is fetched again for the ones that the app wrote. */
export async function runWidened(runner: Runner, args: unknown): Promise<unknown> {
  try {
    return await runner.run(args)
  } catch (error) {
    if (args !== runner.args && !runner.isSingleUse && isValidationError(error)) await runner.run(runner.args)
    throw error
  }
}

/** The database answered with a value that is not of its field's type. */
export const isDecodeError = (error: unknown): boolean =>
  error instanceof RangeError || error instanceof SyntaxError || /^P20(20|23|32)$/.test(codeOf(error))

const CONNECTION_CODES = new Set(['P1001', 'P1002', 'P1008', 'P1017'])
const CONNECTION_MESSAGES =
  /connection (terminated|lost|closed|reset)|ECONNRESET|EPIPE|ETIMEDOUT|timed out|read timeout/i

/** The connection broke, or the client stopped waiting. Asking again would only double the wait. */
export function isConnectionError(error: unknown): boolean {
  const { message } = (error ?? {}) as { message?: unknown }
  // Only the last line is the cause. The lines before it quote the app's source and arguments.
  const cause = String(message).trimEnd().split('\n').at(-1) as string
  return CONNECTION_CODES.has(codeOf(error)) || CONNECTION_MESSAGES.test(cause)
}

/** For an invalidation that stands for a write made elsewhere. */
export const NO_STATEMENT: Runner = { args: undefined, run: async () => undefined }
