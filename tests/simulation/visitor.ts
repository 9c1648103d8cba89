import { DEFAULT_SPACE } from '../../shards/protocol/address.ts'
import type { PrivateContext } from '../../src/cache/state/context.ts'
import type { Caller, Read, SessionRecord, Write } from './history.ts'
import { passerBy, read } from './reader.ts'
import { JOB_CALL_LIMIT } from './scenario.ts'
import type { Client, Server } from './server.ts'
import type { Query } from './workload.ts'
import type { World } from './world.ts'
import { Writer } from './writer.ts'

/** One request. */
export interface Visit {
  readonly name: string
  readonly client: Client
  readonly caller: Caller
  readonly context: PrivateContext
  readonly session: SessionRecord
  /** The newest version that it has written or seen. */
  version: number
  /** Those that were acknowledged. */
  readonly writes: Write[]
}

/** How a visitor's requests are tied together: by `sessionId`, by a bookmark, or not at all. */
const KINDS = [
  'strong',
  'strong',
  'request',
  'request',
  'request',
  'named',
  'named',
  'bookmarked',
  'anonymous',
] as const

/** Someone who makes requests one after another, each to any isolate. */
export class Visitor {
  readonly #world: World
  readonly #name: string
  readonly #kind: (typeof KINDS)[number]
  readonly #runsJobs: boolean
  readonly #caller: Caller
  readonly #session: SessionRecord
  #bookmark: string | null = null
  /** People come back to what they have just read or written. */
  #lastQuery: Query | undefined

