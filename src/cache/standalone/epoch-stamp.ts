import type { Entry, Stamp } from '../state/entry.ts'
import type { Tokens } from './epoch-tokens.ts'
import { EPOCH_FORMAT } from './keys.ts'
import { keysOf, MAX_KEYS_PER_READ, type Rule } from './rules.ts'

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

/**
 * The stamp of a function that rests on hits: it ends whenever one of theirs would. Its own tokens would not do. KV
 * can show some keys of a write before others, so a hit may lack a write whose token the function is stamped with.
 */
export function inheriting(own: EpochStamp, inherited: readonly Stamp[]): EpochStamp {
  if (inherited.length === 0) return own
  const others = inherited.map(([, mark]) => mark as EpochStamp)
  const exact = [own, ...others].flatMap(({ rules }) => rules)
  const gates = others.flatMap(({ rules }) => rules.map(([gate]): Rule => [gate]))
  const chosen = keysOf(exact).length <= MAX_KEYS_PER_READ ? exact : [...own.rules, ...gates]
  const rules = [...new Map(chosen.map((rule) => [JSON.stringify(rule), rule])).values()]
  // A key has moved if it has for any of them.
  const commonTokens = (key: string): Tokens =>
    [own, ...others]
      .map(({ tokens }) => tokens[key])
      .filter((tokens) => tokens !== undefined)
      .reduce((common, tokens) => common.filter((token) => tokens.includes(token)))
  const ticks = others.map(({ filler, tick }) => (filler === own.filler ? tick : 0))
  return {
    rules,
    tokens: Object.fromEntries(keysOf(rules).map((key) => [key, commonTokens(key)])),
    filler: own.filler,
    tick: ticks.reduce((first, tick) => Math.min(first, tick), own.tick),
  }
}
