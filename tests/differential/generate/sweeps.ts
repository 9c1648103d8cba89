/** One read at several dates, in no order and with no write between. Few random filters hang on a date alone. */
import type { Call } from '../steps.ts'
import { dateFilter } from './filters.ts'
import { MOVED } from './moving-dates.ts'
import { listing } from './reads.ts'
import { someValue } from './values.ts'
import { modelOf, type World } from './world.ts'

const DATES = 5

/** With its filter five times over, it has more bounds than the cache leaves out of a key. */
export function withManyBounds(call: Call): Call {
  return { ...call, args: { ...call.args, where: { AND: Array(5).fill(call.args.where ?? {}) } } }
}

/** Empty if none of the models has a date. */
export function someSweep(world: World): Call[] {
  const { random } = world
  const dated = world.models.flatMap((model) =>
    model.active.filter(({ type, list }) => type === 'DateTime' && !list).map((field) => ({ model, field })),
  )
  if (dated.length === 0) return []
  const { model, field } = random.pick(dated)
  const first = dateFilter(world, model, field)
  const page = listing(world, model, { scoped: true })
  const parents = model.relations.filter((relation) =>
    world.models.some(({ name }) => name === relation.model),
  )
  const relation = random.chance(0.4) ? random.pick(parents) : undefined
  const from = relation ? modelOf(world, relation.model) : model
  const back = relation && from.relations.find(({ name }) => name === relation.opposite)
  const [counts, includes] = [random.chance(0.4), random.chance(0.5)]

  const redate = (value: unknown, name: string) =>
    /^[gl]te?$/.test(name) ? someValue(world, model, field) : value
  const call = (): Call => {
    const where = JSON.parse(JSON.stringify(first), (name, value) => redate(value, name))
    const operation = counts ? 'count' : 'findMany'
    if (!back) return { model: model.name, operation, args: counts ? { where } : { ...page, where } }
    if (back.list && includes)
      return { model: from.name, operation: 'findMany', args: { include: { [back.name]: { where } } } }
    return {
      model: from.name,
      operation,
      args: { where: { [back.name]: back.list ? { some: where } : where } },
    }
  }
  return Array.from({ length: DATES }, () => ({ ...call(), label: MOVED }))
}
