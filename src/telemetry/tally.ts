import { MAX_REPORT_ROWS, OTHER_MODELS } from '../../shards/protocol/ledger-wire.ts'
import type { CheckEvent, ReadEvent } from './events.ts'

/** What happened to one model. Times are totals. */
export class Tally {
  hits = 0
  misses = 0
  shared = 0
  bypasses = 0
  extraStatements = 0
  writes = 0
  invalidations = 0
  readMs = 0
  hitMs = 0
  writeMs = 0
  invalidationMs = 0
  verified = 0
  stale = 0
  shadowHits = 0
  shadowSavedMs = 0
}

export type Tallies = Map<string, Tally>

export function tallyOf(tallies: Tallies, model: string): Tally {
  let tally = tallies.get(model)
  if (tally) return tally
  if (tallies.size >= MAX_REPORT_ROWS - 1 && model !== OTHER_MODELS) return tallyOf(tallies, OTHER_MODELS)
  tally = new Tally()
  tallies.set(model, tally)
  return tally
}

export function countCheck(tallies: Tallies, { model, isStale, savedMs }: CheckEvent): void {
  const tally = tallyOf(tallies, model)
  tally.verified++
  if (isStale) tally.stale++
  if (savedMs === undefined) return
  tally.shadowHits++
  tally.shadowSavedMs += savedMs
}

export function countRead(tallies: Tallies, { model, outcome, durationMs }: ReadEvent): void {
  const tally = tallyOf(tallies, model)
  tally.readMs += durationMs
  if (outcome === 'hit') {
    tally.hits++
    tally.hitMs += durationMs
  } else if (outcome === 'miss') tally.misses++
  else if (outcome === 'shared') tally.shared++
  else tally.bypasses++
}
