import { createRequire } from 'node:module'
import { parseArgs } from 'node:util'
import { CacheError, type ErrorCode } from '../../shards/util/errors.ts'
import { capture } from './capture/command.ts'
import { type Command, type Context, type Flag, type Input, type Outcome, UsageError } from './command.ts'
import { deploy } from './deploy.ts'
import { doctor } from './doctor.ts'
import { Ambiguity } from './finding.ts'
import { hotTenants, invalidate, stats } from './front-commands.ts'
import { init } from './init.ts'
import { report } from './report.ts'
import { table } from './table.ts'

const COMMANDS = new Map<string, Command>([
  ['init', init],
  ['doctor', doctor],
  ['deploy', deploy],
  ['capture', capture],
  ['report', report],
  ['hot-tenants', hotTenants],
  ['stats', stats],
  ['invalidate', invalidate],
])

const COMMON_FLAGS: Readonly<Record<string, Flag>> = {
  json: { help: 'Print one JSON object, for errors too' },
  help: { help: 'Show this text' },
}

/** May come before the command's name. */
const LEADING_FLAGS = ['--json', '--help', '-h']

/** Every argument of a call to the front comes from the command line. */
const BAD_VALUE: readonly ErrorCode[] = ['INVALID_ARGUMENT', 'INVALID_TENANT']

const EXIT_CODES = 'Exit codes: 0 success, 1 a problem was found or the command failed, 2 wrong usage.'

export interface CliResult {
  readonly stdout: string
  readonly stderr: string
  readonly exitCode: 0 | 1 | 2
}

export async function runCli(args: readonly string[], context: Context): Promise<CliResult> {
  const json = args.includes('--json')
  const name = args.find((arg) => !LEADING_FLAGS.includes(arg))
  const command = COMMANDS.get(name ?? '')
  const finish = ({ ok, data, text }: Outcome): CliResult =>
    printed(json ? JSON.stringify({ ok, ...data }, null, 2) : text, ok ? 0 : 1)
  try {
    if (name === undefined || !command) {
      if (args.includes('--help') || args.includes('-h')) return printed(overview(), 0)
      if (name === '--version') return finish(version())
      const problem = name === undefined ? 'name a command' : `there is no command ${JSON.stringify(name)}`
      throw new UsageError(`${problem}. The commands are ${[...COMMANDS.keys()].join(', ')}.`)
    }
    // Parsed like any flag, so that a script's `--tag -h` fails instead of succeeding with nothing done.
    const input = parseInput(args.toSpliced(args.indexOf(name), 1), command, context)
    return input.has('help') ? printed(commandHelp(name, command), 0) : finish(await command.run(input))
  } catch (error) {
    const usage =
      error instanceof UsageError ||
      error instanceof Ambiguity ||
      (error instanceof CacheError && BAD_VALUE.includes(error.code))
    const exitCode = usage ? 2 : 1
    const message = (error instanceof Error ? error.message : String(error)).replace(/^prisma-boost: /, '')
    const code = usage ? 'USAGE' : error instanceof CacheError ? error.code : 'FAILED'
    if (json) return printed(JSON.stringify({ ok: false, error: { code, message } }, null, 2), exitCode)
    const hint = usage ? `Run "prisma-boost ${command ? `${name} ` : ''}--help" for more.\n` : ''
    return { stdout: '', stderr: `prisma-boost: ${message}\n${hint}`, exitCode }
  }
}

function printed(text: string, exitCode: CliResult['exitCode']): CliResult {
  return { stdout: `${text}\n`, stderr: '', exitCode }
}

function parseInput(args: string[], { flags }: Command, context: Context): Input {
  const values = parseFlags(args, { ...flags, ...COMMON_FLAGS })
  const all = (flag: string): string[] => (values[flag] ?? []).map(String)
  for (const [flag, { multiple }] of Object.entries(flags)) {
    if (!multiple && all(flag).length > 1) throw new UsageError(`--${flag} can be given only once.`)
    // An unset shell variable must not turn a narrow command into a wide one.
    if (all(flag).includes('')) throw new UsageError(`--${flag} is empty.`)
  }
  return { ...context, all, one: (flag) => all(flag)[0], has: (flag) => all(flag).length > 0 }
}

function parseFlags(
  args: string[],
  flags: Command['flags'],
): Record<string, (string | boolean)[] | undefined> {
  const options = Object.fromEntries(
    Object.entries(flags).map(([flag, { value }]) => [
      flag,
      { type: value ? 'string' : 'boolean', multiple: true, ...(flag === 'help' && { short: 'h' }) } as const,
    ]),
  )
  try {
    return parseArgs({ args, options }).values
  } catch (error) {
    throw new UsageError((error as Error).message)
  }
}

function version(): Outcome {
  const { version } = createRequire(import.meta.url)('prisma-boost/package.json') as { version: string }
  return { ok: true, data: { version }, text: version }
}

function overview(): string {
  const commands = [...COMMANDS].map(([name, { summary }]) => [name, summary])
  return [
    'Usage: prisma-boost <command> [options]\n       prisma-boost --version',
    table(commands, '  '),
    'Every command takes --help and --json. The generator runs through "prisma generate".',
    EXIT_CODES,
  ].join('\n\n')
}

function commandHelp(name: string, { summary, flags }: Command): string {
  const rows = Object.entries({ ...flags, ...COMMON_FLAGS }).map(([flag, { value, help }]) => [
    value ? `--${flag} <${value}>` : `--${flag}`,
    help,
  ])
  return [`Usage: prisma-boost ${name} [options]`, `${summary}.`, table(rows, '  '), EXIT_CODES].join('\n\n')
}
