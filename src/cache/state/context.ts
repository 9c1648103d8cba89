import { assertTenantId, isIdType } from '../../../shards/protocol/address.ts'
import { CacheError } from '../../../shards/util/errors.ts'
import type { Caller } from '../authority.ts'

type Id = string | number | bigint | null | undefined

/** Who an operation is for. */
export interface PrivateContext {
  readonly userId?: Id
  readonly tenantId?: Id
  readonly sessionId?: Id
}

type MaybeContext = PrivateContext | null | undefined

// biome-ignore lint/suspicious/noConfusingVoidType: a hook may return nothing
export type ContextHook = () => MaybeContext | void | PromiseLike<MaybeContext | void>

export interface Context extends Caller {
  /** The hook failed. Reads must not be cached for anyone, and writes must reach everyone. */
  readonly isUnknown?: boolean
}

const NOBODY: Context = {}
const KEYS: readonly string[] = ['tenantId', 'userId', 'sessionId'] satisfies (keyof PrivateContext)[]

/**
 * Asks the hook. Only a tenant id that cannot be used is thrown; any other fault is reported. An answer that is
 * awaited goes through `bounded`: the hook may be waiting for a query, which in turn waits for the hook.
 */
export function askContext(
  hook: ContextHook | undefined,
  report: (error: unknown) => void,
  bounded: (answer: Promise<unknown>) => Promise<unknown>,
): Context | Promise<Context> {
  if (!hook) return NOBODY
  const fail = (error: unknown): Context => {
    if (error instanceof CacheError && error.code === 'INVALID_TENANT') throw error
    report(error)
    return { isUnknown: true }
  }
  try {
    const answer: unknown = hook()
    const isAsync = typeof (answer as PromiseLike<unknown> | undefined)?.then === 'function'
    return isAsync ? bounded(Promise.resolve(answer)).then(toContext).catch(fail) : toContext(answer)
  } catch (error) {
    return fail(error)
  }
}

function toContext(answer: unknown): Context {
  if (answer === undefined || answer === null) return NOBODY
  if (typeof answer !== 'object') throw invalid('its result must be an object', answer)
  const { tenantId, userId, sessionId } = answer as PrivateContext
  const tenant = toId('tenantId', tenantId)
  if (tenant !== undefined) assertTenantId(tenant)
  const user = toId('userId', userId)
  refuseNearMisses(answer as Record<string, unknown>)
  return { tenant, user, session: toId('sessionId', sessionId) ?? user }
}

/**
 * A misspelt id would be ignored, and its owners would share entries. Any other key is the app's own business: the
 * hook may return its whole session.
 */
function refuseNearMisses(answer: Record<string, unknown>): void {
  for (const key in answer) {
    if (KEYS.includes(key)) continue
    const spelling = key.toLowerCase().replace(/[^a-z]/g, '')
    // `userIp` is one slip from `userId`, but is no mistake where the hook gives `userId` too, even as `undefined`.
    const meant = KEYS.find((known) =>
      known in answer
        ? answer[known] === undefined && spelling === known.toLowerCase()
        : resembles(spelling, known.toLowerCase()),
    )
    if (meant && isIdType(answer[key])) {
      throw new CacheError(
        'INVALID_ARGUMENT',
        `\`getPrivateContext\` returned \`${key}\`, so nothing is cached. Rename it to \`${meant}\`, or give \`${meant}: null\` too.`,
      )
    }
  }
}

/** The same but for its last word, or for one letter that was added, dropped, changed or swapped with the next. */
function resembles(given: string, known: string): boolean {
  if (`${given}id` === known) return true
  let at = 0
  while (at < known.length && given[at] === known[at]) at++
  const [rest, wanted] = [given.slice(at), known.slice(at)]
  const swapped = wanted.charAt(1) + wanted.charAt(0) + wanted.slice(2)
  return [wanted, wanted.slice(1)].includes(rest.slice(1)) || rest === wanted.slice(1) || rest === swapped
}

function toId(name: string, id: unknown): string | undefined {
  if (id === undefined || id === null) return undefined
  if (isIdType(id)) return String(id)
  throw invalid(`${name} must be a string or a finite number`, id)
}

function invalid(rule: string, value: unknown): CacheError {
  return new CacheError(
    'INVALID_ARGUMENT',
    `in \`getPrivateContext\`, ${rule}, not a value of type ${typeof value}.`,
  )
}
