/** What the two app-shaped workloads have in common. */
import type { Random } from '../../tests/differential/random.ts'
import type { Args } from '../../tests/differential/steps.ts'

export const WRITE_SHARE = 0.05
export const LOGGED_IN_SHARE = 0.4
/** The time between two requests, as the app's and the cache's clocks show it. */
export const REQUEST_GAP_MS = 50

/** Makes one call on the request's Prisma client. */
export type Query = (model: string, operation: string, args: Args) => Promise<unknown>

export interface AppRequest {
  readonly endpoint: string
  readonly isWrite: boolean
  handle(query: Query): Promise<unknown>
}

/** An app and its visitors. The same seed gives the same rows and requests, so ids and dates are never left to defaults. */
export interface App {
  seed(query: Query): Promise<void>
  /** `now` is what `new Date()` would give in that request. */
  next(now: Date): AppRequest
}

/** By endpoint: its weight, and what chooses a request's parameters and returns its handler. */
export type Endpoints = Record<string, readonly [weight: number, prepare: () => AppRequest['handle']]>

export function pickRequest(random: Random, endpoints: Endpoints, isWrite: boolean): AppRequest {
  return random.choose(
    Object.entries(endpoints).map(([endpoint, [weight, prepare]]) => [
      weight,
      () => ({ endpoint, isWrite, handle: prepare() }),
    ]),
  )
}

/** The apps' clocks start here. */
export const START = Date.UTC(2030, 0, 1)

export const numbered = <Item>(count: number, make: (number: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index + 1))
