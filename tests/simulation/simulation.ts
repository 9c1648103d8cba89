import { DEFAULT_SPACE } from '../../shards/protocol/address.ts'
import { Topology } from '../../shards/routing/topology.ts'
import { Process } from './clock.ts'
import { strike } from './nemesis.ts'
import { readOnce } from './reader.ts'
import { MODELS } from './schema.ts'
import type { Server } from './server.ts'
import { idOf } from './tables.ts'
import { Visitor } from './visitor.ts'
import { noCounts, type RunOptions, World } from './world.ts'

const REQUESTS = 50
/** Longer than a breaker's longest pause and a retry's. */
const RECOVERY_STEP_MS = 35_000
/** A dead writer's hold lasts 150 seconds, and starts afresh when a late change of layout hands it over. */
const RECOVERY_STEPS = 12
/** How long the hold of a job that died keeps readers away. */
const JOB_HOLD_MS = 16 * 60_000

export type Outcome = Pick<World, 'scenario' | 'counts' | 'violations'>

/** Runs one seed: visitors under faults, then a calm in which the cache must come back. */
export async function simulate(seed: number, options: RunOptions = {}): Promise<Outcome> {
  const world = new World(seed, options)
  const { clock, random, scenario } = world
  let requests = REQUESTS
  const visit = async (visitor: Visitor) => {
    while (requests-- > 0 && world.violations.length === 0) {
      await clock.sleep(random.chance(0.3) ? 0 : random.next() ** 2 * 4 * scenario.paceMs)
      while (clock.now < world.quietUntil)
        await clock.sleep(world.quietUntil - clock.now + random.next() * 100)
      strike(world)
      await visitor.request(random.pick(world.servers))
    }
  }
  const run = async () => {
    await prepare(world)
    await Promise.all(
      Array.from({ length: scenario.visitors }, (_, number) => visit(new Visitor(world, number))),
    )
    world.isCalm = true
    if (scenario.hasJobs) await clock.sleep(JOB_HOLD_MS)
    await Promise.all(world.servers.map((server) => recover(world, server)))
    await drainRelays(world)
  }
  world.log(() => JSON.stringify(scenario))
  const mend = world.sabotage.patch?.()
  await clock.run(run(), () => world.excuses.poll()).catch((error) => world.violate(`error: ${error.stack}`))
  mend?.()
  return {
    scenario,
    counts: { ...world.counts, commits: world.history.version },
    violations: world.violations,
  }
}

async function prepare({ clock, random, network, scenario }: World): Promise<void> {
  const runtime = new Process(clock, random)
  const topology = new Topology({
    call: network.transport('bystander', runtime),
    runtime,
    namespace: '',
    sharding: scenario.sharding,
  })
  // A call that is dropped never settles, and its tenant is simply not there.
  for (let number = 0; number < scenario.bystanders; number++) topology.enrol(`idle${number}`).catch(() => {})
  if (scenario.isSpread) {
    const [fixed, ...spread] = random.shuffle(MODELS)
    topology
      .refresh(DEFAULT_SPACE)
      .then((layout) => topology.change(DEFAULT_SPACE, { ...layout, spread, overrides: [[fixed, 0]] }))
      .catch(() => {})
  }
  await clock.sleep(200)
}

/** A relay's pause between attempts grows to five minutes. */
async function drainRelays(world: World): Promise<void> {
  const { owed } = world.relays
  for (let minutes = 0; minutes < 6 && owed.size > 0; minutes++) await world.clock.sleep(60_000)
  if (owed.size > 0) world.violate(`stuck: the relay has not published ${[...owed].join(', ')}`)
}

/**
 * Once faults stop, an isolate must deliver what it owes and serve hits again. Learning is off for these reads,
 * since it rightly answers from the database where that is nearer than the coordinator.
 */
async function recover(world: World, server: Server): Promise<void> {
  const { tenants, spaces } = world.scenario
  const tenantId = tenants[0] as string
  const args = { where: { id: idOf(tenantId, 1), tenantId } }
  const query = { model: 'Task', models: ['Task'], operation: 'findFirst', args, scope: 'tenant' as const }
  for (let step = 0; step < RECOVERY_STEPS; step++) {
    await world.clock.sleep(RECOVERY_STEP_MS)
    await readOnce(world, server, tenantId, query, false)
    await world.clock.sleep(1000)
    const isHit = await readOnce(world, server, tenantId, query, false)
    if (isHit && !spaces.some((space) => server.owes(space, MODELS))) return
  }
  world.violate(
    `stuck: ${server.name} serves no hits, or still owes an invalidation, long after the last fault`,
  )
}

export type Summary = ReturnType<typeof noCounts> & {
  seeds: number
  /** Seeds in which any read needed an excuse. */
  seedsExcused: number
  failures: { seed: number; violation: string }[]
}

/** Runs `count` seeds from `first`, and adds up what they did. */
export async function simulateMany(
  first: number,
  count: number,
  options: RunOptions & { onSeed?(seed: number, violation?: string): void } = {},
): Promise<Summary> {
  const summary: Summary = { ...noCounts(), seeds: count, seedsExcused: 0, failures: [] }
  for (let seed = first; seed < first + count; seed++) {
    const { counts, violations } = await simulate(seed, options)
    addTo(summary, counts)
    if (Object.keys(counts.excused).length > 0) summary.seedsExcused++
    if (violations[0]) summary.failures.push({ seed, violation: violations[0] })
    options.onSeed?.(seed, violations[0])
  }
  return summary
}

function addTo(total: object, part: object): void {
  const sums = total as Record<string, number>
  for (const [name, value] of Object.entries(part)) {
    if (typeof value === 'number') sums[name] = (sums[name] ?? 0) + value
    else addTo(sums[name] as unknown as object, value)
  }
}
