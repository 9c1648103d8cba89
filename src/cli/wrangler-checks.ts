import { type Context, UsageError } from './command.ts'
import { checkCoordinator, checkDeployGuard, checkDevServer } from './coordinator-checks.ts'
import { checkDeployments } from './deployments.ts'
import { error, type Finding, warning } from './finding.ts'
import { checkHyperdrive } from './hyperdrive-checks.ts'
import { list, type Section, section, type WranglerFile } from './wrangler-file.ts'

/** Runtime behaviour that the cache needs, oldest first, with the date from which it is the default. */
const NEEDED_FLAGS = [
  { flag: 'rpc', since: '2024-04-03' },
  { flag: 'handle_cross_request_promise_resolution', since: '2024-10-14' },
]
/** Of the keys that we read, those that an environment takes from the top level. Bindings are not among them. */
const INHERITED = [
  'main',
  'pages_build_output_dir',
  'compatibility_date',
  'compatibility_flags',
  'migrations',
  'exports',
]

export interface WranglerScope {
  /** Absent means the top level and every environment. */
  readonly environment: string | undefined
  readonly coordinator: boolean
  readonly hyperdrive: boolean
}

export function checkWrangler(file: WranglerFile, scope: WranglerScope, context: Context): Finding[] {
  const { path, root } = file
  const check = (worker: Section): Finding[] => [
    ...checkCompatibility(path, worker),
    ...(scope.coordinator ? checkCoordinator(file, worker) : []),
    ...(scope.hyperdrive ? checkHyperdrive(path, worker, context) : []),
  ]
  const environments = section(root.env)
  if (scope.environment !== undefined && !Object.hasOwn(environments, scope.environment)) {
    const known = Object.keys(environments).join(', ') || 'none'
    throw new UsageError(`there is no environment "${scope.environment}". The Wrangler file has: ${known}.`)
  }
  const inherited = Object.fromEntries(INHERITED.map((key) => [key, root[key]]))
  const topLevel = scope.environment === undefined ? check(root) : []
  // A fault that an environment only inherits is reported once. A binding it lacks is its own fault.
  const isNew = ({ code, problem }: Finding): boolean =>
    code === 'missing-binding' || !topLevel.some((finding) => finding.problem === problem)
  const nested = (scope.environment === undefined ? Object.keys(environments) : [scope.environment]).flatMap(
    (name) =>
      check({ ...inherited, ...section(environments[name]) })
        .filter(isNew)
        .map((finding) => ({ ...finding, problem: `In env.${name}: ${finding.problem}` })),
  )
  const overall = scope.coordinator
    ? [...checkDeployments(file, scope.environment), ...checkDevServer(file), ...checkDeployGuard(file)]
    : []
  return [...checkEncoding(file), ...topLevel, ...nested, ...overall]
}

function checkEncoding({ path, text, lossless }: WranglerFile): Finding[] {
  if (lossless) return []
  const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length
  const problem = `Line ${line} is not UTF-8. Wrangler misreads such characters, and "prisma-boost init" will not edit the file.`
  return [warning('not-utf8', path, problem, 'Save it as UTF-8.')]
}

function checkCompatibility(path: string, worker: Section): Finding[] {
  const date = worker.compatibility_date
  const fix = `Set compatibility_date to "${NEEDED_FLAGS.at(-1)?.since}" or later, in quotes.`
  if (typeof date !== 'string' || !/^\d{4}-\d\d-\d\d$/.test(date) || Number.isNaN(Date.parse(date))) {
    const problem = `compatibility_date is ${date === undefined ? 'missing' : 'not a string of the form YYYY-MM-DD'}.`
    return [error('compatibility-date', path, problem, fix)]
  }
  const flags = list(worker.compatibility_flags)
  const disabled = NEEDED_FLAGS.filter(({ flag }) => flags.includes(`no_${flag}`)).map(({ flag }) =>
    error('compatibility-flag', path, `The flag no_${flag} turns off what the cache needs.`, 'Remove it.'),
  )
  const lacking = NEEDED_FLAGS.filter(({ flag, since }) => date < since && !flags.includes(flag))
  if (lacking.length === 0) return disabled
  const problem = `compatibility_date ${date} is too old: it lacks ${lacking.map(({ flag }) => flag).join(' and ')}.`
  return [error('compatibility-date', path, problem, fix), ...disabled]
}
