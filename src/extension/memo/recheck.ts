import type { ReadJob } from '../../cache/read/read-job.ts'
import type { Recorder } from '../../cache/recorders.ts'

/**
 * Keeps the reads of a function that `verify` runs again from being stored. By then the app has moved on, and may
 * have given the connection another user or search path, whose rows would be stored as the first caller's.
 */
export class Recheck implements Recorder {
  follow(job: ReadJob, isOwn: boolean): ReadJob {
    return isOwn ? { ...job, fetch: async () => ({ ...(await job.fetch()), refusal: 'verify' }) } : job
  }

  spoil(): void {}
}
