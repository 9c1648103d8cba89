import { DIRECTORY_MS } from '../shards/protocol/timing.ts'
import type { Hold } from '../shards/protocol/wire.ts'
import { digest } from '../shards/util/hash.ts'
import { type Runtime, randomId } from '../shards/util/runtime.ts'
import { FOLDED } from './folded-holds.ts'
import type { Store } from './store.ts'

export const MAX_TENANTS = 10_000
const MAX_ID_CHARACTERS = 1_000_000

const PREFIX = 't:'
/** The number is the version of the format. */
const TOTALS_KEY = 'directory:1'

interface Enrolment {
  readonly id: string
  readonly tenant: string
  readonly renewedAt: number
  /** Broadcasts that were running when the tenant joined, and so never reached it. */
  readonly missed: readonly string[]
}

interface Totals {
  readonly tenants: number
  readonly characters: number
  /** Release 0.1.0 drew its ids wholly at random, so its records can only be found by reading them all. */
  readonly hasUnkeyed: boolean
}

/** A record's id begins with this, so that one tenant's row can be found without the others. */
const keyOf = (tenant: string): string => `${digest(tenant, 2)}_`

/**
 * The tenants that have been active lately: those that a write with no context must reach. They are all read
 * only for such a write, and for the hourly sweep.
 */
export class Directory {
  readonly #store: Store
  readonly #runtime: Runtime
  #all: Map<string, Enrolment> | undefined
  #totals: Totals | undefined
  #hasTenants: boolean | undefined

  constructor(store: Store, runtime: Runtime) {
    this.#store = store
    this.#runtime = runtime
  }

  get hasTenants(): boolean {
    this.#hasTenants ??= this.#store.list(PREFIX, 1).length > 0
    return this.#hasTenants
  }

  list(): string[] {
    return [...(this.#all ?? this.#readAll()).keys()]
  }

  /**
   * The id of the tenant's record, once it can be relied on. The id changes whenever the tenant has been out
   * of the directory, which tells the tenant that it may have missed something.
   */
  enrol(tenant: string, holds: readonly Hold[]): string | undefined {
    const now = this.#runtime.now()
    const running = holds.filter((hold) => hold.broadcast).map((hold) => hold.id)
    let enrolment = this.#find(tenant)
    if (!enrolment && !this.#admit(tenant)) return undefined
    if (!enrolment || now - enrolment.renewedAt > 60_000) {
      enrolment = {
        id: keyOf(tenant) + randomId(this.#runtime),
        tenant,
        missed: running,
        ...enrolment,
        renewedAt: now,
      }
      this.#store.put(PREFIX + enrolment.id, JSON.stringify(enrolment))
      this.#all?.set(tenant, enrolment)
      this.#hasTenants = true
    }
    // A broadcast that it missed may have been folded into a hold with another id.
    const hasFolded = holds.some(({ label, broadcast }) => broadcast && label === FOLDED)
    return enrolment.missed.some((id) => hasFolded || running.includes(id)) ? undefined : enrolment.id
  }

  expire(): void {
    if (!this.hasTenants) return
    const left = this.#readAll(this.#runtime.now() - DIRECTORY_MS)
    if (left.size > 0) this.#store.put(TOTALS_KEY, JSON.stringify(this.#totals))
    else this.#store.delete(TOTALS_KEY)
  }

  #find(tenant: string): Enrolment | undefined {
    const totals = this.#totals ? undefined : this.#store.get(TOTALS_KEY)
    if (totals) this.#totals = JSON.parse(totals) as Totals
    if (!this.#all && this.#totals?.hasUnkeyed !== false) this.#readAll()
    if (this.#all) return this.#all.get(tenant)
    return this.#rows(keyOf(tenant)).find((enrolment) => enrolment.tenant === tenant)
  }

  /** Counts a new tenant, if there is room for it. */
  #admit({ length }: string): boolean {
    const { tenants, characters, hasUnkeyed } = this.#totals as Totals
    if (tenants >= MAX_TENANTS || characters >= MAX_ID_CHARACTERS) return false
    this.#totals = { tenants: tenants + 1, characters: characters + length, hasUnkeyed }
    this.#store.put(TOTALS_KEY, JSON.stringify(this.#totals))
    return true
  }

  /** Deletes the records that were last renewed before `cutoffMs`. */
  #readAll(cutoffMs = 0): Map<string, Enrolment> {
    const all = new Map<string, Enrolment>()
    for (const enrolment of this.#rows('')) {
      if (enrolment.renewedAt < cutoffMs) this.#store.delete(PREFIX + enrolment.id)
      else all.set(enrolment.tenant, enrolment)
    }
    const hasUnkeyed = [...all.values()].some(({ id }) => !id.includes('_'))
    this.#totals = { tenants: all.size, characters: [...all.keys()].join('').length, hasUnkeyed }
    this.#hasTenants = all.size > 0
    this.#all = all
    return all
  }

  #rows(idPrefix: string): Enrolment[] {
    return this.#store.list(PREFIX + idPrefix).map(([, text]) => JSON.parse(text) as Enrolment)
  }
}
