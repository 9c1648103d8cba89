import type { Fetched, ReadJob } from '../../cache/read/read-job.ts'
import type { Called, Recorder } from '../../cache/recorders.ts'

/**
 * Keeps the reads of a function that `verify` runs again from being stored. By then the app has moved on, and may
 * have given the connection another user or search path, whose rows would be stored as the first caller's. A data
 * loader may read for it too, so once there is a sign of that, none of the client's reads are stored until it ends.
 */
export function recheck(called: Called, hasChangedHands: () => boolean): Recorder {
  const follow = (job: ReadJob, isOwn: boolean): ReadJob => ({
    ...job,
    async fetch(): Promise<Fetched> {
      const fetched = await job.fetch()
      return isOwn || hasChangedHands() ? { ...fetched, refusal: fetched.refusal ?? 'verify' } : fetched
    },
  })
  return { called, follow, spoil() {} }
}
