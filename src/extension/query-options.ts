import { check } from '../../shards/util/checks.ts'
import { type Args, asArgs, givenEntries, isGiven } from '../analysis/arguments/values.ts'
import { queryOptionsCheck, strategyCheck } from './options.ts'
import type { QueryOptions } from './planning/read-planner.ts'

/** Prisma Accelerate's per-query option. */
export interface CacheStrategy {
  readonly ttl?: number
  /** Added to `ttl`. It extends an entry's age only: an invalidated entry is never served. */
  readonly swr?: number
  readonly tags?: readonly string[]
}

export interface CacheArgs {
  readonly cache?: boolean | QueryOptions
  readonly cacheStrategy?: CacheStrategy
}

/** What each `$cache` call and then the query itself asked for, not yet checked. */
export type OptionLayers = readonly CacheArgs[]

/** A symbol survives `{ ...args }` in other extensions, and Prisma ignores it on whichever client it ends up. */
const LAYERS = Symbol('cache options')

type Carrier = CacheArgs & { readonly [LAYERS]?: OptionLayers }

const isCarrier = (args: unknown): args is Carrier =>
  typeof args === 'object' && args !== null && !Array.isArray(args)

/** Adds options beneath any that the arguments have. Arguments that are no object are left for Prisma to judge. */
export function attachOptions(layers: OptionLayers, args: unknown = {}): unknown {
  return isCarrier(args) ? { ...args, [LAYERS]: [...layers, ...(args[LAYERS] ?? [])] } : args
}

/** Separates a read's cache options from the arguments that Prisma must get. */
export function detachOptions(given: unknown): { args: unknown; layers: OptionLayers } {
  if (!isCarrier(given) || !(LAYERS in given || 'cache' in given || 'cacheStrategy' in given)) {
    return { args: given, layers: [] }
  }
  const { cache, cacheStrategy, [LAYERS]: layers = [], ...args } = given
  const hasOwn = isGiven(cache) || isGiven(cacheStrategy)
  return { args, layers: hasOwn ? [...layers, { cache, cacheStrategy }] : layers }
}

/**
 * Returns a read's arguments for Prisma, and its final cache options. `callers` are the app's own, which were taken
 * off before other extensions' hooks ran. So any options still in `given` were added by such a hook. They count as
 * defaults, except that a hook's `cache: false` always wins.
 */
export function takeQueryOptions(
  given: unknown,
  callers: OptionLayers,
): { args: Args; options: QueryOptions | false } {
  const { args, layers: hooks } = detachOptions(given)
  const isOff = hooks.at(-1)?.cache === false
  return { args: asArgs(args), options: !isOff && mergeOptions([...hooks, ...callers]) }
}

/** A later layer overrides an earlier one, except that tags add up: a lost tag would be a lost invalidation. */
export function mergeOptions(layers: OptionLayers): QueryOptions | false {
  let merged: QueryOptions = {}
  let isOn = true
  for (const layer of layers) {
    const options = optionsOf(layer)
    isOn = options !== false
    if (!options) continue
    const tags = merged.tags && options.tags && [...new Set([...merged.tags, ...options.tags])]
    merged = { ...merged, ...options, ...(tags && { tags }) }
  }
  return isOn && merged
}

function optionsOf({ cache, cacheStrategy }: CacheArgs): QueryOptions | false {
  if (cache === false) return false
  let options: QueryOptions = {}
  if (isGiven(cacheStrategy)) {
    check(strategyCheck, cacheStrategy, 'cacheStrategy', 'INVALID_ARGUMENT')
    const { ttl, swr, tags } = cacheStrategy as CacheStrategy
    options = { ...(tags && { tags }), ...((ttl ?? swr) !== undefined && { ttl: (ttl ?? 0) + (swr ?? 0) }) }
  }
  if (isGiven(cache) && cache !== true) {
    check(queryOptionsCheck, cache, 'cache', 'INVALID_ARGUMENT')
    options = { ...options, ...Object.fromEntries(givenEntries(cache)) }
  }
  return options
}
