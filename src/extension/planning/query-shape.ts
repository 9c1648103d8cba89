import { hash32 } from '../../../shards/util/hash.ts'
import { isPlain } from '../../analysis/arguments/values.ts'
import type { Query } from '../../analysis/read/footprint.ts'
import { canonicalText } from '../../analysis/read/identity.ts'
import type { QueryShape } from '../../cache/read/read-job.ts'
import type { Context } from '../../cache/state/context.ts'
import type { RawQuery } from './read-planner.ts'

const MAX_DEPTH = 12
/** A date this close to the clock was probably made by `new Date()`. */
const RECENT_MS = 5000

/**
 * Stands for a query without its values, so that all calls from one place in an app have the same. Two shapes
 * that collide share their history, which can cost hits and never a right answer.
 */
export function shapeOf(query: Query | RawQuery, { tenant, user }: Context): QueryShape {
  const id =
    'model' in query
      ? hashKeys(query.args, hash32(query.operation, hash32(query.model.name)), 0)
      : hash32(String(query.statement.text))
  return {
    id,
    fingerprint: () => hash32(`${tenant} ${user} ${canonicalText(valuesOf(query), false)}`, id),
    mentionsNow: (nowMs) => mentionsNow(query, nowMs),
  }
}

function hashKeys(value: unknown, seed: number, depth: number): number {
  if (depth > MAX_DEPTH) return seed
  if (Array.isArray(value)) return hashKeys(value[0], seed, depth + 1)
  if (!isPlain(value)) return seed
  let hash = seed
  for (const name in value) {
    if (value[name] !== undefined) hash = hashKeys(value[name], hash32(name, hash), depth + 1)
  }
  return hash + 1
}

function mentionsNow(query: Query | RawQuery, nowMs: number): boolean {
  const isIn = (value: unknown, depth: number): boolean => {
    if (value instanceof Date) return Math.abs(value.getTime() - nowMs) < RECENT_MS
    const isNested = depth < MAX_DEPTH && (Array.isArray(value) || isPlain(value))
    return isNested && Object.values(value).some((inner) => isIn(inner, depth + 1))
  }
  return isIn(valuesOf(query), 0)
}

const valuesOf = (query: Query | RawQuery): unknown => ('model' in query ? query.args : query.statement)
