import type { Random } from '../random.ts'
import type { Actor, Call, Mode, Setup, Step } from '../steps.ts'
import { createData } from './data.ts'
import { moveBounds } from './moving-dates.ts'
import { outsideWrite, updateAndRemoval } from './outside-writes.ts'
import { lookalike, someRead } from './reads.ts'
import { someStraddle } from './straddles.ts'
import { someSweep, withManyBounds } from './sweeps.ts'
import {
  activeTenants,
  asTree,
  type Context,
  someReshard,
  tenantReads,
  tenantWrite,
  trustedReads,
  trustedWrite,
  within,
} from './tenants.ts'
import { type Catalog, focusOn, type Model, type Row, same, type World } from './world.ts'
import { someWrite } from './writes.ts'

const ROUNDS = 48
const WATCHED_READS = 10
const SEED_ROWS = 4
/** Of the rounds. Removals and straddled writes are announced, so this leaves about a quarter of all writes unannounced. */
const OUTSIDE_SHARE = 0.38
/** Of the rounds. */
const STRADDLE_SHARE = 0.3
const SWEEP_SHARE = 0.15
/** Below, at and above session mode's own staleness. They pass on a simulated clock, which Node lacks. */
const LAGS = [{ maxLagMs: 400 }, true, { maxLagMs: 2500 }]

/** One of the setups that promise no stale read to a single caller. */
export function someSetup(random: Random, catalog: Catalog, mode: Mode): Setup {
  const drawnTier = random.chance(0.85) ? 'pro' : 'free'
  const coordinator = random.chance(0.85) || Boolean(mode.tenants || mode.outsideWrites || mode.distant)
  const fallback = random.pick(['epoch-model', 'epoch-prefix'])
  const learns = (random.chance(0.6) || mode.distant) && mode.learn !== false
  const isDistant = coordinator && learns && (random.chance(0.3) || mode.distant)
  const sharding = () => ({
    defaultShards: random.int(1, 3),
    ...(mode.tenants && {
      publicShards: random.int(1, 2),
      tenantShards: { [random.pick(activeTenants(catalog))]: random.int(2, 3) },
    }),
  })
  return {
    coordinator,
    adapter: coordinator ? random.pick([undefined, undefined, undefined, 'kv', 'memory'] as const) : 'memory',
    ...(coordinator && random.chance(mode.tenants ? 0.5 : 0.15) && { sharding: [sharding(), sharding()] }),
    ...(random.chance(0.5) && { warm: true }),
    ...(random.chance(0.5) && { withCache: true }),
    ...((isDistant || random.chance(0.5)) && { executionCtx: true }),
    ...(mode.memoized && { memoized: true }),
    ...(isDistant && { latencyMs: 3 }),
    options: {
      accountTier: mode.tier ?? drawnTier,
      ...(mode.trust && { trustTenantContext: true }),
      ...(random.chance(0.15) && { maxBulkRows: 1, invalidationPolicy: { strategy: 'epoch', fallback } }),
      ...(coordinator && random.chance(0.3) && { consistency: 'request' }),
      ...(coordinator && random.chance(0.5) && { consistency: 'request' }),
      ...(coordinator &&
        !mode.trust &&
        random.chance(mode.outsideWrites ? 0.35 : 0.1) && { consistency: 'session' }),
      ...(!learns && { learn: false }),
      ...(isDistant && random.chance(0.4) && { maxValueBytes: 400 }),
      ...(mode.capture && { capture: catalog.runtime === 'workerd' ? random.pick(LAGS) : { maxLagMs: 100 } }),
    },
  }
}

/**
 * Fills a few related tables, and then plays rounds: some watched reads are replaced or have their dates moved, one
 * write is made, and every watched read is made again. Some rounds begin with a read that straddles a write, or one
 * that sweeps the dates. Each step must have run before the next is asked for.
 */
