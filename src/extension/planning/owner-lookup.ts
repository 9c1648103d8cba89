/**
 * Looks up the tenants of the rows that one unit's writes name by key.
 *
 * It does not wait for a transaction's earlier writes, and for a batch it runs outside. So it misses a row that one
 * of those creates, moves or gives that key. But that write has put the row's tenant in the same hold.
 */
import { withTimeout } from '../../../shards/transport/retry.ts'
import { Batch } from '../../../shards/util/batch.ts'
import { type Args, asArgs } from '../../analysis/arguments/values.ts'
import type { Field, Model } from '../../analysis/schema/schema.ts'
import { canonicalTenant } from '../../analysis/schema/tenant-ids.ts'
import { groupKeys, type KeyedRow } from '../../analysis/tenants/owners.ts'
import type { Owners } from '../../analysis/tenants/route.ts'
import type { Setting } from '../../analysis/write/write-rules.ts'
import type { Host } from '../../cache/state/host.ts'
import { failureOf } from './final-errors.ts'
import type { Ask } from './runner.ts'

/** For a whole batch, or for the writes of one tick. Any that would take more are told to every tenant. */
const MAX_QUERIES = 8
/** A query waits for a connection with no limit, where a batch would give up after its `maxWait`. */
const MAX_BATCH_WAIT_MS = 500

/** Limits the wait for a query that goes ahead of a batch. `$disconnect()` still waits for it. */
export function beforeBatch<Result>(host: Host, setting: Setting, query: Promise<Result>): Promise<Result> {
  if (setting !== 'batch') return query
  host.defer(Promise.allSettled([query]), 'owner-lookup')
  return withTimeout(host.runtime, query, MAX_BATCH_WAIT_MS, 'the database')
}

interface Member {
  readonly rows: readonly KeyedRow[]
  readonly ask: Ask
  resolve(owners: Promise<Owners | undefined>): void
}

export class OwnerLookup {
  readonly #host: Host
  readonly #setting: Setting
  /** The writes of one tick share their queries, and so still reach Prisma in one tick. */
  readonly #members = new Batch<Member>(Infinity, (members) => {
    const owners = this.#findTogether(members)
    for (const { resolve } of members) resolve(owners)
  })
  #queryCount = 0

  constructor(host: Host, setting: Setting) {
    this.#host = host
    this.#setting = setting
  }

  /** `undefined` if they cannot be found out. It rejects only where the database failed a query of a transaction. */
  find(rows: readonly KeyedRow[], ask: Ask): Promise<Owners | undefined> {
    return new Promise((resolve) => this.#members.add({ rows, ask, resolve }))
  }

  async #findTogether(members: readonly Member[]): Promise<Owners | undefined> {
    const groups = groupKeys(members.flatMap(({ rows }) => rows))
    this.#queryCount = groups.length + (this.#setting === 'batch' ? this.#queryCount : 0)
    if (this.#queryCount > MAX_QUERIES) return undefined
    const finding = Promise.all(
      groups.map(({ model, keys }) => tenantsOf(model, keys, (members[0] as Member).ask)),
    )
    try {
      const found = await beforeBatch(this.#host, this.#setting, finding)
      const tenants = found.flat()
      if (tenants.includes(undefined)) return undefined
      return {
        tenants: tenants as string[],
        lacksRow: groups.some(({ keys }, index) => found[index]?.length !== keys.length),
      }
    } catch (error) {
      // The transaction is over. After a deadlock, MySQL would commit the write by itself if that were still sent.
      if (this.#setting === 'interactive' && failureOf(error) !== 'no-effect') throw error
      return undefined
    }
  }
}

/** One for each row that is found: `undefined` for a row with no tenant. */
async function tenantsOf(model: Model, keys: readonly Args[], ask: Ask): Promise<(string | undefined)[]> {
  const field = model.tenantField as Field
  const by = [...new Set([field.name, ...model.id])]
  const select = Object.fromEntries(by.map((name) => [name, true]))
  // Unlike `findMany`, this is never split or merged, and no `omit` or computed field applies to it.
  const rows = await ask(model.name, 'groupBy', { where: { OR: keys }, by, select })
  // In a transaction, Prisma skips the statements that share a tick with one that fails, and resolves them with nothing.
  if (!Array.isArray(rows)) return [undefined]
  return rows
    .map((row) => asArgs(row)[field.name])
    .map((id) => (id !== null && canonicalTenant(field, String(id)) !== undefined ? String(id) : undefined))
}
