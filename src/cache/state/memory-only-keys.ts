import { digest } from '../../../shards/util/hash.ts'
import { Lru, Partition } from '../../../shards/util/lru.ts'
import type { Isolate } from './isolate.ts'

/** For all namespaces together. A key that is forgotten costs one repeated query at most. */
const allKeys = /* @__PURE__ */ new Lru<string, string>(2000)

class MemoryOnlyKeys {
  readonly byDigest = new Partition(allKeys)
}

/**
 * The key of a read that stays in the isolate. A digest of its identity would let whoever sees the key test guesses
 * at a secret in the filter, so this is a serial number. Concurrent reads get the same one, and so share a lease.
 */
export function memoryOnlyKey(isolate: Isolate, identity: string): string {
  const { byDigest } = isolate.part(MemoryOnlyKeys)
  const name = digest(identity, 2)
  const key = byDigest.get(name) ?? `${isolate.id}.${isolate.moment()}`
  byDigest.set(name, key, 1)
  return key
}
