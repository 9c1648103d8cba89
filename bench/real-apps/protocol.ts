/** A round trip to the database, and one to the coordinator. */
export const TRIP_MS = 40

/** One pass over an app's requests, on a database of its own. */
export interface Run {
  readonly database: `DB_${string}`
  readonly client: 'plain' | 'warm' | 'cached'
  readonly isolates: number
  readonly requests: number
}

/** What came of one request. */
export interface Played {
  readonly endpoint: string
  readonly isWrite: boolean
  /** Until its response, counting trips alone. */
  readonly ms: number
  /** With background work. */
  readonly statements: number
  readonly hits: number
  /** Digests of each Prisma call and its answer. */
  readonly calls: readonly (readonly [key: string, answer: string])[]
}
