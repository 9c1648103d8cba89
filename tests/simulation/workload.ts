import type { Random } from '../differential/random.ts'
import type { Scenario } from './scenario.ts'
import { SHARED_MODELS } from './schema.ts'
import { type Args, idOf, type Row, type Statement } from './tables.ts'

export type Scope = 'user' | 'tenant' | 'public'

export interface Query extends Statement {
  /** Every model that the answer is made from. */
  readonly models: readonly string[]
  readonly scope: Scope
}

type Template = readonly [models: string, operation: string, args: (tenantId: string) => Args]

const own = (tenantId: string, digit: number) => ({ id: idOf(tenantId, digit), tenantId })
const inProject = (tenantId: string, digit: number) => ({ projectId: idOf(tenantId, digit), tenantId })

const CATALOGUE: readonly Template[] = [
  ['Task', 'findUnique', (tenant) => ({ where: own(tenant, 1) })],
  ['Task', 'findUnique', (tenant) => ({ where: own(tenant, 3) })],
  ['Task', 'findFirst', (tenant) => ({ where: own(tenant, 1), select: { rev: true } })],
  ['Task', 'findMany', (tenant) => ({ where: inProject(tenant, 1) })],
  ['Task', 'findMany', (tenant) => ({ where: inProject(tenant, 2) })],
  ['Task', 'findMany', (tenantId) => ({ where: { tenantId }, orderBy: { rev: 'desc' }, take: 2 })],
  ['Task', 'count', (tenant) => ({ where: { ...inProject(tenant, 1), state: 0 } })],
  ['Task Project', 'findUnique', (tenant) => ({ where: own(tenant, 2), include: { project: true } })],
  ['Project', 'findUnique', (tenant) => ({ where: own(tenant, 1) })],
  ['Project Task', 'findUnique', (tenant) => ({ where: own(tenant, 2), include: { tasks: true } })],
  // A note is never deleted, but may have moved to another tenant.
  ['Note', 'findUnique', (tenant) => ({ where: { id: idOf(tenant, 1) } })],
  ['Note', 'findMany', (tenantId) => ({ where: { tenantId } })],
  ['Note', 'count', (tenantId) => ({ where: { tenantId } })],
  // These name no tenant, so any tenant's write may change their answers.
  ['Note', 'findMany', () => ({})],
  ['Task', 'count', () => ({ where: { state: 0 } })],
  ['Task', 'findUnique', (tenant) => ({ where: { id: idOf(tenant, 3) } })],
  ['Task', 'findMany', (tenant) => ({ where: { projectId: idOf(tenant, 1) } })],
  // A comment has no tenant field, and may move to another tenant's task.
  ['Comment', 'findMany', (tenant) => ({ where: { taskId: idOf(tenant, 1) } })],
  ['Task Comment', 'findUnique', (tenant) => ({ where: own(tenant, 1), include: { comments: true } })],
  ['Plan', 'findMany', () => ({})],
  ['Plan Region', 'findUnique', () => ({ where: { id: 1 }, include: { region: true } })],
  ['Project Plan', 'findMany', (tenantId) => ({ where: { tenantId }, include: { plan: true } })],
  [
    'Project Plan Task',
    'findUnique',
    (tenant) => ({ where: own(tenant, 1), include: { plan: true, tasks: true } }),
  ],
]

/** The reads and writes of one run. They crowd onto a few rows, and keep no rule about whose rows a caller touches. */
export class Workload {
  readonly #random: Random
  readonly #scenario: Scenario
  readonly #queries: Map<string, Query[]>
  readonly #models: string[]
  #revisions = 0

  constructor(random: Random, scenario: Scenario) {
    this.#random = random
    this.#scenario = scenario
    const isShared = (model: string) => SHARED_MODELS.includes(model)
    const usable = CATALOGUE.filter(
      ([models]) => scenario.tenancy !== 'unshared' || !models.split(' ').some(isShared),
    )
    const chosen = random.some(usable, scenario.queries, scenario.queries).map(([names, operation, args]) => {
      const models = names.split(' ')
      const scope = random.pick<Scope>(['user', 'tenant', models.every(isShared) ? 'public' : 'tenant'])
      return (tenant: string) => ({
        model: models[0] as string,
        models,
        operation,
        args: args(tenant),
        scope,
      })
    })
    this.#queries = new Map(scenario.tenants.map((tenant) => [tenant, chosen.map((make) => make(tenant))]))
    this.#models = [...this.#queries.values()].flat().flatMap((query) => query.models)
  }