export async function* someSteps(
  random: Random,
  catalog: Catalog,
  setup: Setup,
  mode: Mode,
  load: (model: Model) => Promise<Row[]>,
): AsyncGenerator<Step> {
  const tenants = mode.tenants ? activeTenants(catalog) : []
  const isTree = Boolean(mode.trust) && random.chance(0.6)
  const owned = catalog.models.filter(({ tenantField }) => tenantField)
  // The rule can be kept only with every model in sight, since a cascade may reach any.
  const size = mode.trust ? catalog.models.length : random.int(2, 4) + Number(tenants.length > 0)
  const triggered = Object.entries(catalog.undeclaredEffects).flatMap(([model, effects]) =>
    [model, ...effects].map((effect) => effect.replace(/\..*/, '')),
  )
  const forced = triggered.length > 0 && random.chance(0.25) ? triggered : []
  const focus = focusOn(random, catalog.models, size, mode.tenants ? owned : catalog.models, forced)
  const lagging = focus.some(({ name }) => triggered.includes(name)) && { lagging: true }
  const isOutside = () => mode.outsideWrites && random.chance(OUTSIDE_SHARE)
  const models = isTree ? asTree(focus) : focus
  const tables = models.filter((model) => !model.view)
  const rows = new Map<string, Row[]>()
  const reading: World = {
    random,
    catalog,
    models,
    rows,
    planned: new Map(),
    defaultIdShare: random.pick([0, 0, 0.3, 0.9]),
    ...(mode.edges && { edges: new Map() }),
  }
  const writing = (): World => ({ ...reading, planned: new Map(), repeatable: true })
  // With no coordinator, the promise holds inside one isolate.
  const actor = (context: Context = {}): Actor => ({
    isolate: setup.coordinator ? random.int(0, 1) : 0,
    ...context,
  })

  // An isolate learns about a query only by seeing it dozens of times.
  const isSteady = setup.latencyMs !== undefined
  const reader = (context?: Context): Actor => ({ ...actor(context), ...(isSteady && { isolate: 0 }) })

  for (const model of tables) {
    const perTenant = model.keys[0]?.name === model.tenantField ? 1 : 2
    const owners =
      mode.tenants && !model.shared ? tenants.flatMap((id) => Array(perTenant).fill(id)) : undefined
    for (const tenant of owners ?? Array(SEED_ROWS).fill(undefined)) {
      const world = tenant === undefined ? writing() : within(writing(), tenant)
      // A context can name only a tenant whose id is known.
      const defaultIdShare = tenant !== undefined && perTenant === 1 ? 0 : world.defaultIdShare
      // Children are not there yet, so they can be linked only from their own side.
      const filled = model.relations.filter((relation) => relation.foreignKey || rows.has(relation.model))
      const data = createData(
        { ...world, defaultIdShare },
        { ...model, relations: filled },
        { depth: mode.tenants && model.shared ? 0 : 1 },
      )
      const write = { model: model.name, operation: 'create', args: { data } }
      yield isOutside() ? { outside: write, by: actor() } : { write, by: actor(), ...lagging }
      rows.set(model.name, await load(model))
    }
  }

  // These skip more time than an entry lives, so they come before the reads that should hit.
  if (mode.memoized && !mode.trust && catalog.runtime === 'workerd') {
    for (const read of [...someSweep(reading), ...someSweep(reading)]) {
      const clock = random.pick(['exact', 'daily'] as const)
      yield { read: random.chance(0.3) ? withManyBounds(read) : read, clock, by: actor() }
    }
  }

  const watched: { read: Call; context?: Context }[] = []
  const newReads = () => {
    if (mode.tenants) return mode.trust ? trustedReads(reading) : tenantReads(reading)
    const original = random.chance(0.15) ? random.pick(watched) : undefined
    return [{ read: original ? lookalike(reading, original.read) : someRead(reading) }]
  }
  const newWrite = (world: World, calls: readonly Call[]) => {
    if (mode.trust) return trustedWrite(world, isTree)
    return mode.tenants ? tenantWrite(world, calls) : { write: someWrite(world, calls), context: {} }
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const model of tables) rows.set(model.name, await load(model))
    const straddles = mode.straddles || (!mode.trust && random.chance(STRADDLE_SHARE))
    const across = straddles && someStraddle(reading, writing())
    if (across) {
      const by = actor(mode.tenants ? { tenantId: random.pick(tenants) } : {})
      yield { ...across, by, ...lagging }
      yield { read: across.straddle.read, by: { ...by, isolate: 0 } }
    }
    if (mode.straddles) continue
    if (across) for (const model of tables) rows.set(model.name, await load(model))
    if (!mode.trust && random.chance(SWEEP_SHARE)) {
      const context = mode.tenants ? { tenantId: random.pick(tenants) } : {}
      for (const read of someSweep(reading)) yield { read, by: actor(context) }
    }
    if (!isSteady || random.chance(0.15)) watched.splice(random.int(0, WATCHED_READS - 1), 1)
    while (watched.length < WATCHED_READS) {
      for (const entry of newReads()) {
        watched.push(entry)
        yield { read: entry.read, by: actor('context' in entry ? entry.context : {}) }
      }
    }
    const behind: typeof watched = []
    for (const entry of watched) {
      const moved = random.chance(0.6) && moveBounds(random, entry.read)
      if (!moved) continue
      if (random.chance(0.3)) behind.push({ ...entry })
      entry.read = moved
      // Otherwise the next write comes between the two bounds.
      if (random.chance(0.5)) yield { read: moved, by: reader(entry.context) }
    }
    const calls = watched.map(({ read }) => read)
    if (setup.coordinator && random.chance(mode.tenants ? 0.15 : 0.01)) {
      yield { reshard: someReshard(reading, tenants) }
      for (const { read, context } of random.some(watched, 4, 8)) yield { read, by: actor(context) }
    }
    const world = { ...writing(), watchedModels: calls.map(({ model }) => model) }
    if (isOutside()) {
      const early = random.chance(0.3) && { early: random.some(calls, 1, 4) }
      const by = actor(random.pick(watched).context)
      // What a trigger writes stays behind when the row has gone.
      if (!lagging && random.chance(0.15)) yield { ...updateAndRemoval(world), early: calls, by }
      else yield { outside: outsideWrite(world, calls), by, ...early }
    } else {
      const { write, context } = newWrite(world, calls)
      const own = watched.filter((entry) => same(entry.context ?? {}, context)).map(({ read }) => read)
      const races = own.length > 0 && random.chance(isSteady ? 0.6 : 0.1)
      yield {
        write,
        by: actor(context),
        ...(random.chance(0.05) && { unsettled: true }),
        ...lagging,
        ...(races && { racing: random.some(own, 1, 4) }),
      }
    }
    if (!mode.trust && random.chance(0.08))
      yield { parallel: [...calls, ...random.some(calls, 1, 3)], by: actor(random.pick(watched).context) }
    else for (const { read, context } of watched) yield { read, by: reader(context) }
    // Callers whose clocks are behind find the entries of those that are ahead.
    for (const { read, context } of behind) yield { read, by: actor(context) }
  }
}
