import { dirname, relative, resolve } from 'node:path'
import { COORDINATOR_CONFIG, STATE_FOLDER } from '../../dev/locations.ts'
import type { Input } from '../command.ts'
import { findDevServer } from '../dev-server.ts'
import { findFramework, hasBuiltEntry } from '../framework.ts'
import { isPages, section, type WranglerFile } from '../wrangler-file.ts'
import type { Host } from './coordinator-steps.ts'
import { indented } from './step.ts'

const OFFER =
  'A Worker that hosts a Durable Object has no version URLs, and cannot be rolled back past that deploy. To ' +
  'keep both,\nrun "prisma-boost init --separate" before you add the export: the objects then get a small Worker of their own.'

/** How to develop and deploy the app with its coordinator, as paragraphs. */
export function commands(input: Input, app: WranglerFile, host: Host): string[] {
  const shown = (path: string): string =>
    relative(input.cwd, resolve(dirname(app.path), path)).replace(/^.*\s.*$/, '"$&"')
  const coordinator = `-c ${shown(COORDINATOR_CONFIG)}`
  const command = `prisma-boost deploy${input.has('config') ? ` --config ${shown(app.path)}` : ''}`
  const deploy = [command, ...Object.keys(section(app.root.env)).map((name) => `${command} --env ${name}`)]
  const admin = paragraph(
    'To let "prisma-boost invalidate --url" reach the deployed cache, which is closed until then:',
    [`wrangler secret put ADMIN_TOKEN ${coordinator}`],
  )
  if (host !== 'separate') {
    if (input.has('front')) return [paragraph('Deploy the app, and then the front:', deploy), admin]
    return host === 'app' ? [OFFER] : []
  }

  const framework = findFramework(app)
  // An entry file in a package is the source of a build, and not its result.
  const built = String(app.root.main).startsWith('@') ? framework?.builtConfig : undefined
  // Wrangler would look for the local database beside the built file.
  const state = built ? ` --persist-to ${shown(STATE_FOLDER)}` : ''
  const both = `wrangler ${isPages(app.root) ? 'pages ' : ''}dev -c ${shown(built ?? app.path)} ${coordinator}${state}`
  const server = findDevServer(dirname(app.path)) && (framework?.devCommand ?? 'vite dev')
  return [
    paragraph('To develop, with both Workers in one terminal:', [server ?? both]),
    ...(server && hasBuiltEntry(app.root) ? [paragraph('To try a build:', [both])] : []),
    paragraph(
      'Deploy the coordinator first, and after each upgrade of prisma-boost. Then deploy the app as ever:',
      deploy,
    ),
    admin,
  ]
}

function paragraph(lead: string, lines: readonly string[]): string {
  return `${lead}\n\n${indented(lines.map((line) => `npx ${line}`).join('\n'))}`
}
