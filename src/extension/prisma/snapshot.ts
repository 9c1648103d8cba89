/**
 * The plain client serialises its arguments as a query starts. A hook runs later, and Prisma's copy for it loses
 * `toJSON` and shares a Buffer's memory. These copies mean to Prisma just what the originals meant when taken.
 */
import { toBase64 } from '../../../shards/util/base64.ts'
import { isDecimal, isFieldRef, isNullMarker, isPlain, isSkip } from '../../analysis/arguments/values.ts'

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null

/** A model call's arguments. Anything but an object is left for Prisma to judge. */
export function snapshotArgs(args: unknown): unknown {
  return isObject(args) && !Array.isArray(args) ? copyMembers(args, snapshotValue) : args
}

/** A raw statement's value. Prisma has its own ways with instances of classes, so they stay as they are. */
export function snapshotParameter(value: unknown): unknown {
  if (Array.isArray(value)) return Array.from(value, snapshotParameter)
  if (value instanceof Date) return new Date(value)
  return isPlain(value) && !hasToJson(value) ? copyMembers(value, snapshotParameter) : value
}

/** The cases come in the order in which Prisma tries them. */
function snapshotValue(value: unknown): unknown {
  if (!isObject(value)) return value
  if (Array.isArray(value)) return Array.from(value, snapshotValue)
  if (isDate(value)) return new Date(value)
  // A Buffer's own `slice` copies nothing.
  if (value instanceof Uint8Array) return Uint8Array.prototype.slice.call(value)
  if (ArrayBuffer.isView(value)) return bytesOf(value).slice()
  if (isFieldRef(value) || isDecimal(value) || isNullMarker(value) || isSkip(value)) return value
  if (!hasToJson(value)) return copyMembers(value, snapshotValue)
  return JSON.parse(JSON.stringify({ value: value.toJSON() }, spellAsPrisma)).value
}

function copyMembers(source: object, copy: (value: unknown) => unknown): object {
  const target: Record<string, unknown> = {}
  for (const key in source) {
    const value = copy(source[key as keyof object])
    if (key !== '__proto__') target[key] = value
    else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true })
  }
  return target
}

/** Also one from another realm, such as a test runner's. */
const isDate = (value: object): value is Date =>
  'getTime' in value && Object.prototype.toString.call(value) === '[object Date]'

const hasToJson = (value: object): value is { toJSON(): unknown } =>
  typeof (value as { toJSON?: unknown }).toJSON === 'function'

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array =>
  new Uint8Array(buffer, byteOffset, byteLength)

function spellAsPrisma(_key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value)
  return ArrayBuffer.isView(value) ? toBase64(bytesOf(value)) : value
}
