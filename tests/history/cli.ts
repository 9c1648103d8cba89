import { existsSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { checkOutRelease } from '../support/release.ts'
import { check, describeFailure, type Outcome } from './check.ts'
import { MODES, type ModeName, type Play } from './plays/plays.ts'
import { SABOTAGES, type SabotageName } from './sabotage.ts'
import { sample, select } from './select.ts'

const USAGE = `Usage: npm run history -- [pattern...] [options]

A pattern is the beginning of a play's name. In each part, * is anything and a,b is either. Without one, all are played.

  <database>/<form>/<kind>/<tenancy>/<ending>/<onCoordinatorDown>   a cell of the table
  <database>/random/<seed>                                          a random run
  <database>/<incident>/<mode>                                      a longer story

  --list             print the names, with the reason for each cell that is impossible, and play nothing
  --trace            print each statement and read
  --seeds <count>    random runs on each database (default 10)
  --from <seed>      the first of them, which also seeds --percent (default 1)
  --percent <share>  play only about this share
  --mode <name>      ${Object.keys(MODES).join(', ')}; by default the plays take them in turn
  --commit <hash>    check that commit's source, by default in strong mode, which every release has
  --sabotage <name>  put a fault into the source: ${Object.keys(SABOTAGES).join(', ')}`

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      seeds: text,
      from: text,
      percent: text,
      mode: text,
      commit: text,
      sabotage: text,
      list: flag,
      trace: flag,
      help: flag,
    },
  })
  const whole = (name: 'seeds' | 'from' | 'percent', fallback: number) => {
    if (values[name] === undefined) return fallback
    if (!/^[1-9]\d{0,8}$/.test(values[name])) throw new Error(`--${name} must be a whole number above 0.`)
    return Number(values[name])
  }
  const mode = (values.mode ?? (values.commit && 'strong')) as ModeName | undefined
  if (mode !== undefined && !Object.hasOwn(MODES, mode)) throw new Error(`Unknown mode "${mode}".`)
  const sabotage = values.sabotage as SabotageName | undefined
  if (sabotage !== undefined && !Object.hasOwn(SABOTAGES, sabotage))
    throw new Error(`Unknown sabotage "${sabotage}".`)
  const [from, count] = [whole('from', 1), whole('seeds', 10)]
  if (count > 5000) throw new Error('--seeds must be at most 5000. Go on with --from.')
  const named = positionals.flatMap((pattern) => /\/random\/(\d+)$/.exec(pattern)?.[1] ?? []).map(Number)
  const seeds = named.length > 0 ? named : Array.from({ length: count }, (_, index) => from + index)
  const plays = select(positionals.length > 0 ? positionals : ['*'], { seeds, mode })
  return { ...values, sabotage, plays: sample(plays, whole('percent', 100) / 100, from) }
}

function report(plays: readonly Play[], outcomes: readonly Outcome[], seconds: number): string {
  const impossible = Map.groupBy(
    plays.filter((play) => play.impossible),
    (play) => play.impossible,
  )
  const line = (name: string, group: readonly Outcome[]) => {
    const sum = (count: 'reads' | 'hits' | 'writes') => group.reduce((total, each) => total + each[count], 0)
    const failed = group.filter(({ violations }) => violations.length > 0).length
    return `${name}: ${group.length} plays, ${sum('writes')} writes, ${sum('reads')} reads, ${sum('hits')} hits, ${failed} plays with violations`
  }
  return [
    ...[...impossible].map(([reason, group]) => `${group.length} cells are impossible: ${reason}`),
    ...[...Map.groupBy(outcomes, ({ play }) => play.database)].map(([name, group]) => line(name, group)),
    line(`In ${seconds.toFixed(0)} s`, outcomes),
  ].join('\n')
}

async function main(options: ReturnType<typeof readOptions>): Promise<number> {
  const { plays, help, list, trace, commit, sabotage } = options
  if (help || list) {
    const names = plays.map(({ name, impossible }) =>
      impossible ? `${name} is impossible: ${impossible}` : name,
    )
    console.log(help ? USAGE : names.join('\n'))
    return 0
  }
  const release = commit === undefined ? undefined : checkOutRelease(commit)
  const startedAt = performance.now()
  const outcomes = await check(plays, {
    root: release?.root,
    plugins: sabotage && [SABOTAGES[sabotage]],
    trace: trace ? console.log : undefined,
    onOutcome: (outcome) => outcome.violations.length > 0 && console.log(describeFailure(outcome)),
  }).finally(release?.remove)
  console.log(report(plays, outcomes, (performance.now() - startedAt) / 1000))
  return outcomes.some(({ violations }) => violations.length > 0) ? 1 : 0
}

// Each scene makes several Durable Objects, and each of those a database file.
if (existsSync('/dev/shm')) process.env.TMPDIR ??= '/dev/shm'

try {
  process.exitCode = await main(readOptions())
} catch (error) {
  console.error(`${(error as Error).message}\nTry --help.`)
  process.exitCode = 2
}
// The timers of killed writers would keep Node running.
process.stdout.write('', () => process.exit())
