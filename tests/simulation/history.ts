import { firstState, type Patch, patched, type State } from './tables.ts'
import type { Query } from './workload.ts'

/** The faults that bound a promise. docs/simulation.md gives each one's terms. */
export const BOUNDS = [
  'write-through',
  'lost hold',
  'rollback',
  'lost layout',
  'lost directory',
  'unmoved watermark',
  'KV lag',
] as const

export type Bound = (typeof BOUNDS)[number]

export interface Caller {
  readonly tenant: string | undefined
  readonly user: string | undefined
}

export interface Write {
  /** Also in the label of its holds and changes, by which they are known on the wire. */
  readonly name: string
  readonly isolate: string
  readonly beganAt: number
}

export interface Commit {
  readonly write: Write
  readonly at: number
  readonly patches: readonly Patch[]
}

/** What a session has written or seen, as versions of the database. */
export interface SessionRecord {
  /** From requests whose watermark was kept. */
  version: number
  /** From requests whose watermark may not have been, each with the time when it ended. */
  readonly unkept: { readonly version: number; readonly at: number }[]
  /** The writes that its bookmark was taken after. */
  readonly bookmarked: Set<Write>
}

export interface Read {
  readonly query: Query
  readonly caller: Caller
  readonly isolate: string
  readonly deployment: string
  readonly consistency: 'strong' | 'request' | 'session'
  /** When its client was made. */
  readonly clientMadeAt: number
  readonly session: SessionRecord
  readonly beganAt: number
}

/** A read must show all that anybody had been told by this time. Clocks count whole milliseconds. */
export function freshAsOf({ consistency, beganAt, clientMadeAt }: Read, maxStalenessMs: number): number {
  if (consistency === 'session') return beganAt - maxStalenessMs - 1
  return consistency === 'request' && beganAt - clientMadeAt < maxStalenessMs + 1 ? clientMadeAt : beganAt
}

/** Every state that the database has been in. Version `n` is the state after `n` commits. */
export class History {
  readonly states: State[] = [firstState()]
  readonly commits: Commit[] = []

  get version(): number {
    return this.commits.length
  }

  get state(): State {
    return this.states.at(-1) as State
  }

  commit(commit: Commit): void {
    this.states.push(patched(this.state, commit.patches))
    this.commits.push(commit)
  }
}
