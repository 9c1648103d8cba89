import { relative } from 'node:path'
import { checkCapture } from './capture/checks.ts'
import { MIGRATIONS_FLAG } from './capture/migration-folder.ts'
import type { Command, Input } from './command.ts'
import { Ambiguity, FileProblem, type Finding, warning } from './finding.ts'
import { checkMigrations } from './migrations/checks.ts'
import { DATABASE_FLAG, withPrismaDatabase } from './prisma-database.ts'
import { checkPrismaVersion } from './prisma-version.ts'
import { checkSchema } from './schema-checks.ts'
import { loadSchema, SCHEMA_FLAG, trySchema } from './schema-files.ts'
import { checkSecrets } from './secret-checks.ts'
import { checkWrangler } from './wrangler-checks.ts'
import { CONFIG_FLAG, loadWrangler } from './wrangler-file.ts'

export const doctor: Command = {
  summary: 'Check the Wrangler file, the schema and the generated config',
  flags: {
    schema: SCHEMA_FLAG,
    config: CONFIG_FLAG,
    migrations: MIGRATIONS_FLAG,
    database: DATABASE_FLAG,
    env: { value: 'name', help: 'Check one Wrangler environment (default: the top level and all of them)' },
    'no-coordinator': { help: 'The Worker binds no coordinator: it uses KV alone, or the front' },
    'hyperdrive-uncached': { help: "Hyperdrive's query cache is off: do not ask Cloudflare" },
    'no-wrangler': { help: 'The app is not a Worker: check the schema alone' },
  },
  run(input) {
    const findings = distinct(examine(input)).map((finding) => ({
      ...finding,
      file: relative(input.cwd, finding.file) || '.',
    }))
    const errors = findings.filter(({ level }) => level === 'error').length
    const total =
      findings.length === 0
        ? 'No problems found.'
        : `${counted(errors, 'error')}, ${counted(findings.length - errors, 'warning')}.`
    return { ok: errors === 0, data: { findings }, text: [...findings.map(describe), total].join('\n\n') }
  },
}

function examine(input: Input): Finding[] {
  const checks = [checkSchema, checkSecrets, checkCapture, checkMigrations]
  return [
    ...checkPrismaVersion(input.cwd),
    ...(input.has('no-wrangler') ? [] : attempt(() => checkWorker(input))),
    ...attempt(() => {
      const schema = loadSchema(input)
      return checks.flatMap((check) => attempt(() => check(schema, input)))
    }),
  ]
}

function checkWorker(input: Input): Finding[] {
  let app = loadWrangler(input)
  const doubts = attempt(() => {
    app = withPrismaDatabase(app, trySchema(input), input)
    return []
  })
  const scope = {
    environment: input.one('env'),
    coordinator: !input.has('no-coordinator'),
    hyperdrive: doubts.length === 0 && !input.has('hyperdrive-uncached'),
  }
  return [...doubts, ...checkWrangler(app, scope, input)]
}

/** Several checks can stop at the same file. */
function distinct(findings: readonly Finding[]): Finding[] {
  return [...new Map(findings.map((finding) => [JSON.stringify(finding), finding])).values()]
}

/** One unreadable file must not hide what is wrong with the others. */
function attempt(check: () => Finding[]): Finding[] {
  try {
    return check()
  } catch (error) {
    if (!(error instanceof FileProblem)) throw error
    if (!(error instanceof Ambiguity)) return [error.finding]
    const { code, file, problem, fix } = error.finding
    return [warning(code, file, `${problem} What depends on that was not checked.`, fix)]
  }
}

function describe({ level, code, file, problem, fix }: Finding): string {
  return `${level} in ${file} [${code}]\n  ${problem}\n  Fix: ${fix}`
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}
