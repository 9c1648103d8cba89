import { TENANTS } from './generate/values.ts'
import { isLiteral, isObject } from './literals.ts'
import type { Episode, Failure, Step } from './steps.ts'

/** The parts of a step that may go. Everything inside `args` may too. */
const OPTIONAL = [
  'unsettled',
  'cache',
  'fluent',
  'userId',
  'adapter',
  'sharding',
  'early',
  'racing',
  'straddle',
  'executionCtx',
  'latencyMs',
  'warm',
  'withCache',
]
const LISTS = ['batch', 'transaction', 'parallel', 'early', 'racing', 'overrides', 'spread']

/** Every value that is `value` with one part taken out, the largest cuts first. */
function* smaller(value: unknown, loose: boolean): Generator<unknown> {
  if (Array.isArray(value)) {
    if (loose) for (const index of value.keys()) yield value.toSpliced(index, 1)
    for (const [index, item] of value.entries()) {
      for (const part of smaller(item, loose && !isAction(item))) yield value.with(index, part)
    }
  } else if (isObject(value) && !isLiteral(value)) {
    for (const name of Object.keys(value).filter((key) => loose || OPTIONAL.includes(key))) {
      const { [name]: _, ...rest } = value
      yield rest
    }
    for (const [name, item] of Object.entries(value)) {
      const isLoose = loose || ['args', 'options', ...LISTS].includes(name)
      for (const part of smaller(item, isLoose)) yield { ...value, [name]: part }
    }
  }
}

const isAction = (value: unknown) =>
  isObject(value) && ['operation', 'sql', 'peek', 'meanwhile', 'transaction'].some((name) => name in value)

function tenantsNamed(steps: readonly Step[]): number {
  const scoped = JSON.stringify(steps.filter((step) => 'by' in step && step.by.tenantId))
  return scoped.split('"').filter((text) => TENANTS.includes(text)).length
}

/** A step that is one member of a compound one. */
function unwrapped(step: Step): Step[] {
  if ('parallel' in step) return step.parallel.map((read) => ({ read, by: step.by }))
  if (!('write' in step || 'outside' in step)) return []
  const [kind, write] = 'write' in step ? ['write', step.write] : ['outside', step.outside]
  const members = 'batch' in write ? write.batch : 'transaction' in write ? write.transaction : []
  return members.map((member) =>
    'peek' in member
      ? { read: member.peek, by: step.by }
      : { ...step, [kind]: 'meanwhile' in member ? member.meanwhile : member },
  )
}

/** Cuts a failing episode down for as long as it fails in the same way, within `budget` replays. */
export async function shrink(
  failure: Failure,
  replay: (episode: Episode) => Promise<Failure | undefined>,
  budget: number,
): Promise<Failure> {
  let best = failure
  let replays = 0
  const manner = ({ difference }: Failure) =>
    `${difference.kind} ${difference.expected.includes('ValidationError')}`
  const adopt = async (steps: readonly Step[], setup = best.setup) => {
    const result = replays++ < budget ? await replay({ setup, steps }) : undefined
    if (!result || manner(result) !== manner(failure)) return false
    best = result
    return true
  }
  const dropSteps = async () => {
    for (let size = Math.ceil(best.steps.length / 2); size > 0; size = size === 1 ? 0 : Math.ceil(size / 2)) {
      for (let end = best.steps.length - 1; end > 0; end = Math.min(end - size, best.steps.length - 1)) {
        await adopt([...best.steps.slice(0, Math.max(0, end - size)), ...best.steps.slice(end)])
      }
    }
  }
  const simplify = async <T>(variants: () => T[], attempt: (variant: T) => Promise<boolean>) => {
    // After a cut the variants before it have been tried already, so the search stays where it is.
    for (let index = 0; index < variants().length && replays < budget; ) {
      if (!(await attempt(variants()[index] as T))) index++
    }
  }

  // Without its tenant filter, a call would break the rule that `trustTenantContext` relies on.
  const keepsTenants = (steps: readonly Step[]) =>
    !best.setup.options.trustTenantContext || tenantsNamed(steps) === tenantsNamed(best.steps)

  // Without it, any outside write fails.
  const keepsCapture = ({ options }: Episode['setup']) => options.capture || !failure.setup.options.capture

  // Other reads seldom matter, and they are most of the steps.
  const last = JSON.stringify(best.steps.at(-1))
  const matters = (step: Step) => !('read' in step) || last.includes(JSON.stringify(step.read.args))
  await adopt(best.steps.filter(matters))
  await dropSteps()
  await simplify(
    () => ([...smaller(best.setup, false)] as Episode['setup'][]).filter(keepsCapture),
    (setup) => adopt(best.steps, setup),
  )
  for (let position = best.steps.length - 1; position >= 0; position--) {
    await simplify(
      () => (best.steps[position] ? variantsOf(best.steps, position).filter(keepsTenants) : []),
      (steps) => adopt(steps),
    )
  }
  await dropSteps()
  return best
}

/** A read is cut in all its places at once, since a stale answer needs the same read twice. */
function variantsOf(steps: readonly Step[], position: number): Step[][] {
  const step = steps[position] as Step
  if (!('read' in step)) {
    return [...unwrapped(step), ...smaller(step, false)].map((variant) =>
      steps.with(position, variant as Step),
    )
  }
  const repeats = (other: Step) => 'read' in other && JSON.stringify(other.read) === JSON.stringify(step.read)
  if (steps.findLastIndex(repeats) !== position) return []
  return [...smaller(step.read, false)].map((read) =>
    steps.map((other) => (repeats(other) ? ({ ...other, read } as Step) : other)),
  )
}
