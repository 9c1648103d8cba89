import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os'
import { join } from 'node:path'
import { ROOT } from '../../tests/support/bundle.ts'
import { postgresVersion } from '../../tests/support/postgres.ts'
import { redisVersion } from '../rig/node-apps.ts'
import { pgBouncerVersion } from '../rig/pgbouncer.ts'
import { drawChart } from './chart.ts'
import { figure, markdown, type Report } from './report.ts'

const PAGE = 'benchmarks.md'

function versionOf(name: string, from = ROOT): string {
  const folders = createRequire(join(from, 'package.json')).resolve.paths(name) ?? []
  for (const folder of folders) {
    try {
      return JSON.parse(readFileSync(join(folder, name, 'package.json'), 'utf8')).version
    } catch {}
  }
  return 'unknown'
}

/** Call it before measuring, so that the load is that of other programs. */
export function describeMachine(): string {
  const memory = `${figure(totalmem() / 2 ** 30)} GB`
  const versions = [
    `Node ${process.versions.node}`,
    `workerd ${versionOf('workerd', join(ROOT, 'node_modules/miniflare'))}`,
    `Prisma ${versionOf('@prisma/client')}`,
    `PostgreSQL ${postgresVersion()}`,
    `PgBouncer ${pgBouncerVersion() ?? 'not installed'}`,
    `Redis ${redisVersion() ?? 'not installed'}`,
    `prisma-extension-redis ${versionOf('prisma-extension-redis')}`,
  ]
  return (
    `Measured on ${new Date().toISOString().slice(0, 10)}: ${availableParallelism()} cores of ${cpus()[0]?.model.trim()}, ` +
    `${memory}, ${process.platform} ${process.arch}, load average ${loadavg()[0]?.toFixed(1)} at the start.\n${versions.join(', ')}.`
  )
}

export const renderReport = ({ tables, notes = [] }: Report): string =>
  [...tables.map(markdown), ...notes].join('\n\n')

/** Writes the page, with new figures between its markers, and its charts into `folder`. */
export function writePage(folder: string, machine: string, reports: ReadonlyMap<string, Report>): void {
  mkdirSync(folder, { recursive: true })
  const blocks = new Map([['machine', machine]])
  for (const [name, report] of reports) {
    const file = `benchmarks-${name}.svg`
    if (report.chart) writeFileSync(join(folder, file), drawChart(report.chart))
    blocks.set(name, (report.chart ? `![${report.chart.title}](${file})\n\n` : '') + renderReport(report))
  }
  let page = readPage()
  for (const [name, block] of blocks)
    page = page.replace(markersOf(name), (_, open, close) => `${open}\n\n${block}\n\n${close}`)
  writeFileSync(join(folder, PAGE), page)
}

/** Call it before measuring, so that a run is not lost for want of a place to write it. */
export function assertMarkers(sections: readonly string[]): void {
  const missing = ['machine', ...sections].find((name) => !markersOf(name).test(readPage()))
  if (missing) throw new Error(`docs/${PAGE} has no <!-- bench:${missing} --> marker.`)
}

const readPage = (): string => readFileSync(join(ROOT, 'docs', PAGE), 'utf8')
const markersOf = (name: string): RegExp => new RegExp(`(<!-- bench:${name} -->)[^]*?(<!-- /bench -->)`)
