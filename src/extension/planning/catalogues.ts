import type { ClientShape } from '../../analysis/arguments/selection.ts'
import type { QueryCache } from '../../cache/query-cache.ts'
import type { Setup } from '../../cache/state/setup.ts'
import { openDatabase } from '../prisma/database-access.ts'
import { hiddenLoginOf, hidesRole } from '../prisma/driver-adapter.ts'
import type { ClientTraits } from '../prisma/traits.ts'
import { Catalogue } from './catalogue.ts'

/** One extension can be put on the clients of several databases, and each has its own catalogue. */
export class Catalogues {
  readonly #cache: QueryCache
  readonly #setup: Setup
  #byClient: WeakMap<object, Catalogue> | undefined

  constructor(cache: QueryCache, setup: Setup) {
    this.#cache = cache
    this.#setup = setup
  }

  /** `undefined` except on PostgreSQL. */
  of(traits: ClientShape & Partial<ClientTraits>): Catalogue | undefined {
    const { schema, isEnabled } = this.#setup
    if (schema.config.provider !== 'postgresql' || !isEnabled || !traits.client) return undefined
    const { client, database = '' } = traits
    this.#byClient ??= new WeakMap()
    const catalogue =
      this.#byClient.get(client) ??
      new Catalogue(this.#cache, this.#setup, {
        database,
        login: hiddenLoginOf(client),
        hidesRole: hidesRole(client),
        open: () => openDatabase(client),
      })
    this.#byClient.set(client, catalogue)
    return catalogue
  }
}
