/** Rows and a cache namespace that nothing else uses, and the record of all that was read there. */
import { freePort } from '../../support/free-port.ts'
import type { Visit } from '../app/app.ts'
import type { Connection } from '../app/driver.ts'
import type { Wrapping } from '../app/reads.ts'
import type { Tap } from '../app/statements.ts'
import { judge, nameOf, type Read, type Snapshot, type Violation } from '../judge/judge.ts'
import { type Caller, counter, DELETED, type Row, ranksOf } from '../judge/rows.ts'
import { startProxy } from './proxy.ts'
import type { Rig } from './rig.ts'
import type { Slots } from './slots.ts'
import { Visitor } from './visitor.ts'

/** How every request of a scene uses the cache. */
export interface Mode {
  readonly options: Visit['options']
  readonly wrapping: Wrapping
}

/** A writer's own way to the database. */
export interface Line {
  readonly connection: Partial<Connection>
  /** Present if the app has to apply it, for lack of a socket. */
  readonly tap?: Tap
}

export interface Opening extends Partial<Pick<Visit, 'options' | 'jitter' | 'fillDelayMs'>> {
  readonly line?: Line
}

/** The isolate that makes the writes where there is only one connection, as a second would wait for its lock. */
export const WRITER = 0

const POOL_SIZE = 12

export class Scene {
  readonly rig: Rig
  readonly slots: Slots
  /** Its rows have the ids from here to 98 above. */
  readonly id: number
  readonly reads: Read[] = []
  /** When each write began and returned. */
  readonly writes: { readonly began: number; ended: number }[] = []
  readonly #mode: Mode
  readonly #url: string
  readonly trace: ((line: string) => void) | undefined
  readonly #snapshots: Snapshot[] = []
  readonly #faults: Violation[] = []
  readonly #cleanups: (() => unknown)[] = []
  #rows: readonly Row[] = []
  #ticks = 0
  #lines = 0
  #lastSnapshot: Promise<unknown> = Promise.resolve()

  constructor(rig: Rig, slots: Slots, mode: Mode, trace?: (line: string) => void) {
    this.rig = rig
    this.slots = slots
    this.id = rig.nextScene()
    this.#mode = mode
    this.#url = rig.server.urlFor(this.id)
    this.trace = trace
  }

  get hasOneConnection(): boolean {
    return this.rig.database.driver === 'sqlite'
  }

  /** Whether this isolate's reads run on the connection where transactions are open. */
  sharesWriters(isolate: number): boolean {
    return this.hasOneConnection && isolate === WRITER
  }

  tick(): number {
    return ++this.#ticks
  }

  fail(kind: Violation['kind'], message: string): void {
    this.#faults.push({ kind, message })
  }

