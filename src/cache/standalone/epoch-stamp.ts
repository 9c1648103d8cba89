import type { Entry, Stamp } from '../state/entry.ts'
import type { Tokens } from './epoch-tokens.ts'
import { EPOCH_FORMAT } from './keys.ts'
import type { Rule } from './rules.ts'

const SOURCE = `adapter:${EPOCH_FORMAT}`

/** What an entry carries. It has its own rules, so that a reader of any tier can judge it. */
export interface EpochStamp {
  readonly rules: readonly Rule[]
  /** For every key of the rules, tokens that were in the store before the query began. */
  readonly tokens: Readonly<Record<string, Tokens>>
  /** The isolate that ran the query, and its moment (`tick`) just before. Stored entries fix these two names. */
  readonly filler: string
  readonly tick: number
}

export const stampsOf = (epochStamp: EpochStamp): Stamp[] => [[SOURCE, epochStamp]]

/** `undefined` for an entry that was filled under a coordinator, or in another format. */
export function epochStampOf({ stamps: [stamp] }: Entry): EpochStamp | undefined {
  return stamp?.[0] === SOURCE ? (stamp[1] as EpochStamp) : undefined
}
