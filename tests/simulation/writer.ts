import { CacheError } from '../../shards/util/errors.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { rawEffects } from '../../src/analysis/write/declared-effects.ts'
import type { Outcome } from '../../src/analysis/write/effects.ts'
import type { WriteUnit } from '../../src/cache/write/write-unit.ts'
import { DatabaseError, runQuery, Transaction, tripMs } from './database.ts'
import type { Trail } from './excuses.ts'
import { strike } from './nemesis.ts'
import { passerBy, readOnce } from './reader.ts'
import { CONFIGS, SHAPE } from './schema.ts'
import type { Args, Row, Statement } from './tables.ts'
import type { Visit } from './visitor.ts'
import type { Workload } from './workload.ts'
import type { World } from './world.ts'

const brokenConnection = () => new DatabaseError('The connection was closed.', 'P1017')

/** One write of a visitor's: a statement by itself, or a transaction. */
export class Writer {
  /** A read that the write may change. */
  affected: ReturnType<Workload['readOf']>
  readonly #world: World
  readonly #visit: Visit
  readonly #trail: Trail
  readonly #transaction: Transaction
  readonly #statements: Statement[]
  #isCommitting = false

  constructor(world: World, visit: Visit, statement?: Statement) {
    const { random, workload, clock } = world
    const { client, caller } = visit
    const name = `w${world.nextNumber()}`
    const write = { name, isolate: client.server.name, beganAt: clock.now }
    client.writes.useDriver('@prisma/adapter-pg')
    this.#world = world
    this.#visit = visit
    this.#statements = statement
      ? [statement]
      : random.times(1, random.chance(0.3) ? 3 : 1, () => workload.write(caller.tenant))
    this.affected = workload.readOf(random.pick(this.#statements))
    const models = this.#statements.map(({ model }) => model)
    this.#trail = world.excuses.begin(write, (space) => client.server.owes(space, models))
    if (client.hasUnheldJob) world.excuses.jobWentThrough(this.#trail)
    client.onUnheldJob = () => world.excuses.jobWentThrough(this.#trail)
    this.#transaction = new Transaction(world, write)
    client.process.onDeath(() => {
      this.#trail.isAbandoned = true
      if (!this.#isCommitting) this.#transaction.close()
    })
  }

  async run(): Promise<void> {
    const world = this.#world
    const { name } = this.#trail.write
    try {
      if (this.#statements.length > 1) await this.#runTogether()
      else await this.#send(this.#statements[0] as Statement)
    } catch (error) {
      world.log(() => `${name} fails: ${error}`)
      const isRefusal = error instanceof CacheError && world.scenario.onCoordinatorDown === 'reject-writes'
      if (!(error instanceof DatabaseError) && !(isRefusal && !this.#isCommitting)) {
        world.violate(`error: ${name} threw ${(error as Error).stack}`)
      }
      return
    }
    const { version } = this.#transaction
    world.log(() => `${name} is acknowledged`)
    this.#visit.writes.push(this.#trail.write)
    world.checker.learned(version, world.clock.now)
    this.#visit.version = Math.max(this.#visit.version, version)
  }

  /** As the extension runs an interactive transaction. */
  async #runTogether(): Promise<void> {
    const unit = this.#visit.client.cache.unit()
    try {
      for (const statement of this.#statements) await this.#send(statement, unit)
      if (this.#world.random.chance(0.1)) throw new DatabaseError('The app rolled back.')
    } catch (error) {
      this.#transaction.close()
      unit.fail('final')
      await unit.end()
      throw error
    }
    await this.#commit(() => {}).catch(async (error) => {
      unit.fail('unsure')
      await unit.end()
      throw error
    })
    await unit.end()
  }

  #send(statement: Statement, unit?: WriteUnit): Promise<unknown> {
    const world = this.#world
    const { client, context } = this.#visit
    const { name } = this.#trail.write
    const { model, operation, args } = statement
    world.log(() => `${name} ${this.#visit.name} ${model}.${operation} ${JSON.stringify(args)}`)
    const sent = statement.isNested
      ? {
          model: 'Plan',
          operation: 'update',
          args: { where: { id: 1 }, data: { notes: { updateMany: args } } },
        }
      : statement
    const expectHold = () => client.onUndelivered.set(name, () => world.excuses.wroteThrough(this.#trail))
    expectHold()
    const run = (given: unknown) => {
      client.onUndelivered.delete(name)
      // The cache may widen the hold once it has the result, or send the statement again without its own filter.
      const executed = statement.isNested
        ? this.#execute(statement, unit === undefined).then(() => ({ ...world.history.state.get('Plan:1') }))
        : this.#execute({ ...statement, args: given as Args }, unit === undefined)
      return executed.finally(() => {
        if (!this.#isCommitting) expectHold()
      })
    }
    const ask = (model: string, operation: string, args: unknown) =>
      runQuery(world, client.process, { model, operation, args: args as Args })
    const call = {
      model: name,
      operation,
      context: client.contextOf(context),
      runner: { args: sent.args, run, ask },
    }
    // As raw SQL, of which only the table is known. An admin's may touch any tenant's rows.
    if (context.tenantId === undefined && world.random.chance(0.1)) {
      return client.writes.writeDeclared(
        call,
        rawEffects(client.writes.writeContext(call.context), `UPDATE "${model}" SET rev = 1`) as Outcome,
        unit,
      )
    }
    const schema = schemaOf(CONFIGS[world.scenario.tenancy])
    return client.writes.write(
      call,
      { model: schema.model(sent.model), operation: sent.operation, args: { ...sent.args }, shape: SHAPE },
      unit,
    )
  }

  async #execute(statement: Statement, isAlone: boolean): Promise<unknown> {
    const world = this.#world
    const { random } = world
    const { process } = this.#visit.client
    await process.sleep(tripMs(world))
    // Only coordinators can tell that another write has moved a row in between.
    const isInTwoSteps = statement.operation === 'updateMany' && world.scenario.hasCoordinator
    const found = isInTwoSteps ? this.#transaction.find(statement) : undefined
    // Some writes outlast a hold, and many the round trips of other requests.
    const slowestMs = random.chance(0.06) ? 80_000 : random.chance(0.3) ? 3 * world.scenario.paceMs : 0
    const taken = statement.isNested && random.chance(0.7) && found && random.pick(found)
    if (taken) await this.#loseToMove(taken)
    const durationMs = random.next() * slowestMs
    strike(world, durationMs, this.affected.tenant)
    this.#watch(durationMs * (1 - random.next() ** 2))
    await process.sleep(durationMs)
    const execute = () => this.#transaction.execute(statement, found)
    return isAlone ? this.#commit(execute) : execute()
  }

  /** Chance alone would seldom move a row between a nested write's finding it and changing it. */
  async #loseToMove(note: Row): Promise<void> {
    const world = this.#world
    const { random, workload, clock } = world
    if (world.isCalm) return
    const move = workload.move(note)
    const visit = passerBy(world, random.pick(world.servers), random.pick([undefined, String(note.tenantId)]))
    void new Writer(world, visit, move).run().then(visit.client.respond)
    this.affected = workload.readOf({ ...move, args: { where: move.args.data as Row } })
    const { query, tenant } = this.affected
    clock.after(300, () => readOnce(world, random.pick(world.servers), tenant, query))
    await this.#visit.client.process.sleep(random.next() * 1000)
  }

  /** Once this is sent, the database goes through with it whatever becomes of the writer. */
  #commit(execute: () => unknown): Promise<unknown> {
    const world = this.#world
    const { clock, random } = world
    const { client } = this.#visit
    if (world.strikes('dying workers', 0.04)) world.kill(client)
    if (!client.process.isAlive) return new Promise(() => {})
    this.#isCommitting = true
    client.onUndelivered.delete(this.#trail.write.name)
    const isBroken = world.strikes('broken connections', 0.08)
    const committed = clock.sleep(isBroken ? random.next() ** 3 * 40_000 : tripMs(world)).then(async () => {
      // A statement that fails commits nothing, and another may follow it.
      this.#isCommitting = isBroken
      const result = execute()
      this.#isCommitting = true
      this.#transaction.commit()
      this.#watch(0)
      this.#watch(random.next() ** 3 * 3000)
      if (world.strikes('dying workers', 0.06)) world.kill(client)
      await clock.sleep(tripMs(world))
      return result
    })
    if (!isBroken) return client.process.awaits(committed)
    committed.catch(() => {})
    this.#trail.isAbandoned = true
    return Promise.reject(brokenConnection())
  }

  /** Chance alone would seldom put a read of the same rows just before, or just after, a commit. */
  #watch(delayMs: number): void {
    const world = this.#world
    const { query, tenant } = this.affected
    if (!world.random.chance(0.5)) return
    world.clock.after(delayMs, () => {
      if (!world.isCalm) void readOnce(world, world.random.pick(world.servers), tenant, query)
    })
  }
}
