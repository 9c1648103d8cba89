import type { Fetched, ReadJob } from '../../cache/read/read-job.ts'
import type { Recorder } from '../../cache/recorders.ts'

/**
 * Keeps the reads of a function that `verify` runs again from being stored. By then the app has moved on, and may
 * have given the connection another user or search path, whose rows would be stored as the first caller's.
 * As in a recording, all of the client's reads count while it runs.
 */
export class Recheck implements Recorder {
  follow(job: ReadJob): ReadJob {
    const fetch = async (): Promise<Fetched> => {
      const fetched = await job.fetch()
      return { ...fetched, refusal: fetched.refusal ?? 'verify' }
    }
    return { ...job, fetch }
  }

  spoil(): void {}
}
