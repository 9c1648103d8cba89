import { withCache } from '../../src/index.ts'
import { watchStatements } from '../support/statement-log.ts'
import { type Client, delegateOf, invoke } from './caller.ts'
import { resetClock } from './clock.ts'
import { Gate } from './gate.ts'
import { someSetup, someSteps } from './generate/episode.ts'
import type { Catalog, Model, Row } from './generate/world.ts'
import { Judge } from './judge.ts'
import { encode, maskUnrepeatable, type PrismaNamespace } from './literals.ts'
import { Random } from './random.ts'
import { describeStep } from './report.ts'
import type { Rig } from './rig.ts'
import { count, type Findings, type Job, type Mode, type Step } from './steps.ts'
import { Subject } from './subject.ts'

/** Statements on capture's own tables. A read that waits for one can still be a hit. */
const POLL = /_prisma_boost/
const PATIENCE_MS = 25_000

function catalogOf({ config, runtime, driver, generated }: Rig, client: Client, job: Job): Catalog {
  const { models } = Reflect.get(client, '_runtimeDataModel')
  const fieldOf = (model: string, field: string) =>
    models[model].fields.find(({ name }: Row) => name === field)
  return {
    provider: config.provider,
    runtime,
    driver,
    models: config.models,
    undeclaredEffects: job.undeclaredEffects ?? {},
    enumValues: (model, field) => Object.keys(generated.$Enums[fieldOf(model, field).type]),
    column: (model, field) => fieldOf(model, field).dbName ?? field,
  }
}

/** In an order, and with only the values, that the same seed will give again. */
async function loadRows(client: Client, model: Model, Prisma: PrismaNamespace): Promise<Row[]> {
  const links = model.relations.filter(({ joinTable }) => joinTable).map(({ name }) => name)
  const isRepeatable = (value: unknown) => maskUnrepeatable(JSON.stringify(value)) === JSON.stringify(value)
  const clean = (rows: Row[]): Row[] =>
    rows
      .map((row) =>
        Object.entries(row)
          .map(([name, value]) => [name, links.includes(name) ? clean(value as Row[]) : value] as const)
          .filter(([, value]) => isRepeatable(value)),
      )
      .map((entries) => JSON.stringify(Object.fromEntries(entries)))
      .sort()
      .map((text) => JSON.parse(text))
  const args = links.length > 0 ? { include: Object.fromEntries(links.map((name) => [name, true])) } : {}
  // On D1, dividing a BigInt can store a fraction, which Prisma then cannot read. Such a table counts as empty.
  const rows = await invoke(delegateOf(client, model.name), 'findMany', args).catch((error) => {
    if (error instanceof RangeError) return []
    throw error
  })
  return clean(encode(rows, Prisma) as Row[])
}

/**
 * D1 counts the rows that triggers write, and Prisma refuses a `connect` whose count is too high. So there an
 * app's other Prisma clients need the cache switched off, which only corrects the counts and tells nobody.
 */
function writerOf({ driver, config }: Rig, plain: Client, { capture }: Job & Mode): Client {
  return capture && driver === 'd1' ? withCache(plain as never, { config, capture, enabled: false }) : plain
}

/** A step that hangs ends the run, and is named. */
function withinPatience(step: Step, playing: Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`This step hung: ${describeStep(step)}`)), PATIENCE_MS)
    playing.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

/** Plays one episode on empty databases, up to its first difference. */
export async function play(job: Job, rig: Rig): Promise<Findings> {
  const { PrismaClient, Prisma } = rig.generated
  let statements = 0
  const gate = new Gate()
  const counted = () =>
    watchStatements(rig.adapter('main'), {
      before: (sql) => {
        if (POLL.test(sql)) return undefined
        statements++
        return gate.pass()
      },
    })
  const plain = new PrismaClient({ adapter: rig.adapter('main') })
  const twin = new PrismaClient({ adapter: rig.adapter('twin') })
  const catalog = catalogOf(rig, plain, job)
  const random = new Random('seed' in job ? job.seed : 0)
  const setup = 'seed' in job ? someSetup(random, catalog, job) : job.setup
  const source =
    'seed' in job
      ? someSteps(random, catalog, setup, job, (model) => loadRows(plain, model, Prisma))
      : job.steps
  const subject = new Subject(rig, counted, {
    ...setup,
    options: { ...setup.options, ...job.declarations, config: job.config ?? rig.config },
  })
  try {
    resetClock()
    await Promise.all([rig.empty('main'), rig.empty('twin')])
    const judge = new Judge({
      models: rig.config.models,
      Prisma,
      subject,
      plain,
      writer: writerOf(rig, plain, job),
      twin,
      statements: () => statements,
      gate,
    })

    const steps: Step[] = []
    for await (const step of source) {
      steps.push(step)
      await withinPatience(step, judge.play(step))
      if (judge.difference) break
    }
    await subject.settle()
    if (!judge.difference && !job.skipTableComparison) await judge.compareDatabases()
    const { findings, difference } = judge
    for (const name of ['warm', 'withCache'] as const) if (setup[name]) count(findings.outcomes, name)
    if (setup.options.consistency) count(findings.outcomes, String(setup.options.consistency))
    return difference ? { ...findings, failure: { setup, steps, difference } } : findings
  } finally {
    const closing = Promise.all([subject.close(), invoke(plain, '$disconnect'), invoke(twin, '$disconnect')])
    // A pool does not close while a step hangs in it.
    await Promise.race([closing, new Promise((resolve) => setTimeout(resolve, 1000))])
  }
}
