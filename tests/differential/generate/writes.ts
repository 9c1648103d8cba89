import type { FieldConfig } from '../../../src/analysis/schema/config.ts'
import type { Args, Call, Raw, Transaction, Write } from '../steps.ts'
import { createData, createList, updateData } from './data.ts'
import { confine, filter, keyOf, someRow, uniqueFilter } from './filters.ts'
import { rawWrite } from './raw-sql.ts'
import { fluentPath, repeatableRead, selection } from './reads.ts'
import { writtenValue } from './values.ts'
import { foreignKeyOver, isKeyPart, type Model, rowsOf, someTable, type World } from './world.ts'

const isPlain = (model: Model, field: FieldConfig) =>
  !isKeyPart(model, field) && !foreignKeyOver(model, field) && !field.generated

export function modelWrite(world: World, model = someTable(world), row = someRow(world, model)): Call {
  const { random } = world
  const call = (operation: string, args: Args): Call => ({ model: model.name, operation, args })
  const depth = random.pick([0, 1, 1, 2, 3])
  const flat = { depth: 0, flat: true }
  const returning = (levels: number) => (random.chance(0.5) ? selection(world, model, levels) : {})
  const many = (name: string, args: Args) =>
    random.chance(0.4) && world.catalog.provider !== 'mysql'
      ? call(`${name}AndReturn`, { ...args, ...returning(0) })
      : call(name, args)
  // Which rows a limit takes depends on PostgreSQL's plan, so there it takes none or all.
  const limitUnit = world.catalog.provider === 'sqlite' ? 1 : 100
  const matching = () => ({
    where: confine(world, model, random.chance(0.07) ? {} : filter(world, model)),
    ...(random.chance(0.1) && world.defaultIdShare === 0 && { limit: random.int(0, 2) * limitUnit }),
  })
  const newRows = () => ({
    data: createList(world, model, flat),
    ...(world.catalog.provider !== 'sqlite' && random.chance(0.4) && { skipDuplicates: true }),
  })
  const upsert = () => ({
    where: uniqueFilter(world, model, random.chance(0.6) ? row : undefined),
    create: createData(world, model, { depth }),
    update: updateData(world, model, row, { depth }),
  })
  const single = (name: string, args: Args): Call =>
    model.relations.length > 0 && random.chance(0.06)
      ? { ...call(name, args), fluent: fluentPath(world, model) }
      : call(name, { ...args, ...returning(1) })
  const where = () => uniqueFilter(world, model, row)
  // Tables stay at a few rows: creates grow likelier as they empty, and the rest as they fill.
  const size = rowsOf(world, model).length
  const room = Math.max(0.2, 2 - size / 3)
  const stock = Math.min(1, 0.05 + size / 4)
  return random.choose<Call>([
    [4 * room, () => single('create', { data: createData(world, model, { depth }) })],
    [1.5 * room, () => many('createMany', newRows())],
    [11 * stock, () => single('update', { where: where(), data: updateData(world, model, row, { depth }) })],
    [3 * stock, () => many('updateMany', { ...matching(), data: updateData(world, model, undefined, flat) })],
    [2.5, () => single('upsert', upsert())],
    [3 * stock, () => single('delete', { where: where() })],
    [1.2 * stock, () => call('deleteMany', matching())],
  ])
}

/** An edit that bypasses the cache, and the `$invalidateCache` call that owns up to it. */
function unseenWrite(world: World): Write {
  const { random } = world
  const model = someTable(world)
  const field = random.pick(model.active.filter((candidate) => isPlain(model, candidate)))
  if (!field) return modelWrite(world)
  const { where } = keyOf(world, model, someRow(world, model))
  const args = {
    where: confine(world, model, where),
    data: { [field.name]: writtenValue(world, model, field) },
  }
  const invalidate = random.pick([[model.name, where], [model.name, where], [model.name], []])
  return { unseen: { model: model.name, operation: 'update', args }, invalidate }
}

/** Raw SQL cannot be kept to a tenant. */
const rawWeight = (world: World) => Number(!world.keepsRule)

function transaction(world: World, watched: readonly Call[], depth: number): Transaction {
  const { random } = world
  // libSQL has one connection, so a read outside the transaction would wait for its end.
  const peekAt = (peek: Call) => (world.catalog.driver === 'libsql' ? [] : [{ peek }])
  const member = () =>
    random.choose<Transaction['transaction']>([
      [6, () => [modelWrite(world)]],
      [0.5 * rawWeight(world), () => [rawWrite(world)]],
      [depth > 0 ? 2 : 0, () => [transaction(world, watched, depth - 1)]],
      [
        2,
        () => {
          const model = someTable(world)
          const read = repeatableRead(world, model)
          return [...peekAt(read), modelWrite(world, model), read, ...peekAt(read)]
        },
      ],
    ])
  const peeks = random.some(watched, 0, 3).flatMap(peekAt)
  return { transaction: [...random.times(1, 2, member).flat(), ...peeks], rollback: random.chance(0.3) }
}

/** `watched` are reads to make while a transaction is open. */
export function someWrite(world: World, watched: readonly Call[]): Write {
  const { random } = world
  const member = () =>
    random.choose<Call | Raw>([
      [6, () => modelWrite(world)],
      [1, () => repeatableRead(world, someTable(world))],
      [0.5 * rawWeight(world), () => rawWrite(world)],
    ])
  return random.choose<Write>([
    [40, () => modelWrite(world)],
    [3, () => ({ batch: random.times(1, 3, member) })],
    [world.catalog.driver === 'd1' ? 0 : 6, () => transaction(world, watched, 2)],
    [1.5 * rawWeight(world), () => rawWrite(world)],
    [1.5, () => unseenWrite(world)],
  ])
}
