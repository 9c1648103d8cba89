import { dirname, join } from 'node:path'
import { COORDINATOR_CONFIG } from '../dev/locations.ts'
import { runWrangler } from '../dev/wrangler-dev.ts'
import { type Command, UsageError } from './command.ts'
import { deployedName, deployedNames, loadCoordinatorWorker } from './coordinator-worker.ts'
import { FileProblem } from './finding.ts'
import { CONFIG_FLAG, loadWrangler, section } from './wrangler-file.ts'

export const deploy: Command = {
  summary: 'Deploy the coordinator Worker under its own name, by hand or in Workers Builds',
  flags: {
    config: CONFIG_FLAG,
    env: { value: 'name', help: 'The Wrangler environment (default: CLOUDFLARE_ENV, or the top level)' },
    'dry-run': { help: 'Build it, and upload nothing' },
  },
  run(input) {
    const app = loadWrangler(input)
    const root = dirname(app.path)
    const coordinator = loadCoordinatorWorker(app)
    if (!coordinator) {
      const fix =
        'An app that exports the class deploys it with itself. Otherwise run "prisma-boost init --separate".'
      throw new FileProblem('missing-file', join(root, COORDINATOR_CONFIG), 'There is no such file.', fix)
    }
    const environment = input.one('env') ?? (input.env.CLOUDFLARE_ENV || undefined)
    if (environment !== undefined && !Object.hasOwn(section(coordinator.root.env), environment)) {
      throw new UsageError(`${COORDINATOR_CONFIG} has no environment "${environment}".`)
    }
    const name = deployedName(coordinator.root, environment)
    if (deployedNames(app.root).includes(name)) {
      const problem = `The coordinator has the app's name, ${name}, and would replace it.`
      throw new FileProblem(
        'same-name',
        coordinator.path,
        problem,
        'Rename it, and the script_name that binds it.',
      )
    }

    const isDryRun = input.has('dry-run')
    const { status } = runWrangler(
      [
        'deploy',
        '--config',
        coordinator.path,
        `--env=${environment ?? ''}`,
        ...(isDryRun ? ['--dry-run'] : []),
      ],
      { root, env: input.env },
      // Wrangler keeps the terminal, where it may ask for a login, but stays out of JSON.
      { stdio: ['inherit', input.has('json') ? process.stderr : 'inherit', 'inherit'] },
    )
    if (status !== 0) throw new Error(`Wrangler could not deploy ${name}.`)
    const text = isDryRun ? `Built ${name}, and uploaded nothing.` : `Deployed ${name}.`
    return { ok: true, data: { name, dryRun: isDryRun }, text }
  },
}
