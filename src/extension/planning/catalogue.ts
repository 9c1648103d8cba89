/**
 * What PostgreSQL knows and the schema does not: row-level security, triggers and further foreign keys.
 *
 * Only fills and writes ask, and they reach the database anyway. So a hit in a new isolate opens no connection.
 */

import { UNSURE_HOLD_MS } from '../../../shards/protocol/timing.ts'
import { CacheError } from '../../../shards/util/errors.ts'
import { digest } from '../../../shards/util/hash.ts'
import { Lru, Partition } from '../../../shards/util/lru.ts'
import { type Policies, type Policy, policyOf } from '../../analysis/catalogue/policies.ts'
import { CATALOGUE_QUERY, type CatalogueRows } from '../../analysis/catalogue/query.ts'
import { type TopicOf, tableTopics } from '../../analysis/catalogue/table-topics.ts'
import { undeclaredEffects } from '../../analysis/catalogue/undeclared.ts'
import { maySwitchRole } from '../../analysis/sql/role-switches.ts'
import type { QueryCache } from '../../cache/query-cache.ts'
import type { Fetched } from '../../cache/read/read-job.ts'
import type { Setup } from '../../cache/state/setup.ts'
import type { Database } from '../../capture/log/log-reader.ts'

const MAX_AGE_MS = 180_000
const MAX_NAMED = 10
const MAX_MEMORY_BYTES = 1024 * 1024

/** The policies that a read is planned under. */
export interface Security {
  readonly policies: Policies
  /** Part of each identity, so that no entry outlives the policies that its footprint covers. Empty if there are none. */
  readonly signature: string
  /** The topics whose entries must not be stored without that signature. */
  readonly needed: Policies
}

/** For a role whose policies are not known yet, which must not be served the entries of one that has none. */
const UNASKED: Security = { policies: new Map(), signature: '?', needed: new Map() }

interface Answer {
  readonly askedAt: number
  readonly schemaChanges: number
  readonly forOwnRole: Security
  /** Follows no policy. Which of them apply depends on the role, and one user's reads may be made under several. */
  readonly forAnyRole: Security
}

/** What an isolate knows of one database. */
interface Knowledge {
  answer?: Answer
  /** The app has switched roles on a connection, so the role that asked may not be the one that reads. */
  switchesRoles: boolean
}

const allKnowledge = /* @__PURE__ */ new Lru<string, Knowledge>(MAX_MEMORY_BYTES)
class KnownDatabases {
  readonly byName = new Partition(allKnowledge)
  /** One count for all, since one role's statement changes the policies of the others. */
  schemaChanges = 0
  /** A change that lost its connection may commit until then. Its hold keeps answers from being stored meanwhile. */
  unsureUntil = -Infinity
}

/** Which database a client is connected to, and as whom. */
export interface Connection {
  /** Part of each entry's identity already. */
  readonly database: string
  /** Present where `database` does not tell one role from another, as behind Hyperdrive or with `PGUSER`. */
  readonly login: string | undefined
  /** It may have a role that another client with the same `database` and `login` lacks. */
  readonly hidesRole: boolean
  open(): Database
}

/** One client's view of its database's catalogue. */
export class Catalogue {
  readonly #cache: QueryCache
  readonly #setup: Setup
  readonly #connection: Connection
  readonly #databases: KnownDatabases
  readonly #name: string
  readonly #knowledge: Knowledge
  #asking: Promise<Security | undefined> | undefined

  constructor(cache: QueryCache, setup: Setup, connection: Connection) {
    this.#cache = cache
    this.#setup = setup
    this.#connection = connection
    this.#databases = setup.isolate.part(KnownDatabases)
    const { database, login, hidesRole } = connection
    this.#name = JSON.stringify([setup.schema.config.schemaHash, database, login, hidesRole])
    const known = this.#databases.byName.get(this.#name)
    this.#knowledge = known ?? { switchesRoles: hidesRole }
    if (!known) this.#keep(0)
  }

  /** The last answer, however old. */
  get known(): Security | undefined {
    const { answer, switchesRoles } = this.#knowledge
    if (answer) return switchesRoles ? answer.forAnyRole : answer.forOwnRole
    // Where the login is hidden, every role signs its entries of secured tables, so the unsigned ones are safe.
    return switchesRoles && this.#connection.login === undefined ? UNASKED : undefined
  }