  /** `unborn` are the rows that writes may create. */
  async seed(rows: readonly Row[], unborn: readonly Row[] = []): Promise<void> {
    this.#rows = [...rows, ...unborn]
    const zone = this.rig.database.schema === 'history' ? '+00:00' : ''
    const literal = (value: unknown) =>
      `'${value instanceof Date ? value.toISOString().replace('Z', zone) : value}'`
    for (const [model, group] of Map.groupBy(rows, (row) => row.model)) {
      const columns = Object.keys(group[0].data).map((name) => name.replace(/[A-Z]/, '_$&').toLowerCase())
      const values = group.map(({ data }) => `(${Object.values(data).map(literal)})`)
      await this.#sql(`INSERT INTO ${model} (${columns}) VALUES ${values}`)
    }
    this.#snapshots.push({
      began: this.tick(),
      ended: this.tick(),
      ranks: new Map(rows.flatMap(ranksOf)),
    })
  }

  /** Notes what the database has committed. */
  snapshot(): Promise<unknown> {
    this.#lastSnapshot = this.#lastSnapshot.then(async () => {
      const began = this.tick()
      const where = `WHERE scene = ${this.id}`
      const found = await this.#sql(
        `SELECT id, tenant_id, v, project_id AS other, expires_at FROM item ${where}
         UNION ALL SELECT id, tenant_id, v, stage, NULL FROM project ${where}
         UNION ALL SELECT id, tenant_id, 0, 0, NULL FROM membership ${where}`,
      )
      const earlier = this.#snapshots.at(-1).ranks
      const ranks = this.#rows.flatMap((row): [string, number][] => {
        const { id } = row.data
        const now = found.find((each) => Number(each.id) === id)
        if (!now) return earlier.has(counter(row, 'life')) ? [[counter(row, 'life'), DELETED]] : []
        const { tenant_id: tenantId, v, other, expires_at: expiresAt } = now
        return ranksOf({ ...row, data: { id, tenantId, v, projectId: other, stage: other, expiresAt } })
      })
      const news = ranks.filter(([name, value]) => value !== earlier.get(name))
      if (news.some(([name, value]) => value < earlier.get(name))) throw new Error(`A counter fell: ${news}`)
      if (news.length > 0)
        this.trace?.(`  the database has ${news.map((pair) => pair.join(' = ')).join(', ')}`)
      this.#snapshots.push({ began, ended: this.tick(), ranks: new Map(ranks) })
    })
    return this.#lastSnapshot
  }

  /** A way to the database whose writes and commits pass the tap. */
  async line(tap: Tap, poolSize = 2): Promise<Line> {
    const { framing } = this.rig.database
    if (this.hasOneConnection) return { connection: {}, tap }
    const name = `${this.id} line ${++this.#lines}`
    if (!framing) return { connection: { name }, tap }
    const proxy = await startProxy(this.rig.server.restrictedUrl ?? this.#url, framing, tap)
    this.#cleanups.push(proxy.close)
    return { connection: { name, url: proxy.url, poolSize } }
  }

  /** A way to a database that is down. */
  async deadLine(): Promise<Line> {
    if (!this.rig.database.framing) return this.line(async ({ cut }) => cut())
    const url = new URL(this.rig.server.restrictedUrl ?? this.#url)
    url.port = String(await freePort())
    return { connection: { name: `${this.id} dead`, url: url.href, patienceMs: 250 } }
  }

  /** Begins a request. */
  open(isolate: number, caller: Caller, { line, ...opening }: Opening = {}): Visitor {
    const connection = { ...this.#connection(this.rig.server.restrictedUrl && caller), ...line?.connection }
    this.#closeLater(isolate, connection.name)
    const options = { namespace: `scene-${this.id}`, learn: false, ...this.#mode.options, ...opening.options }
    const visit = { ...opening, connection, caller, options, wrapping: this.#mode.wrapping }
    const visitor = new Visitor(this, isolate, visit, line?.tap)
    this.#cleanups.push(() => visitor.close())
    return visitor
  }

  async judge(): Promise<Violation[]> {
    await this.snapshot()
    const hasPolicies = Boolean(this.rig.database.hasPolicies)
    return [
      ...judge({ rows: this.#rows, hasPolicies, reads: this.reads, snapshots: this.#snapshots }),
      ...this.#faults,
    ]
  }

  async close(): Promise<void> {
    for (const cleanup of this.#cleanups.reverse()) await cleanup()
  }

  #connection(viewer?: Caller): Connection {
    const owner = this.hasOneConnection ? this.id : 'all'
    const url = viewer ? this.rig.server.restrictedUrl : this.#url
    return { name: `${owner} ${viewer ? nameOf(viewer) : ''}`, url, viewer, poolSize: POOL_SIZE }
  }

  #closeLater(isolate: number, name: string): void {
    if (name.startsWith(`${this.id} `)) this.#cleanups.unshift(() => this.rig.apps[isolate].disconnect(name))
  }

  async #sql(sql: string) {
    const connection = this.#connection()
    const name = `${connection.name}witness`
    this.#closeLater(2, name)
    return await this.rig.apps[2].sql({ ...connection, name }, sql)
  }
}
