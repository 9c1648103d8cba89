import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { COORDINATOR_CONFIG, COORDINATOR_FOLDER } from '../../dev/locations.ts'
import { type Input, UsageError } from '../command.ts'
import { checkExport } from '../coordinator-checks.ts'
import {
  deployedName,
  deployGuard,
  frontConfig,
  hasDeployGuard,
  hostConfig,
  loadCoordinatorWorker,
  WORKER_FILE,
} from '../coordinator-worker.ts'
import { findDevServer } from '../dev-server.ts'
import { FileProblem } from '../finding.ts'
import { findFramework, hasBuiltEntry } from '../framework.ts'
import { isFile } from '../text-file.ts'
import { bindingAddition, OWN_BINDING, snippet, withAdditions, withoutOwnClass } from '../wrangler-edits.ts'
import { CLASS_NAME, findBinding, type Section, storageOf, type WranglerFile } from '../wrangler-file.ts'
import { addBinding, environmentSteps, exportSteps } from './binding-steps.ts'
import { type Step, save } from './step.ts'

/** Where the objects live: in the app's own Worker, in the one that `init` writes, or in one of the user's. */
export type Host = 'app' | 'separate' | 'elsewhere'

export function chooseHost(input: Input, app: WranglerFile): Host {
  const script = findBinding(app.root)?.script_name
  if (script && script !== app.root.name) {
    return script === (loadCoordinatorWorker(app)?.root ?? hostConfig(app.root)).name
      ? 'separate'
      : 'elsewhere'
  }
  const isDeclared = findBinding(app.root) !== undefined || storageOf(app.root, CLASS_NAME) !== undefined
  if (isDeclared && checkExport(app.path, app.root, ownClass(app)).length === 0) {
    if (!input.has('separate')) return 'app'
    throw new UsageError(
      `the app already exports ${ownClass(app)}. If it was never deployed, remove the export and repeat this. ` +
        'Otherwise keep it, as two coordinators miss each other\'s writes; "init --front" adds a front to it.',
    )
  }
  return input.has('separate') || hasBuiltEntry(app.root) || findFramework(app) ? 'separate' : 'app'
}

export function coordinatorSteps(input: Input, app: WranglerFile, host: Host): Step[] {
  if (host === 'separate') return separateSteps(input, app)
  const binding = findBinding(app.root) ?? OWN_BINDING
  return [
    addBinding(input, app, binding),
    ...environmentSteps(app, () => binding),
    ...exportSteps(app, binding),
    ...(input.has('front')
      ? workerSteps(input, app, frontConfig(app.root), 'CoordinatorFront as default')
      : []),
  ]
}

const ownClass = (app: WranglerFile): string => String(findBinding(app.root)?.class_name ?? CLASS_NAME)

function separateSteps(input: Input, app: WranglerFile): Step[] {
  const config = loadCoordinatorWorker(app)?.root ?? hostConfig(app.root)
  if (!storageOf(config, CLASS_NAME)) {
    throw new UsageError(`${COORDINATOR_CONFIG} hosts no ${CLASS_NAME}. Remove its folder and repeat this.`)
  }
  const bindingFor = (environment?: string): Section => ({
    ...OWN_BINDING,
    script_name: deployedName(config, environment),
  })
  return [
    ...workerSteps(input, app, config, `CoordinatorFront as default, ${CLASS_NAME}`),
    bindSeparate(input, app, bindingFor()),
    ...environmentSteps(app, bindingFor),
    ...devServerSteps(input, app),
  ]
}

/** An earlier `init` may have bound the class in the app itself. Only `--separate` takes that back. */
function bindSeparate(input: Input, app: WranglerFile, binding: Section): Step {
  const existing = findBinding(app.root)
  if (!existing || existing.script_name === binding.script_name) return addBinding(input, app, binding)
  const cleared = withoutOwnClass(app)
  if (cleared && input.has('separate')) return addBinding(input, cleared, binding)
  const other = cleared ? ' ("init --separate" does both)' : ''
  return {
    what: 'the binding',
    file: app.path,
    status: 'manual',
    snippet: snippet(app.format, [bindingAddition(binding)]),
    reason: `Remove the present binding of ${ownClass(app)}, and its migration if it was never deployed${other}.`,
  }
}

function workerSteps(input: Input, app: WranglerFile, config: Section, exports: string): Step[] {
  const folder = dirname(app.path)
  const existing = loadCoordinatorWorker(app)
  if (!existing && app.root.name === undefined) {
    const problem = 'The app has no name, from which the coordinator takes one that no other app has.'
    throw new FileProblem('missing-name', app.path, problem, 'Set name.')
  }
  const files = [
    {
      what: "the coordinator's config",
      file: join(folder, COORDINATOR_CONFIG),
      snippet: JSON.stringify({ ...config, build: deployGuard(config) }, null, 2),
    },
    {
      what: "the coordinator's code",
      file: join(folder, COORDINATOR_FOLDER, WORKER_FILE),
      snippet: `export { ${exports} } from 'prisma-boost/coordinator'`,
    },
  ]
  const steps = files.map((step): Step => {
    if (isFile(step.file)) return { what: step.what, file: step.file, status: 'present' }
    if (input.has('print')) return { ...step, status: 'manual' }
    mkdirSync(dirname(step.file), { recursive: true })
    writeFileSync(step.file, `${step.snippet}\n`)
    return { what: step.what, file: step.file, status: 'added' }
  })
  return existing && !hasDeployGuard(existing.root) ? [...steps, addDeployGuard(input, existing)] : steps
}

function addDeployGuard(input: Input, coordinator: WranglerFile): Step {
  const additions = [{ path: ['build'], listItem: false, value: deployGuard(coordinator.root) }]
  const step = {
    what: 'the guard for Workers Builds',
    file: coordinator.path,
    snippet: snippet('json', additions),
  }
  if (coordinator.root.build === undefined)
    return save(input, coordinator, withAdditions(coordinator, additions), step)
  return { ...step, status: 'manual', reason: 'Join the two commands with &&.' }
}

function devServerSteps(input: Input, app: WranglerFile): Step[] {
  const server = findDevServer(dirname(app.path))
  if (!server) return []
  const { file, snippet, edited, startsCoordinator } = server
  const what = 'the start of the coordinator'
  if (startsCoordinator) return [{ what, file: file.path, status: 'present' }]
  const step = { what, file: file.path, snippet }
  return [edited ? save(input, file, edited, step) : { ...step, status: 'manual' }]
}
