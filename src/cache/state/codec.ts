import { isDecimal } from '../../analysis/arguments/values.ts'
import { pack, unpack } from './message-pack.ts'

export type MakeDecimal = (digits: string) => unknown

/** Values that MessagePack would not give back as they were. */
type Kind = 'decimal' | 'bigint' | 'bytes' | 'minusZero' | 'text' | 'entries'
type Path = (string | number)[]
type Patch = [path: Path, kind: Kind]

const MAX_DEPTH = 200

/** Thrown to leave the walk early. */
const UNENCODABLE = Symbol()

/**
 * Encodes an answer as a tree that MessagePack carries faithfully, and a list of the places in it where a
 * stand-in must be turned back. Nothing is marked in band, so no Json value can imitate a mark.
 * `undefined` if the answer is larger than `maxBytes` or holds something that Prisma never returns.
 */
export function encodeValue(value: unknown, maxBytes: number): Uint8Array | undefined {
  const patches: Patch[] = []
  const path: Path = [0]
  let budget = maxBytes

  const standIn = (kind: Kind, replacement: unknown): unknown => {
    patches.push([[...path], kind])
    return replacement
  }
  const at = (step: string | number, child: unknown): unknown => {
    path.push(step)
    const result = lower(child)
    path.pop()
    return result
  }
  const lower = (node: unknown): unknown => {
    // A lower bound on the size, so that a huge answer is given up on quickly.
    budget -= typeof node === 'string' || node instanceof Uint8Array ? node.length + 1 : 1
    if (budget < 0 || path.length > MAX_DEPTH) throw UNENCODABLE
    if (typeof node === 'string') return isSafeText(node) ? node : standIn('text', JSON.stringify(node))
    if (typeof node === 'bigint') return standIn('bigint', String(node))
    if (Object.is(node, -0)) return standIn('minusZero', 0)
    if (typeof node === 'function' || typeof node === 'symbol') throw UNENCODABLE
    if (typeof node !== 'object' || node === null || node instanceof Date) return node
    if (Array.isArray(node)) return Array.from(node, (item, index) => at(index, item))
    if (node instanceof Uint8Array) return standIn('bytes', node)
    if (isDecimal(node)) return standIn('decimal', node.valueOf())
    if (Object.getPrototypeOf(node) !== Object.prototype) throw UNENCODABLE
    const entries = Object.entries(node)
    if (entries.some(([key]) => isAwkwardKey(key))) return standIn('entries', lower(entries))
    const copy: Record<string, unknown> = {}
    for (const [key, child] of entries) copy[key] = at(key, child)
    return copy
  }

  try {
    const packed = pack([lower(value), patches])
    return packed.length <= maxBytes ? new Uint8Array(packed) : undefined
  } catch (error) {
    if (error === UNENCODABLE) return undefined
    throw error
  }
}

/** Builds new objects on every call, so callers may change what they get. */
export function decodeValue(bytes: Uint8Array, makeDecimal: MakeDecimal): unknown {
  const root = unpack(bytes) as [unknown, Patch[]]
  // Children were listed before their parents, so each path is still intact when its turn comes.
  for (const [path, kind] of root[1]) {
    let parent = root as unknown as Record<string | number, unknown>
    for (let depth = 0; depth < path.length - 1; depth++)
      parent = parent[path[depth] as string] as typeof parent
    const last = path.at(-1) as string | number
    parent[last] = restore(kind, parent[last], makeDecimal)
  }
  return root[0]
}

/** UTF-8 cannot hold a lone surrogate, and its decoder drops a leading byte-order mark. */
function isSafeText(text: string): boolean {
  return text.charCodeAt(0) !== 0xfeff && text.isWellFormed()
}

/** Keys that the MessagePack library of some release refuses, renames or takes for an instruction. */
function isAwkwardKey(key: string): boolean {
  return key === '__proto__' || key === 'constructor' || key === 'toJSON' || !isSafeText(key)
}

function restore(kind: Kind, standIn: unknown, makeDecimal: MakeDecimal): unknown {
  switch (kind) {
    case 'decimal':
      return makeDecimal(standIn as string)
    case 'bigint':
      return BigInt(standIn as string)
    case 'bytes':
      return new Uint8Array(standIn as Uint8Array)
    case 'minusZero':
      return -0
    case 'text':
      return JSON.parse(standIn as string)
    case 'entries':
      return Object.fromEntries(standIn as [string, unknown][])
  }
}