  constructor(world: World, number: number) {
    const { random, scenario } = world
    const hasTenant = scenario.tenancy !== 'none' && random.chance(0.75)
    this.#world = world
    this.#runsJobs = scenario.hasJobs && number === 0
    this.#kind = this.#runsJobs ? 'strong' : random.pick(KINDS)
    this.#name = `${this.#kind}${number}`
    this.#caller = {
      tenant: hasTenant ? random.pick([...scenario.tenants, ...scenario.tenants.slice(0, 1)]) : undefined,
      user: this.#kind === 'anonymous' ? undefined : random.pick(['ann', 'ann', 'bob']),
    }
    this.#session = { version: 0, unkept: [], bookmarked: new Set() }
  }

  /** Resolves when the response is sent, or the request dies. */
  async request(server: Server): Promise<void> {
    const { clock, excuses, scenario } = this.#world
    const kind = this.#kind
    const beganAt = clock.now
    const client = server.client({
      consistency: this.#consistency,
      ...(this.#runsJobs && { subrequestLimit: JOB_CALL_LIMIT }),
      ...(kind === 'bookmarked' && { bookmark: this.#carriedBookmark() }),
    })
    const { tenant, user } = this.#caller
    const visit: Visit = {
      name: `${this.#name}(${tenant ?? ''},${user ?? ''})@${server.name}`,
      client,
      caller: this.#caller,
      context: { tenantId: tenant, userId: user, sessionId: kind === 'named' ? this.#name : undefined },
      session: this.#session,
      version: 0,
      writes: [],
    }
    await new Promise((resolve, reject) => {
      const forget = client.process.onDeath(() => resolve(undefined))
      this.#act(visit).then(forget).then(resolve, reject)
    })
    const session = this.#session
    if (kind === 'named') {
      const isUnkept =
        scenario.hasCoordinator && excuses.wasUnreachable(server.name, tenant ?? DEFAULT_SPACE, beganAt)
      if (isUnkept) session.unkept.push({ version: visit.version, at: clock.now })
      else session.version = Math.max(session.version, visit.version)
    }
    if (!client.process.isAlive) return
    if (kind === 'bookmarked') {
      this.#bookmark = client.cache.bookmark()
      for (const write of visit.writes) session.bookmarked.add(write)
      session.version = Math.max(session.version, visit.version)
    }
    client.respond()
  }

  get #consistency(): Read['consistency'] {
    return this.#kind === 'strong' || this.#kind === 'request' ? this.#kind : 'session'
  }

  async #act(visit: Visit): Promise<void> {
    const world = this.#world
    const { random, scenario, workload } = world
    const readOne = (
      query = (random.chance(0.5) && this.#lastQuery) || workload.read(visit.caller.tenant),
    ) => {
      const mayDiffer = this.#kind !== 'strong' && random.chance(0.1)
      if (random.chance(0.3)) this.#lastQuery = query
      return read(
        world,
        visit,
        query,
        mayDiffer ? random.pick(['strong', 'request'] as const) : this.#consistency,
        { isInFunction: random.chance(0.1) },
      )
    }
    if (this.#kind === 'request' && random.chance(0.25)) await this.#beOvertaken(visit)
    const aside = (work: Promise<void>) =>
      visit.client.process.awaits(Promise.race([work, world.clock.sleep(1000)]))
    // Looking ahead would bring the mirrors of a spread model's shards up to date.
    if (scenario.isSpread && random.chance(0.3)) await aside(memoizeOldRead(world, false))
    // A request that learns has spent its credit on a miss by then, so the function starts before its lookup.
    if (this.#kind === 'request' && random.chance(0.1)) await aside(memoizeOldRead(world, undefined))
    // The same reads in the same order, which isolates and shards learn, and then ask about ahead.
    if (!this.#runsJobs && random.chance(this.#kind === 'request' ? 0.4 : 0.05))
      for (const query of workload.page(visit.caller.tenant)) await readOne(query)
    for (let steps = random.int(1, this.#runsJobs ? 30 : 4); steps > 0; steps--) {
      if (random.chance(this.#runsJobs ? 0.8 : scenario.writeShare)) {
        const writer = new Writer(world, visit)
        this.#lastQuery = writer.affected.query
        await writer.run()
      } else await Promise.all(random.times(1, random.chance(0.3) ? 3 : 1, () => readOne()))
      // The app does other things, at times for longer than a watermark is set ahead.
      if (random.chance(0.2)) await visit.client.process.sleep(random.next() ** 4 * 8000)
    }
  }

  /** Another's write comes between a miss's lookup and its query. The entry from before must not be served after it. */
  async #beOvertaken(visit: Visit): Promise<void> {
    const world = this.#world
    const statement = world.workload.write(visit.caller.tenant)
    const { query, tenant } = world.workload.readOf(statement)
    let writing: Promise<void> | undefined
    const overtake = () => {
      if (!writing) {
        const other = passerBy(world, world.random.pick(world.servers), tenant)
        writing = new Writer(world, other, statement).run().then(other.client.respond)
      }
      return visit.client.process.awaits(Promise.race([writing, world.clock.sleep(100)]))
    }
    await read(world, visit, query, 'request')
    await read(world, visit, query, 'request', { beforeQuery: overtake })
    await read(world, visit, query, 'request')
  }

  #carriedBookmark(): string | null {
    const bookmark = this.#bookmark
    return bookmark && this.#world.strikes('corruption', 0.1) ? bookmark.replace(/\.\w/, '.-') : bookmark
  }
}

/** A request may go on reading a row as it was. A function that does so must not keep that for later requests. */
async function memoizeOldRead(world: World, learn: false | undefined): Promise<void> {
  const { random, workload, clock } = world
  const [here, there] = random.shuffle(world.servers)
  const statement = workload.write(undefined)
  const { query, tenant } = workload.readOf(statement)
  const readerTenant = random.chance(0.3) ? tenant : undefined
  const first = passerBy(world, here, readerTenant, learn)
  for (const _ of [1, 2]) await read(world, first, query, 'request')
  const writer = passerBy(world, there, tenant)
  await new Writer(world, writer, statement).run()
  writer.client.respond()
  await first.client.process.awaits(clock.sleep(30))
  await read(world, first, query, random.pick(['request', 'strong'] as const), {
    isInFunction: true,
    inner: 'request',
  })
  first.client.respond()
  // The isolate's copy, the coordinator's, and whichever has replaced them. A mirror judges each second read.
  for (const server of [here, there, here]) {
    const next = passerBy(world, server, readerTenant, false)
    for (const _ of [1, 2]) await read(world, next, query, 'request', { isInFunction: true })
    next.client.respond()
  }
}
