import type { Placement } from '../protocol/layout.ts'
import { isGlobalTopic } from '../protocol/matching.ts'
import type { Shape } from '../protocol/wire.ts'
import { affinityGroups, byWeight, type Edge, MIN_EVIDENCE } from './affinity.ts'
import { type Load, loadModel } from './load.ts'
import { ringShard, topicShard } from './ring.ts'

export const MAX_SPREAD = 256
/** Plans aim well under the promised 1.25, since keys never fall quite evenly. */
const TARGET_SKEW = 1.1
const COOL_SKEW = 1.15
const HOT_SKEW = 1.2
const MAX_SHAPES = 256
const MAX_STEPS = 48
const MAX_SPREADS_TRIED = 6
/** Seeds are scaled down to about this many writes in all, so live traffic soon outweighs them. */
const SEED_WEIGHT = 500

export interface PlanInput {
  readonly current: Placement
  readonly shards: number
  /** From all of the space's shards. */
  readonly shapes: readonly Shape[]
  /** Edges known beforehand, from analytics. */
  readonly seeds?: readonly Edge[]
}

/**
 * Where topics should live, given the traffic. A change empties the space's cache, so the answer is
 * `current` itself unless the count differs or the plan is clearly better.
 */
export function planPlacement({ current, shards, shapes: seen, seeds = [] }: PlanInput): Placement {
  const ring: Placement = { shards, overrides: [], spread: [] }
  const shapes = merge([...seen, ...seedShapes(seeds)])
  const evidence = totalWeight(shapes)
  const resized = current.shards !== shards
  if (shards === 1 || evidence < MIN_EVIDENCE) {
    // With too little traffic to plan by, keep the current plan. Go back to the ring only once the counts have faded
    // to nothing, so that a trickle of traffic cannot flip the layout back and forth.
    const lapsed = evidence < 1 && current.overrides.length + current.spread.length > 0
    return resized || lapsed ? ring : current
  }
  const loadOf = loadModel(shapes, shards)
  const plan = search(ring, shapes, loadOf)
  return resized || isClearlyBetter(loadOf(plan), loadOf(current)) ? plan : current
}

/** Gathers each affinity group on one shard, then relieves the hottest shard for as long as that helps. */
function search(ring: Placement, shapes: readonly Shape[], loadOf: (plan: Placement) => Load): Placement {
  const groups = affinityGroups(shapes)
  let plan = groups.reduce((at, group) => gather(at, group, ringShard(group[0] ?? '', ring.shards)), ring)
  let load = loadOf(plan)
  const consider = (candidate: Placement): void => {
    const candidateLoad = loadOf(candidate)
    if (strain(candidateLoad) < strain(load)) [plan, load] = [candidate, candidateLoad]
  }
  for (let step = 0; step < MAX_STEPS && load.skew > TARGET_SKEW; step++) {
    const before = plan
    const hottest = load.byShard.indexOf(load.peak)
    const coolest = load.byShard.indexOf(Math.min(...load.byShard))
    const isHot = (topic: string): boolean =>
      !before.spread.includes(topic) && topicShard(before, topic) === hottest
    const hotGroups = groups.filter((group) => group.some(isHot))
    // Moving a group costs no extra requests, so it is tried before anything that does.
    for (const group of hotGroups) consider(gather(before, group, coolest))
    if (plan !== before) continue
    for (const group of hotGroups) consider(withdraw(before, group))
    // A read divides only once all its topics are spread.
    const hotReads = shapes.filter(({ kind, topics }) => kind === 'read' && topics.some(isHot))
    for (const { topics } of hotReads.slice(0, MAX_SPREADS_TRIED)) consider(spread(before, topics))
    if (plan === before) break
  }
  if (load.skew <= HOT_SKEW) return plan
  // Spreading all that is read evens out any traffic, but by copying writes, which can raise the peak itself.
  const read = shapes.flatMap(({ kind, topics }) => (kind === 'read' ? topics : []))
  const even = spread(plan, read)
  return loadOf(even).peak < load.peak ? even : plan
}

// A high power, so that the peak decides, while relieving one of two equally hot shards still counts.
const strain = ({ byShard }: Load): number => byShard.reduce((sum, load) => sum + load ** 8, 0)

function isClearlyBetter(plan: Load, current: Load): boolean {
  // Counts vary by about their square root, so a smaller gain may be noise.
  const falls = (to: number, from: number, share: number): boolean =>
    from - to > Math.max(from * share, 2 * Math.sqrt(from))
  const relieves = falls(plan.peak, current.peak, 0.05)
  if (current.skew > HOT_SKEW && relieves) return true
  // A plan that saves requests must also leave every shard well short of hot, or the next review would undo it.
  return falls(plan.total, current.total, 0.15) && (plan.skew <= COOL_SKEW || relieves)
}

function withdraw(plan: Placement, topics: readonly string[]): Placement {
  return { ...plan, overrides: plan.overrides.filter(([topic]) => !topics.includes(topic)) }
}

function gather(plan: Placement, topics: readonly string[], shard: number): Placement {
  const moved = topics
    .filter((topic) => !plan.spread.includes(topic) && ringShard(topic, plan.shards) !== shard)
    .map((topic) => [topic, shard] as const)
  return { ...plan, overrides: [...withdraw(plan, topics).overrides, ...moved] }
}

function spread(plan: Placement, topics: readonly string[]): Placement {
  const all = [...new Set([...plan.spread, ...topics])]
    .filter((topic) => !isGlobalTopic(topic))
    .slice(0, MAX_SPREAD)
  return { ...withdraw(plan, all), spread: all }
}

function seedShapes(seeds: readonly Edge[]): Shape[] {
  const confident = seeds.filter(({ from, to, weight }) => from !== to && weight >= MIN_EVIDENCE)
  const scale = Math.min(1, SEED_WEIGHT / totalWeight(confident))
  return confident.map(({ from, to, weight }) => ({
    kind: 'write',
    topics: [from, to],
    weight: Math.max(MIN_EVIDENCE, weight * scale),
  }))
}

/** Adds up what several shards saw of one shape, and keeps the heaviest, in an order that ties cannot change. */
function merge(shapes: readonly Shape[]): Shape[] {
  const merged = new Map<string, Shape>()
  for (const shape of shapes) {
    const key = `${shape.kind} ${shape.topics.join(' ')}`
    const weight = shape.weight + (merged.get(key)?.weight ?? 0)
    merged.set(key, { kind: shape.kind, topics: [...new Set(shape.topics)], weight })
  }
  return [...merged]
    .sort((left, right) => byWeight(left[1], right[1]) || (left[0] < right[0] ? -1 : 1))
    .slice(0, MAX_SHAPES)
    .map((entry) => entry[1])
}

const totalWeight = (items: readonly { weight: number }[]): number =>
  items.reduce((sum, { weight }) => sum + weight, 0)
