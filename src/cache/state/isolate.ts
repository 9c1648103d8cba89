import { Lru, Partition } from '../../../shards/util/lru.ts'
import { type Runtime, randomId } from '../../../shards/util/runtime.ts'
import type { Entry } from './entry.ts'
import { decodeEntry } from './stored-entry.ts'

const MAX_ENTRY_MEMORY_BYTES = 16 * 1024 * 1024

/** One limit for all namespaces, since they share the isolate's memory. */
const allEntries = /* @__PURE__ */ new Lru<string, Entry>(MAX_ENTRY_MEMORY_BYTES)

/**
 * What outlives a request: one for each backend and namespace. It holds plain data only, since stubs and
 * promises belong to the request that made them.
 */
export class Isolate {
  readonly id: string
  /** By identity. */
  readonly entries = new Partition(allEntries)
  readonly #parts = new Map<unknown, unknown>()
  #moments = 0

  constructor(runtime: Runtime) {
    this.id = randomId(runtime)
  }

  /** Orders events inside this isolate exactly, which the clock of a Worker cannot. */
  moment(): number {
    return ++this.#moments
  }

  /** This isolate's one instance of a class of state. */
  part<Part>(Kind: new () => Part): Part {
    if (!this.#parts.has(Kind)) this.#parts.set(Kind, new Kind())
    return this.#parts.get(Kind) as Part
  }

  /** Decodes stored bytes. The entry is not trusted until an authority has judged it. */
  open(bytes: Uint8Array, read: { identity?: string; key: string }, source: string): Entry | undefined {
    const content = decodeEntry(bytes, read.identity)
    return content && { ...content, key: read.key, arrivedAt: this.moment(), source }
  }

  remember(entry: Entry): void {
    // The footprint is kept as text and parsed; stamps and object headers make up the constant.
    const weight = 800 + 3 * entry.identity.length + 6 * entry.footprintJson.length + entry.payload.length
    this.entries.set(entry.identity, entry, weight)
  }
}

const MAX_NAMESPACES = 1024
const byBinding = new WeakMap<object, Lru<string, Isolate>>()
const byName = new Lru<string, Isolate>(MAX_NAMESPACES)

/** `backend` is a name, or an object that is the same in every request of the isolate. */
export function isolateFor(backend: object | string, namespace: string, runtime: Runtime): Isolate {
  const isolates = typeof backend === 'string' ? byName : (byBinding.get(backend) ?? new Lru(MAX_NAMESPACES))
  const name = typeof backend === 'string' ? JSON.stringify([backend, namespace]) : namespace
  let isolate = isolates.get(name)
  if (!isolate) {
    isolate = new Isolate(runtime)
    isolates.set(name, isolate)
    if (typeof backend !== 'string') byBinding.set(backend, isolates)
  }
  return isolate
}
