import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { ROOT } from '../tests/support/bundle.ts'
import { goOffline } from '../tests/support/platform.ts'
import { assertMarkers, describeMachine, renderReport, writePage } from './output/page.ts'
import { printTable, type Report, targetTable } from './output/report.ts'
import { Bench } from './rig/bench.ts'
import { apps } from './sections/apps.ts'
import { bundle } from './sections/bundle.ts'
import { capture } from './sections/capture.ts'
import { cost } from './sections/cost.ts'
import { cpu } from './sections/cpu.ts'
import { memory } from './sections/memory.ts'
import { node } from './sections/node.ts'
import { pages } from './sections/pages.ts'
import { rendered } from './sections/rendered.ts'
import { requests } from './sections/requests.ts'
import { unhelped } from './sections/unhelped.ts'
import { workload } from './sections/workload.ts'

const SECTIONS: Record<string, readonly [title: string, run: (bench: Bench) => Promise<Report>]> = {
  pages: ['Whole pages, beside warmClient alone', pages],
  apps: ['Two app-shaped workloads', apps],
  rendered: ['A page that React renders, cached whole', rendered],
  requests: ['One request: hit, miss and write', requests],
  cpu: ['CPU time of one query, beside the releases', cpu],
  workload: ['The blog workload on D1', workload],
  cost: ["That workload's cost, and the Free plan", cost],
  unhelped: ['Reads that no cache can help', unhelped],
  node: ['Node on PostgreSQL, beside the Redis peer', node],
  memory: ["Quiet apps: the coordinator's memory", memory],
  capture: ['Change capture', capture],
  bundle: ["Added to an app's Worker bundle", bundle],
}

const HELP = `Usage: npm run bench -- [options]

  --only <a,b>         Run only these sections
  --quick              Take a few samples, to check that it runs. The timings mean nothing
  --profile <section>  Run one section under V8's CPU profiler, and print self time for each arm
  --arm <text>         Only the rows of pages, or with --profile the arms, whose names contain this
  --write              Rewrite the figures and the charts of docs/benchmarks.md. With --only, those sections' alone
  --out <folder>       Write that page and its charts to another folder, from any run

Sections:
${Object.entries(SECTIONS)
  .map(([name, [title]]) => `  ${name.padEnd(21)}${title}`)
  .join('\n')}`

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const
  const options = { only: text, profile: text, arm: text, out: text, quick: flag, write: flag, help: flag }
  const { values } = parseArgs({ options })
  const chosen = values.profile ?? values.only
  const names = chosen?.split(',') ?? Object.keys(SECTIONS)
  const unknown = names.find((name) => !Object.hasOwn(SECTIONS, name))
  if (unknown !== undefined) throw new Error(`There is no section "${unknown}".`)
  if (values.profile && values.only) throw new Error('Give --profile or --only, not both.')
  if (values.write && (values.profile || values.arm || values.quick || values.out))
    throw new Error(
      '--write records whole sections at full size. To see the page from another, use --out <folder> alone.',
    )
  return { ...values, names }
}

async function main({ names, quick = false, profile, arm = '', write, out }: ReturnType<typeof readOptions>) {
  goOffline()
  if (write || out) assertMarkers(names)
  const caveat = quick
    ? '\nA quick run: its timings mean nothing.'
    : profile
      ? '\nThe profiler slows what it watches.'
      : ''
  const machine = describeMachine() + caveat
  console.log(machine)
  const bench = new Bench({ quick, arm, isProfiling: profile !== undefined })
  const reports = new Map<string, Report>()
  try {
    for (const [name, [title, run]] of Object.entries(SECTIONS).filter(([name]) => names.includes(name))) {
      console.log(`\n## ${title} [${name}]`)
      const startedAt = performance.now()
      const report = await run(bench)
      await bench.release()
      reports.set(name, report)
      console.log(`\n${renderReport(report)}`)
      if (report.targets) printTable(targetTable(report.targets))
      console.log(`\n(${Math.round((performance.now() - startedAt) / 1000)} s)`)
    }
  } finally {
    await bench.close()
  }
  const targets = [...reports.values()].flatMap((report) => report.targets ?? [])
  const unmet = targets.filter(({ met }) => !met)
  console.log(
    `\n## ${targets.length - unmet.length} of ${targets.length} targets met, in ${Math.round(process.uptime())} s`,
  )
  if (unmet.length > 0) printTable(targetTable(unmet))
  if (write || out) writePage(out ? resolve(out) : join(ROOT, 'docs'), machine, reports)
}

let options: ReturnType<typeof readOptions>
try {
  options = readOptions()
} catch (error) {
  console.error(`${(error as Error).message}\n\n${HELP}`)
  process.exit(2)
}
// Exiting runs the hooks that stop workerd, PostgreSQL and Redis.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(130))
if (options.help) console.log(HELP)
else await main(options)
