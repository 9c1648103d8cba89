import type { ReadEvent } from 'prisma-boost'

const REASONS: Partial<Record<NonNullable<ReadEvent['reason']>, string>> = {
  cold: 'Nothing was stored for this yet. Now it is.',
  invalidated: 'A write evicted the stored answer.',
  expired: 'The stored answer outlived its TTL.',
  forgotten: 'The stored answer is older than the history that could vouch for it.',
  corrupt: 'The stored answer was damaged.',
  'too-large': 'The answer is too large to store.',
  'write-in-progress': 'A write that could change the answer is under way.',
  unavailable: 'The coordinator did not answer.',
  budget: "The month's budget is spent.",
}

const TIERS: Record<string, string> = {
  isolate: "this isolate's memory",
  coordinator: "the coordinator's memory",
}

/** Where a read was served from, or why it was not a hit, in a sentence. */
export function describeRead(
  { outcome, tier, reason, evictedBy }: ReadEvent,
  args: { cache?: unknown } = {},
): string {
  if (outcome === 'hit') return `Served from ${TIERS[tier] ?? tier}.`
  if (outcome === 'shared') return 'Shared with an identical read that was under way.'
  if (reason === 'disabled') return `The query has ${args.cache === false ? 'cache: false' : 'a ttl of 0'}.`
  if (evictedBy) {
    const { write, model, fields, isUncertain } = evictedBy
    const what = fields?.map((field) => `${model}.${field}`).join(', ') ?? `rows of ${model}`
    const writer = write === 'capture' ? 'a write that capture found in the log' : write
    return `Evicted by ${writer}, which ${isUncertain ? 'may have changed' : 'changed'} ${what}.`
  }
  return (reason && REASONS[reason]) ?? `Sent to the database: ${reason}.`
}
