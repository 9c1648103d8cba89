import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { runCli } from '../../src/cli/main.ts'
import { project } from '../support/prisma-project.ts'

export const schemaOn = (provider: string) =>
  `datasource db {\n  provider = "${provider}"\n}\n\nmodel Post {\n  id Int @id\n}\n`

/** An app before `init`, with these additions to its Wrangler file and its folder. */
export function app(wrangler = {}, files = {}, env = {}) {
  const base = { name: 'shop', main: 'src/index.ts', compatibility_date: '2026-08-01' }
  const cwd = project({
    'wrangler.jsonc': JSON.stringify({ ...base, ...wrangler }, null, 2),
    'prisma/schema.prisma': schemaOn('sqlite'),
    ...files,
  })
  async function json(...args: string[]) {
    const { stdout, exitCode } = await runCli([...args, '--json'], { cwd, env })
    return { exitCode, ...JSON.parse(stdout) }
  }
  /** Those of `doctor` whose code matches. */
  const findings = async (pattern: RegExp, ...flags: string[]) =>
    (await json('doctor', ...flags)).findings.filter(({ code }) => pattern.test(code))
  return { cwd, json, findings, read: (name: string) => readFileSync(join(cwd, name), 'utf8') }
}
