import { FIRST_LAYOUT, type Layout } from '../shards/protocol/layout.ts'
import { ENROLMENT_MS } from '../shards/protocol/timing.ts'
import type { LayoutRequest, LayoutState } from '../shards/protocol/wire.ts'
import type { Runtime } from '../shards/util/runtime.ts'
import type { Store } from './store.ts'

/** A lower configured count waits until the current one has gone unclaimed this long: until old Workers are gone. */
const SHRINK_AFTER_MS = 5 * 60_000

const KEY = 'layout'

interface Saved {
  readonly layout: Layout
  /** Only a root has one. */
  readonly next?: Layout | undefined
  /** Versions below this are refused. */
  readonly fence: number
  readonly isRoot?: boolean
  /** When a Worker last asked for `layout.configured`. */
  readonly claimedAt: number
  readonly enrolledUntil?: number | undefined
}

/** The layout that a shard serves under, and on a root the decisions about the next one. */
export class Membership {
  readonly #store: Store
  readonly #runtime: Runtime
  #saved: Saved

  constructor(store: Store, runtime: Runtime) {
    this.#store = store
    this.#runtime = runtime
    const text = store.get(KEY)
    this.#saved = text ? (JSON.parse(text) as Saved) : { layout: FIRST_LAYOUT, fence: 0, claimedAt: 0 }
  }

  get layout(): Layout {
    return this.#saved.layout
  }

  get state(): LayoutState {
    const { layout, next } = this.#saved
    const { enrolledMs } = this
    return { layout, ...(next && { next }), ...(enrolledMs && { enrolledMs }) }
  }

  get enrolledMs(): number {
    const { enrolledUntil } = this.#saved
    return enrolledUntil ? Math.min(Math.max(enrolledUntil - this.#runtime.now(), 0), ENROLMENT_MS) : 0
  }

  /** The highest version this shard has heard of. */
  get version(): number {
    return this.#saved.fence
  }

  /** Other shards depend on this one's layout, or an operator chose it. */
  get mustBeKept(): boolean {
    const { isRoot, layout, next } = this.#saved
    return Boolean(isRoot && (layout.shards > 1 || layout.pinned || next))
  }

  accepts(version: number): boolean {
    const { layout, fence } = this.#saved
    return layout.version >= fence && (version === layout.version || (version === 0 && layout.shards === 1))
  }

  /** Root only: begins a change if the request calls for one. */
  consider({ configured, enrolment, propose }: LayoutRequest, hasTenants: boolean): void {
    const { layout, next, claimedAt } = this.#saved
    if (next) return
    const now = this.#runtime.now()
    let wanted = propose?.base === layout.version ? propose.layout : layout
    if (configured === layout.configured) {
      if (layout.shards > 1 && now - claimedAt > 60_000) this.#save({ claimedAt: now })
    } else if (
      configured &&
      !wanted.pinned &&
      (configured > layout.configured || now - claimedAt > SHRINK_AFTER_MS)
    ) {
      wanted = { ...wanted, configured, shards: configured, overrides: [], spread: [] }
    }
    if (enrolment && enrolment !== wanted.enrolment) wanted = { ...wanted, enrolment }
    if (hasTenants && wanted.shards > 1 && !wanted.tenanted) wanted = { ...wanted, tenanted: true }
    if (enrolment) this.#save({ enrolledUntil: now + ENROLMENT_MS })
    // A late `fence` can be for a change that a rollback has taken from this root. It would refuse its layout for good.
    if (wanted === layout && this.version <= layout.version) return
    // From the clock, so that a root which lost its storage still outbids the shards that remember.
    const version = Math.max(Math.floor(now), this.version + 1, wanted.version + 1)
    this.#save({ next: { ...wanted, version }, fence: version, isRoot: true, claimedAt: now })
  }

  fence(version: number): void {
    if (version > this.#saved.fence) this.#save({ fence: version })
  }

  /** False if this or a later layout was already known. */
  activate(layout: Layout): boolean {
    if (layout.version <= this.layout.version || layout.version < this.#saved.fence) return false
    this.#save({ layout, next: undefined, fence: layout.version })
    return true
  }

  #save(update: Partial<Saved>): void {
    const saved = { ...this.#saved, ...update }
    this.#store.put(KEY, JSON.stringify(saved))
    this.#saved = saved
  }
}
