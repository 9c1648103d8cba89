import { dirname, join } from 'node:path'
import { COORDINATOR_CONFIG } from '../dev/locations.ts'
import { databasesOf, shareDatabase } from './deployments.ts'
import { isFile, readText } from './text-file.ts'
import {
  BINDING,
  CLASS_NAME,
  findBinding,
  parseWrangler,
  type Section,
  section,
  type WranglerFile,
} from './wrangler-file.ts'

/** From this date, stubs pass between capnweb and Workers RPC as the front needs. */
const FRONT_DATE = '2026-01-20'
const MAX_NAME_LENGTH = 63
const SUFFIX = '-coordinator'
const CI_NAME = 'WRANGLER_CI_OVERRIDE_NAME'

export const WORKER_FILE = 'worker.js'

/** The Worker that `init` wrote beside the app, if it has. */
export function loadCoordinatorWorker(app: WranglerFile): WranglerFile | undefined {
  const path = join(dirname(app.path), COORDINATOR_CONFIG)
  return isFile(path) ? parseWrangler(readText(path)) : undefined
}

/** The name under which a Worker, or one of its environments, is deployed. */
export function deployedName(root: Section, environment?: string): string {
  if (environment === undefined) return String(root.name)
  return String(section(section(root.env)[environment]).name ?? `${root.name}-${environment}`)
}

export function deployedNames(root: Section): string[] {
  return [...new Set([undefined, ...Object.keys(section(root.env))].map((name) => deployedName(root, name)))]
}

/**
 * A `build` section that fails where Wrangler would deploy this Worker under another's name. Workers Builds makes it
 * use the connected Worker's, whatever the file says. The script is inline, as it runs from any folder and in any shell.
 */
export function deployGuard(config: Section): Section {
  const names = deployedNames(config).map((name) => `'${name.replace(/[^\w-]/g, '')}'`)
  const refusal = 'This build would deploy the coordinator over another Worker. Run: npx prisma-boost deploy'
  const isSafe = `[undefined, ${names.join(', ')}].includes(env.${CI_NAME}) || ['dev', 'types'].includes(env.WRANGLER_COMMAND)`
  return { command: `node -e "const { env } = process; if (!(${isSafe})) throw '${refusal}'"` }
}

export const hasDeployGuard = (config: Section): boolean =>
  String(section(config.build).command).includes(CI_NAME)

/** The Wrangler config of a Worker that hosts the objects for an app, and serves the front. */
export function hostConfig(app: Section): Section {
  const name = ownName(app)
  const durable_objects = { bindings: [{ name: BINDING, class_name: CLASS_NAME }] }
  return {
    ...commonConfig(app),
    durable_objects,
    migrations: [{ tag: 'v1', new_sqlite_classes: [CLASS_NAME] }],
    // Environments on one database must hear of each other's writes; others must not share entries.
    ...forEachEnvironment(app, (environment, worker) => ({
      name: shareDatabase(databasesOf(worker), databasesOf(app)) ? name : `${name}-${environment}`,
      durable_objects,
    })),
  }
}

/** The Wrangler config of a Worker that serves the front for objects that another Worker hosts. */
export function frontConfig(app: Section): Section {
  const bound = (environment?: string): Section => ({
    durable_objects: { bindings: [bindingTo(app, environment)] },
  })
  return { ...commonConfig(app), ...bound(), ...forEachEnvironment(app, bound) }
}

/** A binding by which another Worker reaches the objects that the app uses. */
export function bindingTo(
  app: Section,
  environment?: string,
): { name: string; class_name: string; script_name: string } {
  const own = findBinding(environment === undefined ? app : section(section(app.env)[environment]))
  return {
    name: BINDING,
    class_name: String(own?.class_name ?? CLASS_NAME),
    script_name: String(own?.script_name || deployedName(app, environment)),
  }
}

export function commonConfig(app: Section): Section {
  const date = app.compatibility_date
  return {
    name: ownName(app),
    main: WORKER_FILE,
    compatibility_date: typeof date === 'string' && date > FRONT_DATE ? date : FRONT_DATE,
    ...(app.account_id !== undefined && { account_id: app.account_id }),
  }
}

function ownName({ name = 'prisma-boost' }: Section): string {
  return String(name).slice(0, MAX_NAME_LENGTH - SUFFIX.length) + SUFFIX
}

function forEachEnvironment(app: Section, config: (name: string, worker: Section) => Section): Section {
  const environments = Object.entries(section(app.env))
  if (environments.length === 0) return {}
  return {
    env: Object.fromEntries(environments.map(([name, worker]) => [name, config(name, section(worker))])),
  }
}
