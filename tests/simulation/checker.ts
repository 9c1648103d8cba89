import { type Bound, type Caller, type Commit, freshAsOf, type History, type Read } from './history.ts'
import { answer, patched, type State } from './tables.ts'
import type { Query } from './workload.ts'

/** The database writes this into each row that it returns, which shows who filled an entry. */
export interface Viewer extends Caller {
  readonly deployment: string
}

/** The oldest version that a read may show. */
export interface Floor {
  readonly version: number
  /** The same, with what the session saw in requests whose watermark may not have been kept. */
  readonly unkept: number
}

const PROMISES = { strong: 'stale', request: 'behind its request', session: 'backwards' }

export interface Finding {
  /** The oldest version that explains the answer. */
  readonly seen: number
  readonly violation?: string
  /** The answer was older than the promise allows, within this bound. */
  readonly excuse?: Bound
}

/**
 * Holds answers to the promises. It knows the database's history and what callers were told, and shares no
 * code with the cache.
 */
export class Checker {
  readonly #history: History
  readonly #maxStalenessMs: number
  readonly #excuse: (commit: Commit, read: Read) => Bound | undefined
  /** Each time that a caller learned of a version newer than any before. */
  readonly #known = [{ at: -Infinity, version: 0 }]
  readonly #answers = new Map<Query, string[]>()

  constructor(
    history: History,
    maxStalenessMs: number,
    excuse: (commit: Commit, read: Read) => Bound | undefined,
  ) {
    this.#history = history
    this.#maxStalenessMs = maxStalenessMs
    this.#excuse = excuse
  }

  /** A write was acknowledged, or a read returned. */
  learned(version: number, at: number): void {
    if (version > (this.#known.at(-1)?.version ?? 0)) this.#known.push({ at, version })
  }

  /** Call as the read begins. `own` is the newest version that its request has written or seen. */
  floorOf(read: Read, own: number): Floor {
    const { session } = read
    const cutoff = freshAsOf(read, this.#maxStalenessMs)
    const known = this.#known.findLast(({ at }) => at <= cutoff)?.version ?? 0
    const version = Math.max(known, session.version, own)
    return { version, unkept: Math.max(version, ...session.unkept.map((each) => each.version)) }
  }

  judge(read: Read, floor: Floor, result: unknown): Finding {
    const trespass = viewersOf(result).find((viewer) => !mayShare(viewer, read))
    if (trespass) return { seen: 0, violation: `private: it was filled for ${JSON.stringify(trespass)}` }
    const text = JSON.stringify(result, (key, value) => (key === 'viewer' ? undefined : value))
    const spans = this.#spans(read.query, text)
    const last = spans.at(-1)?.to
    if (last === undefined) return { seen: 0, violation: `invented: the answer was never ${text}` }
    for (const { from, to } of spans) {
      const excuse = to < floor.version ? this.#explain(read, to, floor.version, text) : undefined
      if (to < floor.version && !excuse) continue
      if (last >= floor.unkept) return { seen: from }
      return { seen: from, excuse: last >= floor.version ? 'unmoved watermark' : excuse }
    }
    const promise = PROMISES[read.consistency]
    const missed = this.#history.commits[last]?.write.name
    const violation = `${promise}: ${text} was ended by ${missed} (version ${last + 1}); the floor is ${floor.version}`
    return { seen: 0, violation }
  }

  /**
   * Whether the answer at version `from` would still stand at `to`, had the excused writes not happened. A later
   * write to one of their rows goes with them, as it describes a row that the entry knows differently.
   */
  #explain(read: Read, from: number, to: number, text: string): Bound | undefined {
    let state = this.#history.states[from] as State
    let bound: Bound | undefined
    const unheard = new Set<string>()
    for (const commit of this.#history.commits.slice(from, to)) {
      const excuse = this.#excuse(commit, read)
      // The write that ended the answer needs an excuse of its own.
      bound ??= excuse
      if (!bound) return undefined
      if (excuse) for (const { key } of commit.patches) unheard.add(key)
      state = patched(
        state,
        commit.patches.filter(({ key }) => !unheard.has(key)),
      )
    }
    return JSON.stringify(answer(state, read.query)) === text ? bound : undefined
  }

  /** The runs of versions in which the query had this answer, oldest first. */
  #spans(query: Query, text: string): { from: number; to: number }[] {
    const { states, commits } = this.#history
    const answers = this.#answers.get(query) ?? []
    this.#answers.set(query, answers)
    for (let version = answers.length; version < states.length; version++) {
      const isUntouched = commits[version - 1]?.patches.every(
        ({ key }) => !query.models.some((model) => key.startsWith(model)),
      )
      answers.push(
        isUntouched ? (answers.at(-1) as string) : JSON.stringify(answer(states[version] as State, query)),
      )
    }
    const spans: { from: number; to: number }[] = []
    for (let from = answers.indexOf(text); from >= 0; ) {
      let to = from
      while (answers[to + 1] === text) to++
      spans.push({ from, to })
      from = answers.indexOf(text, to + 1)
    }
    return spans
  }
}

function viewersOf(result: unknown): Viewer[] {
  return [result].flat().flatMap((row) => (row as { viewer?: Viewer } | null)?.viewer ?? [])
}

function mayShare(viewer: Viewer, { query: { scope }, caller, deployment }: Read): boolean {
  if (viewer.deployment !== deployment) return false
  if (scope === 'public') return true
  return viewer.tenant === caller.tenant && (scope === 'tenant' || viewer.user === caller.user)
}
