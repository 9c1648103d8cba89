import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { functionTask } from '../../src/extension/memo/function-task.ts'
import type { ClientTraits } from '../../src/extension/prisma/traits.ts'
import type { ReadEvent } from '../../src/telemetry/events.ts'
import { runQuery } from './database.ts'
import type { Caller, Read, Write } from './history.ts'
import { CONFIGS, SHAPE } from './schema.ts'
import type { Server } from './server.ts'
import type { Args } from './tables.ts'
import type { Visit } from './visitor.ts'
import type { Query } from './workload.ts'
import type { World } from './world.ts'

/** Room for each of a read's calls to time out. One that takes longer has hung. */
const SLOWEST_READ_MS = 60_000

const TRAITS = { ...SHAPE, makeDecimal: String } as ClientTraits

interface ReadManner {
  readonly beforeQuery?: () => Promise<unknown>
  readonly isInFunction?: boolean
  /** The mode of the query inside a function. The answer is judged by the function's. */
  readonly inner?: Read['consistency']
}

/** A strong request by someone who makes no other. */
export function passerBy(world: World, server: Server, tenant: string | undefined, learn?: false): Visit {
  const caller = { tenant: world.scenario.tenancy === 'none' ? undefined : tenant, user: 'ann' }
  return {
    name: `passer-by(${caller.tenant ?? ''})@${server.name}`,
    client: server.client({ consistency: 'strong', learn }),
    caller,
    context: { tenantId: caller.tenant, userId: caller.user },
    session: { version: 0, unkept: [], bookmarked: new Set<Write>() },
    version: 0,
    writes: [],
  }
}

export async function readOnce(
  world: World,
  server: Server,
  tenant: string | undefined,
  query: Query,
  learn?: false,
) {
  const visit = passerBy(world, server, tenant, learn)
  const isHit = await read(world, visit, query, 'strong')
  visit.client.respond()
  return isHit
}

/**
 * Makes one read, and puts its answer before the checker. Returns whether it was a hit. With `beforeQuery` it is sure
 * to miss, and its query waits for that.
 */
export async function read(
  world: World,
  visit: Visit,
  query: Query,
  consistency: Read['consistency'],
  { beforeQuery, isInFunction, inner = consistency }: ReadManner = {},
) {
  const { clock, checker, counts } = world
  const { client, caller, session } = visit
  const { server, process } = client
  const number = world.nextNumber()
  const name = `r${number}`
  const deployment = server.deployment.version
  const record = {
    query,
    caller,
    session,
    consistency,
    deployment,
    isolate: server.name,
    beganAt: clock.now,
    clientMadeAt: client.madeAt,
  }
  const floor = checker.floorOf(record, visit.version)
  const { model, operation, args, scope } = query
  world.log(
    () =>
      `${name} ${visit.name} ${consistency} ${scope} ${isInFunction ? 'memoized ' : ''}${model}.${operation} ${JSON.stringify(args)}`,
  )

  let source: ReadEvent | undefined
  // A function that runs can still be answered by its read's entry.
  let isHit = false
  client.onRead.set(name, (event) => {
    source = event
    isHit ||= event.outcome === 'hit' || event.outcome === 'shared'
  })
  // Once the read has returned, the app may give its connection to someone else, as with row-level security.
  let viewer: Caller = caller
  const run = async (widened: unknown) => {
    if (beforeQuery) await beforeQuery()
    if (world.strikes('dying workers', 0.015)) clock.after(world.random.next() * 20, () => world.kill(client))
    return runQuery(world, process, { ...query, args: widened as Args }, { ...viewer, deployment })
  }
  const cancel = process.setTimer(() => {
    world.violate(`hang: ${name} has not returned`)
    process.kill()
  }, SLOWEST_READ_MS)
  const context = client.contextOf(visit.context)
  const options = { scope, consistency, ...(beforeQuery && { tags: [name] }) }
  const isCached = !world.random.chance(0.06) || world.isCalm
  const ask = () =>
    client.reads.read(
      { model, operation: name, context, runner: { args, run } },
      {
        model: schemaOf(CONFIGS[world.scenario.tenancy]).model(model),
        operation,
        args: { ...args },
        shape: SHAPE,
      },
      isCached && { ...options, consistency: inner },
      String,
    )
  const call = {
    model: '$memoize',
    operation: name,
    context,
    options,
    traits: TRAITS,
    isInTransaction: false,
  }
  const askInFunction = () =>
    client.memoizer.memoize(call, functionTask(client.cache, call, JSON.stringify(query), ask))
  let result: unknown
  try {
    result = await (isInFunction ? askInFunction() : ask())
  } catch (error) {
    world.violate(`error: ${name} threw ${(error as Error).stack}`)
    return false
  } finally {
    cancel()
    if (number % 2) viewer = { tenant: 'next', user: 'next' }
    client.onRead.delete(name)
  }

  const { seen, violation, excuse } = checker.judge(record, floor, result)
  const how = () => `${source?.outcome} ${source?.tier} ${source?.reason ?? ''}`
  world.log(
    () =>
      `${name} ${how()} version ${seen}+ ${excuse ? `EXCUSED (${excuse})` : ''} ${JSON.stringify(result)}`,
  )
  if (violation) world.violate(`${violation} (${name}, ${how().trim()})`)
  counts.reads++
  if (isHit) counts.hits++
  if (isHit && clock.now === record.beganAt) counts.localHits++
  if (excuse) counts.excused[excuse] = (counts.excused[excuse] ?? 0) + 1
  checker.learned(seen, clock.now)
  visit.version = Math.max(visit.version, seen)
  return isHit
}