  /**
   * Wraps the query of a read that has just been planned under what is {@link known}. The catalogue is asked beside
   * it, and the answer is not stored if policies turn out to apply that its footprint does not cover.
   */
  guarding(topics: readonly string[], fetch: () => Promise<Fetched>): () => Promise<Fetched> {
    const planned = this.known?.signature
    return async () => {
      const [fetched, security] = await Promise.all([fetch(), this.#current()])
      // The role may have been switched while the query ran, so what is known by now counts too.
      const isCovered = [security, this.known].every(
        (each) => each && (each.signature === planned || !overlap(each.needed, topics)),
      )
      if (isCovered || fetched.answer.status === 'rejected') return fetched
      return { answer: fetched.answer, durationMs: fetched.durationMs, refusal: 'catalogue' }
    }
  }

  /** Whether a policy may hide rows of these models from a lookup. Never rejects. */
  async mayHide(topics: readonly string[], isInTransaction: boolean): Promise<boolean> {
    // A transaction may have set another role. It may also hold the only connection, so it must not wait to ask.
    const security = isInTransaction ? this.#recent?.forAnyRole : await this.#current()
    return !security || overlap(security.policies, topics)
  }

  /** Is shown each raw statement before it runs. */
  noteStatement(sql = ''): void {
    this.#knowledge.switchesRoles ||= maySwitchRole(sql)
  }

  /** A function of the app's may set a role, as a procedure may. */
  noteUnknownFunction(): void {
    this.#knowledge.switchesRoles = true
  }

  /** For a statement that may have changed a policy, once it has ended and before its hold does. */
  noteSchemaChange(isUnsure: boolean): void {
    this.#databases.schemaChanges++
    if (isUnsure) this.#databases.unsureUntil = this.#setup.runtime.now() + UNSURE_HOLD_MS
  }

  /** A recent answer, or `undefined` if the database gave none. Never rejects. */
  #current(): Promise<Security | undefined> {
    if (this.#recent) return Promise.resolve(this.known)
    this.#asking ??= this.#ask().finally(() => {
      this.#asking = undefined
    })
    return this.#asking
  }

  get #recent(): Answer | undefined {
    const { answer } = this.#knowledge
    const { schemaChanges, unsureUntil } = this.#databases
    const now = this.#setup.runtime.now()
    const isRecent =
      answer?.schemaChanges === schemaChanges &&
      now - answer.askedAt < MAX_AGE_MS &&
      (now < unsureUntil || answer.askedAt >= unsureUntil)
    return isRecent ? answer : undefined
  }

  async #ask(): Promise<Security | undefined> {
    const { schema, runtime } = this.#setup
    const { schemaChanges } = this.#databases
    const askedAt = runtime.now()
    try {
      const { run, schema: shown } = this.#connection.open()
      const home = shown ?? 'public'
      // What hides the role may hide the schema too. A secured table in any other may then be the model's.
      const isGuess = shown === undefined && this.#connection.hidesRole
      const schemas = new Set(schema.config.models.map((model) => model.schema ?? home))
      const [row] = (await run(CATALOGUE_QUERY, JSON.stringify([...schemas]), isGuess)) as [{ json: string }]
      const rows = JSON.parse(row.json) as CatalogueRows
      const topicOf = tableTopics(schema.config, home)
      const secured = rows.secured.flatMap((table) => {
        const topic = topicOf(table.name) ?? (isGuess ? topicOf([home, table.name[1]]) : undefined)
        return topic ? { ...table, topic, policy: policyOf(schema, table, rows.functions, topicOf) } : []
      })
      // Where the identity does not tell roles apart, the signature must, even for one that the policies spare.
      // Its entries would otherwise be found by any other role's client that has not asked yet.
      const role = this.#connection.login === undefined ? '' : rows.role
      const all = policiesOf(secured)
      const own = policiesOf(secured.filter(({ isActive }) => isActive))
      const forOwnRole = securityOf(own, role ? all : own, role)
      const unfollowed = policiesOf(secured.map(({ topic }) => ({ topic, policy: {} })))
      const forAnyRole = securityOf(unfollowed, unfollowed, '')
      this.#knowledge.answer = { askedAt, schemaChanges, forOwnRole, forAnyRole }
      this.#keep(secured.length)
      this.#reportUndeclared(rows, topicOf)
      return this.#recent && this.known
    } catch (cause) {
      const message = "PostgreSQL's catalogue could not be read, so nothing is stored until it can."
      this.#cache.warnOnce('catalogue', () => new CacheError('CATALOGUE_UNAVAILABLE', message, { cause }))
      return undefined
    }
  }

  #keep(policyCount: number): void {
    this.#databases.byName.set(this.#name, this.#knowledge, 600 + 400 * policyCount)
  }

  #reportUndeclared(rows: CatalogueRows, topicOf: TopicOf): void {
    const { schema, writeRules, capture } = this.#setup
    const found = capture ? [] : undeclaredEffects(schema, writeRules.sideEffects, rows, topicOf)
    if (found.length === 0) return
    const more = found.length > MAX_NAMED ? `, and ${found.length - MAX_NAMED} more` : ''
    const message =
      `the database has ${found.slice(0, MAX_NAMED).join(', ')}${more}. Entries miss the rows that these change. ` +
      'Turn on `capture`, or say what each writes in `sideEffects`, with `[]` for nothing.'
    this.#cache.warnOnce(digest(message, 4), () => new CacheError('UNDECLARED_EFFECT', message))
  }
}

const overlap = (policies: Policies, topics: readonly string[]): boolean =>
  topics.some((topic) => policies.has(topic))

const policiesOf = (secured: readonly { readonly topic: string; readonly policy: Policy }[]): Policies =>
  new Map(secured.map(({ topic, policy }) => [topic, policy]))

function securityOf(policies: Policies, needed: Policies, role: string): Security {
  const text = [...policies].map((each) => JSON.stringify(each)).sort()
  return { policies, needed, signature: needed.size > 0 ? digest(text.join() + role, 4) : '' }
}
