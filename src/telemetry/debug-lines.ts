/** What `debug: true` logs. A line holds names from the schema, and never an argument, a row or a tenant. */
import type { ReadEvent, WriteEvent } from './events.ts'

/** Such as `prisma-boost: Post.findMany miss (invalidated by Post.update) 12 ms`. */
export function readLine(event: ReadEvent): string {
  const { outcome, tier, reason = tier, detail, evictedBy } = event
  const about = evictedBy ? ` by ${evictedBy.write}` : detail ? `: ${detail}` : ''
  return line(event, `${outcome} (${reason}${about})`)
}

export const writeLine = (event: WriteEvent, hasFailed: boolean): string =>
  line(event, hasFailed ? 'write (failed)' : 'write')

const line = ({ model, operation, durationMs }: WriteEvent, outcome: string): string =>
  `prisma-boost: ${model}.${operation} ${outcome} ${Math.round(durationMs)} ms`
