import { delegateName, toSource } from './literals.ts'
import type { Actor, Failure, Findings, Step, Tally, Write } from './steps.ts'

const HEADLINES = {
  read: 'A read differed from the plain client',
  write: 'A write differed from the plain client',
  leak: 'An entry crossed to another tenant or user',
  fault: 'The cache called onError',
}

function source(action: Write): string {
  if ('sql' in action) return `${action.method}(${JSON.stringify(action.sql)})`
  if ('batch' in action) return `$transaction([${action.batch.map(source).join(', ')}])`
  if ('unseen' in action) {
    return `uncached.${source(action.unseen)}; $invalidateCache(${action.invalidate.map(toSource).join(', ')})`
  }
  if ('transaction' in action) {
    const body = action.transaction.map((member) => {
      if ('peek' in member) return `outside.${source(member.peek)}`
      return 'meanwhile' in member ? `outside.${source(member.meanwhile)}` : source(member)
    })
    return `$transaction(() => { ${[...body, ...(action.rollback ? ['throw'] : [])].join('; ')} })`
  }
  const args = toSource({ ...action.args, ...(action.cache && { cache: action.cache }) })
  const hops = (action.fluent ?? []).map((hop) => `.${hop.relation}(${toSource(hop.args)})`)
  return `${delegateName(action.model)}.${action.operation}(${args})${hops.join('')}`
}

export function describeStep(step: Step): string {
  if ('reshard' in step) return `reshard(${toSource(step.reshard)})`
  const who = ({ isolate, tenantId, userId }: Actor) =>
    [
      `isolate ${isolate}`,
      tenantId && `tenant ${tenantId}`,
      userId && `user ${userId}`,
      'unsettled' in step && 'unsettled',
      'clock' in step && `in a function that follows the ${step.clock} clock past midnight`,
      'racing' in step && `racing ${step.racing?.map(source).join(', ')}`,
      'straddle' in step &&
        step.straddle &&
        `before statements ${step.straddle.late} of ${source(step.straddle.read)}`,
      'lagging' in step && 'then the lag passes',
    ]
      .filter(Boolean)
      .join(', ')
  if ('outside' in step) {
    const cached = [step.removal ?? [], step.early ?? []].flat()
    const calls = [`uncached.${source(step.outside)}`, ...cached.map(source), 'await lag']
    return `${calls.join('; ')} // ${who(step.by)}`
  }
  const call =
    'parallel' in step
      ? `Promise.all([${step.parallel.map(source).join(', ')}])`
      : source('read' in step ? step.read : step.write)
  return `${call} // ${who(step.by)}`
}

export function describeFailure({ setup, steps, difference }: Failure, seed?: number): string {
  const replay = seed === undefined ? '' : ` (to replay it, add --seed ${seed} --steps 1 to the same options)`
  return [
    `${HEADLINES[difference.kind]}${replay}.`,
    `Setup: ${JSON.stringify(setup)}`,
    ...steps.map((step) => `  ${describeStep(step)}`),
    `Expected: ${difference.expected}`,
    `Actual:   ${difference.actual}`,
  ].join('\n')
}

export const idealShare = ({ counts }: Findings): number => (counts.hits ?? 0) / (counts.idealHits ?? 1)

export function describeCounts(findings: Findings): string {
  const {
    steps = 0,
    reads = 0,
    writes = 0,
    failedWrites = 0,
    outsideWrites = 0,
    changedAnswers = 0,
    hits = 0,
    idealHits = 0,
    hitsOnNewBounds = 0,
    straddles = 0,
  } = findings.counts
  return (
    `${steps} steps: ${writes} writes (${failedWrites} threw${outsideWrites ? `, ${outsideWrites} unannounced` : ''}), ${reads} reads (${changedAnswers} had a new answer), ` +
    `${hits} of ${idealHits} ideal hits (${(100 * idealShare(findings)).toFixed(1)}%), ${hitsOnNewBounds} more on a new date, ${straddles} reads across a write`
  )
}

export function describeLargest(tally: Tally, limit: number): string {
  return Object.entries(tally)
    .sort((left, right) => right[1] - left[1])
    .slice(0, limit)
    .map(([name, amount]) => `${String(amount).padStart(7)}  ${name}`)
    .join('\n')
}
