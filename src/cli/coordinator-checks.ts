import { dirname, resolve } from 'node:path'
import { COORDINATOR_CONFIG } from '../dev/locations.ts'
import { sourceMatches } from './app-source.ts'
import { deployedNames, hasDeployGuard, loadCoordinatorWorker } from './coordinator-worker.ts'
import { findDevServer } from './dev-server.ts'
import { error, type Finding, warning } from './finding.ts'
import { findFramework, hasBuiltEntry } from './framework.ts'
import { isFile } from './text-file.ts'
import { exportsName } from './worker-exports.ts'
import {
  BINDING,
  CLASS_NAME,
  exportLine,
  findBinding,
  isPages,
  list,
  type Section,
  section,
  storageOf,
  usesExports,
  type WranglerFile,
} from './wrangler-file.ts'

const SEPARATE = 'Run "prisma-boost init --separate", which gives the objects a Worker of their own.'
const CTX_EXPORTS = { flag: 'enable_ctx_exports', since: '2025-11-17' }
/** `ctx.exports.EpochCoordinator`, or the same taken apart. */
const THROUGH_EXPORTS = new RegExp(
  String.raw`\bexports\??\.${CLASS_NAME}\b(?!\s*=[^=])|\b${CLASS_NAME}\b[^}]*\}\s*=\s*[\w.]*\bexports\b`,
)

/** Whether one Worker of the file, the top level or an environment, reaches a coordinator. */
export function checkCoordinator(file: WranglerFile, worker: Section): Finding[] {
  const binding = findBinding(worker)
  if (typeof binding?.class_name !== 'string') return checkUnbound(file, worker)
  const { class_name: className, script_name: script } = binding
  const isOwn = script === undefined || script === worker.name
  return [
    ...(isOwn ? checkOwnClass(file, worker, className) : checkScript(file, String(script), className)),
    ...checkPreviews(file.path, worker, String(binding.name)),
  ]
}

/** A dev server that is not `wrangler dev` has to start the Worker that `init` wrote. */
export function checkDevServer(file: WranglerFile): Finding[] {
  const coordinator = loadCoordinatorWorker(file)
  if (!coordinator || findBinding(file.root)?.script_name !== coordinator.root.name) return []
  const server = findDevServer(dirname(file.path))
  if (!server || server.startsCoordinator || /\bauxiliaryWorkers\b/.test(server.file.text)) return []
  const problem = 'The dev server does not start the coordinator, so it caches nothing.'
  return [
    warning(
      'missing-dev-coordinator',
      server.file.path,
      problem,
      `Add: ${server.snippet.replace('\n\n', ' and ')}`,
    ),
  ]
}

export function checkDeployGuard(file: WranglerFile): Finding[] {
  const coordinator = loadCoordinatorWorker(file)
  if (!coordinator || hasDeployGuard(coordinator.root)) return []
  const problem =
    'In Workers Builds, "wrangler deploy" of this file would replace the app with the coordinator.'
  const fix = 'Run "prisma-boost init", which makes that fail, and deploy it with "prisma-boost deploy".'
  return [warning('unguarded-coordinator', coordinator.path, problem, fix)]
}

function checkUnbound(file: WranglerFile, worker: Section): Finding[] {
  const { path } = file
  if (!isPages(worker) && sourceMatches(dirname(path), THROUGH_EXPORTS)) {
    return [...checkOwnClass(file, worker, CLASS_NAME), ...checkCtxExports(path, worker)]
  }
  const needsScript = hasBuiltEntry(worker) || findBinding(file.root)?.script_name !== undefined
  const fix =
    `Add name = "${BINDING}", class_name = "${CLASS_NAME}"${needsScript ? ' and a script_name' : ''} to durable_objects.bindings ` +
    '("prisma-boost init" does, at the top level), or pass --no-coordinator if the app binds none.'
  return [error('missing-binding', path, `No Durable Object binding names ${CLASS_NAME}.`, fix)]
}

