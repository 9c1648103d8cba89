/** Durations that isolates and shards both count on. Each side measures them on its own clock. */

/** A hold that is neither renewed nor published in this time has lapsed. */
export const HOLD_MS = 30_000
export const HOLD_RENEWAL_MS = 10_000
/** For a write that lost its connection and may yet commit. MySQL lets a statement wait 50 seconds for a lock. */
export const UNSURE_HOLD_MS = 120_000
/**
 * How long a hold really lasts after its last renewal. Its writer may have died while its statement waits for a
 * lock, so it is kept as long as an unsure one. Then the shard publishes it as changes.
 */
export const LAPSED_HOLD_MS = HOLD_MS + UNSURE_HOLD_MS
/** The longest life that a hold may ask for: a minute more than a cron trigger, queue consumer or alarm may run. */
export const LONGEST_HOLD_MS = 16 * 60_000

/** How long one caller may keep others waiting for a fill, unless it renews its lease. */
export const LEASE_MS = 3000
export const LEASE_RENEWAL_MS = 1500
/** Half a minute's worth. The caller of a longer query is presumed lost. */
export const MAX_LEASE_RENEWALS = 20

/** A session's watermark is set this far ahead, so that a request need not report back what it saw. */
export const WATERMARK_LEAD_MS = 5000

/** How long a tenant serves on one confirmation from the directory, which remembers it for far longer. */
export const ENROLMENT_MS = 10 * 60_000
export const DIRECTORY_MS = 60 * 60_000

/** How long changes are remembered, and so the longest life of an entry. */
export const HISTORY_MS = 24 * 60 * 60_000
