/** What isolates say to the object that decides who polls a database's change log. It holds no epochs. */
import { digest } from '../util/hash.ts'
import type { Address } from './address.ts'

export const CAPTURE_SPACE = '__capture__'

export const MIN_LAG_MS = 10
export const MAX_LAG_MS = 3_600_000
export const MAX_CURSOR_LENGTH = 100_000
export const MAX_FAULT_LENGTH = 1000
export const MAX_CLAIM_LENGTH = 2000
/** The longest that a call waits for the polls of others. */
export const POLL_WAIT_MS = 1500

/**
 * After this long, another caller may overtake a poll. By default a poll begins with 500 ms of the lag left, so the
 * second caller still has time for its own.
 */
export const POLL_LEASE_MS = 250
/** Begins the name of a caller whose own last poll took longer than that, and so would overtake nobody. */
export const SLOW_CALLER = 'slow:'

export interface PollRequest {
  /** Names a database's log and the triggers that the caller expects of it. See {@link familyOf}. */
  readonly source: string
  /** A poll that began less than this long ago will do. */
  readonly intervalMs: number
  /** Names the caller, so that a repeated call is given its own lease again. */
  readonly caller: string
}

export type PollReply =
  /**
   * All that was committed until `ageMs` before this call arrived is published. `ageMs` is negative if the poll
   * began while the call waited.
   */
  | { readonly status: 'fresh'; readonly ageMs: number; readonly cursorId: string }
  /** The caller must poll, from this cursor, and then call `polled`. The claimed writes' entries all follow it. */
  | {
      readonly status: 'lease'
      readonly lease: string
      readonly cursor: string
      readonly claims: readonly string[]
    }
  /** The last poll failed, perhaps only in part, and it is too soon for another. Version 0.2 gives the fault alone. */
  | { readonly status: 'failed'; readonly fault: string; readonly ageMs?: number; readonly cursorId?: string }
  /** Another caller's poll is taking too long. */
  | { readonly status: 'busy' }

export interface PolledRequest {
  readonly source: string
  readonly lease: string
  /** Everything up to here is published. Empty: start over, by evicting everything. */
  readonly cursor: string
  /** Why the poll did not get to the end of the log, or did not see every table. */
  readonly fault?: string
}

/** Says of a committed write that its changes are published, so that its entry in the log need not be. */
export interface ClaimRequest {
  readonly source: string
  /** Of a cursor that the log had reached before the write began. */
  readonly cursorId: string
  /** Unique to the write, and opaque to the coordinator. */
  readonly claim: string
}

/**
 * A source may be named `family+variant`. The variants of a family share an object, and each begins at the cursor of
 * the bare family, which is what version 0.2 polls as.
 */
export const familyOf = (source: string): string => source.split('+')[0] as string

export const cursorIdOf = (cursor: string): string => digest(cursor, 3)

export interface CaptureRpc {
  poll(request: PollRequest): Promise<PollReply>
  polled(request: PolledRequest): Promise<void>
  /** Answers with the id of the present cursor, for the caller's next claim. */
  claim(request: ClaimRequest): Promise<string>
}

export type CaptureCall = <Name extends keyof CaptureRpc>(
  address: Address,
  method: Name,
  request: Parameters<CaptureRpc[Name]>[0],
) => ReturnType<CaptureRpc[Name]>