  /** A caller with no tenant reads any tenant's rows, and so now and then does one with a tenant. */
  read(tenant: string | undefined): Query {
    return this.#random.pick(this.#queries.get(this.#subject(tenant)) as Query[])
  }

  page(tenant: string | undefined): readonly Query[] {
    return this.#queries.get(this.#subject(tenant)) as Query[]
  }

  /** A query that the statement may well change the answer of, and the tenant whose rows it reads. */
  readOf({ model, args }: Statement): { query: Query; tenant: string } {
    const { tenants } = this.#scenario
    const owner = args.where?.tenantId ?? tenants[Math.floor(Number(args.where?.id) / 10) - 1]
    const tenant = String(owner ?? tenants[0])
    const queries = (this.#queries.get(tenant) as Query[]).filter(({ models }) => models.includes(model))
    return { query: this.#random.pick(queries), tenant }
  }

  write(caller: string | undefined): Statement {
    const random = this.#random
    const tenantId = this.#subject(caller)
    const model = random.pick(this.#models)
    const rev = ++this.#revisions
    const statement = (operation: string, args: Args) => ({ model, operation, args })
    const digit = () => random.int(1, 2)
    const anyTenant = () => random.pick(this.#scenario.tenants)
    const mostlyOwn = () => idOf(random.chance(0.3) ? anyTenant() : tenantId, digit())
    const row = (number: number) =>
      random.chance(0.5) ? { id: idOf(tenantId, number) } : own(tenantId, number)
    if (SHARED_MODELS.includes(model)) return statement('update', { where: { id: digit() }, data: { rev } })
    if (model === 'Project')
      return statement('update', { where: row(digit()), data: { rev, planId: digit() } })
    if (model === 'Comment') {
      const data = random.chance(0.3) ? { rev, taskId: mostlyOwn() } : { rev }
      return random.chance(0.7)
        ? statement('update', { where: { id: idOf(tenantId, digit()) }, data })
        : statement('updateMany', { where: { taskId: mostlyOwn() }, data })
    }
    if (model === 'Note') {
      const where = { id: idOf(tenantId, digit()) }
      const move = { rev, tenantId: anyTenant() }
      return random.choose([
        [3, () => statement('update', { where: row(digit()), data: { rev } })],
        [1, () => statement('updateMany', { where: random.pick([where, { tenantId }]), data: { rev } })],
        [2, () => ({ ...statement('updateMany', { where: { tenantId }, data: { rev } }), isNested: true })],
        [1, () => statement('update', { where, data: move })],
        [1, () => statement('update', { where: { ...where, tenantId }, data: move })],
      ])
    }
    const projectId = mostlyOwn()
    const create = { ...own(tenantId, 3), projectId, state: 0, rev }
    return random.choose([
      [4, () => statement('update', { where: row(digit()), data: { rev } })],
      [1, () => statement('update', { where: row(digit()), data: { rev, state: random.int(0, 1) } })],
      [2, () => statement('update', { where: row(digit()), data: { rev, projectId } })],
      [2, () => statement('updateMany', { where: { tenantId, projectId }, data: { rev } })],
      [
        1,
        () => statement('updateMany', { where: random.pick([{ projectId }, { state: 0 }]), data: { rev } }),
      ],
      [2, () => statement('upsert', { where: row(3), create, update: { rev } })],
      [1, () => statement(random.pick(['delete', 'deleteMany']), { where: row(3) })],
    ])
  }

  /** Gives the note to some tenant. */
  move({ id, tenantId }: Row): Statement {
    const data = { rev: ++this.#revisions, tenantId: this.#random.pick(this.#scenario.tenants) }
    return { model: 'Note', operation: 'update', args: { where: { id, tenantId }, data } }
  }

  #subject(tenant: string | undefined): string {
    return tenant === undefined || this.#random.chance(0.2)
      ? this.#random.pick(this.#scenario.tenants)
      : tenant
  }
}