function checkCtxExports(path: string, worker: Section): Finding[] {
  const { flag, since } = CTX_EXPORTS
  const flags = list(worker.compatibility_flags)
  const isDefault = String(worker.compatibility_date) >= since && !flags.includes('disable_ctx_exports')
  if (isDefault || flags.includes(flag)) return []
  const problem = 'The app reaches the coordinator through ctx.exports, which this Worker lacks.'
  return [error('compatibility-flag', path, problem, `Add the flag ${flag}.`)]
}

function checkOwnClass(file: WranglerFile, worker: Section, className: string): Finding[] {
  const { path } = file
  if (isPages(worker)) {
    const problem = `Pages cannot host a Durable Object, and the binding of ${className} has no script_name.`
    return [error('missing-script-name', path, problem, SEPARATE)]
  }
  const exportFindings = checkExport(path, worker, className)
  const framework = findFramework(file)
  // With no framework, the build may well be a bundle of source that has the export.
  if (framework && hasBuiltEntry(worker) && exportFindings.length > 0) {
    const problem = `${framework.name} writes the Worker's entry file, so it cannot export ${className}.`
    return [error('missing-script-name', path, problem, SEPARATE)]
  }
  return [...checkStorage(path, worker, className), ...exportFindings]
}

/** Of other Workers, only the one that `init` wrote is at hand to check. */
function checkScript(file: WranglerFile, script: string, className: string): Finding[] {
  const coordinator = loadCoordinatorWorker(file)
  if (!coordinator || findBinding(coordinator.root)?.script_name) return []
  const { path, root } = coordinator
  const names = deployedNames(root)
  if (names.includes(script))
    return [...checkStorage(path, root, className), ...checkExport(path, root, className)]
  const problem = `The binding's script_name is "${script}", but ${COORDINATOR_CONFIG} names ${names.join(', ')}.`
  return [
    warning(
      'unknown-script',
      file.path,
      problem,
      'Make them agree, unless that Worker is deployed from elsewhere.',
    ),
  ]
}

function checkPreviews(path: string, worker: Section, bindingName: string): Finding[] {
  if (worker.previews === undefined || findBinding(section(worker.previews))) return []
  const problem = `Previews inherit no bindings, so env.${bindingName} is undefined in them.`
  const fix =
    'Add the binding to previews.durable_objects.bindings, or pass `enabled: false` to the cache there if they have their own database.'
  return [warning('missing-preview-binding', path, problem, fix)]
}

function checkStorage(path: string, worker: Section, className: string): Finding[] {
  if (usesExports(worker) && list(worker.migrations).length > 0) {
    const problem = 'Durable Objects are declared in both exports and migrations.'
    return [error('exports-and-migrations', path, problem, 'Keep one of the two.')]
  }
  const storage = storageOf(worker, className)
  const declaration = usesExports(worker)
    ? `exports.${className} with type = "durable-object" and storage = "sqlite"`
    : `a migration with new_sqlite_classes = ["${className}"]`
  if (storage === undefined) {
    return [
      error('missing-migration', path, `Nothing creates the class ${className}.`, `Add ${declaration}.`),
    ]
  }
  if (storage !== 'key-value') return []
  const cause = usesExports(worker) ? 'its storage is not "sqlite"' : 'it is in new_classes'
  const fix = `Replace that by ${declaration}. A deployed class cannot change its backend: delete it first.`
  return [error('not-sqlite', path, `${className} needs SQLite storage, but ${cause}.`, fix)]
}

export function checkExport(path: string, worker: Section, className: string): Finding[] {
  const line = exportLine(className)
  if (typeof worker.main !== 'string') {
    const fix = `Set main to a module that has: ${line}`
    return [error('missing-export', path, `There is no main module to export ${className}.`, fix)]
  }
  const main = resolve(dirname(path), worker.main)
  const exported = isFile(main) ? exportsName(main, className) : undefined
  if (exported === true) return []
  if (exported === false) {
    return [error('missing-export', main, `The Worker does not export ${className}.`, `Add: ${line}`)]
  }
  const reason = exported ? 're-exports a module that was not read' : 'does not exist (is it built later?)'
  const problem = `The main module ${reason}, so its export of ${className} was not checked.`
  return [warning('unchecked-export', main, problem, `Make sure that it has: ${line}`)]
}
