import { digest } from '../../../../shards/util/hash.ts'

const FORMAT = 'c1'
const MAX_LENGTH = 200
export const MAX_BOOKMARK_SHARDS = 6

/** A session's watermark as an app carries it. It grants nothing: a forged one can only hurt its own bearer. */
export interface Bookmark {
  /** The session has seen nothing newer than this moment in this isolate. */
  readonly isolate: string
  readonly moment: number
  /** For some shards, by {@link runDigest}: a revision that is known to include all of that. */
  readonly revisions: ReadonlyMap<string, number>
}

export const runDigest = (shardKey: string, run: string): string => digest(`${run} ${shardKey}`, 1)

/** `c1.<isolate>.<moment>.<run digest><revision>….<checksum>`, with numbers in base 36. */
export function formatBookmark({ isolate, moment, revisions }: Bookmark, namespace: string): string {
  const marks = [...revisions].map(([run, revision]) => run + revision.toString(36))
  const body = [FORMAT, isolate, moment.toString(36), ...marks].join('.')
  return `${body}.${digest(namespace + body, 1)}`
}

/** `undefined` for anything garbled, of another format, or from another namespace. */
export function parseBookmark(text: unknown, namespace: string): Bookmark | undefined {
  if (typeof text !== 'string' || text.length > MAX_LENGTH) return undefined
  const body = text.slice(0, -8)
  const [format, isolate, moment, ...marks] = body.split('.')
  if (format !== FORMAT || !isolate || !moment || text.slice(-8) !== `.${digest(namespace + body, 1)}`)
    return undefined
  const revisions = new Map(marks.map((mark) => [mark.slice(0, 7), Number.parseInt(mark.slice(7), 36)]))
  return { isolate, moment: Number.parseInt(moment, 36), revisions }
}
