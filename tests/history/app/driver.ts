/** What each file of drivers/ exports. The rig picks one when it bundles the app. */
import type { Caller } from '../judge/rows.ts'
import type { Tap } from './statements.ts'

export interface Connection {
  /** Requests that give the same name share a client. */
  readonly name: string
  readonly url: string
  readonly poolSize: number
  /** Whom the policies take the connection for. */
  readonly viewer?: Caller
  /** The pool's connect hook sets this role. */
  readonly role?: string
  /** What the adapter shows the cache in place of `url`. Nothing connects to it. */
  readonly shownUrl?: string
  /** The adapter is wrapped, and shows the cache no settings. */
  readonly isWrapped?: boolean
  /** Prisma cannot decode what an update in a transaction returns. */
  readonly garblesUpdates?: boolean
  /** How long a pool tries a server that refuses it. */
  readonly patienceMs?: number
}

export type Driver = (connection: Connection, tap: () => Tap | undefined, env: { DB: D1Database }) => object
