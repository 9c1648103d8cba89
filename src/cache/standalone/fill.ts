import type { Footprint } from '../../../shards/protocol/matching.ts'
import type { Fill, Read } from '../authority.ts'
import { EpochMemory } from './epoch-memory.ts'
import { type EpochStamp, inheriting, stampsOf } from './epoch-stamp.ts'
import { ABSENT, hasMoved, isSettled, type Tokens } from './epoch-tokens.ts'
import { type Parts, readEpochs, type Shown, tokensOf } from './epochs.ts'
import { anchorKey, firstClaim, isClaimOf, schemeKey, schemeOf } from './keys.ts'
import { PendingWrites } from './pending-writes.ts'
import { boundedRules, isBroken, keysOf, MAX_KEYS_PER_READ, type Rule, rulesFor } from './rules.ts'
import { RunningFills } from './running-fills.ts'
import { topicsOf } from './write-keys.ts'

/** The rules for any answer to the read. Their keys must be read before {@link beginFill}. */
export function firstRules({ host, schema }: Parts, read: Read): Rule[] {
  return boundedRules(schema, read.footprint(), () => host.settings.tier === 'pro')
}

/** Stamps a query that is about to begin. `shown` has the keys of `rules`. */
export function beginFill(parts: Parts, read: Read, rules: readonly Rule[], shown: Shown): Fill {
  const { host, isolate, schema } = parts
  const fills = isolate.part(RunningFills)
  const running = fills.start(read.identity, host)
  const moment = isolate.moment()
  const stamped = new Map(keysOf(rules).map((key) => [key, tokensOf(parts, shown, key) as Tokens]))

  /**
   * Whether row and column keys can be relied on for the topic. They can once all writers have had the same key
   * columns for longer than the lag, since a writer replaces no key of a column that it does not know.
   */
  function isPrecise(topic: string): boolean {
    const isAgreed = (token: string): boolean =>
      token === ABSENT || (isClaimOf(token, schemeOf(schema, topic)) && isSettled(token, running.startedAtMs))
    return stamped.get(schemeKey(topic))?.every(isAgreed) ?? false
  }

  /** Adds the keys that only the answer could name. False unless each token provably predates the query. */
  async function stampLate(keys: readonly string[], late: Shown): Promise<boolean> {
    const memory = isolate.part(EpochMemory)
    const missing = keys.filter((key) => !stamped.has(key))
    if (keys.length > MAX_KEYS_PER_READ || !(await readEpochs(parts, missing, late))) return false
    return missing.every((key) => {
      const tokens = tokensOf(parts, late, key) as Tokens
      stamped.set(key, tokens)
      return tokens.every(
        (token) => isSettled(token, running.startedAtMs) || memory.knewBefore(key, token, moment),
      )
    })
  }

  function stampFor(chosen: readonly Rule[]): EpochStamp {
    const tokens = Object.fromEntries(keysOf(chosen).map((key) => [key, stamped.get(key) as Tokens]))
    for (const topic of topicsOf(read.footprint())) {
      // No writer has stored its scheme yet. If the first to do so has ours, that need not evict the entry.
      const key = schemeKey(topic)
      if (tokens[key]?.includes(ABSENT)) tokens[key] = [ABSENT, firstClaim(schemeOf(schema, topic).name)]
    }
    return { rules: chosen, tokens, filler: isolate.id, tick: moment }
  }

  /**
   * For when the exact rules cannot be stamped: the rules from before the query. Topics whose writers disagree on
   * their key columns depend on their anchor alone.
   */
  function fallbackRules(): Rule[] {
    const distrusted = topicsOf(read.footprint()).filter((topic) => !isPrecise(topic))
    const gates = distrusted.map(anchorKey)
    return rules.map((rule) => (gates.includes(rule[0]) ? [rule[0]] : rule))
  }

  const isHeld = (footprint: Footprint): boolean =>
    isolate.part(PendingWrites).obstacle(() => footprint) !== undefined

  return {
    isHeld,
    async store({ footprint, inherited }, seal) {
      running.hasReturned = true
      try {
        const late = new Map(shown)
        const exact = rulesFor(
          schema,
          footprint.filter(({ topic }) => !inherited?.topics.has(topic)),
          isPrecise,
        )
        const isExact = await stampLate(keysOf(exact), late)
        // A function's reads were unknown before it ran, so it has no rules to fall back on.
        if (!isExact && read.runsOnce) return
        const epochStamp = inheriting(stampFor(isExact ? exact : fallbackRules()), inherited?.stamps ?? [])
        const keys = keysOf(epochStamp.rules)
        if (inherited && (keys.length > MAX_KEYS_PER_READ || !(await readEpochs(parts, keys, late)))) return
        const moved = (key: string): boolean => hasMoved(epochStamp.tokens[key], tokensOf(parts, late, key))
        // A write of this isolate overlapped the query, so nobody would be served the entry.
        if (isHeld(footprint) || epochStamp.rules.some((rule) => isBroken(rule, moved))) return
        seal(stampsOf(epochStamp))
      } finally {
        fills.end(read.identity, running)
      }
    },
    async abandon() {
      fills.end(read.identity, running)
    },
  }
}
