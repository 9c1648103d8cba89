import { hash32 } from '../../../shards/util/hash.ts'
import { isPlain } from '../../analysis/arguments/values.ts'
import type { Query } from '../../analysis/read/footprint.ts'
import { canonicalText } from '../../analysis/read/identity.ts'
import type { QueryShape } from '../../cache/read/read-job.ts'
import type { Context } from '../../cache/state/context.ts'
import { withoutBounds } from './bounded-identity.ts'
import type { RawQuery } from './read-planner.ts'

const MAX_DEPTH = 12

/**
 * Stands for a query without its values, so that all calls from one place in an app have the same. Two shapes
 * that collide share their history, which can cost hits and never a right answer.
 */
export function shapeOf(query: Query | RawQuery, { tenant, user }: Context): QueryShape {
  const id =
    'model' in query
      ? shapeIdOf(query.model.name, query.operation, query.args)
      : hash32(String(query.statement.text))
  return {
    id,
    fingerprint: () => hash32(`${tenant} ${user} ${canonicalText(valuesOf(query), false)}`, id),
  }
}

export const shapeIdOf = (model: string, operation: string, args: unknown): number =>
  hashKeys(args, hash32(operation, hash32(model)), 0)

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

const valuesOf = (query: Query | RawQuery): unknown =>
  'model' in query ? withoutBounds(query) : query.statement
