import type { FieldConfig } from '../../../src/analysis/schema/config.ts'
import { isLiteral, literal, OWN_UUID_PREFIX } from '../literals.ts'
import type { TenantId } from '../steps.ts'
import { edgesOf } from './edges.ts'
import { fieldOf, foreignKeyOver, isKeyPart, type Model, modelOf, rowsOf, type World } from './world.ts'

/** Alike but for case, and with the characters that separate the parts of an object's name. */
export const TENANTS = ['acme', 'Acme', 'b:1#2@é', 'spare']

const NATIVE_TEXT: Record<string, (index: number) => string> = {
  Uuid: (index) => `${OWN_UUID_PREFIX}-0000-4000-8000-00000000000${index}`,
  Inet: (index) => `10.0.0.${index}`,
  Xml: (index) => `<a>${index}</a>`,
  Bit: (index) => String(index % 2),
  VarBit: (index) => index.toString(2),
}
const JSON_VALUES = [{ a: 1 }, { b: [1, 'x', null], a: 2 }, [1, 2], 'a', 1, { a: '2024-01-01T00:00:00.000Z' }]

/** The values of a tenant field. */
export function tenantIds({ type, nativeType }: FieldConfig): readonly TenantId[] {
  const numbers = [1, 2, 3, 4]
  const spell = NATIVE_TEXT[nativeType?.[0] ?? '']
  if (type !== 'String') return numbers
  return spell ? numbers.map(spell) : TENANTS
}

/** The field that a foreign key's values come from, or the field itself. */
function origin(world: World, model: Model, field: FieldConfig, hops = 4): [Model, FieldConfig] {
  const relation = foreignKeyOver(model, field)
  if (!relation?.foreignKey || hops === 0) return [model, field]
  const parent = modelOf(world, relation.model)
  const { fields, references } = relation.foreignKey
  return origin(world, parent, fieldOf(parent, references[fields.indexOf(field.name)] as string), hops - 1)
}

/** Whether the clock or a random id may have filled it. */
export function isUnrepeatable(world: World, model: Model, field: FieldConfig): boolean {
  const [, source] = origin(world, model, field)
  return ['String', 'DateTime'].includes(source.type) && Boolean(source.hasDefault || source.updatedAt)
}

/** The few values that a field takes. Some are stored otherwise than they are written. */
export function domain(world: World, at: Model, of: FieldConfig): readonly unknown[] {
  const [model, field] = origin(world, at, of)
  if (field.name === model.tenantField) return world.tenant === undefined ? tenantIds(field) : [world.tenant]
  const usual = usualValues(world, model, field)
  const { edges, random } = world
  if (!edges) return usual
  if (!edges.has(field)) edges.set(field, random.some(edgesOf(field), 0, usual.length))
  const drawn = edges.get(field) ?? []
  return [...usual.slice(0, Math.max(2, usual.length - drawn.length)), ...drawn]
}

function usualValues(world: World, model: Model, field: FieldConfig): readonly unknown[] {
  const isKey = isKeyPart(model, field)
  const size = model.keys.some((key) => key.name === field.name) ? 9 : 4
  const sequence = (make: (index: number) => unknown) =>
    Array.from({ length: size }, (_, index) => make(index + 1))
  const native = field.nativeType?.[0]
  switch (field.type) {
    case 'String':
      return sequence(NATIVE_TEXT[native ?? ''] ?? ((index) => 'a b A ab c d 1 e f'.split(' ')[index - 1]))
    case 'Int':
      return sequence((index) => (isKey ? index : index - 1))
    case 'BigInt':
      return sequence((index) => literal('BigInt', index === 4 ? '9007199254740993' : String(index)))
    case 'Float':
      return sequence((index) => (native === 'Real' && index === 4 ? 0.1 : (index - 1) / 2))
    case 'Decimal':
      return sequence((index) => literal('Decimal', native && index === 4 ? '1.499' : String(index / 2)))
    case 'DateTime':
      return sequence((index) =>
        literal('Date', index === 4 ? '2024-01-01T00:00:00.400Z' : `2024-01-0${index}T00:00:00.000Z`),
      )
    case 'Bytes':
      return sequence((index) => literal('Bytes', index === 4 ? '' : `0,${index},255`))
    case 'Boolean':
      return [true, false]
    case 'Json':
      return JSON_VALUES
    default:
      return world.catalog.enumValues(model.name, field.name)
  }
}

/** Now and then, another way to write the same value. */
export function respell({ random }: World, field: FieldConfig, value: unknown): unknown {
  if (!random.chance(0.25)) return value
  const native = field.nativeType?.[0]
  if (typeof value === 'string' && (native === 'Uuid' || native === 'Citext')) return value.toUpperCase()
  if (typeof value === 'string' && native === 'Char') return random.chance(0.5) ? value.trim() : `${value} `
  if (!isLiteral(value)) return value
  const { text } = value
  if (value.$ === 'BigInt') return text.length < 10 && random.chance(0.7) ? Number(text) : text
  if (value.$ === 'Decimal') return random.pick([Number(text), text.includes('.') ? `${text}0` : `${text}.0`])
  if (value.$ !== 'Date') return value
  const anHourOn = new Date(Date.parse(text) + 3_600_000).toISOString()
  return random.pick([text, text.replace('.000', ''), anHourOn.replace('Z', '+01:00')])
}

/** One value, never null, or one element for a list field. Often one that a row has. */
export function someValue(world: World, model: Model, field: FieldConfig): unknown {
  const { random } = world
  const stored =
    field.list || random.chance(0.4) ? undefined : random.pick(rowsOf(world, model))?.[field.name]
  return respell(world, field, stored ?? random.pick(domain(world, model, field)))
}

/** Anything that the field can be set to. */
export function writtenValue(world: World, model: Model, field: FieldConfig): unknown {
  const { random } = world
  const one = () => respell(world, field, random.pick(domain(world, model, field)))
  if (field.list) return random.times(0, 2, one)
  if (field.type === 'Json' && random.chance(0.2)) {
    return literal('Prisma', field.optional && random.chance(0.5) ? 'DbNull' : 'JsonNull')
  }
  return field.optional && field.type !== 'Json' && random.chance(0.2) ? null : one()
}
